// The vector type of the instruction set being compiled, and all that differs between the sets.
#pragma once

#include "kernels.hpp"

#if defined(__x86_64__)
// GCC 12 mistakes the deliberately undefined values in this header for bugs.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#define SSCAG_INLINE inline __attribute__((always_inline))
// Accumulators stay in registers only if the loops over them are unrolled early.
#define SSCAG_UNROLL _Pragma("GCC unroll 32")

namespace sscag::SSCAG_LEVEL {

#if defined(__AVX512F__)
constexpr int kLanes = 16, kRegisters = 32;
#elif defined(__AVX2__)
constexpr int kLanes = 8, kRegisters = 16;
#elif defined(__aarch64__)
constexpr int kLanes = 4, kRegisters = 32;
#else
constexpr int kLanes = 4, kRegisters = 16;
#endif

using Vec = float __attribute__((vector_size(4 * kLanes)));
using Ints = int32_t __attribute__((vector_size(4 * kLanes)));  // also masks: 0 or -1 in each lane

constexpr float kInfinity = __builtin_inff();

SSCAG_INLINE Index lesser(Index a, Index b) { return a < b ? a : b; }
SSCAG_INLINE Index greater(Index a, Index b) { return a > b ? a : b; }

SSCAG_INLINE Vec splat(float value) { return value - Vec{}; }
SSCAG_INLINE Ints splat_int(Index value) { return static_cast<int32_t>(value) - Ints{}; }

SSCAG_INLINE Vec load(const float* from) {
  Vec v;
  __builtin_memcpy(&v, from, sizeof v);
  return v;
}
SSCAG_INLINE Ints load(const int32_t* from) {
  Ints v;
  __builtin_memcpy(&v, from, sizeof v);
  return v;
}
SSCAG_INLINE void store(float* to, Vec v) {
  // Unlike memcpy, this tells the compiler that only floats change.
  typedef float Unaligned __attribute__((vector_size(4 * kLanes), aligned(4)));
  *reinterpret_cast<Unaligned*>(to) = v;
}

// For a value with several uses: GCC would load it again for each, and unaligned loads are slow.
SSCAG_INLINE Vec in_register(Vec v) {
#ifdef __x86_64__
  asm("" : "+v"(v));
#endif
  return v;
}

SSCAG_INLINE Ints lane_numbers() {
  constexpr int32_t numbers[kMaxLanes] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load(numbers);
}

// The first `count` floats, 1 to kLanes; memory beyond them is not touched.
SSCAG_INLINE Vec load_first(const float* from, Index count) {
#if defined(__AVX512F__)
  return _mm512_maskz_loadu_ps(static_cast<__mmask16>((1u << count) - 1), from);
#elif defined(__AVX2__)
  return _mm256_maskload_ps(from, (__m256i)(lane_numbers() < splat_int(count)));
#else
  if (count == kLanes) return load(from);
  return Vec{from[0], count > 1 ? from[1] : 0, count > 2 ? from[2] : 0, 0};
#endif
}

SSCAG_INLINE void store_first(float* to, Vec v, Index count) {
#if defined(__AVX512F__)
  _mm512_mask_storeu_ps(to, static_cast<__mmask16>((1u << count) - 1), v);
#elif defined(__AVX2__)
  if (count == kLanes) return store(to, v);
  _mm256_maskstore_ps(to, (__m256i)(lane_numbers() < splat_int(count)), v);
#else
  if (count == kLanes) return store(to, v);
  SSCAG_UNROLL
  for (int i = 0; i < kLanes - 1; ++i) {
    const float value = v[i];
    if (i < count) __builtin_memcpy(to + i, &value, sizeof value);
  }
#endif
}

// a * b + c
SSCAG_INLINE Vec fma(Vec a, Vec b, Vec c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_ps(a, b, c);
#elif defined(__AVX2__)
  return _mm256_fmadd_ps(a, b, c);
#elif defined(__aarch64__)
  return vfmaq_f32(c, a, b);
#else
  return a * b + c;
#endif
}

// Both return b if a is NaN.
SSCAG_INLINE Vec min(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_min_ps(a, b);
#elif defined(__AVX2__)
  return _mm256_min_ps(a, b);
#elif defined(__x86_64__)
  return _mm_min_ps(a, b);
#else
  return a < b ? a : b;
#endif
}
SSCAG_INLINE Vec max(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_max_ps(a, b);
#elif defined(__AVX2__)
  return _mm256_max_ps(a, b);
#elif defined(__x86_64__)
  return _mm_max_ps(a, b);
#else
  return a > b ? a : b;
#endif
}

SSCAG_INLINE Vec keep(Ints mask, Vec v) { return (Vec)(mask & (Ints)v); }

constexpr unsigned kAllLanes = (1u << kLanes) - 1;

// One bit for each lane that is negative.
SSCAG_INLINE unsigned sign_bits(Ints v) {
#if defined(__AVX512F__)
  return _mm512_movepi32_mask((__m512i)v);
#elif defined(__AVX2__)
  return _mm256_movemask_ps((__m256)v);
#elif defined(__x86_64__)
  return _mm_movemask_ps((__m128)v);
#else
  const Ints bits = (v >> 31) & Ints{1, 2, 4, 8};
  return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}

// One bit for each lane where a > b does not hold, so NaN counts.
SSCAG_INLINE unsigned not_above(Vec a, Vec b) {
#if defined(__AVX512F__)
  return _mm512_cmp_ps_mask(a, b, _CMP_NGT_UQ);
#else
  return sign_bits(~(a > b));
#endif
}

SSCAG_INLINE bool any_pixel(Ints pixels) { return sign_bits(pixels) != kAllLanes; }

SSCAG_INLINE Vec sqrt(Vec v) {
#if defined(__AVX512F__)
  // One Newton step is several times faster than the instruction, and good to about an ulp.
  const Vec inverse = _mm512_rsqrt14_ps(max(v, splat(__FLT_MIN__))), root = v * inverse;
  return fma(_mm512_fnmadd_ps(root, root, v), 0.5f * inverse, root);
#elif defined(__AVX2__)
  return _mm256_sqrt_ps(v);
#elif defined(__x86_64__)
  return _mm_sqrt_ps(v);
#else
  for (int i = 0; i < kLanes; ++i) v[i] = __builtin_sqrtf(v[i]);
  return v;
#endif
}

// The square root of a positive, finite number, to a relative error of 2^-14.
SSCAG_INLINE Vec rough_sqrt(Vec v) {
#if defined(__AVX512F__)
  return v * _mm512_rsqrt14_ps(v);
#else
  return sqrt(v);
#endif
}

// 2^t for t below 1, to about an ulp. Results below 2^-50 become zero, which keeps slow denormals
// out of later products; so does NaN.
SSCAG_INLINE Vec exp2_or_zero(Vec t) {
  const Vec cutoff = splat(-50);
  const auto on_unit_interval = [](Vec f) {
    Vec p = fma(f, splat(0.00186718286f), splat(0.00901668762f));
    p = fma(p, f, splat(0.0558004471f));
    p = fma(p, f, splat(0.240164153f));
    p = fma(p, f, splat(0.693151363f));
    return fma(p, f, splat(1));
  };
#if defined(__AVX512F__)
  const __mmask16 kept = _mm512_cmp_ps_mask(t, cutoff, _CMP_GT_OQ);
  const Vec fraction = _mm512_reduce_ps(t, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
  return _mm512_maskz_scalef_ps(kept, on_unit_interval(fraction), t);
#else
  // Adding this rounds to an integer, and leaves it, biased as an exponent, in the lowest bits.
  const Vec rounder = splat(0x1.8p23f + 128), bounded = max(t, cutoff);
  const Vec shifted = (bounded - 0.5f) + rounder;
  const Vec power = (Vec)((((Ints)shifted & 255) - 1) << 23);
  return keep(t > cutoff, on_unit_interval(bounded - (shifted - rounder)) * power);
#endif
}

#ifdef __clang__
#define SSCAG_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SSCAG_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Ints{__VA_ARGS__})
#endif

// Alternates the lanes of a and b from lane I on.
template <int I>
SSCAG_INLINE Vec interleave(Vec a, Vec b) {
#define SSCAG_PAIRS(i) I + i, I + i + kLanes, I + i + 1, I + i + 1 + kLanes
#if defined(__AVX512F__)
  return SSCAG_SHUFFLE(a, b, SSCAG_PAIRS(0), SSCAG_PAIRS(2), SSCAG_PAIRS(4), SSCAG_PAIRS(6));
#elif defined(__AVX2__)
  return SSCAG_SHUFFLE(a, b, SSCAG_PAIRS(0), SSCAG_PAIRS(2));
#else
  return SSCAG_SHUFFLE(a, b, SSCAG_PAIRS(0));
#endif
}

SSCAG_INLINE void transpose(Vec (&v)[kLanes]) {
#if defined(__AVX2__) && !defined(__AVX512F__)
  // AVX2 shuffles across the halves of a vector slowly, so only the last round does that.
  Vec pairs[8], quads[8];
  SSCAG_UNROLL
  for (int i = 0; i < 8; i += 2) {
    pairs[i] = _mm256_unpacklo_ps(v[i], v[i + 1]);
    pairs[i + 1] = _mm256_unpackhi_ps(v[i], v[i + 1]);
  }
  SSCAG_UNROLL
  for (int i = 0; i < 8; i += 2) {
    const int from = i / 4 * 4 + i % 4 / 2;
    quads[i] = _mm256_shuffle_ps(pairs[from], pairs[from + 2], 0x44);
    quads[i + 1] = _mm256_shuffle_ps(pairs[from], pairs[from + 2], 0xEE);
  }
  SSCAG_UNROLL
  for (int i = 0; i < 4; ++i) {
    v[i] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x20);
    v[i + 4] = _mm256_permute2f128_ps(quads[i], quads[i + 4], 0x31);
  }
#else
  SSCAG_UNROLL
  for (int round = 0; round < __builtin_ctz(kLanes); ++round) {
    Vec next[kLanes];
    SSCAG_UNROLL
    for (int i = 0; i < kLanes / 2; ++i) {
      next[2 * i] = interleave<0>(v[i], v[i + kLanes / 2]);
      next[2 * i + 1] = interleave<kLanes / 2>(v[i], v[i + kLanes / 2]);
    }
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i) v[i] = next[i];
  }
#endif
}

