// Sampling by a hash of each pixel's position, so that a sample is the same in any tiling.
#pragma once

#include <vector>

#include "grid.hpp"

namespace sscag {

// A pseudo-random number in [0, 1) for each (row, column). Another `key` gives other numbers.
void random_keys(Coords positions, uint64_t key, double* out);

// The positions of a box whose random_keys are below `share`, by their row-major index.
std::vector<int64_t> keys_below(const Box& box, uint64_t key, double share);

struct PairedSample {
  std::vector<int64_t> drawn;            // in increasing order
  std::vector<int64_t> firsts, seconds;  // a drawn pixel, and a neighbour of that pixel
};

// Stratified sampling: tiles the plane with boxes like `box`, and draws one position from each.
// Each drawn pixel, and each of the `forced` pixels, then draws two other positions within
// +-reach. Positions that hold no pixel are dropped. Pixels go by their index in `coords`.
PairedSample stratified_sample(Coords coords, const Box& box, Index reach,
                               View<const int64_t> forced);

}  // namespace sscag
