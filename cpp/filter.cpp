// Cuts an image into blocks for the two edge-preserving (bilateral) filters, and shares the blocks
// among threads. The arithmetic is in simd/filter.cpp and simd/passes.cpp.
#include "filter.hpp"

#include <cfloat>
#include <cmath>
#include <numeric>

#include "dispatch.hpp"
#include "grid.hpp"

namespace sscag {
namespace {

// A weight is 2^(decay * squared distance).
float decay_of(double gamma) {
  require(std::isfinite(gamma) && gamma >= 0, "gamma must be finite and not negative, got ", gamma);
  return static_cast<float>(-std::min<double>(gamma * kLog2E, FLT_MAX));
}

}  // namespace

void weighted_mean_filter(Floats X, Coords coords, const std::vector<Index>& windows, double gamma,
                          bool average, float* out, const Execution& execution) {
  require_matrix("X", X);
  const float decay = decay_of(gamma);
  const std::vector<int> halves = window_halves(windows);
  const Grid grid(coords, X.rows);
  const Kernels& simd = kernels();

  // Smaller blocks keep a tile of many bands near the cache.
  const Index half = halves.back(), side = X.cols <= 32 ? 64 : 32;
  const Index height = side + 2 * half, width = round_up(side + 2 * half, kMaxLanes);
  const std::vector<Box> blocks = grid.blocks(side, side);

  struct Scratch {
    Buffer<int32_t> pixels;
    Tile tile;
    Buffer<float> norms, weights, means;
  };
  const auto make_scratch = [&] {
    const Index group = simd.group_rows * simd.lanes;
    return Scratch{Buffer<int32_t>(height * width), Tile(simd, height, width, X.cols),
                   Buffer<float>(height * width),
                   Buffer<float>(group * windows.back() * windows.back()),
                   Buffer<float>(group * X.cols)};
  };
  const auto filter_block = [&](Index task, const Worker& worker, Scratch& scratch) {
    const Box& block = blocks[task];
    grid.locate({block.top - half, block.left - half, height, width}, scratch.pixels.data());
    scratch.tile.gather(X.data, scratch.pixels.data());
    const FilterJob job{scratch.tile.shape(),
                        scratch.tile.values(),
                        scratch.pixels.data(),
                        halves.data(),
                        static_cast<int>(halves.size()),
                        decay,
                        average,
                        out,
                        X.size(),
                        scratch.norms.data(),
                        scratch.weights.data(),
                        scratch.means.data()};
    simd.filter_norms(job);
    // Going down the columns reuses most of each window's cache lines.
    for (Index x = 0; x < side; x += simd.lanes) {
      for (Index y = 0; y < side; y += simd.group_rows) {
        if (simd.filter_group(job, half + y, half + x)) worker.checkpoint();
      }
    }
  };
  parallel_for(execution, blocks.size(), make_scratch, filter_block);
}

void strided_filter(Floats X, Coords coords, const std::vector<Index>& windows,
                    const std::vector<double>& gammas, float* out, const Execution& execution) {
  require_matrix("X", X);
  const std::vector<int> steps = window_halves(windows);
  require(gammas.size() == steps.size(), "gammas must have ", steps.size(), " entries, got ",
          gammas.size());
  std::vector<float> decays(gammas.size());
  std::transform(gammas.begin(), gammas.end(), decays.begin(), decay_of);
  const Grid grid(coords, X.rows);
  const Kernels& simd = kernels();

  // A tile of ten bands fits in the second-level cache.
  constexpr Index kInnerHeight = 56, kInnerWidth = 7 * kMaxLanes;
  const Index halo = std::accumulate(steps.begin(), steps.end(), 0);
  const Index width = round_up(kInnerWidth + 2 * halo, kMaxLanes), row_size = width * X.cols;
  const Index height = kInnerHeight + 2 * halo, margin = round_up(kMaxWindow, kMaxLanes);
  // Each pass writes its result a few rows above its input.
  const Index rows_above = halo + steps.size();
  const std::vector<Box> blocks = grid.blocks(kInnerHeight, kInnerWidth);

  struct Scratch {
    Buffer<int32_t> pixels;
    Buffer<float> values, weights;
  };
  const auto make_scratch = [&] {
    return Scratch{Buffer<int32_t>(height * width + 2 * margin),
                   Buffer<float>((rows_above + height) * row_size + 2 * margin),
                   Buffer<float>(4 * (steps.back() + 1) * width + 2 * margin)};
  };
  const auto filter_block = [&](Index task, const Worker&, Scratch& scratch) {
    const Box& block = blocks[task];
    const Index last_row = grid.row(X.rows - 1);
    const Index rows = std::min(kInnerHeight, last_row + 1 - block.top) + 2 * halo;
    grid.locate({block.top - halo, block.left - halo, rows, width}, &scratch.pixels[margin]);
    simd.filter_passes({{rows, width, X.cols},
                        X.data,
                        &scratch.pixels[margin],
                        steps.data(),
                        decays.data(),
                        static_cast<int>(steps.size()),
                        halo,
                        kInnerWidth,
                        &scratch.values[margin + rows_above * row_size],
                        &scratch.weights[margin],
                        out});
  };
  parallel_for(execution, blocks.size(), make_scratch, filter_block);
}

}  // namespace sscag
