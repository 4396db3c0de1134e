// The plain data that describes a sum of exponential kernels to the code of each instruction set.
#pragma once

#include "kernels.hpp"

namespace sscag {

// Centres are worked on in groups of this many, and padded to whole groups.
constexpr Index kCentreGroup = 4;
// The most vectors of pixels that are worked on together.
constexpr Index kPixelVectors = 4;

// One term of the kernel: weight * 2^-|(x[start : start + size] - offset) * matrix - centre|.
struct PackedTerm {
  Index start, size;
  float weight;
  const float *offset, *matrix;
  // (centres, size + 1): each centre times -2, and then its squared length.
  const float* centres;
};

struct KernelSumJob {
  const PackedTerm* terms;
  Index n_terms, n_features, n_centres;
  // (n_centres + 1, n_classes), whose last row is the intercept. It is null for `kernel_matrix`.
  const float* coefficients;
  Index n_classes;
  // The results for all the rows: either the first, or the other three.
  float* kernel_matrix;
  int32_t* classes;
  float *margins, *similarities;
};

}  // namespace sscag
