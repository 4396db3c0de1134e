// Agglomerative clustering, in which each group caches its nearest neighbour. The cost of a merge
// is computed in simd/merging.cpp.
#include "merging.hpp"

#include <cfloat>
#include <cmath>
#include <vector>

#include "dispatch.hpp"

namespace sscag {
namespace {

// The state of the merging. Every table has a column for each group, so that the vector code can
// compare one group with all the others. Each group remembers its cheapest partner.
class Merger {
 public:
  Merger(const Groups& groups, const MergeCost& rule)
      : m_(groups.means.rows),
        d_(groups.means.cols),
        stride_(round_up(m_, kMaxLanes / 2)),
        sizes_(stride_, 1.0),
        coherences_(stride_),
        means_(d_ * stride_),
        unwhitened_means_(d_ * stride_),
        covariances_(d_ * (d_ + 1) / 2 * stride_),
        links_(kLinks * m_ * stride_),
        costs_(m_ * m_, INFINITY),
        row_(stride_),
        apart_(d_),
        scratch_(d_ * kMaxLanes),
        best_(m_) {
    for (Index row = 0; row < kLinks * m_; ++row) {
      std::copy_n(groups.links.row(row), m_, &links_[row * stride_]);
    }
    for (Index a = 0; a < m_; ++a) {
      sizes_[a] = groups.sizes.data[a];
      coherences_[a] = link(kContacts, a, a) / sizes_[a];
      for (Index k = 0, entry = 0; k < d_; ++k) {
        means_[k * stride_ + a] = groups.means.row(a)[k];
        unwhitened_means_[k * stride_ + a] = groups.unwhitened_means.row(a)[k];
        for (Index l = 0; l <= k; ++l, ++entry) {
          covariances_[entry * stride_ + a] = groups.scatter.row(a * d_ + k)[l] / sizes_[a];
        }
      }
    }
    job_ = {rule,
            m_,
            d_,
            stride_,
            sizes_.data(),
            coherences_.data(),
            means_.data(),
            unwhitened_means_.data(),
            covariances_.data(),
            links_.data(),
            scratch_.data()};
  }

  void run(int32_t* merges, double* heights, const Worker& worker) {
    for (Index a = 0; a < m_; ++a) {
      live_.push_back(a);
      update_costs(a);
      worker.checkpoint();
    }
    for (const Index a : live_) find_best(a);
    while (live_.size() > 1) {
      Index kept = *std::min_element(live_.begin(), live_.end(),
                                     [&](Index a, Index b) { return least(a) < least(b); });
      Index gone = best_[kept];
      *heights++ = least(kept);
      if (sizes_[gone] > sizes_[kept]) std::swap(kept, gone);
      *merges++ = static_cast<int32_t>(kept), *merges++ = static_cast<int32_t>(gone);
      join(kept, gone);
      update_costs(kept);
      for (const Index a : live_) {
        if (a == kept || best_[a] == kept || best_[a] == gone) {
          find_best(a);
        } else if (costs_[a * m_ + kept] < least(a)) {
          best_[a] = kept;
        }
      }
      worker.checkpoint();
    }
  }

 private:
  double& link(Index kind, Index a, Index b) { return links_[(kind * m_ + a) * stride_ + b]; }
  double least(Index a) const { return costs_[a * m_ + best_[a]]; }

  void find_best(Index a) {
    const double* row = &costs_[a * m_];
    best_[a] = *std::min_element(live_.begin(), live_.end(),
                                 [&](Index b, Index c) { return row[b] < row[c]; });
  }

  // Computes the cost of merging group a with each other live group.
  void update_costs(Index a) {
    simd_.merge_costs(job_, a, live_.back() + 1, row_.data());
    for (const Index b : live_) {
      // Infinity marks a group's cost with itself, and NaN would break the order.
      if (b != a) costs_[a * m_ + b] = costs_[b * m_ + a] = row_[b] < DBL_MAX ? row_[b] : DBL_MAX;
    }
  }

