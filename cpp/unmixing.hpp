// Linear unmixing: non-negative least squares for each pixel, with or without a sum of 1.
#pragma once

#include "parallel.hpp"

namespace sscag {

// For each pixel y = x * gain + offset, where x is a row of X, finds the coefficients a >= 0 that
// minimise |y - a * endmembers|. With `sums_to_one` they also sum to 1, which is fully constrained
// least squares. Writes them to `coefficients`, (n, k), and the root mean square of the residual to
// `errors`, (n). There may be up to kMaxEndmembers, and they need not be independent.
void unmix(Floats X, View<const double> gain, View<const double> offset,
           View<const double> endmembers, bool sums_to_one, float* coefficients, float* errors,
           const Execution& execution);

}  // namespace sscag
