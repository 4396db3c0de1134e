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

// The pixels at the position that each box draws, in row-major order.
std::vector<int64_t> draw_from_boxes(const Grid& grid, const Box& box) {
  std::vector<int64_t> drawn, columns;
  grid.for_each_row([&](Index row, Index first, Index last) {
    const Index box_row = floor_div(row - box.top, box.height);
    const Index row_in_box = row - box.top - box_row * box.height;
    const auto box_of = [&](Index pixel) {
      return floor_div(grid.col(pixel) - box.left, box.width);
    };
    // Lists the column that a box draws, if it draws one in this row. A branch would be too random.
    Index count = 0;
    const auto try_box = [&](Index box_column) {
      double random = random_key(box_row, box_column, kBoxKey);
      const bool is_in_row = take_digit(random, box.height) == row_in_box;
      columns[count] = box.left + box_column * box.width + take_digit(random, box.width);
      count += is_in_row;
    };
    columns.resize(last - first);
    const Index first_box = box_of(first), last_box = box_of(last - 1);
    if (last_box - first_box < last - first) {
      for (Index box_column = first_box; box_column <= last_box; ++box_column) try_box(box_column);
    } else {
      // The row has wide gaps, so only the boxes that hold a pixel are tried.
      for (Index i = first; i < last; ++i) {
        if (i == first || box_of(i) != box_of(i - 1)) try_box(box_of(i));
      }
    }
    for (Index i = 0; i < count; ++i) {
      const Index pixel = grid.find_in_row(first, last, columns[i]);
      if (pixel >= 0) drawn.push_back(pixel);
    }
  });
  return drawn;
}

}  // namespace

PairedSample stratified_sample(Coords coords, const Box& box, Index reach,
                               View<const int64_t> forced) {
  constexpr Index kLimit = Grid::kMaxCoordinate;
  require(reach >= 1 && reach <= 1 << 14, "reach must be between 1 and 2^14, got ", reach);
  for (const Index size : {box.height, box.width}) {
    require(size >= 1 && size <= 1 << 30, "steps must be between 1 and 2^30, got ", size);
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

  const auto side = static_cast<uint32_t>(2 * reach + 1), n_others = side * side - 1;
  sample.firsts.reserve(kNeighbors * drawn.size());
  sample.seconds.reserve(kNeighbors * drawn.size());
  std::vector<int64_t> others(kNeighbors * drawn.size());
  for (size_t i = 0; i < drawn.size(); ++i) {
    const Index row = grid.row(drawn[i]), column = grid.col(drawn[i]);
    double random = random_key(row - box.top, column - box.left, kNeighborKey);
    for (int turn = 0; turn < kNeighbors; ++turn) {
      auto choice = static_cast<uint32_t>(take_digit(random, n_others));
      choice += choice >= n_others / 2;  // This skips the pixel itself.
      others[turn * drawn.size() + i] =
          grid.find(row + choice / side - reach, column + choice % side - reach);
    }
  }
  for (int turn = 0; turn < kNeighbors; ++turn) {
    for (size_t i = 0; i < drawn.size(); ++i) {
      const Index other = others[turn * drawn.size() + i];
      if (other >= 0) sample.firsts.push_back(drawn[i]), sample.seconds.push_back(other);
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
