// Cuts a stored cube into runs of pixels along the axis on which they lie closest in memory.
#include "stored_pixels.hpp"

#include <cstdlib>
#include <cstring>
#include <numeric>

namespace sscag {

StoredPixels::StoredPixels(const StoredCube& cube, View<const uint8_t> wanted,
                           View<const int64_t> bands)
    : cube_(cube), bands_(bands.data, bands.data + bands.size()), rows_(cube.height * cube.width) {
  const Index n = rows_, d = cols();
  require(wanted.size() == n, "wanted must have ", n, " entries, got ", wanted.size());
  require(n <= INT32_MAX, "values must have fewer than 2^31 pixels");
  require(d >= 1, "bands must not be empty");
  for (Index b = 0; b < d; ++b) {
    require(bands_[b] > (b ? bands_[b - 1] : -1) && bands_[b] < cube.bands,
            "bands must increase from 0 and be below ", cube.bands, ", got ", bands_[b]);
  }
  // The rows are fixed here, so that a mask changed meanwhile cannot lead outside an output.
  if (n && std::memchr(wanted.data, 0, n)) {
    row_of_pixel_.resize(n);
    int32_t row = 0;
    for (Index i = 0; i < n; ++i) row_of_pixel_[i] = wanted.data[i] ? row++ : -1;
    rows_ = row;
  }

  outer_ = {cube.height, cube.line_stride, cube.width};
  inner_ = {cube.width, cube.pixel_stride, 1};
  if (cube.width == 1 || (cube.height > 1 && std::abs(outer_.bytes) < std::abs(inner_.bytes))) {
    std::swap(outer_, inner_);  // The cube is stored by columns, as in MATLAB files.
  } else if (outer_.bytes == inner_.length * inner_.bytes) {
    inner_.length = n, outer_.length = 1;  // The lines follow each other without a gap.
  }
  // A batch of floats fits in the first-level cache, and a task is worth waking a thread for.
  constexpr Index kBatchValues = 2048, kTaskValues = 1 << 17, kPixelCost = 8;
  batch_ = std::min(round_up(ceil_div(kBatchValues, d), 2 * kMaxLanes), kMaxBatch);
  batches_per_line_ = ceil_div(inner_.length, batch_);
  n_batches_ = batches_per_line_ * outer_.length;
  batches_per_task_ = ceil_div(kTaskValues, batch_ * (d + kPixelCost));
}

StoredRun StoredPixels::locate(Index batch, int32_t* rows) const {
  const Index line = batch / batches_per_line_, start = batch % batches_per_line_ * batch_;
  const Index end = std::min(start + batch_, inner_.length);
  // A short last run starts earlier, with skipped pixels, so that it fills a vector.
  const Index first = std::max<Index>(0, std::min(start, end - kMaxLanes)), count = end - first;
  const Index pixel = line * outer_.pixels + first * inner_.pixels;
  bool has_pixel = row_of_pixel_.empty();
  if (has_pixel) {
    const auto first_row = static_cast<int32_t>(pixel), step = static_cast<int32_t>(inner_.pixels);
    for (int32_t i = 0; i < count; ++i) rows[i] = first_row + i * step;
  } else {
    for (Index i = 0; i < count; ++i) {
      rows[i] = row_of_pixel_[pixel + i * inner_.pixels];
      has_pixel |= rows[i] >= 0;
    }
  }
  std::fill(rows, rows + (start - first), -1);
  std::fill(rows + count, rows + round_up(count, 2 * kMaxLanes), -1);
  return {cube_.data + line * outer_.bytes + first * inner_.bytes,
          cube_.type,
          has_pixel ? count : 0,
          inner_.bytes,
          cube_.band_stride,
          bands_.data(),
          cols()};
}

}  // namespace sscag
