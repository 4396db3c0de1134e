// Counter-based random numbers (SplitMix64) of pixel positions, and the samples drawn with them.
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

constexpr uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
constexpr uint64_t kBoxKey = kGoldenRatio, kNeighborKey = 2 * kGoldenRatio;
constexpr int kNeighbors = 2;

Index floor_div(Index a, Index b) { return a / b - (a % b < 0); }

// Takes a whole number below `count` from the leading digits of `random`, and leaves the others.
Index take_digit(double& random, Index count) {
  const auto digit = static_cast<Index>(random *= count);
  random -= digit;
  return digit;
}

// The pixels at the position that each box draws.
std::vector<int64_t> draw_from_boxes(const Grid& grid, const Box& box) {
  std::vector<int64_t> drawn;
  // The boxes that hold a pixel are tried once for each of their rows, in row-major order.
  grid.for_each_row([&](Index row, Index first, Index last) {
    const Index box_row = floor_div(row - box.top, box.height);
    const Index row_in_box = row - box.top - box_row * box.height;
    for (Index i = first, box_column = 0, left = 0; i < last;) {
      const bool is_next_box = i > first && grid.col(i) < left + 2 * box.width;
      box_column = is_next_box ? box_column + 1 : floor_div(grid.col(i) - box.left, box.width);
      left = box.left + box_column * box.width;
      double random = random_key(box_row, box_column, kBoxKey);
      if (take_digit(random, box.height) == row_in_box) {
        const Index column = left + take_digit(random, box.width);
        const Index pixel = grid.seek(i, last, column);
        if (pixel < last && grid.col(pixel) == column) drawn.push_back(pixel);
      }
      i = grid.seek(i, last, left + box.width);
    }
  });
  return drawn;
}

}  // namespace

PairedSample stratified_sample(Coords coords, const Box& box, Index reach,
                               View<const int64_t> forced) {
  constexpr Index kLimit = Grid::kMaxCoordinate;
  for (const Index size : {box.height, box.width, reach}) {
    require(size >= 1 && size <= 1 << 30, "steps and reach must be between 1 and 2^30, got ", size);
  }
  for (const Index corner : {box.top, box.left}) {
    require(corner >= -kLimit && corner <= kLimit, "origin must lie within +-2^40, got ", corner);
  }
  const Grid grid(coords, coords.rows);
  PairedSample sample{draw_from_boxes(grid, box), {}, {}};
  std::vector<int64_t>& drawn = sample.drawn;
  for (Index i = 0; i < forced.size(); ++i) {
    require(forced.data[i] >= 0 && forced.data[i] < coords.rows, "forced must name rows of coords");
    drawn.push_back(forced.data[i]);
  }
  if (forced.size()) {
    std::sort(drawn.begin(), drawn.end());
    drawn.erase(std::unique(drawn.begin(), drawn.end()), drawn.end());
  }

  const Index side = 2 * reach + 1, n_others = side * side - 1;
  for (int turn = 0; turn < kNeighbors; ++turn) {
    for (const Index pixel : drawn) {
      const Index row = grid.row(pixel), column = grid.col(pixel);
      double random = random_key(row - box.top, column - box.left, kNeighborKey);
      Index choice = 0;
      for (int digit = 0; digit <= turn; ++digit) choice = take_digit(random, n_others);
      choice += choice >= n_others / 2;  // This skips the pixel itself.
      const Index other = grid.find(row + choice / side - reach, column + choice % side - reach);
      if (other >= 0) sample.firsts.push_back(pixel), sample.seconds.push_back(other);
    }
  }
  return sample;
}

void random_keys(Coords positions, uint64_t key, double* out) {
  require_shape("coords", positions, positions.rows, 2);
  for (Index i = 0; i < positions.rows; ++i)
    out[i] = random_key(positions.row(i)[0], positions.row(i)[1], key);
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
