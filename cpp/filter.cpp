#include "filter.hpp"

#include <cfloat>
#include <cmath>

#include "dispatch.hpp"
#include "grid.hpp"

namespace sscag {

void weighted_mean_filter(Floats X, Coords coords, const std::vector<Index>& windows, double gamma,
                          bool average, float* out, const Execution& execution) {
  require_matrix("X", X);
  require(std::isfinite(gamma) && gamma >= 0, "gamma must be finite and not negative, got ", gamma);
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
                        static_cast<float>(-std::min<double>(gamma * kLog2E, FLT_MAX)),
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

}  // namespace sscag
