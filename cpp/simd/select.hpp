// Top-k selection by insertion: keeps the smallest few of a stream of vectors, in each lane.
#pragma once

#include "vector.hpp"

namespace sscag::SSCAG_LEVEL {

// Lists of up to this length get code of their own, which holds them in registers.
constexpr int kMaxUnrolledList = kRegisters * 3 / 8;

// Calls body(Constant<k>) for a short list and body(Constant<0>) for a long one.
template <class Body>
SSCAG_INLINE void with_list_length(Index k, Body body) {
  if (k > kMaxUnrolledList) return body(Constant<0>{});
  with_constant<kMaxUnrolledList>(k, body);
}

// Puts `value` in its place in a rising list, after its equals. NaN is ignored.
SSCAG_INLINE void insert(Vec value, Ints id, Index k, Vec* values, Ints* ids) {
  Vec here = values[k - 1];
  Ints fallback = value < here ? id : ids[k - 1];
  _Pragma("GCC unroll 12") for (Index i = k - 1; i > 0; --i) {
    const Vec above = values[i - 1];
    const Ints above_id = ids[i - 1];
    values[i] = max(above, min(value, here));
    ids[i] = value < above ? above_id : fallback;
    fallback = value < above ? id : above_id;
    here = above;
  }
  values[0] = min(value, here);
  ids[0] = fallback;
}

// Writes the k smallest of value_of(0..count) in rising order, with their id_of. Ties go to the
// earlier one, and places that nothing fills hold infinity and -1.
template <class ValueOf, class IdOf>
SSCAG_INLINE void select_smallest(Index count, ValueOf value_of, IdOf id_of, Index k, Vec* values,
                                  Ints* ids) {
  with_list_length(k, [&](auto length) {
    constexpr int K = decltype(length)::value;
    if constexpr (K == 0) {
      for (Index i = 0; i < k; ++i) values[i] = splat(kInfinity), ids[i] = splat_int(-1);
      for (Index c = 0; c < count; ++c)
        insert(value_of(c), id_of(c), lesser(k, c + 1), values, ids);
    } else {
      Vec best[K];
      Ints best_ids[K];
      SSCAG_UNROLL
      for (int i = 0; i < K; ++i) best[i] = splat(kInfinity), best_ids[i] = splat_int(-1);
      for (Index c = 0; c < count; ++c) insert(value_of(c), id_of(c), K, best, best_ids);
      SSCAG_UNROLL
      for (int i = 0; i < K; ++i) values[i] = best[i], ids[i] = best_ids[i];
    }
  });
}

// A cheap value that at least k of `values` do not exceed: the k-th smallest among the minima of
// an even number of interleaved groups, of which 2k are enough to come close. `scratch` holds k
// vectors.
inline Vec kth_smallest_bound(const Vec* values, Index count, Index k, Index groups, Vec* scratch) {
  Vec bound;
  with_list_length(k, [&](auto length) {
    constexpr int K = decltype(length)::value;
    const Index size = K ? K : k;
    Vec unrolled[K + 1];
    Vec* best = K ? unrolled : scratch;
    _Pragma("GCC unroll 12") for (Index i = 0; i < size; ++i) best[i] = splat(kInfinity);
    for (Index group = 0; group < groups; group += 2) {
      Vec least[2] = {splat(kInfinity), splat(kInfinity)};
      Index c = group;
      for (; c + 1 < count; c += groups) {
        least[0] = min(values[c], least[0]);
        least[1] = min(values[c + 1], least[1]);
      }
      if (c < count) least[0] = min(values[c], least[0]);
      SSCAG_UNROLL
      for (const Vec value : least) {
        _Pragma("GCC unroll 12") for (Index i = size - 1; i > 0; --i) {
          best[i] = max(best[i - 1], min(value, best[i]));
        }
        best[0] = min(value, best[0]);
      }
    }
    bound = best[size - 1];
  });
  return bound;
}

// Lists the positions of the vectors in which some lane is not above its limit, and counts them.
// `listed` has room for count + 1.
inline Index shortlist(const Vec* values, Index count, Vec limit, int32_t* listed) {
  Index size = 0;
  _Pragma("GCC unroll 8") for (Index c = 0; c < count; ++c) {
    listed[size] = static_cast<int32_t>(c);
    size += not_above(values[c], limit) != 0;
  }
  return size;
}

}  // namespace sscag::SSCAG_LEVEL
