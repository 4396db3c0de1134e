// Walks through the pixels of a cube in the type and the layout in which a file stores them.
//
// The kernels of spectra.hpp use this to read a cube once, in the order of its memory, without
// first making a copy of it in floats.
#pragma once

#include <vector>

#include "parallel.hpp"

namespace sscag {

// An array of shape (height, width, bands) in any layout. Strides are in bytes.
struct StoredCube {
  const char* data;
  StoredType type;
  Index height, width, bands, line_stride, pixel_stride, band_stride;
};

// Some pixels and bands of a cube. They form a matrix, with the pixels in row-major order.
class StoredPixels {
 public:
  static constexpr Index kMaxBatch = 256;

  // `wanted` has a byte for each pixel, which is 0 to leave the pixel out. `bands` must increase.
  StoredPixels(const StoredCube& cube, View<const uint8_t> wanted, View<const int64_t> bands);

  Index rows() const { return rows_; }
  Index cols() const { return bands_.size(); }
  // The most pixels in one run of for_each_run.
  Index batch() const { return batch_; }
  Index n_tasks() const { return ceil_div(n_batches_, batches_per_task_); }

  // Calls visit(run, rows) for the runs of one task. `rows` holds the matrix row of each pixel of
  // the run, or -1 for a pixel to skip, and is padded with -1 to a multiple of 2 * kMaxLanes.
  template <class Visit>
  void for_each_run(Index task, Visit visit) const {
    int32_t rows[kMaxBatch];
    const Index end = std::min(n_batches_, (task + 1) * batches_per_task_);
    for (Index batch = task * batches_per_task_; batch < end; ++batch) {
      const StoredRun run = locate(batch, rows);
      if (run.count) visit(run, rows);
    }
  }

 private:
  // An axis of the cube: its length, its stride in bytes, and its stride in pixel numbers.
  struct Axis {
    Index length, bytes, pixels;
  };

  // Gives one run and fills in its rows. The run is empty if it has no wanted pixel.
  StoredRun locate(Index batch, int32_t* rows) const;

  StoredCube cube_;
  std::vector<int64_t> bands_;
  std::vector<int32_t> row_of_pixel_;  // empty if all pixels are wanted
  Axis outer_, inner_;                 // runs lie along the inner axis
  Index rows_, batch_, batches_per_line_, n_batches_, batches_per_task_;
};

}  // namespace sscag
