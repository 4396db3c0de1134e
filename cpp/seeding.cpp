// k-means++ seeding. Each point keeps its distance to the nearest seed, so a seed costs one pass.
#include "seeding.hpp"

#include <cfloat>
#include <numeric>

#include "dispatch.hpp"

namespace sscag {
namespace {

// Finds the entry at which the cumulative sum passes `target`, or else the last positive entry.
// The entries before that one are subtracted from `target`.
template <class T>
Index weighted_choice(const T* values, Index count, double& target) {
  Index last = 0;
  for (Index i = 0; i < count; ++i) {
    if (!(values[i] > 0)) continue;
    if (target < values[last = i]) break;
    target -= values[i];
  }
  return last;
}

}  // namespace

std::vector<int32_t> spread_seeds(Floats X, View<const double> draws, const Execution& execution) {
  require_matrix("X", X);
  require(X.rows >= 1, "X must have a row");
  for (Index i = 0; i < draws.size(); ++i) {
    require(draws.data[i] >= 0 && draws.data[i] < 1, "draws must lie in [0, 1), got ",
            draws.data[i]);
  }
  constexpr Index kGroups = 16, kBlock = kGroups * kMaxLanes;
  const Index d = X.cols, n_blocks = ceil_div(X.rows, kBlock);
  const Buffer<float> points(n_blocks * kBlock * d), squares(n_blocks * kBlock);
  for (Index i = 0; i < X.rows; ++i) {
    for (Index b = 0; b < d; ++b) {
      points[(i / kMaxLanes * d + b) * kMaxLanes + i % kMaxLanes] = X.row(i)[b];
    }
    squares[i] = FLT_MAX;
  }

  const Kernels& simd = kernels();
  std::vector<double> totals(n_blocks);
  std::vector<int32_t> seeds;
  // One task: each seed depends on the last, and takes too little time to share.
  parallel_for(execution, 1, [&](Index, const Worker& worker) {
    for (Index step = 0; step < draws.size(); ++step) {
      auto row = static_cast<Index>(draws.data[step] * X.rows);
      if (step) {
        for (Index block = 0; block < n_blocks; ++block) {
          float sums[kMaxLanes] = {};
          simd.update_nearest(&points[block * kBlock * d], kGroups, d, X.row(seeds.back()),
                              &squares[block * kBlock], sums);
          totals[block] = std::accumulate(sums, sums + kMaxLanes, 0.0);
        }
        const double total = std::accumulate(totals.begin(), totals.end(), 0.0);
        if (!(total > 0)) return;
        double target = draws.data[step] * total;
        row = weighted_choice(totals.data(), n_blocks, target) * kBlock;
        row += weighted_choice(&squares[row], kBlock, target);
      }
      seeds.push_back(static_cast<int32_t>(row));
      worker.checkpoint();
    }
  });
  return seeds;
}

}  // namespace sscag
