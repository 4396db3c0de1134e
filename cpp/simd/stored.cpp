// Turns pixels as a file stores them into floats: rows of bands, or one vector for each band.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

template <class T>
SSCAG_INLINE float value_at(const char* from) {
  T value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
SSCAG_INLINE Vec vector_at(const char* from) {
  // GCC widens small integers in several steps unless it is told the instruction.
#if defined(__AVX512F__)
  if constexpr (sizeof(T) == 1) {
    return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i*)from)));
  } else if constexpr (sizeof(T) == 2) {
    const __m256i words = _mm256_loadu_si256((const __m256i*)from);
    return _mm512_cvtepi32_ps(T(-1) < 0 ? _mm512_cvtepi16_epi32(words)
                                        : _mm512_cvtepu16_epi32(words));
  }
#elif defined(__AVX2__)
  if constexpr (sizeof(T) == 1) {
    return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i*)from)));
  } else if constexpr (sizeof(T) == 2) {
    const __m128i words = _mm_loadu_si128((const __m128i*)from);
    return _mm256_cvtepi32_ps(T(-1) < 0 ? _mm256_cvtepi16_epi32(words)
                                        : _mm256_cvtepu16_epi32(words));
  }
#endif
  typedef T Stored __attribute__((vector_size(sizeof(T) * kLanes)));
  Stored values;
  __builtin_memcpy(&values, from, sizeof values);
  if constexpr (sizeof(T) == sizeof(float)) {
    return values;
  } else {
    return __builtin_convertvector(__builtin_convertvector(values, Ints), Vec);
  }
}

// Calls body with a value of the run's stored type.
template <class Body>
SSCAG_INLINE auto with_type(const StoredRun& run, Body body) {
  switch (run.type) {
    case StoredType::kUint8:
      return body(uint8_t{});
    case StoredType::kInt16:
      return body(int16_t{});
    case StoredType::kUint16:
      return body(uint16_t{});
    default:
      return body(float{});
  }
}

// Each band of a planar run is a stream of its own, and a CPU cannot follow so many by itself.
template <class T>
SSCAG_INLINE Vec plane_at(const char* from) {
  prefetch(from, 2 * kCacheLine);
  return vector_at<T>(from);
}

// Converts a planar run. The last vector of pixels, and of bands, overlaps the one before it.
template <class T>
void convert_planes(const StoredRun& run, float* out) {
  const Index band_stride = run.band_stride, count = run.count, d = run.n_bands;
  const Index size = lesser(kLanes, d);
  for (Index next_band = 0; next_band < d; next_band += kLanes) {
    const Index first = lesser(next_band, d - size);
    for (Index next = 0; next < count; next += kLanes) {
      const Index pixel = lesser(next, count - kLanes);
      const char* const from = run.data + pixel * sizeof(T);
      Vec block[kLanes];
      SSCAG_UNROLL
      for (int i = 0; i < kLanes; ++i) {
        block[i] = plane_at<T>(from + run.bands[first + lesser(i, size - 1)] * band_stride);
      }
      transpose(block);
      store_rows(block, size, d, out + pixel * d + first);
    }
  }
}

// Converts `count` values that follow each other in memory.
template <class T>
SSCAG_INLINE void convert_adjacent(const char* from, Index count, float* out) {
  if (count < kLanes) {
    for (Index i = 0; i < count; ++i) out[i] = value_at<T>(from + i * sizeof(T));
    return;
  }
  for (Index next = 0; next < count; next += kLanes) {
    const Index i = lesser(next, count - kLanes);
    prefetch(from + i * sizeof(T), kStreamAhead);
    store(out + i, vector_at<T>(from + i * sizeof(T)));
  }
}

template <class T>
const float* as_floats_from(const StoredRun& run, float* out) {
  constexpr Index kSize = sizeof(T);
  const Index d = run.n_bands, band_stride = run.band_stride;
  const int64_t* const bands = run.bands;
  if (band_stride == kSize && run.pixel_stride == d * kSize && bands[d - 1] == d - 1) {
    if (kSize == sizeof(float) && reinterpret_cast<uintptr_t>(run.data) % kSize == 0) {
      return reinterpret_cast<const float*>(run.data);
    }
    convert_adjacent<T>(run.data, run.count * d, out);
  } else if (is_planar(run)) {
    convert_planes<T>(run, out);
  } else {
    // Each stretch of bands that lie side by side is converted for all the pixels.
    for (Index first = 0, last; first < d; first = last) {
      last = first + 1;
      while (band_stride == kSize && last < d && bands[last] == bands[last - 1] + 1) ++last;
      const char* const from = run.data + bands[first] * band_stride;
      for (Index i = 0; i < run.count; ++i) {
        convert_adjacent<T>(from + i * run.pixel_stride, last - first, out + i * d + first);
      }
    }
  }
  return out;
}

}  // namespace

bool is_planar(const StoredRun& run) {
  const Index size = with_type(run, [](auto value) { return sizeof value; });
  return run.pixel_stride == size && run.count >= kLanes;
}

void load_planes(const StoredRun& run, Index pixel, Vec* planes, Index stride) {
  with_type(run, [&](auto value) {
    using T = decltype(value);
    const char* const from = run.data + pixel * sizeof(T);
    const Index band_stride = run.band_stride;
    for (Index b = 0, d = run.n_bands; b < d; ++b) {
      planes[b * stride] = plane_at<T>(from + run.bands[b] * band_stride);
    }
  });
}

const float* as_floats(const StoredRun& run, float* out) {
  return with_type(run, [&](auto value) { return as_floats_from<decltype(value)>(run, out); });
}

void band_roots(const float* row, const float* floor, Index d, float* out) {
  const Index size = lesser(kLanes, d);
  for (Index next = 0; next < d; next += kLanes) {
    const Index b = lesser(next, d - size);
    Vec x = load_first(row + b, size);
    if (floor) x = sqrt(max(x - load_first(floor + b, size), Vec{}));
    size == kLanes ? store(out + b, x) : store_first(out + b, x, size);
  }
}

void add_moments(const float* row, const float* origin, Index d, double* sums) {
  for (Index b = 0; b < d; ++b) {
    const double x = double{row[b]} - origin[b];
    sums[b] += x, sums[d + b] += x * x;
  }
}

void bin_row(float* row, const float* offset, const float* weights, Index d, Index run,
             float* out) {
  for (Index b = 0; b < d; ++b) row[b] = (row[b] - offset[b]) * weights[b];
  const Index n_bins = (d + run - 1) / run;
  const auto sum_runs = [&](Index length) {
    for (Index bin = 0; bin < n_bins; ++bin) {
      float sum = 0;
      for (Index b = 0; b < length; ++b) sum += row[bin * length + b];
      out[bin] = sum;
    }
  };
  // The compiler vectorises the loop only if it knows the length of a run.
  if (run > 4) return sum_runs(run);
  with_constant<4>(run, [&](auto length) { sum_runs(decltype(length)::value); });
}

}  // namespace sscag::SSCAG_LEVEL
