// Random numbers that depend on a position alone.
#pragma once

#include <vector>

#include "grid.hpp"

namespace sscag {

// A number in [0, 1) for each (row, column).
void random_keys(Coords places, uint64_t key, double* out);

// The places of a box whose random_keys are below `share`, by their row-major index.
std::vector<int64_t> keys_below(const Box& box, uint64_t key, double share);

}  // namespace sscag
