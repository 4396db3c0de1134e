// A kernel that is a weighted sum of exponential kernels, each on some of a pixel's features, and
// the classifier whose scores are linear in that kernel (as in kernel ridge regression).
#pragma once

#include <vector>

#include "parallel.hpp"

namespace sscag {

// The term weight * exp(-|(x[start:stop] - y[start:stop]) * matrix|) of the kernel between x and y.
// `matrix` is square, and its size gives `stop`.
struct KernelTerm {
  Index start;
  Floats matrix;
  float weight;
};

// The kernel between each row of X and each centre. `out` is (n, centres).
void kernel_matrix(Floats X, Floats centres, const std::vector<KernelTerm>& terms, float* out,
                   const Execution& execution);

// The scores are kernel_matrix * coefficients[:-1] + coefficients[-1]. For each row this gives the
// class with the highest score; its margin over the next class, or over 0, cut to [0, 1]; and the
// largest kernel value with any centre.
void kernel_classify(Floats X, Floats centres, const std::vector<KernelTerm>& terms,
                     Floats coefficients, int32_t* classes, float* margins, float* similarities,
                     const Execution& execution);

}  // namespace sscag
