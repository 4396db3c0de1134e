// Exact nearest neighbours by branch and bound, a block of pixels at a time.
// docs/kernels.md derives the bounds.
#include <Eigen/Core>
#include <array>
#include <cmath>
#include <limits>

#include "dispatch.hpp"
#include "neighbors.hpp"
#include "spaces.hpp"

namespace sscag {
namespace {

using Point = Eigen::Matrix<float, kCoarseDims, 1>;
using Precise = Eigen::Matrix<double, kCoarseDims, 1>;

constexpr float kInfinity = std::numeric_limits<float>::infinity();
// The steepest slope of exp(-t^2) over the least mean that it can have when t averages 1.
constexpr double kSlopeOverMean = 2.38;
constexpr Index kBatch = 1 << 15, kFirstBatch = 1 << 8;
constexpr int kVerdicts = 1 << 2 * kCells;

// The larger of the two, or NaN if either is.
float worse(float a, float b) { return a > b || std::isnan(a) ? a : b; }

// The bounding box of the cells whose bits Kernels::screen has set.
Crop crop_of(unsigned verdict) {
  const unsigned rows = verdict % (1 << kCells), cols = verdict >> kCells;
  return {__builtin_ctz(rows) * kCellSide, (32 - __builtin_clz(rows)) * kCellSide,
          __builtin_ctz(cols) * kCellSide, (32 - __builtin_clz(cols)) * kCellSide};
}

// Appends the pixels that lie in a box.
void list_pixels(const Grid& grid, const Box& box, std::vector<int32_t>& pixels) {
  grid.for_each_run(box, [&](Index, Index first, Index last) {
    for (Index i = first; i < last; ++i) pixels.push_back(static_cast<int32_t>(i));
  });
}

// One thread's state while it searches for the pixels of one block.
class BlockSearch {
 public:
  BlockSearch(const Kernels& simd, const Search& search, const Spaces& spaces)
      : simd_(simd), search_(search), spaces_(spaces), verdicts_(kBatch + kMaxLanes) {
    const Index pitch = kBlockSide + 2 * search.halves.back(), places = pitch * pitch;
    Index dims = 0;
    for (const Space& space : spaces.of_scale(0)) dims += space.dims;
    pixels_.resize(places);
    members_.resize(places);
    known_.resize(places);
    scratch_ = Buffer<float>((4 * places + dims) * simd.lanes);
  }

  // `all_pixels` lists all pixels if all are candidates, and is otherwise empty.
  void run(const Box& block, const std::vector<int32_t>& all_pixels, const Worker& worker) {
    nearby_.clear();
    if (all_pixels.empty()) {
      list_pixels(search_.grid, block.grown(search_.radius, search_.radius), nearby_);
    }
    const std::vector<int32_t>& candidates = all_pixels.empty() ? nearby_ : all_pixels;
    for (size_t scale = 0; scale < search_.halves.size(); ++scale) {
      describe(block, scale);
      if (scale == 0) seed(block, worker);
      // The first batches are small, so that the k-th distances fall before most candidates come.
      Index first = 0, size = job_.cap < kInfinity ? kBatch : kFirstBatch;
      for (Index n = candidates.size(); first < n;
           first += size, size = std::min(4 * size, kBatch)) {
        try_batch(&candidates[first], std::min(size, n - first), worker);
      }
    }
  }

 private:
  int pitch() const { return kBlockSide + 2 * job_.half; }
  int32_t pixel_at(int y, int x) const {
    return pixels_[(y + job_.half) * pitch() + x + job_.half];
  }
  Precise point(Index pixel) const {
    return Eigen::Map<const Point>(job_.spaces[0].pixels + pixel * kCoarseDims).cast<double>() -
           centre_.cast<double>();
  }

