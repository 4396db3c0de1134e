// Moves between pixel rows and band planes, and measures distances on the planes.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

// So many bands of the rows in use fit in the first-level cache.
constexpr Index kBandsInCache = 32;

// Adds the bands [begin, end) to the distances.
template <int Rows, int Count>
SSCAG_INLINE void distance_block(const TileShape& shape, Index begin, Index end,
                                 const float* centres, const float* others, float* const* out,
                                 Index first, Index stride) {
  const Index width = shape.width, row_size = shape.bands * width;
  Vec sums[Rows][Count];
  SSCAG_UNROLL
  for (int r = 0; r < Rows; ++r) {
    SSCAG_UNROLL
    for (int c = 0; c < Count; ++c)
      sums[r][c] = begin ? load(out[r] + (first + c) * stride) : Vec{};
  }
  Index band = begin * width;
  do {
    Vec centre[Rows];
    SSCAG_UNROLL
    for (int r = 0; r < Rows; ++r) centre[r] = in_register(load(centres + r * row_size + band));
    SSCAG_UNROLL
    for (int c = 0; c < Count; ++c) {
      const Vec other = in_register(load(others + band + c));
      SSCAG_UNROLL
      for (int r = 0; r < Rows; ++r) {
        const Vec difference = centre[r] - other;
        sums[r][c] = fma(difference, difference, sums[r][c]);
      }
    }
  } while ((band += width) < end * width);
  SSCAG_UNROLL
  for (int r = 0; r < Rows; ++r) {
    float* to = out[r] + first * stride;
    SSCAG_UNROLL
    for (int c = 0; c < Count; ++c) store(to + c * stride, sums[r][c]);
  }
}

SSCAG_INLINE bool are_consecutive(Ints rows) {
  return rows[0] >= 0 && sign_bits(rows - lane_numbers() == rows[0]) == kAllLanes;
}

// In these two, the last piece of a row overlaps the one before it, so that it is a whole vector.
void consecutive_rows_to_planes(const float* matrix, Index cols, float* planes, Index stride) {
  const Index size = lesser(kLanes, cols);
  const Index n_whole = size == kLanes ? kLanes : kLanes - (kLanes - 1) / cols;
  for (Index next = 0; next < cols; next += kLanes) {
    const Index first = lesser(next, cols - size);
    const float* from = matrix + first;
    Vec block[kLanes];
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i, from += cols) {
      block[i] = i < n_whole ? load(from) : load_first(from, size);
    }
    transpose(block);
    float* to = planes + first * stride;
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i, to += stride) {
      if (i < size) store(to, block[i]);
    }
  }
}

void planes_to_consecutive_rows(const float* planes, Index cols, Index stride, float* matrix) {
  if (cols == 1) return store(matrix, load(planes));
  if (cols == 2) {
    const Vec first = load(planes), second = load(planes + stride);
    store(matrix, interleave<0>(first, second));
    return store(matrix + kLanes, interleave<kLanes / 2>(first, second));
  }
  const Index size = lesser(kLanes, cols);
  for (Index next = 0; next < cols; next += kLanes) {
    const Index first = lesser(next, cols - size);
    const float* from = planes + first * stride;
    Vec block[kLanes];
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i, from += stride) block[i] = i < size ? load(from) : Vec{};
    transpose(block);
    store_rows(block, size, cols, matrix + first);
  }
}

}  // namespace

void rows_to_planes(const float* matrix, Index cols, Ints rows, float* planes, Index stride) {
  if (are_consecutive(rows)) {
    return consecutive_rows_to_planes(matrix + rows[0] * cols, cols, planes, stride);
  }
  for (Index first = 0; first < cols; first += kLanes) {
    const Index count = lesser(kLanes, cols - first);
    Vec block[kLanes];
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i) {
      block[i] = rows[i] < 0 ? Vec{} : load_first(matrix + rows[i] * cols + first, count);
    }
    transpose(block);
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i) {
      if (i < count) store(planes + (first + i) * stride, block[i]);
    }
  }
}

void planes_to_rows(const void* planes, Index cols, Ints rows, void* matrix, Index stride) {
  const auto* from = static_cast<const float*>(planes);
  auto* to = static_cast<float*>(matrix);
  if (are_consecutive(rows)) {
    return planes_to_consecutive_rows(from, cols, stride, to + rows[0] * cols);
  }
  if (cols <= 2) {
    for (Index c = 0; c < cols; ++c) {
      for (int i = 0; i < kLanes; ++i) {
        if (rows[i] >= 0) __builtin_memcpy(to + rows[i] * cols + c, from + c * stride + i, 4);
      }
    }
    return;
  }
  for (Index first = 0; first < cols; first += kLanes) {
    const Index count = lesser(kLanes, cols - first);
    Vec block[kLanes];
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i) {
      block[i] = i < count ? load(from + (first + i) * stride) : Vec{};
    }
    transpose(block);
    SSCAG_UNROLL
    for (int i = 0; i < kLanes; ++i) {
      if (rows[i] >= 0) store_first(to + rows[i] * cols + first, block[i], count);
    }
  }
}

void gather(const TileShape& shape, const float* spectra, const int32_t* pixels, float* values,
            bool* occupied) {
  for (Index y = 0; y < shape.height; ++y) {
    for (Index x = 0; x < shape.width; x += kLanes, ++occupied) {
      const Ints rows = load(pixels + y * shape.width + x);
      float* planes = values + y * shape.bands * shape.width + x;
      if (any_pixel(rows)) {
        rows_to_planes(spectra, shape.bands, rows, planes, shape.width);
      } else if (*occupied) {
        for (Index band = 0; band < shape.bands; ++band) store(planes + band * shape.width, Vec{});
      }
      *occupied = any_pixel(rows);
    }
  }
}

void squared_distances(const TileShape& shape, const float* centres, int rows, const float* others,
                       int count, float* const* out, Index stride) {
  with_constant<kGroupRows>(rows, [&](auto n_rows) {
    for (Index begin = 0; begin < shape.bands; begin += kBandsInCache) {
      const Index end = lesser(begin + kBandsInCache, shape.bands);
      in_pieces<5>(count, [&](Index first, auto size) {
        distance_block<decltype(n_rows)::value, decltype(size)::value>(
            shape, begin, end, centres, others + first, out, first, stride);
      });
    }
  });
}

void distances_to_rows(const Vec* planes, Index stride, const float* matrix, Index d,
                       const int32_t* listed, Index count, Vec* out) {
  in_pieces<8>(count, [&](Index first, auto size) {
    constexpr int N = decltype(size)::value;
    const float* row[N];
    SSCAG_UNROLL
    for (int c = 0; c < N; ++c) row[c] = matrix + listed[first + c] * d;
    Vec sums[N] = {};
    for (Index b = 0; b < d; ++b) {
      const Vec x = planes[stride * b];
      SSCAG_UNROLL
      for (int c = 0; c < N; ++c) {
        const Vec difference = x - row[c][b];
        sums[c] = fma(difference, difference, sums[c]);
      }
    }
    SSCAG_UNROLL
    for (int c = 0; c < N; ++c) out[first + c] = sums[c];
  });
}

}  // namespace sscag::SSCAG_LEVEL
