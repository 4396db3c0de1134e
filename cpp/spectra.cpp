#include "spectra.hpp"

#include <cmath>

#include "dispatch.hpp"
#include "packed_map.hpp"

namespace sscag {

void gather_spectra(const StoredCube& cube, View<const uint8_t> wanted, View<const int64_t> bands,
                    View<float> out, const Execution& execution) {
  const Index n = cube.height * cube.width, d = bands.size();
  require(wanted.size() == n, "wanted must have ", n, " entries, got ", wanted.size());
  for (Index b = 0; b < d; ++b) {
    require(bands.data[b] > (b ? bands.data[b - 1] : -1) && bands.data[b] < cube.bands,
            "bands must increase from 0 and be below ", cube.bands, ", got ", bands.data[b]);
  }
  // Runs are fixed here, so that a mask changed meanwhile cannot lead past the end of `out`.
  struct Run {
    Index first, count, row;
  };
  const RowChunks chunks(n, 64 * d);
  std::vector<std::vector<Run>> runs(chunks.count());
  Index row = 0;
  for (Index task = 0; task < chunks.count(); ++task) {
    for (Index i = chunks.first(task), end = i + chunks.size(task); i < end;) {
      const Index first = i, limit = std::min(end, round_up(i + 1, cube.width));
      while (i < limit && wanted.data[i]) ++i;
      if (i > first) runs[task].push_back({first, i - first, row});
      row += i - first;
      i += i == first;
    }
  }
  require_shape("out", out, row, d);

  const Kernels& simd = kernels();
  parallel_for(execution, chunks.count(), [&](Index task, const Worker&) {
    for (const Run& run : runs[task]) {
      const char* from = cube.data + run.first / cube.width * cube.line_stride +
                         run.first % cube.width * cube.pixel_stride;
      simd.convert({from, cube.type, run.count, cube.pixel_stride, cube.band_stride}, bands.data, d,
                   out.row(run.row));
    }
  });
}

void column_range(Floats X, float* out, const Execution& execution) {
  require_matrix("X", X);
  const Index d = X.cols;
  const Kernels& simd = kernels();
  const RowChunks chunks(X.rows, 64 * d);
  std::vector<std::vector<float>> ranges(team_size(execution, chunks.count()));
  for (auto& range : ranges)
    range.resize(d, INFINITY), range.resize(2 * d, -INFINITY), range.resize(3 * d);
  parallel_for(execution, chunks.count(), [&](Index task, const Worker& worker) {
    simd.widen_range(X.row(chunks.first(task)), chunks.size(task), d, ranges[worker.id()].data());
  });
  for (Index b = 0; b < d; ++b) {
    float low = INFINITY, high = -INFINITY, zero = 0;
    for (const auto& range : ranges) {
      low = std::min(low, range[b]), high = std::max(high, range[d + b]), zero += range[2 * d + b];
    }
    out[b] = low + zero, out[d + b] = high + zero;
  }
}

void project(Floats X, const std::vector<SpectralView>& views, float* out,
             const Execution& execution) {
  require_matrix("X", X);
  const Kernels& simd = kernels();
  const Index d = X.cols;
  Index p = 0;
  std::vector<PackedMap> maps(views.size());
  std::vector<Projection> projections;
  for (const auto& [floor, offset, matrix, low, high] : views) {
    require_matrix("matrix", matrix);
    require_shape("matrix", matrix, d, matrix.cols);
    if (floor) require_shape("floor", *floor, 1, d);
    require_shape("offset", offset, 1, d);
    require_shape("low", low, 1, matrix.cols);
    require_shape("high", high, 1, matrix.cols);
    PackedMap& map = maps[projections.size()];
    map = {simd, as_matrix(matrix), Eigen::VectorXf::Zero(matrix.cols)};
    projections.push_back(
        {map.panels(), floor ? floor->data : nullptr, offset.data, low.data, high.data});
    p += matrix.cols;
  }

  const RowChunks chunks(X.rows, d * (p + 64));
  parallel_for(
      execution, chunks.count(), [&] { return Buffer<float>((4 * d + 2 * p) * simd.lanes); },
      [&](Index task, const Worker&, Buffer<float>& scratch) {
        const Index first = chunks.first(task);
        simd.project(projections.data(), projections.size(), X.row(first), chunks.size(task),
                     out + first * p, scratch.data());
      });
}

}  // namespace sscag
