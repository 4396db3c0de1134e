#include "anchors.hpp"

#include <Eigen/Core>

#include "dispatch.hpp"
#include "principal_axes.hpp"

namespace sscag {
namespace {

using Matrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

Eigen::Map<const Matrix> as_matrix(Floats array) { return {array.data, array.rows, array.cols}; }

// A matrix and a bias, laid out for the product kernel.
class PackedMap {
 public:
  PackedMap() = default;
  template <class Columns>
  PackedMap(const Kernels& simd, const Columns& matrix, Eigen::VectorXf bias)
      : packed_(matrix.size()), bias_(std::move(bias)), rows_(matrix.rows()) {
    for (Index first = 0; first < matrix.cols(); first += simd.panel_width) {
      const Index width = std::min<Index>(simd.panel_width, matrix.cols() - first);
      Eigen::Map<Matrix>(&packed_[first * rows_], rows_, width) = matrix.middleCols(first, width);
    }
  }
  Panels panels() const { return {packed_.data(), bias_.data(), rows_, bias_.size()}; }

 private:
  Buffer<float> packed_;
  Eigen::VectorXf bias_;
  Index rows_ = 0;
};

// Scores centred points against the given ones: their squared distances, less their own norms.
PackedMap scores_against(const Kernels& simd, const Matrix& points) {
  return {simd, -2 * points.transpose(), points.rowwise().squaredNorm()};
}

// The choice of screen changes the time taken and never the result.
class Selector {
 public:
  struct Scratch {
    Buffer<float> vectors;
    Buffer<int32_t> lists;
  };

  Selector(Floats X, Floats anchors, Index k, bool as_weights, int32_t* indices, float* values)
      : X_(X), indices_(indices), values_(values) {
    const Index m = anchors.rows, d = anchors.cols;
    job_ = {anchors.data, m, d, k, as_weights, Screen::kNone, nullptr, {}, {}};
    // A screen must rule out many anchors to pay, and axes must also repay finding them.
    if (m < 8 * (k + as_weights) + 24) return;
    centre_ = as_matrix(anchors).colwise().mean();
    job_.centre = centre_.data();
    if (d >= 2 * kAxes && m >= 256 && X.rows >= 4096 && try_few_axes(anchors)) return;
    scores_ = scores_against(simd_, as_matrix(anchors).rowwise() - centre_);
    job_.screen = Screen::kAllBands;
    job_.scores = scores_.panels();
  }

  Scratch make_scratch() const {
    return {Buffer<float>((6 * job_.d + 4 * job_.m + 2 * (job_.k + 1)) * simd_.lanes),
            Buffer<int32_t>(2 * (job_.m + 1))};
  }

  Index select(Index first, Index count, Scratch& scratch) const {
    return simd_.select_anchors(job_, X_.row(first), count, indices_ + first * job_.k,
                                values_ + first * job_.k, scratch.vectors.data(),
                                scratch.lists.data());
  }

 private:
  static constexpr Index kAxes = 36, kProbes = 6, kProbeRows = 32;

  // Screens on the anchors' principal axes, and tells from a few pixels whether that pays.
  bool try_few_axes(Floats anchors) {
    axes_ = {simd_, principal_axes(anchors, kAxes).axes.cast<float>(),
             Eigen::VectorXf::Zero(kAxes)};
    Scratch scratch = make_scratch();
    Matrix projected(job_.m, kAxes);
    simd_.project(axes_.panels(), job_.centre, anchors.data, job_.m, projected.data(),
                  scratch.vectors.data());
    scores_ = scores_against(simd_, projected);
    job_.screen = Screen::kFewAxes;
    job_.axes = axes_.panels();
    job_.scores = scores_.panels();
    Index measured = 0;
    for (Index i = 0; i < kProbes; ++i)
      measured += select(i * X_.rows / kProbes, kProbeRows, scratch);
    const Index cost = kAxes * (job_.m + job_.d) + 2 * job_.d * measured / (kProbes * kProbeRows);
    return cost < job_.m * job_.d;
  }

  const Kernels& simd_ = kernels();
  Floats X_;
  int32_t* indices_;
  float* values_;
  AnchorJob job_;
  Eigen::RowVectorXf centre_;
  PackedMap axes_, scores_;
};

void select_anchors(Floats X, Floats anchors, Index k, bool as_weights, int32_t* indices,
                    float* values, const Execution& execution) {
  require_matrix("X", X);
  require_matrix("anchors", anchors);
  require_shape("anchors", anchors, anchors.rows, X.cols);
  const Selector selector(X, anchors, k, as_weights, indices, values);
  // Past a few dozen bands the cost is ignored, so that a task has rows to fetch ahead.
  const RowChunks chunks(X.rows, anchors.rows * std::min<Index>(X.cols + 4, 32) + 32 * k * k);
  parallel_for(
      execution, chunks.count(), [&] { return selector.make_scratch(); },
      [&](Index task, const Worker&, Selector::Scratch& scratch) {
        selector.select(chunks.first(task), chunks.size(task), scratch);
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
  const PackedMap map(simd, as_matrix(matrix), Eigen::VectorXf::Zero(p));

  const RowChunks chunks(X.rows, d * (p + 16));
  parallel_for(
      execution, chunks.count(), [&] { return Buffer<float>(2 * (d + p) * simd.lanes); },
      [&](Index task, const Worker&, Buffer<float>& scratch) {
        const Index first = chunks.first(task);
        simd.project(map.panels(), offset.data, X.row(first), chunks.size(task), out + first * p,
                     scratch.data());
      });
}

}  // namespace sscag