  void join(Index kept, Index gone) {
    const double share = sizes_[gone] / (sizes_[kept] + sizes_[gone]);
    for (std::vector<double>* means : {&unwhitened_means_, &means_}) {
      for (Index k = 0; k < d_; ++k) {
        double* row = &(*means)[k * stride_];
        apart_[k] = row[gone] - row[kept];
        row[kept] += share * apart_[k];
      }
    }
    double* row = covariances_.data();
    for (Index k = 0; k < d_; ++k) {
      for (Index l = 0; l <= k; ++l, row += stride_) {
        row[kept] = (1 - share) * (row[kept] + share * apart_[k] * apart_[l]) + share * row[gone];
      }
    }
    sizes_[kept] += sizes_[gone];
    for (Index kind = 0; kind < kLinks; ++kind) {
      for (const Index other : live_) link(kind, kept, other) += link(kind, gone, other);
      for (const Index other : live_) link(kind, other, kept) += link(kind, other, gone);
    }
    coherences_[kept] = link(kContacts, kept, kept) / sizes_[kept];
    live_.erase(std::find(live_.begin(), live_.end(), gone));
  }

  const Kernels& simd_ = kernels();
  const Index m_, d_, stride_;
  std::vector<double> sizes_, coherences_, means_, unwhitened_means_, covariances_, links_;
  std::vector<double> costs_, row_, apart_;
  Buffer<double> scratch_;
  std::vector<Index> best_, live_;
  MergeJob job_;
};

}  // namespace

void merge_groups(const Groups& groups, const MergeCost& cost, int32_t* merges, double* heights,
                  const Execution& execution) {
  require_matrix("means", groups.means);
  const Index m = groups.means.rows, d = groups.means.cols;
  require_shape("sizes", groups.sizes, 1, m);
  require_shape("scatter", groups.scatter, m * d, d);
  require_shape("unwhitened_means", groups.unwhitened_means, m, d);
  require_shape("links", groups.links, kLinks * m, m);
  for (Index a = 0; a < m; ++a) require(groups.sizes.data[a] > 0, "sizes must be positive");
  parallel_for(execution, 1, [&](Index, const Worker& worker) {
    Merger(groups, cost).run(merges, heights, worker);
  });
}

void group_scatter(Floats X, Indices labels, Floats means, double* out) {
  const Index d = X.cols;
  require(labels.size() == X.rows, "labels must have ", X.rows, " entries, got ", labels.size());
  require_shape("means", means, means.rows, d);
  std::fill_n(out, means.rows * d * d, 0.0);
  std::vector<double> centred(d);
  for (Index i = 0; i < X.rows; ++i) {
    const Index label = labels.data[i];
    require(label >= 0 && label < means.rows, "labels must lie in [0, ", means.rows, "), got ",
            label);
    for (Index k = 0; k < d; ++k) centred[k] = X.row(i)[k] - means.row(label)[k];
    double* row = out + label * d * d;
    for (Index k = 0; k < d; ++k, row += d) {
      for (Index l = 0; l <= k; ++l) row[l] += centred[k] * centred[l];
    }
  }
  for (double* matrix = out; matrix < out + means.rows * d * d; matrix += d * d) {
    for (Index k = 0; k < d; ++k) {
      for (Index l = 0; l < k; ++l) matrix[l * d + k] = matrix[k * d + l];
    }
  }
}

void pair_distances(Floats X, View<const int64_t> pairs, float* out, const Execution& execution) {
  require_shape("pairs", pairs, 2, pairs.cols);
  const RowChunks chunks(pairs.cols, 16 * X.cols);
  parallel_for(execution, chunks.count(), [&](Index task, const Worker&) {
    for (Index i = chunks.first(task), end = i + chunks.size(task); i < end; ++i) {
      const Index a = pairs.row(0)[i], b = pairs.row(1)[i];
      require(std::min(a, b) >= 0 && std::max(a, b) < X.rows, "pairs must name rows of X");
      float sum = 0;
      for (Index k = 0; k < X.cols; ++k) {
        const float difference = X.row(a)[k] - X.row(b)[k];
        sum += difference * difference;
      }
      out[i] = sum;
    }
  });
}

}  // namespace sscag
