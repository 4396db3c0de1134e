// Products of two vectors of pixels with a small matrix, and the choice of the nearest anchors.
#include "level.hpp"
#include "select.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

// The numbers of the rows in one vector, or -1 beyond the last.
Ints rows_from(Index first, Index n) {
  return lane_numbers() < splat_int(n - first) ? lane_numbers() : splat_int(-1);
}

// Planes hold the two vectors of each band side by side.
void load_pair(const float* X, Index d, Index first, Index n, Vec* planes) {
  for (Index v = 0; v < 2; ++v) {
    const Index row = lesser(first + v * kLanes, n);
    rows_to_planes(X + row * d, d, rows_from(row, n), reinterpret_cast<float*>(planes + v),
                   2 * kLanes);
  }
}

void subtract(const Vec* planes, const float* offset, Index d, Vec* out) {
  for (Index b = 0; b < d; ++b) {
    out[2 * b] = planes[2 * b] - offset[b];
    out[2 * b + 1] = planes[2 * b + 1] - offset[b];
  }
}

void root_above(const Vec* planes, const float* floor, Index d, Vec* out) {
  for (Index i = 0; i < 2 * d; ++i) out[i] = sqrt(max(planes[i] - floor[i / 2], Vec{}));
}

// Memory that the product asks for, a line per step, so that it arrives before it is needed.
struct Upcoming {
  const float *next, *end;

  SSCAG_INLINE void fetch() {
    if (next >= end) return;
    __builtin_prefetch(next, 0, 2);
    next += kMaxLanes;
  }
};

Upcoming rows_after_pair(const float* X, Index d, Index first, Index n) {
  return {X + lesser(first + 2 * kLanes, n) * d, X + lesser(first + 4 * kLanes, n) * d};
}

// planes * matrix + bias. Column c of the vector v goes to out[v * apart + c * stride].
void multiply(const Panels& matrix, const Vec* planes, Vec* out, Index apart, Index stride,
              Upcoming& later) {
  const Index rows = matrix.rows, cols = matrix.cols;
  Upcoming upcoming = later;  // A copy stays in registers.
  for (Index first = 0; first < cols; first += kPanelWidth) {
    with_constant<kPanelWidth>(cols - first, [&](auto width) {
      constexpr int N = decltype(width)::value;
      const float* entry = matrix.packed + first * rows;
      Vec sums[2][N];
      SSCAG_UNROLL
      for (int c = 0; c < N; ++c) sums[0][c] = sums[1][c] = splat(matrix.bias[first + c]);
      for (const Vec* plane = planes; plane < planes + 2 * rows; plane += 2, entry += N) {
        const Vec x0 = plane[0], x1 = plane[1];
        upcoming.fetch();
        SSCAG_UNROLL
        for (int c = 0; c < N; ++c) {
          const Vec factor = splat(entry[c]);
          sums[0][c] = fma(x0, factor, sums[0][c]);
          sums[1][c] = fma(x1, factor, sums[1][c]);
        }
      }
      SSCAG_UNROLL
      for (int c = 0; c < N; ++c) {
        out[(first + c) * stride] = sums[0][c];
        out[apart + (first + c) * stride] = sums[1][c];
      }
    });
  }
  later = upcoming;
}

Vec squared_norm(const Vec* planes, Index d) {
  Vec even{}, odd = d % 2 ? planes[2 * d - 2] * planes[2 * d - 2] : Vec{};
  for (Index b = 0; b + 1 < d; b += 2) {
    even = fma(planes[2 * b], planes[2 * b], even);
    odd = fma(planes[2 * b + 2], planes[2 * b + 2], odd);
  }
  return even + odd;
}

// Twice the most that rounding can move the score of an anchor within `squared_distance`. A sum of
// `terms` products errs by under terms 2^-24 (|x| + |u|)^2, and |u| <= |x| + |x - u|.
Vec rounding(Index terms, Vec squared_norm, Vec squared_distance) {
  const Vec size = 20.0f * squared_norm + 8.0f * max(squared_distance, Vec{});
  return fma(splat((terms + 8) * 0x1p-24f), size, splat(1e-35f));
}