  void describe(const Box& block, Index scale) {
    const int half = search_.halves[scale];
    const std::vector<Space>& spaces = spaces_.of_scale(scale);
    job_ = {search_.grid.coords(),
            block.top,
            block.left,
            search_.radius,
            search_.k,
            half,
            spaces.data(),
            static_cast<int>(spaces.size()),
            pixels_.data(),
            members_.data(),
            windows_.data(),
            cells_.data(),
            0,
            centre_.data(),
            1.001f + 2e-7f * static_cast<float>(search_.X.cols),
            kInfinity,
            search_.indices,
            search_.distances,
            scratch_.data(),
            known_.data()};
    search_.grid.locate(block.grown(half, half), pixels_.data());
    const auto places = pixels_.begin() + pitch() * pitch();
    const Index last = *std::max_element(pixels_.begin(), places);
    centre_ = Eigen::Map<const Point>(spaces[0].pixels + last * kCoarseDims);
    for (int place = 0; place < pitch() * pitch(); ++place) {
      Member& member = members_[place] = {{}, -kInfinity};
      if (pixels_[place] < 0) continue;
      const Point z = point(pixels_[place]).cast<float>();
      Eigen::Map<Point>(member.times_minus_two) = -2 * z;
      member.norm = std::min(z.squaredNorm() * (1 - 4e-6f), 1e37f);
    }
    for (int y = 0; y < kBlockSide; ++y) {
      for (int x = 0; x < kBlockSide; ++x) {
        if (pixel_at(y, x) >= 0) describe_window(y, x);
      }
    }
    if (scale > 0) describe_cells();
  }

  void describe_window(int y, int x) {
    const int half = job_.half, position = y * kBlockSide + x;
    const Precise own = point(pixel_at(y, x));
    Precise sum = Precise::Zero(), squares = Precise::Zero();
    int count = 0, sum_v = 0, sum_u = 0, offsets_squared = 0;
    for (int v = -half; v <= half; ++v) {
      for (int u = -half; u <= half; ++u) {
        if (pixel_at(y + v, x + u) < 0) continue;
        const Precise z = point(pixel_at(y + v, x + u)) - own;
        sum += z, squares += z.cwiseAbs2();
        ++count, sum_v += v, sum_u += u, offsets_squared += v * v + u * u;
      }
    }
    const double share = 1.0 / count, v = sum_v * share, u = sum_u * share;
    // A lone pixel has even weights, but a small positive value spares a special case.
    const double scatter = std::max(offsets_squared * share - v * v - u * u, 1e-4);
    windows_[position] = {float(y + v), float(x + u), float(share),
                          float(1 / (kSlopeOverMean * kSlopeOverMean * scatter)),
                          count == (2 * half + 1) * (2 * half + 1)};
    means_[position] = (own + sum * share).cast<float>();
    spreads_[position] =
        float(std::sqrt(std::abs(squares.sum() * share - (sum * share).squaredNorm())));
  }

  // Sums up each cell's windows, with their current k-th distances.
  void describe_cells() {
    job_.n_cells = 0;
    float largest = 0;
    for (int number = 0; number < kCells * kCells; ++number) {
      Cell cell{};
      cell.row = number / kCells, cell.col = number % kCells;
      const auto for_each_window = [&](auto visit) {
        for (int y = cell.row * kCellSide; y < (cell.row + 1) * kCellSide; ++y) {
          for (int x = cell.col * kCellSide; x < (cell.col + 1) * kCellSide; ++x) {
            if (pixel_at(y, x) >= 0) visit(y * kBlockSide + x, Index{pixel_at(y, x)});
          }
        }
      };
      Eigen::Map<Point> mean(cell.mean);
      float count = 0;
      for_each_window([&](int position, Index) {
        mean += means_[position];
        cell.y += windows_[position].y, cell.x += windows_[position].x, ++count;
      });
      if (count == 0) continue;
      mean /= count, cell.y /= count, cell.x /= count;
      for_each_window([&](int position, Index pixel) {
        const Window& window = windows_[position];
        const float kth = search_.distances[(pixel + 1) * search_.k - 1];
        const float rounding = 1e-6f * means_[position].norm();
        largest = std::max(largest, kth);
        cell.reach = worse(cell.reach, kth + (means_[position] - mean).norm() + rounding);
        cell.spread = worse(cell.spread, spreads_[position]);
        cell.extent =
            std::max(cell.extent, Eigen::Vector2f(window.y - cell.y, window.x - cell.x).norm());
        cell.unevenness =
            std::max(cell.unevenness, 1 / std::sqrt(window.inverse_squared_unevenness));
      });
      cells_[job_.n_cells++] = cell;
    }
    // A capped distance is still a lower bound, and an outlier cannot swamp the sliding sums.
    job_.cap = 8 * largest + 1e-16f;
  }

