// Anchors that cover the points, so that a small, far group gets one.
#pragma once

#include <vector>

#include "parallel.hpp"

namespace sscag {

// A row for each draw in [0, 1), by k-means++: each has a chance in proportion to its squared
// distance from those before. There are fewer once every row equals a chosen one.
std::vector<int32_t> spread_seeds(Floats X, View<const double> draws, const Execution& execution);

}  // namespace sscag
