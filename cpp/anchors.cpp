#include "anchors.hpp"

#include <Eigen/Core>

#include "dispatch.hpp"

namespace sscag {
namespace {

using Matrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Eigen::Map<const Matrix> as_matrix(Floats array) { return {array.data, array.rows, array.cols}; }

// Lays the columns out in the order that the product kernel reads them (see Panels).
template <class Columns>
Buffer<float> pack(const Kernels& simd, const Columns& columns) {
  Buffer<float> packed(columns.size());
  for (Index first = 0; first < columns.cols(); first += simd.panel_width) {
    const Index width = std::min<Index>(simd.panel_width, columns.cols() - first);
    Eigen::Map<Matrix>(&packed[first * columns.rows()], columns.rows(), width) =
        columns.middleCols(first, width);
  }
  return packed;
}

void select_anchors(Floats X, Floats anchors, Index k, bool as_weights, int32_t* indices,
                    float* values, const Execution& execution) {
  require_matrix("X", X);
  require_matrix("anchors", anchors);
  require_shape("anchors", anchors, anchors.rows, X.cols);
  const Index m = anchors.rows, d = X.cols, kept = k + as_weights;
  const Kernels& simd = kernels();

  // Screening halves the arithmetic for each anchor that it rules out, so it needs many of them.
  const bool screen = m >= 8 * kept + 24;
  Eigen::RowVectorXf centre;
  Eigen::VectorXf norms;
  Buffer<float> packed;
  if (screen) {
    centre = as_matrix(anchors).colwise().mean();
    const Matrix centred = as_matrix(anchors).rowwise() - centre;
    norms = centred.rowwise().squaredNorm();
    packed = pack(simd, -2 * centred.transpose());
  }
  const AnchorJob job{
      anchors.data, {packed.data(), centre.data(), norms.data(), d, m}, screen, k, as_weights};

  struct Scratch {
    Buffer<float> vectors;
    Buffer<int32_t> shortlist;
  };
  const RowChunks chunks(X.rows, m * (d + 4) + 32 * kept * kept);
  parallel_for(
      execution, chunks.count(),
      [&] {
        return Scratch{Buffer<float>((4 * d + 2 * m + 2 * kept) * simd.lanes),
                       Buffer<int32_t>(m + 1)};
      },
      [&](Index task, const Worker&, Scratch& scratch) {
        const Index first = chunks.first(task);
        simd.select_anchors(job, X.row(first), chunks.size(task), indices + first * k,
                            values + first * k, scratch.vectors.data(), scratch.shortlist.data());
      });
}

}  // namespace

void nearest_anchors(Floats X, Floats anchors, Index k, int32_t* indices, float* distances,
                     const Execution& execution) {
  require(k >= 1 && k <= anchors.rows, "k must be between 1 and the number of anchors, ",
          anchors.rows, ", got ", k);
  select_anchors(X, anchors, k, false, indices, distances, execution);
}

void anchor_graph(Floats X, Floats anchors, Index k, int32_t* indices, float* weights,
                  const Execution& execution) {
  require(k >= 1 && k < anchors.rows, "k must be at least 1 and below the number of anchors, ",
          anchors.rows, ", got ", k);
  select_anchors(X, anchors, k, true, indices, weights, execution);
}

void project(Floats X, Floats offset, Floats matrix, float* out, const Execution& execution) {
  require_matrix("X", X);
  require_matrix("matrix", matrix);
  require(offset.size() == X.cols, "offset must have ", X.cols, " entries, got ", offset.size());
  require_shape("matrix", matrix, X.cols, matrix.cols);
  const Index d = X.cols, p = matrix.cols;
  const Kernels& simd = kernels();
  const Buffer<float> packed = pack(simd, as_matrix(matrix)), zeros(p);
  const Panels panels{packed.data(), offset.data, zeros.data(), d, p};

  const RowChunks chunks(X.rows, d * (p + 16));
  parallel_for(
      execution, chunks.count(), [&] { return Buffer<float>(2 * (d + p) * simd.lanes); },
      [&](Index task, const Worker&, Buffer<float>& scratch) {
        const Index first = chunks.first(task);
        simd.project(panels, X.row(first), chunks.size(task), out + first * p, scratch.data());
      });
}

}  // namespace sscag