  // Adjacent pixels are usually among the nearest, so they give tight k-th distances cheaply.
  void seed(const Box& block, const Worker& worker) {
    for (int y = 0; y < kBlockSide; y += kCellSide) {
      for (int x = 0; x < kBlockSide; x += kCellSide) {
        sorted_.clear();
        const Box cell{block.top + y, block.left + x, kCellSide, kCellSide};
        list_pixels(search_.grid, cell.grown(2, 2), sorted_);
        for (Index first = 0, n = sorted_.size(); first < n; first += simd_.lanes) {
          simd_.examine(job_, &sorted_[first], n - first, {y, y + kCellSide, x, x + kCellSide});
          worker.checkpoint();
        }
      }
    }
    describe_cells();
  }

  void try_batch(const int32_t* candidates, Index count, const Worker& worker) {
    simd_.screen(job_, candidates, count, verdicts_.data());
    // Candidates that matter to the same part of the block share a vector.
    std::array<Index, kVerdicts + 1> ends{};
    for (Index i = 0; i < count; ++i) ++ends[verdicts_[i] + 1];
    for (int verdict = 0; verdict < kVerdicts; ++verdict) ends[verdict + 1] += ends[verdict];
    sorted_.resize(count);
    for (Index i = 0; i < count; ++i) sorted_[ends[verdicts_[i]]++] = static_cast<int32_t>(i);

    for (Index first = ends[0]; first < count; first += simd_.lanes) {
      const Index size = std::min<Index>(simd_.lanes, count - first);
      unsigned verdict = 0;
      for (Index i = first; i < first + size; ++i) {
        verdict |= verdicts_[sorted_[i]];
        sorted_[i] = candidates[sorted_[i]];
      }
      simd_.examine(job_, &sorted_[first], size, crop_of(verdict));
      worker.checkpoint();
    }
    describe_cells();
    worker.checkpoint();
  }

  const Kernels& simd_;
  const Search& search_;
  const Spaces& spaces_;
  PrunedJob job_{};
  Point centre_;
  std::array<Window, kBlockSide * kBlockSide> windows_{};
  std::array<Point, kBlockSide * kBlockSide> means_;
  std::array<float, kBlockSide * kBlockSide> spreads_{};
  std::array<Cell, kCells * kCells> cells_{};
  std::vector<Member> members_;
  std::vector<int32_t> pixels_, nearby_, sorted_, verdicts_;
  std::vector<uint8_t> known_;
  Buffer<float> scratch_;
};

}  // namespace

void pruned_search(const Search& search, const Execution& execution) {
  const Index n = search.X.rows;
  if (n == 0) return;
  std::fill_n(search.indices, n * search.k, -1);
  std::fill_n(search.distances, n * search.k, kInfinity);
  // The preparation is a small part of the work, and counts as none of it.
  Execution preparation = execution;
  if (execution.poll) preparation.poll = [&](double) { execution.poll(0); };
  const Spaces spaces(search, preparation);

  // In this order, the candidates in one vector lie close together.
  std::vector<int32_t> all_pixels;
  if (search.radius >= search.grid.extent()) {
    for (const Box& cell : search.grid.blocks(kCellSide, kCellSide)) {
      list_pixels(search.grid, cell, all_pixels);
    }
  }
  const Kernels& simd = kernels();
  const std::vector<Box> blocks = search.grid.blocks(kBlockSide, kBlockSide);
  parallel_for(
      execution, blocks.size(), [&] { return BlockSearch(simd, search, spaces); },
      [&](Index task, const Worker& worker, BlockSearch& state) {
        state.run(blocks[task], all_pixels, worker);
      });
}

}  // namespace sscag
