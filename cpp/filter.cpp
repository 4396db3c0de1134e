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

  const Index halo = std::accumulate(steps.begin(), steps.end(), 0), rows = 48;
  const TileShape shape{rows + 2 * halo, round_up(80 + 2 * halo, kMaxLanes), X.cols};
  const Index size = shape.height * shape.width, margin = round_up(kMaxWindow, kMaxLanes);
  const std::vector<Box> blocks = grid.blocks(rows, shape.width - 2 * halo);

  struct Scratch {
    Buffer<int32_t> pixels;
    Buffer<float> values, spare;
  };
  const auto make_scratch = [&] {
    return Scratch{Buffer<int32_t>(size + 2 * margin), Buffer<float>(size * X.cols + 2 * margin),
                   Buffer<float>(size * X.cols + 2 * margin)};
  };
  const auto filter_block = [&](Index task, const Worker&, Scratch& own) {
    const Box& block = blocks[task];
    grid.locate({block.top - halo, block.left - halo, shape.height, shape.width},
                &own.pixels[margin]);
    simd.filter_passes({shape, X.data, &own.pixels[margin], steps.data(), decays.data(),
                        static_cast<int>(steps.size()), halo, &own.values[margin],
                        &own.spare[margin], out});
  };
  parallel_for(execution, blocks.size(), make_scratch, filter_block);
}

}  // namespace sscag
