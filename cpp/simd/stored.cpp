// Turns pixels as a file stores them into rows of floats.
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
  typedef T Stored __attribute__((vector_size(sizeof(T) * kLanes)));
  Stored values;
  __builtin_memcpy(&values, from, sizeof values);
  if constexpr (sizeof(T) == sizeof(float)) {
    return values;
  } else {
    return __builtin_convertvector(__builtin_convertvector(values, Ints), Vec);
  }
}

// For bands stored line by line. There are at least kLanes pixels; the last vector may overlap.
template <class T>
void convert_planes(const StoredRun& run, const int64_t* bands, Index d, float* out) {
  const Index band_stride = run.band_stride, count = run.count;
  for (Index first = 0; first < d; first += kLanes) {
    const Index size = lesser(kLanes, d - first);
    for (Index next = 0; next < count; next += kLanes) {
      const Index pixel = lesser(next, count - kLanes);
      const char* const from = run.data + pixel * sizeof(T);
      Vec block[kLanes];
      SSCAG_UNROLL
      for (int i = 0; i < kLanes; ++i) {
        block[i] = vector_at<T>(from + bands[first + lesser(i, size - 1)] * band_stride);
      }
      transpose(block);
      SSCAG_UNROLL
      for (int i = 0; i < kLanes; ++i) store_first(out + (pixel + i) * d + first, block[i], size);
    }
  }
}

template <class T>
void convert_as(const StoredRun& run, const int64_t* bands, Index d, float* out) {
  constexpr Index kSize = sizeof(T);
  if (run.pixel_stride == kSize && run.count >= kLanes)
    return convert_planes<T>(run, bands, d, out);
  const Index band_stride = run.band_stride;
  for (Index i = 0; i < run.count; ++i, out += d) {
    const char* const from = run.data + i * run.pixel_stride;
    for (Index b = 0; b < d;) {
      // The bands increase, so these two are kLanes - 1 apart only if none between is left out.
      if (band_stride == kSize && b + kLanes <= d && bands[b + kLanes - 1] < bands[b] + kLanes) {
        store(out + b, vector_at<T>(from + bands[b] * kSize));
        b += kLanes;
      } else {
        out[b] = value_at<T>(from + bands[b] * band_stride);
        ++b;
      }
    }
  }
}

}  // namespace

void convert(const StoredRun& run, const int64_t* bands, Index d, float* out) {
  switch (run.type) {
    case StoredType::kUint8:
      return convert_as<uint8_t>(run, bands, d, out);
    case StoredType::kInt16:
      return convert_as<int16_t>(run, bands, d, out);
    case StoredType::kUint16:
      return convert_as<uint16_t>(run, bands, d, out);
    case StoredType::kFloat32:
      return convert_as<float>(run, bands, d, out);
  }
}

}  // namespace sscag::SSCAG_LEVEL
