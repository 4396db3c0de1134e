#include "position_hash.hpp"

namespace sscag {
namespace {

// The SplitMix64 finaliser, less its last shift.
double random_key(uint64_t row, uint64_t column, uint64_t key) {
  uint64_t state = (row << 32) + column + key;
  state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9;
  state = (state ^ (state >> 27)) * 0x94D049BB133111EB;
  return static_cast<double>(static_cast<int64_t>(state >> 11)) * 0x1p-53;
}

}  // namespace

void random_keys(Coords places, uint64_t key, double* out) {
  require_shape("places", places, places.rows, 2);
  for (Index i = 0; i < places.rows; ++i)
    out[i] = random_key(places.row(i)[0], places.row(i)[1], key);
}

std::vector<int64_t> keys_below(const Box& box, uint64_t key, double share) {
  std::vector<int64_t> found;
  for (Index y = 0; y < box.height; ++y) {
    const uint64_t row = static_cast<uint64_t>(box.top) + y;
    for (Index x = 0; x < box.width; ++x) {
      if (random_key(row, static_cast<uint64_t>(box.left) + x, key) < share) {
        found.push_back(y * box.width + x);
      }
    }
  }
  return found;
}

}  // namespace sscag
