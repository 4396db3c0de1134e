// Shares the passes over whole spectra among threads. The arithmetic is in simd/stored.cpp,
// simd/sparse.cpp and simd/anchors.cpp.
#include "spectra.hpp"

#include <cmath>

#include "dispatch.hpp"
#include "packed_map.hpp"

namespace sscag {
namespace {

// The range of the values that each thread has seen, in the form of Kernels::widen_range.
class Ranges {
 public:
  Ranges(int n_threads, Index d) : d_(d), stride_(round_up(3 * d, 2 * kMaxLanes)) {
    values_ = Buffer<float>(n_threads * stride_), n_threads_ = n_threads;
    for (int id = 0; id < n_threads; ++id) {
      std::fill_n(of(id), d, INFINITY);
      std::fill_n(of(id) + d, d, -INFINITY);
    }
  }

  float* of(int id) const { return &values_[id * stride_]; }

  // Takes in the rows of X whose entry in `rows` is not negative.
  void widen(const Kernels& simd, int id, Floats X, const int32_t* rows) const {
    if (simd.index_range(rows, X.rows).lowest >= 0) {
      return simd.widen_range(X.data, X.rows, d_, of(id));
    }
    for (Index first = 0, last; first < X.rows; first = last + 1) {
      for (last = first; last < X.rows && rows[last] >= 0;) ++last;
      if (last > first) simd.widen_range(X.row(first), last - first, d_, of(id));
    }
  }

  void write(float* out) const {
    for (Index b = 0; b < d_; ++b) {
      float low = INFINITY, high = -INFINITY, zero_or_nan = 0;
      for (int id = 0; id < n_threads_; ++id) {
        low = std::min(low, of(id)[b]);
        high = std::max(high, of(id)[d_ + b]);
        zero_or_nan += of(id)[2 * d_ + b];
      }
      out[b] = low + zero_or_nan, out[d_ + b] = high + zero_or_nan;
    }
  }

 private:
  Index d_, stride_;
  int n_threads_;
  Buffer<float> values_;
};

// Checked projections, in the form that the vector code reads.
class PackedProjections {
 public:
  PackedProjections(const Kernels& simd, const std::vector<Projection>& projections, Index d)
      : maps_(projections.size()) {
    for (const auto& [floor, offset, matrix, low, high] : projections) {
      require_matrix("matrix", matrix);
      require_shape("matrix", matrix, d, matrix.cols);
      if (floor) require_shape("floor", *floor, 1, d);
      require_shape("offset", offset, 1, d);
      require_shape("low", low, 1, matrix.cols);
      require_shape("high", high, 1, matrix.cols);
      PackedMap& map = maps_[list.size()];
      map = {simd, as_matrix(matrix), Eigen::VectorXf::Zero(matrix.cols)};
      list.push_back(
          {map.panels(), floor ? floor->data : nullptr, offset.data, low.data, high.data});
      n_components += matrix.cols;
    }
    scratch_size = (4 * d + 2 * n_components) * simd.lanes;
  }

  std::vector<PackedProjection> list;
  Index n_components = 0, scratch_size;

