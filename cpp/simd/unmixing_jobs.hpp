// The plain data that cpp/unmixing.cpp exchanges with its vectorised steps.
#pragma once

#include <cstddef>
#include <cstdint>

namespace sscag {

// A set of endmembers has one bit for each.
using EndmemberSet = uint64_t;
constexpr int kMaxEndmembers = 64;

// Pixels are solved in batches. Each per-pixel array below has rows of this length.
constexpr int kUnmixingBatch = 256;

// A least-squares problem, scaled so that the longest endmember has length 1.
struct MixingModel {
  std::ptrdiff_t k, d;
  const double *gain, *offset;  // (d): a pixel is its stored values * gain + offset
  const double* endmembers;     // (d, k)
  const double* gram;           // (k, k): the endmembers' dot products, plus 1 if sums_to_one
  bool sums_to_one;
};

// The least-squares solutions of some pixels, each over its own set of endmembers. Every array is
// indexed by the pixel's place in the list that was solved.
struct SubsetSolutions {
  // k rows. Inside the set, the coefficient. Outside it, how fast the error would fall.
  double* values;
  double* squared_errors;
  EndmemberSet* negative;   // the members whose coefficient is below zero
  EndmemberSet* improving;  // the others that would lower the error
};

}  // namespace sscag
