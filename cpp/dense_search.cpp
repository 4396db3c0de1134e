// The brute-force neighbour search within a small radius. The arithmetic is in
// simd/dense_search.cpp.
#include <cmath>

#include "dispatch.hpp"
#include "neighbors.hpp"

namespace sscag {
namespace {

constexpr Index square(Index side) { return side * side; }

// The length of each offset within +-reach, row by row.
std::vector<float> offset_lengths(int reach) {
  std::vector<float> lengths;
  for (int y = -reach; y <= reach; ++y) {
    for (int x = -reach; x <= reach; ++x) lengths.push_back(std::sqrt(float(y * y + x * x)));
  }
  return lengths;
}

}  // namespace

void dense_search(const Search& search, const Execution& execution) {
  const Kernels& simd = kernels();
  const int radius = static_cast<int>(search.radius), half = search.halves.back();
  const Index d = search.X.cols, n_scales = search.halves.size();
  const Index n_offsets = square(2 * radius + 1);

  // A block's width plus its windows' overhang, the span, is a whole number of vectors.
  const Index span = round_up(48 + 2 * half, kMaxLanes), block_height = 32;
  const Index top = std::max(radius, half), left = radius + 2 * half;
  const Index height = block_height + 2 * top;
  const Index width = round_up(span + 2 * (radius + half), kMaxLanes);
  const std::vector<Box> blocks = search.grid.blocks(block_height, span - 2 * half);

  std::vector<std::vector<float>> lengths, weights;
  for (const int h : search.halves) {
    lengths.push_back(offset_lengths(radius + h));
    weights.emplace_back(n_offsets * (4 * h + 3));
    simd.tabulate_weights(h, radius, lengths.back().data(), weights.back().data());
  }

  struct Scratch {
    Buffer<int32_t> pixels;
    Tile spectra;
    Buffer<float> vectors;
    std::vector<Tile> filtered{};
    std::vector<Buffer<float>> rings{};
    std::vector<DenseScale> scales{};
  };
  const auto make_scratch = [&] {
    Scratch scratch{Buffer<int32_t>(height * width), Tile(simd, height, width, d),
                    Buffer<float>((n_offsets + 2 * search.k) * simd.lanes)};
    for (Index s = 0; s < n_scales; ++s) {
      const int h = search.halves[s], depth = 2 * h + simd.group_rows;
      scratch.filtered.emplace_back(simd, height, width, d);
      // Lanes beyond the block read, and discard, up to one span past the end.
      scratch.rings.emplace_back((depth * square(2 * (radius + h) + 1) + 1) * span);
      scratch.scales.push_back({h, scratch.filtered[s].values(), lengths[s].data(),
                                weights[s].data(), scratch.rings[s].data(), depth});
    }
    return scratch;
  };
  const auto search_block = [&](Index task, const Worker& worker, Scratch& scratch) {
    const Box& block = blocks[task];
    int32_t* pixels = scratch.pixels.data();
    search.grid.locate({block.top - top, block.left - left, height, width}, pixels);
    scratch.spectra.gather(search.X.data, pixels);
    for (Index s = 0; s < n_scales; ++s) scratch.filtered[s].gather(search.scale(s).data, pixels);
    const DenseJob job{scratch.spectra.shape(),
                       scratch.spectra.values(),
                       pixels,
                       scratch.scales.data(),
                       static_cast<int>(n_scales),
                       radius,
                       top,
                       left,
                       block.height,
                       block.width,
                       search.k,
                       search.indices,
                       search.distances,
                       scratch.vectors.data()};
    for (Index y = 0; y < block.height; y += simd.group_rows) {
      simd.search_rows(job, top + y);
      worker.checkpoint();
    }
  };
  parallel_for(execution, blocks.size(), make_scratch, search_block);
}

}  // namespace sscag
