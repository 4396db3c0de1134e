// Projection onto a few components, and the exact search for each pixel's nearest anchors.
//
// Both multiply pixels by a small matrix. They work on a pair of vectors of pixels at a time, with
// one pixel in each lane, so that every entry of the matrix is loaded once for two products.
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

void subtract_from_root(const Vec* planes, const float* floor, const float* offset, Index d,
                        Vec* out) {
  for (Index b = 0; b < d; ++b) {
    const Vec lowest = splat(floor[b]), middle = splat(offset[b]);
    out[2 * b] = sqrt(max(planes[2 * b] - lowest, Vec{})) - middle;
    out[2 * b + 1] = sqrt(max(planes[2 * b + 1] - lowest, Vec{})) - middle;
  }
}

// The rows that come after the pair in hand. The product prefetches a little of them at each step,
// so that they arrive before they are needed.
struct Upcoming {
  const float* start;
  Index next, end;  // in bytes from `start`

  SSCAG_INLINE void fetch() {
    if (next >= end) return;
    SSCAG_UNROLL
    for (Index bytes = 0; bytes < 2 * kLanes * 4; bytes += kCacheLine, next += kCacheLine) {
      __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(start) + next),
                         0, 2);
    }
  }
};

Upcoming rows_after_pair(const float* X, Index d, Index first) {
  const Index pair_bytes = 2 * kLanes * d * 4, ahead = greater(pair_bytes, kStreamAhead);
  return {X + first * d, ahead, ahead + pair_bytes};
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
      score_pair(rows_after_pair(X, d_, pair));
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

// Projects a pair of vectors of pixels at a time.
class Projector {
 public:
  Projector(const PackedProjection* projections, Index count, float* scratch)
      : begin_(projections), end_(projections + count), d_(projections->matrix.rows) {
    for (const PackedProjection* one = begin_; one < end_; ++one) p_ += one->matrix.cols;
    planes_ = reinterpret_cast<Vec*>(scratch), centred_ = planes_ + 2 * d_;
    products_ = centred_ + 2 * d_;
  }

  Index n_components() const { return p_; }
  // Where the caller puts the pixels, in the layout of load_pair.
  Vec* planes() const { return planes_; }
  float* unused_scratch() const { return reinterpret_cast<float*>(products_ + 2 * p_); }

  void project_pair(Upcoming upcoming) const {
    Vec* components = products_;
    for (const PackedProjection* one = begin_; one < end_; components += one++->matrix.cols) {
      if (one->floor) {
        subtract_from_root(planes_, one->floor, one->offset, d_, centred_);
      } else {
        subtract(planes_, one->offset, d_, centred_);
      }
      multiply(one->matrix, centred_, components, p_, 1, upcoming);
      for (Index c = 0; one->low && c < one->matrix.cols; ++c) {
        const Vec low = splat(one->low[c]), high = splat(one->high[c]);
        components[c] = min(max(components[c], low), high);
        components[p_ + c] = min(max(components[p_ + c], low), high);
      }
    }
  }

  // Writes the components of the pair's vector v to these rows of `out`.
  void write(Index v, Ints rows, float* out) const {
    planes_to_rows(products_ + v * p_, p_, rows, out);
  }

 private:
  const PackedProjection *const begin_, *const end_;
  const Index d_;
  Index p_ = 0;
  Vec *planes_, *centred_, *products_;
};

}  // namespace

Index select_anchors(const AnchorJob& job, const float* X, Index n, int32_t* indices, float* values,
                     float* scratch, int32_t* lists) {
  return Selection(job, scratch, lists).run(X, n, indices, values);
}

void encode_nearest(const int32_t* nearest, const float* squares, const float* reach, Index n,
                    int32_t* labels, float* codes, float* novelty) {
  for (Index first = 0; first < n; first += kLanes) {
    const Index count = lesser(kLanes, n - first);
    Vec near, next, ordinary;
    Ints label, second;
    SSCAG_UNROLL
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index i = 2 * (first + lesser(lane, count - 1));
      label[lane] = nearest[i], second[lane] = nearest[i + 1];
      near[lane] = squares[i], next[lane] = squares[i + 1], ordinary[lane] = reach[nearest[i]];
    }
    const auto fixed_point = [](Vec fraction, int bits) {
      return __builtin_convertvector(fraction * float((1 << bits) - 1) + 0.5f, Ints);
    };
    const Vec ratio = near / max(next, splat(1e-30f)), far = near / ordinary;
    const Ints code = second | fixed_point(min(ratio, splat(1)), kRatioBits) << kAnchorBits |
                      fixed_point(1.0f / max(far, splat(1)), kInlierBits)
                          << (kAnchorBits + kRatioBits);
    __builtin_memcpy(labels + first, &label, count * sizeof(int32_t));
    store_first(codes + first, (Vec)code, count);
    store_first(novelty + first, far, count);
  }
}

void update_nearest(const float* points, Index groups, Index d, const float* seed, float* squares,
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

void project(const PackedProjection* projections, Index n_projections, const float* X, Index n,
             float* out, float* scratch) {
  if (!n_projections) return;
  const Projector projector(projections, n_projections, scratch);
  const Index d = projections->matrix.rows;
  for (Index pair = 0; pair < n; pair += 2 * kLanes) {
    load_pair(X, d, pair, n, projector.planes());
    projector.project_pair(rows_after_pair(X, d, pair));
    for (Index v = 0, first = pair; v < 2 && first < n; ++v, first += kLanes) {
      projector.write(v, rows_from(first, n), out + first * projector.n_components());
    }
  }
}

void project_stored(const PackedProjection* projections, Index n_projections, const StoredRun& run,
                    const int32_t* rows, float* out, float* scratch) {
  if (!n_projections) return;
  const Projector projector(projections, n_projections, scratch);
  const Index d = run.n_bands, n = run.count;
  float* const buffer = projector.unused_scratch();
  // A planar run already has one pixel in each lane, and needs no transposing.
  const float* const X = is_planar(run) ? nullptr : as_floats(run, buffer);
  for (Index pair = 0; pair < n; pair += 2 * kLanes) {
    Index firsts[2] = {pair, pair + kLanes};
    if (X) {
      load_pair(X, d, pair, n, projector.planes());
    } else {
      for (Index v = 0; v < 2; ++v) {
        firsts[v] = lesser(firsts[v], n - kLanes);
        load_planes(run, firsts[v], projector.planes() + v, 2);
      }
    }
    projector.project_pair(X && X != buffer ? rows_after_pair(X, d, pair) : Upcoming{});
    for (Index v = 0; v < 2; ++v) projector.write(v, load(rows + firsts[v]), out);
  }
}

}  // namespace sscag::SSCAG_LEVEL
