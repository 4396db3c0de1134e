// k-means++ seeding, which gives even a small group of points a seed if it lies far off.
#pragma once

#include <vector>

#include "parallel.hpp"

namespace sscag {

// Chooses a row of X for each random draw in [0, 1). A row's chance is in proportion to its squared
// distance from the nearest row chosen before. It stops early once every row equals a chosen one.
std::vector<int32_t> spread_seeds(Floats X, View<const double> draws, const Execution& execution);

}  // namespace sscag