// Eq. 16, from the k + 1 smallest squared distances.
void to_weights(Vec* values, Index k) {
  // Dividing by the largest gap first keeps the sum from overflowing.
  const Vec widest = values[k] - values[0];
  const Vec scale = 1.0f / max(widest, splat(__FLT_MIN__));
  Vec total{};
  for (Index i = 0; i < k; ++i) {
    values[i] = widest > 0.0f ? (values[k] - values[i]) * scale : splat(1);
    total += values[i];
  }
  const Vec share = 1.0f / total;
  for (Index i = 0; i < k; ++i) values[i] = min(values[i] * share, splat(1));
}

// Screens, measures and selects for a pair of vectors of pixels at a time.
class Selection {
 public:
  Selection(const AnchorJob& job, float* scratch, int32_t* lists)
      : job_(job),
        m_(job.m),
        d_(job.d),
        kept_(job.k + job.as_weights),
        planes_(reinterpret_cast<Vec*>(scratch)),
        centred_(planes_ + 2 * d_),
        projected_(centred_ + 2 * d_),
        scores_(projected_ + 2 * d_),
        distances_(scores_ + 2 * m_),
        spare_(distances_ + m_),
        best_(spare_ + m_),
        best_ids_(reinterpret_cast<Ints*>(best_ + kept_)),
        listed_(lists),
        others_(lists + m_ + 1) {
    for (Index a = 0; a < m_; ++a) listed_[a] = static_cast<int32_t>(a);
  }

  Index run(const float* X, Index n, int32_t* indices, float* values) {
    Index measured = 0;
    for (Index pair = 0; pair < n; pair += 2 * kLanes) {
      load_pair(X, d_, pair, n, planes_);
      score_pair(rows_after_pair(X, d_, pair, n));
      for (Index v = 0, first = pair; v < 2 && first < n; ++v, first += kLanes) {
        const Index count = job_.screen == Screen::kFewAxes ? measure_within_bounds(v) : measure(v);
        measured += count * lesser(kLanes, n - first);
        select(count);
        if (job_.as_weights) to_weights(best_, job_.k);
        planes_to_rows(best_ids_, job_.k, rows_from(first, n), indices + first * job_.k);
        planes_to_rows(best_, job_.k, rows_from(first, n), values + first * job_.k);
      }
    }
    return measured;
  }

 private:
  void score_pair(Upcoming upcoming) const {
    if (job_.screen == Screen::kNone) return;
    subtract(planes_, job_.centre, d_, centred_);
    if (job_.screen == Screen::kAllBands) {
      multiply(job_.scores, centred_, scores_, m_, 1, upcoming);
    } else {
      multiply(job_.axes, centred_, projected_, 1, 2, upcoming);
      multiply(job_.scores, projected_, scores_, m_, 1, upcoming);
    }
  }

  // Lists the anchors that some lane may choose, measures them, and returns their number.
  Index measure(Index v) const {
    Index count = m_;
    if (job_.screen != Screen::kNone) {
      const Vec norm = squared_norm(centred_ + v, d_);
      const Vec bound = kth_smallest_bound(scores_ + v * m_, m_, kept_, 2 * kept_, best_);
      count = shortlist(scores_ + v * m_, m_, bound + rounding(d_, norm, bound + norm), listed_);
    }
    distances_to_rows(planes_ + v, 2, job_.anchors, d_, listed_, count, distances_);
    return count;
  }

