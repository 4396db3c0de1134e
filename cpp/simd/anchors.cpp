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

// out[v * cols + c] = planes * matrix + bias, for the two vectors v.
void multiply(const Panels& matrix, const Vec* planes, Vec* out, Upcoming upcoming) {
  const Index rows = matrix.rows, cols = matrix.cols;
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
      for (int c = 0; c < N; ++c) out[first + c] = sums[0][c], out[cols + first + c] = sums[1][c];
    });
  }
}

// The largest score that one of the k nearest anchors could have, given that k scores are at most
// `bound`. A score's rounding error is below (d + 8) 2^-24 (|x| + |u|)^2, and |u| <= |x| + |x - u|.
Vec allow_for_rounding(Vec bound, const Vec* centred, Index d) {
  Vec norm{};
  for (Index b = 0; b < d; ++b) norm = fma(centred[2 * b], centred[2 * b], norm);
  const Vec distance = max(bound + norm, Vec{});
  return bound + fma(splat((d + 8) * 0x1p-24f), 20.0f * norm + 8.0f * distance, splat(1e-35f));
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

}  // namespace

void select_anchors(const AnchorJob& job, const float* X, Index n, int32_t* indices, float* values,
                    float* scratch, int32_t* listed) {
  const Index d = job.scores.rows, m = job.scores.cols, k = job.k, kept = k + job.as_weights;
  Vec* const planes = reinterpret_cast<Vec*>(scratch);
  Vec *const centred = planes + 2 * d, *const scores = centred + 2 * d,
             *const best = scores + 2 * m;
  Ints* const best_ids = reinterpret_cast<Ints*>(best + kept);
  for (Index a = 0; a < m; ++a) listed[a] = static_cast<int32_t>(a);

  for (Index pair = 0; pair < n; pair += 2 * kLanes) {
    load_pair(X, d, pair, n, planes);
    if (job.screen) {
      subtract(planes, job.scores.offset, d, centred);
      multiply(job.scores, centred, scores, rows_after_pair(X, d, pair, n));
    }
    for (Index v = 0, first = pair; v < 2 && first < n; ++v, first += kLanes) {
      Vec* const score = scores + v * m;
      Index count = m;
      if (job.screen) {
        const Vec bound = kth_smallest_bound(score, m, kept, best);
        count = shortlist(score, m, allow_for_rounding(bound, centred + v, d), listed);
      }
      distances_to_rows(planes + v, 2, job.anchors, d, listed, count, score);
      // Overflow and NaN become the largest float, so every pixel gets different anchors.
      select_smallest(
          count, [&](Index c) { return min(score[c], splat(__FLT_MAX__)); },
          [&](Index c) { return splat_int(listed[c]); }, kept, best, best_ids);
      if (job.as_weights) to_weights(best, k);
      planes_to_rows(best_ids, k, rows_from(first, n), indices + first * k);
      planes_to_rows(best, k, rows_from(first, n), values + first * k);
    }
  }
}

void project(const Panels& matrix, const float* X, Index n, float* out, float* scratch) {
  const Index d = matrix.rows, p = matrix.cols;
  Vec *const planes = reinterpret_cast<Vec*>(scratch), *const products = planes + 2 * d;
  for (Index pair = 0; pair < n; pair += 2 * kLanes) {
    load_pair(X, d, pair, n, planes);
    subtract(planes, matrix.offset, d, planes);
    multiply(matrix, planes, products, rows_after_pair(X, d, pair, n));
    for (Index v = 0, first = pair; v < 2 && first < n; ++v, first += kLanes) {
      planes_to_rows(products + v * p, p, rows_from(first, n), out + first * p);
    }
  }
}

}  // namespace sscag::SSCAG_LEVEL