// Stores the first `size` lanes of each vector, in rows that are `cols` floats apart. If they are
// whole rows, most stores run over into the next row, since partial stores are slow on some CPUs.
SSCAG_INLINE void store_rows(const Vec (&v)[kLanes], Index size, Index cols, float* to) {
  const Index n_whole = size == kLanes ? kLanes : size == cols ? kLanes - (kLanes - 1) / cols : 0;
  SSCAG_UNROLL
  for (int i = 0; i < kLanes; ++i, to += cols) {
    i < n_whole ? store(to, v[i]) : store_first(to, v[i], size);
  }
}

constexpr Index kCacheLine = 64;
// How many bytes ahead of a sequential read to ask for memory.
constexpr Index kStreamAhead = 4096;

// Asks for the memory that lies so many bytes further on. It need not exist.
SSCAG_INLINE void prefetch(const void* from, Index bytes) {
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(from) + bytes));
}

template <int N>
struct Constant {
  static constexpr int value = N;
};

// Calls body(Constant<count>) for a count between 1 and Max.
template <int Max, class Body>
SSCAG_INLINE void with_constant(Index count, Body body) {
  if constexpr (Max > 1) {
    if (count < Max) return with_constant<Max - 1>(count, body);
  }
  body(Constant<Max>{});
}

// Covers [0, total) with calls body(first, Constant<size>), avoiding a tiny last piece.
template <int Max, class Body>
SSCAG_INLINE void in_pieces(Index total, Body body) {
  for (Index first = 0, size; first < total; first += size) {
    const Index rest = total - first;
    size = rest <= Max ? rest : rest < 2 * Max ? (rest + 1) / 2 : Max;
    with_constant<Max>(size, [&](auto constant) { body(first, constant); });
  }
}

}  // namespace sscag::SSCAG_LEVEL