  // The same when the scores are only lower bounds. The anchors with the lowest give a distance
  // that the chosen ones cannot exceed, and then all whose bounds are within it are measured too.
  Index measure_within_bounds(Index v) const {
    const Vec* scores = scores_ + v * m_;
    const Index p = job_.axes.cols;
    const Vec lowest = kth_smallest_bound(scores, m_, kept_, 2 * kept_, best_);
    const Index n_first = shortlist(scores, m_, lowest, others_);
    distances_to_rows(planes_ + v, 2, job_.anchors, d_, others_, n_first, spare_);
    const Vec kth = kth_smallest_bound(spare_, n_first, kept_, n_first + n_first % 2, best_);
    // Each of the p coordinates carries the rounding of a sum over the bands.
    const auto terms = static_cast<Index>(d_ * (1 + __builtin_sqrt(p)));
    const Vec limit = kth - squared_norm(projected_ + v, p) +
                      rounding(terms, squared_norm(centred_ + v, d_), kth);
    const Index count =
        shortlist(scores, m_, lowest < kInfinity ? max(lowest, limit) : lowest, listed_);

    // Measure the newcomers, then merge the two runs in order of index, which settles ties.
    Index n_all = n_first;
    for (Index c = 0, old = 0; c < count; ++c) {
      const bool known = old < n_first && others_[old] == listed_[c];
      others_[n_all] = listed_[c];
      old += known, n_all += !known;
    }
    distances_to_rows(planes_ + v, 2, job_.anchors, d_, others_ + n_first, n_all - n_first,
                      spare_ + n_first);
    for (Index c = 0, old = 0, fresh = n_first; c < count; ++c) {
      distances_[c] = spare_[old < n_first && others_[old] == listed_[c] ? old++ : fresh++];
    }
    return count;
  }

  // Overflow and NaN become the largest float, so that every pixel gets different anchors.
  void select(Index count) const {
    const Vec* distances = distances_;
    const int32_t* listed = listed_;
    select_smallest(
        count, [&](Index c) { return min(distances[c], splat(__FLT_MAX__)); },
        [&](Index c) { return splat_int(listed[c]); }, kept_, best_, best_ids_);
  }

  const AnchorJob& job_;
  const Index m_, d_, kept_;
  Vec *const planes_, *const centred_, *const projected_, *const scores_;
  Vec *const distances_, *const spare_, *const best_;
  Ints* const best_ids_;
  int32_t *const listed_, *const others_;
};

}  // namespace

Index select_anchors(const AnchorJob& job, const float* X, Index n, int32_t* indices, float* values,
                     float* scratch, int32_t* lists) {
  return Selection(job, scratch, lists).run(X, n, indices, values);
}

void approach(const float* points, Index groups, Index d, const float* seed, float* squares,
              float* sums) {
  for (Index group = 0; group < groups; ++group, points += d * kMaxLanes, squares += kMaxLanes) {
    for (Index lane = 0; lane < kMaxLanes; lane += kLanes) {
      Vec square{};
      for (Index b = 0; b < d; ++b) {
        const Vec difference = load(points + b * kMaxLanes + lane) - seed[b];
        square = fma(difference, difference, square);
      }
      square = min(square, load(squares + lane));
      store(squares + lane, square);
      store(sums + lane, load(sums + lane) + square);
    }
  }
}

void project(const Projection* views, Index n_views, const float* X, Index n, float* out,
             float* scratch) {
  if (!n_views) return;
  const Projection* const end = views + n_views;
  const Index d = views->matrix.rows;
  Index p = 0;
  for (const Projection* view = views; view < end; ++view) p += view->matrix.cols;
  Vec *const planes = reinterpret_cast<Vec*>(scratch), *const centred = planes + 2 * d;
  Vec* const products = centred + 2 * d;
  for (Index pair = 0; pair < n; pair += 2 * kLanes) {
    load_pair(X, d, pair, n, planes);
    Upcoming upcoming = rows_after_pair(X, d, pair, n);
    Vec* components = products;
    for (const Projection* view = views; view < end; components += view++->matrix.cols) {
      if (view->floor) root_above(planes, view->floor, d, centred);
      subtract(view->floor ? centred : planes, view->offset, d, centred);
      multiply(view->matrix, centred, components, p, 1, upcoming);
      for (Index c = 0; view->low && c < view->matrix.cols; ++c) {
        const Vec low = splat(view->low[c]), high = splat(view->high[c]);
        components[c] = min(max(components[c], low), high);
        components[p + c] = min(max(components[p + c], low), high);
      }
    }
    for (Index v = 0, first = pair; v < 2 && first < n; ++v, first += kLanes) {
      planes_to_rows(products + v * p, p, rows_from(first, n), out + first * p);
    }
  }
}

}  // namespace sscag::SSCAG_LEVEL