 private:
  std::vector<PackedMap> maps_;
};

Buffer<float> batch_buffer(const StoredPixels& pixels) {
  return Buffer<float>(pixels.batch() * pixels.cols());
}

const float* floor_data(std::optional<Floats> floor, Index d) {
  if (!floor) return nullptr;
  require_shape("floor", *floor, 1, d);
  return floor->data;
}

}  // namespace

void gather_spectra(const StoredPixels& pixels, View<float> out, const Execution& execution) {
  const Index d = pixels.cols();
  require_shape("out", out, pixels.rows(), d);
  const Kernels& simd = kernels();
  parallel_for(
      execution, pixels.n_tasks(), [&] { return batch_buffer(pixels); },
      [&](Index task, const Worker&, Buffer<float>& buffer) {
        pixels.for_each_run(task, [&](const StoredRun& run, const int32_t* rows) {
          bool is_consecutive = rows[0] >= 0;
          for (Index i = 1; i < run.count; ++i) is_consecutive &= rows[i] == rows[0] + i;
          float* const to = is_consecutive ? out.row(rows[0]) : buffer.data();
          const float* const values = simd.as_floats(run, to);
          if (is_consecutive && values == to) return;
          for (Index i = 0; i < run.count; ++i) {
            if (rows[i] >= 0) std::copy_n(values + i * d, d, out.row(rows[i]));
          }
        });
      });
}

void column_range(Floats X, float* out, const Execution& execution) {
  require_matrix("X", X);
  const Kernels& simd = kernels();
  const RowChunks chunks(X.rows, 32 * X.cols);
  const Ranges ranges(team_size(execution, chunks.count()), X.cols);
  parallel_for(execution, chunks.count(), [&](Index task, const Worker& worker) {
    simd.widen_range(X.row(chunks.first(task)), chunks.size(task), X.cols, ranges.of(worker.id()));
  });
  ranges.write(out);
}

void column_range(const StoredPixels& pixels, float* out, const Execution& execution) {
  const Kernels& simd = kernels();
  const Index d = pixels.cols();
  const Ranges ranges(team_size(execution, pixels.n_tasks()), d);
  parallel_for(
      execution, pixels.n_tasks(), [&] { return batch_buffer(pixels); },
      [&](Index task, const Worker& worker, Buffer<float>& buffer) {
        pixels.for_each_run(task, [&](const StoredRun& run, const int32_t* rows) {
          ranges.widen(simd, worker.id(), {simd.as_floats(run, buffer.data()), run.count, d}, rows);
        });
      });
  ranges.write(out);
}

void sum_spectra(const StoredPixels& pixels, Indices labels, Index c, double* sums, float* range,
                 const Execution& execution) {
  const Index n = pixels.rows(), d = pixels.cols(), size = c * d;
  require(c >= 1, "c must be at least 1, got ", c);
  require(labels.size() == n, "labels must have ", n, " entries, got ", labels.size());
  const Kernels& simd = kernels();

  // The parts depend on the shapes alone, so the rounding is the same for any number of threads.
  constexpr Index kMaxParts = 64, kMaxPartialEntries = 1 << 22, kRowsPerSum = 48;
  const Index tasks = pixels.n_tasks();
  const Index parts = std::max<Index>(
      1, std::min({tasks, kMaxParts, kMaxPartialEntries / size, n / (kRowsPerSum * c)}));
  std::vector<Buffer<double>> part_sums(parts);
  const Ranges ranges(team_size(execution, parts), d);
  parallel_for(execution, parts, [&](Index part, const Worker& worker) {
    part_sums[part] = Buffer<double>(size);
    const Buffer<float> buffer = batch_buffer(pixels);
    const Buffer<int64_t> counts(c);
    const auto add_run = [&](const StoredRun& run, const int32_t* rows) {
      int32_t run_labels[StoredPixels::kMaxBatch];
      for (Index i = 0; i < run.count; ++i) run_labels[i] = rows[i] < 0 ? -1 : labels.data[rows[i]];
      const int32_t highest = simd.index_range(run_labels, run.count).highest;
      require(highest < c, "labels must be below ", c, ", got ", highest);
      const Floats values{simd.as_floats(run, buffer.data()), run.count, d};
      simd.add_groups(values.data, run_labels, run.count, d, part_sums[part].data(), counts.data());
      if (range) ranges.widen(simd, worker.id(), values, rows);
    };
    for (Index task = tasks * part / parts; task < tasks * (part + 1) / parts; ++task) {
      pixels.for_each_run(task, add_run);
      worker.checkpoint();
    }
  });
  std::fill_n(sums, size, 0.0);
  for (const Buffer<double>& part : part_sums) {
    for (Index i = 0; i < size; ++i) sums[i] += part[i];
  }
  if (range) ranges.write(range);
}

void project(Floats X, const std::vector<Projection>& projections, float* out,
             const Execution& execution) {
  require_matrix("X", X);
  const Kernels& simd = kernels();
  const PackedProjections packed(simd, projections, X.cols);
  const RowChunks chunks(X.rows, X.cols * (packed.n_components + 32));
  parallel_for(
      execution, chunks.count(), [&] { return Buffer<float>(packed.scratch_size); },
      [&](Index task, const Worker&, Buffer<float>& scratch) {
        const Index first = chunks.first(task);
        simd.project(packed.list.data(), packed.list.size(), X.row(first), chunks.size(task),
                     out + first * packed.n_components, scratch.data());
      });
}

void project(const StoredPixels& pixels, const std::vector<Projection>& projections, float* out,
             const Execution& execution) {
  const Kernels& simd = kernels();
  const PackedProjections packed(simd, projections, pixels.cols());
  const Index size = packed.scratch_size + pixels.batch() * pixels.cols();
  parallel_for(
      execution, pixels.n_tasks(), [&] { return Buffer<float>(size); },
      [&](Index task, const Worker&, Buffer<float>& scratch) {
        pixels.for_each_run(task, [&](const StoredRun& run, const int32_t* rows) {
          simd.project_stored(packed.list.data(), packed.list.size(), run, rows, out,
                              scratch.data());
        });
      });
}

void band_moments(Floats X, std::optional<Floats> floor, double* out, const Execution& execution) {
  require_matrix("X", X);
  require(X.rows >= 1, "X must have a row");
  const Kernels& simd = kernels();
  const Index d = X.cols;
  const float* const floors = floor_data(floor, d);
  // Sums about the first row lose no digits to a large common level.
  const Buffer<float> first_row(d), row(d);
  const Buffer<double> sums(2 * d);
  simd.band_roots(X.data, floors, d, first_row.data());
  parallel_for(execution, 1, [&](Index, const Worker&) {
    for (Index i = 0; i < X.rows; ++i) {
      simd.band_roots(X.row(i), floors, d, row.data());
      simd.add_moments(row.data(), first_row.data(), d, sums.data());
    }
  });
  for (Index b = 0; b < d; ++b) {
    const double mean = sums[b] / X.rows;
    out[b] = first_row[b] + mean;
    out[d + b] = std::sqrt(std::max(sums[d + b] / X.rows - mean * mean, 0.0));
  }
}

void bin_bands(Floats X, std::optional<Floats> floor, Floats offset, Floats weights, Index run,
               float* out, const Execution& execution) {
  require_matrix("X", X);
  const Index d = X.cols;
  require_shape("offset", offset, 1, d);
  require_shape("weights", weights, 1, d);
  require(run >= 1 && run <= d, "run must be between 1 and ", d, ", got ", run);
  const Kernels& simd = kernels();
  const float* const floors = floor_data(floor, d);
  const Index n_bins = ceil_div(d, run);
  const RowChunks chunks(X.rows, 32 * d);
  parallel_for(
      execution, chunks.count(), [&] { return Buffer<float>(n_bins * run); },
      [&](Index task, const Worker&, Buffer<float>& row) {
        for (Index i = chunks.first(task), end = i + chunks.size(task); i < end; ++i) {
          simd.band_roots(X.row(i), floors, d, row.data());
          simd.bin_row(row.data(), offset.data, weights.data, d, run, out + i * n_bins);
        }
      });
}

}  // namespace sscag
