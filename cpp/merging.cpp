#include "merging.hpp"

#include <cfloat>
#include <cmath>
#include <vector>

namespace sscag {
namespace {

std::vector<double> copy_of(View<const double> values) {
  return {values.data, values.data + values.size()};
}

class Merger {
 public:
  Merger(const Groups& groups, const MergeCost& rule)
      : rule_(rule),
        m_(groups.means.rows),
        d_(groups.means.cols),
        sizes_(copy_of(groups.sizes)),
        means_(copy_of(groups.means)),
        scatter_(copy_of(groups.scatter)),
        places_(copy_of(groups.places)),
        links_(copy_of(groups.links)),
        apart_(d_),
        costs_(m_ * m_, INFINITY),
        best_(m_) {}

  void run(int32_t* merges, double* heights, const Worker& worker) {
    for (Index a = 0; a < m_; ++a) {
      for (Index b = 0; b < a; ++b) price(a, b);
      live_.push_back(a);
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
      for (const Index other : live_) {
        costs_[other * m_ + gone] = INFINITY;
        if (other != kept) price(kept, other);
      }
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
  double& link(Index kind, Index a, Index b) { return links_[(kind * m_ + a) * m_ + b]; }
  double least(Index a) const { return costs_[a * m_ + best_[a]]; }

  void find_best(Index a) {
    const double* row = &costs_[a * m_];
    best_[a] = std::min_element(row, row + m_) - row;
  }

  // Leaves the difference in apart_.
  double squared_distance(const std::vector<double>& rows, Index a, Index b) {
    double sum = 1e-12;
    for (Index k = 0; k < d_; ++k) {
      apart_[k] = rows[a * d_ + k] - rows[b * d_ + k];
      sum += apart_[k] * apart_[k];
    }
    return sum;
  }

  // A group's variance along apart_, times the squared length of that.
  double variance_along(Index a) const {
    const double* row = &scatter_[a * d_ * d_];
    double sum = 0;
    for (Index k = 0; k < d_; ++k, row += d_) {
      double inner = row[k] * apart_[k] / 2;
      for (Index l = 0; l < k; ++l) inner += row[l] * apart_[l];
      sum += inner * apart_[k];
    }
    return std::max(2 * sum, 0.0) / sizes_[a];
  }

  void price(Index a, Index b) {
    const double na = sizes_[a], nb = sizes_[b], scale = 1 / std::sqrt(na * nb);
    const double span = std::sqrt(squared_distance(places_, a, b));
    const double square = squared_distance(means_, a, b);
    const double spread = (variance_along(a) + variance_along(b)) / square;
    const double sharpness = (link(kJumps, a, b) * scale / span + rule_.contact_floor) /
                             (link(kContacts, a, b) * scale + rule_.contact_floor);
    const double coherence =
        (link(kContacts, a, a) / na * nb + link(kContacts, b, b) / nb * na) / (na + nb);
    const double edge = sharpness * sharpness / rule_.seam / rule_.seam;
    const double gap = coherence * square / (spread + rule_.spread_floor / 100) / rule_.gap;
    const double cost =
        std::log(square) - rule_.spread * std::log(spread + rule_.spread_floor) +
        rule_.size * std::log(na * nb / (na + nb) + rule_.floor * gap * gap / (1 + gap * gap)) -
        rule_.affinity * std::log(link(kAffinity, a, b) * scale + rule_.floor) +
        std::log((edge * edge + 1e-6) / (1 + edge * edge));
    // Infinity marks the pairs that do not exist, and NaN would break the order.
    costs_[a * m_ + b] = costs_[b * m_ + a] = cost < DBL_MAX ? cost : DBL_MAX;
  }

  void join(Index kept, Index gone) {
    const double share = sizes_[gone] / (sizes_[kept] + sizes_[gone]);
    for (std::vector<double>* rows : {&places_, &means_}) {
      squared_distance(*rows, gone, kept);
      for (Index k = 0; k < d_; ++k) (*rows)[kept * d_ + k] += share * apart_[k];
    }
    for (Index k = 0; k < d_ * d_; ++k) {
      scatter_[kept * d_ * d_ + k] +=
          scatter_[gone * d_ * d_ + k] + sizes_[kept] * share * apart_[k / d_] * apart_[k % d_];
    }
    sizes_[kept] += sizes_[gone];
    for (Index kind = 0; kind < kLinks; ++kind) {
      for (const Index other : live_) link(kind, kept, other) += link(kind, gone, other);
      for (const Index other : live_) link(kind, other, kept) += link(kind, other, gone);
    }
    live_.erase(std::find(live_.begin(), live_.end(), gone));
  }

  const MergeCost rule_;
  const Index m_, d_;
  std::vector<double> sizes_, means_, scatter_, places_, links_, apart_, costs_;
  std::vector<Index> best_, live_;
};

}  // namespace

void merge_groups(const Groups& groups, const MergeCost& cost, int32_t* merges, double* heights,
                  const Execution& execution) {
  require_matrix("means", groups.means);
  const Index m = groups.means.rows, d = groups.means.cols;
  require_shape("sizes", groups.sizes, 1, m);
  require_shape("scatter", groups.scatter, m * d, d);
  require_shape("places", groups.places, m, d);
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
      for (Index l = 0; l < d; ++l) row[l] += centred[k] * centred[l];
    }
  }
}

}  // namespace sscag
