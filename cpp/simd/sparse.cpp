// Ranges, sums by label and sparse matrix products. Here a vector holds adjacent columns of a row.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

// The bits of a product after it is rounded to the nearest integer, plus those of the rounder.
constexpr double kRounder = 0x1.8p52;

SSCAG_INLINE uint64_t bits(double value) {
  uint64_t result;
  __builtin_memcpy(&result, &value, sizeof result);
  return result;
}

SSCAG_INLINE uint64_t rounded(double value) { return bits(value + kRounder) - bits(kRounder); }

}  // namespace

void widen_range(const float* X, Index n, Index d, float* range) {
  // A group of rows stays in the first-level cache while its columns are taken in turn.
  const Index size = lesser(kLanes, d), group = greater(8, 1024 / d);
  const auto get = [&](const float* from) {
    return size == kLanes ? load(from) : load_first(from, size);
  };
  const auto put = [&](float* to, Vec v) {
    size == kLanes ? store(to, v) : store_first(to, v, size);
  };
  for (Index top = 0; top < n; top += group) {
    const Index bottom = lesser(top + group, n);
    // The last vector of a row overlaps the one before it, which changes no range.
    for (Index next = 0; next < d; next += kLanes) {
      const Index first = lesser(next, d - size);
      Vec low = splat(kInfinity), high = splat(-kInfinity);
      Ints not_finite{};
      for (const float* from = X + top * d + first; from < X + bottom * d; from += d) {
        prefetch(from, 2 * group * d * 4);
        const Vec x = get(from);
        low = min(x, low), high = max(x, high), not_finite |= (Ints)(x - x);
      }
      float* const known = range + first;
      put(known, min(low, get(known))), put(known + d, max(high, get(known + d)));
      put(known + 2 * d, (Vec)not_finite + get(known + 2 * d));
    }
  }
}

IndexRange index_range(const int32_t* indices, Index size) {
  int32_t lowest = INT32_MAX, highest = INT32_MIN;
  for (Index i = 0; i < size; ++i) {
    lowest = indices[i] < lowest ? indices[i] : lowest;
    highest = indices[i] > highest ? indices[i] : highest;
  }
  return {lowest, highest};
}

bool all_within(const float* values, Index size, float limit) {
  int within = 1;
  for (Index i = 0; i < size; ++i) within &= __builtin_fabsf(values[i]) <= limit;
  return within;
}

void blend(const SparseRows& graph, const float* X, Index d, const float* centres, float share,
           float* out) {
  const Index k = graph.k;
  for (Index i = 0; i < graph.rows; ++i, centres += d, out += d) {
    const int32_t* listed = graph.indices + i * k;
    for (Index first = 0; first < d; first += kLanes) {
      const Index size = lesser(kLanes, d - first);
      const Vec x = load_first(centres + first, size);
      Vec pull{};
      int count = 0;
      for (Index j = 0; j < k; ++j) {
        if (listed[j] < 0) continue;
        pull += load_first(X + listed[j] * d + first, size) - x;
        ++count;
      }
      store_first(out + first, count ? fma(pull, splat(share / count), x) : x, size);
    }
  }
}

void graph_product(const SparseRows& graph, const float* table, Index p, float* out, Index stride) {
  const Index k = graph.k, vectors = (p + kLanes - 1) / kLanes;
  in_pieces<4>(vectors, [&](Index piece, auto width) {
    constexpr int N = decltype(width)::value;
    const Index first = piece * kLanes, last_size = lesser(kLanes, p - first - (N - 1) * kLanes);
    for (Index i = 0; i < graph.rows; ++i) {
      Vec sums[N] = {};
      for (Index j = i * k; j < (i + 1) * k; ++j) {
        const float* row = table + graph.indices[j] * p + first;
        const Vec weight = splat(graph.weights[j]);
        SSCAG_UNROLL
        for (int v = 0; v < N; ++v) {
          const Vec entry = load_first(row + v * kLanes, v == N - 1 ? last_size : kLanes);
          sums[v] = fma(weight, entry, sums[v]);
        }
      }
      SSCAG_UNROLL
      for (int v = 0; v < N; ++v) {
        store_first(out + i * stride + first + v * kLanes, sums[v],
                    v == N - 1 ? last_size : kLanes);
      }
    }
  });
}

void add_gram(const SparseRows& graph, double unit, const GramPart& part) {
  const auto [pairs, squares, m, first, last] = part;
  const Index k = graph.k;
  for (Index i = 0, rows = graph.rows; i < rows; ++i) {
    const int32_t* listed = graph.indices + i * k;
    const float* weights = graph.weights + i * k;
    for (Index a = 0; a < k; ++a) {
      if (listed[a] < first || listed[a] >= last) continue;
      const double scaled = weights[a] * unit;
      uint64_t* row = pairs + listed[a] * m;
      squares[listed[a]] += rounded(scaled * weights[a]);
      for (Index b = 0; b < a; ++b) row[listed[b]] += rounded(scaled * weights[b]);
    }
  }
}

void add_groups(const float* X, const int32_t* labels, Index n, Index d, double* sums,
                int64_t* counts) {
  for (Index i = 0; i < n; ++i) {
    if (labels[i] < 0) continue;
    ++counts[labels[i]];
    for (Index bytes = 0; bytes < 4 * d; bytes += kCacheLine)
      prefetch(X + i * d, kStreamAhead + bytes);
    double* sum = sums + labels[i] * d;
    for (Index b = 0; b < d; ++b) sum[b] += X[i * d + b];
  }
}

}  // namespace sscag::SSCAG_LEVEL
