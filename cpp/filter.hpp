// The multiscale weighted mean filter (Eq. 1-2).
#pragma once

#include <vector>

#include "parallel.hpp"

namespace sscag {

// `out` is (windows, n, d), or with `average` the mean over the windows, (n, d).
void weighted_mean_filter(Floats X, Coords coords, const std::vector<Index>& windows, double gamma,
                          bool average, float* out, const Execution& execution);

// The same filter in passes, each on the last one's result and with its own gamma. A pass sees nine
// pixels of its window: the centre, the corners and the middles of the sides. `out` is (n, d).
void strided_filter(Floats X, Coords coords, const std::vector<Index>& windows,
                    const std::vector<double>& gammas, float* out, const Execution& execution);

}  // namespace sscag
