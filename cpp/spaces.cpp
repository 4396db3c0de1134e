#include "spaces.hpp"

#include <Eigen/Core>
#include <cmath>

namespace sscag {
namespace {

constexpr Index kFineDims = 32, kSampleRows = 1024, kPowerSteps = 3;

using Spectrum = Eigen::Map<const Eigen::VectorXf>;

// Gram-Schmidt, twice over for accuracy. A column that adds no direction becomes zero.
void orthonormalise(Eigen::MatrixXd& columns) {
  for (Index c = 0; c < columns.cols(); ++c) {
    auto column = columns.col(c);
    const double before = column.norm();
    for (int pass = 0; pass < 2; ++pass) {
      for (Index b = 0; b < c; ++b) column -= columns.col(b).dot(column) * columns.col(b);
    }
    const double after = column.norm();
    column *= after > 1e-12 * before ? 1 / after : 0.0;
  }
}

struct Basis {
  Eigen::VectorXd mean;
  Eigen::MatrixXd axes;
};

// Any orthonormal axes give valid bounds and better ones only save time, so a few steps of subspace
// iteration on a sample will do.
Basis principal_axes(Floats X, Index count) {
  const Index step = ceil_div(X.rows, kSampleRows), size = ceil_div(X.rows, step);
  Eigen::MatrixXd sample(X.cols, size);
  for (Index i = 0; i < size; ++i) {
    const Spectrum spectrum(X.row(i * step), X.cols);
    sample.col(i) = spectrum.cast<double>();
    if (!spectrum.allFinite()) sample.col(i).setZero();
  }
  Basis basis{sample.rowwise().mean(), Eigen::MatrixXd(X.cols, count)};
  sample.colwise() -= basis.mean;
  for (Index c = 0; c < count; ++c) basis.axes.col(c) = sample.col(c * size / count);
  for (Index i = 0; i < kPowerSteps; ++i) {
    const Eigen::MatrixXd scores = sample.transpose() * basis.axes;
    basis.axes.noalias() = sample * scores;
    orthonormalise(basis.axes);
  }
  return basis;
}

}  // namespace

Spaces::Spaces(const Search& search, const Execution& execution) {
  const Index n = search.X.rows, d = search.X.cols, n_scales = search.halves.size();
  std::vector<Index> dims{kCoarseDims};
  if (d > 2 * kFineDims) dims.push_back(kFineDims);
  const Basis basis = principal_axes(search.scale(0), dims.back() - 1);
  for (const Index size : dims) points_.emplace_back((1 + n_scales) * n * size);

  // Double precision, because the length left out is the root of a difference of squares.
  const RowChunks chunks(n, 8 * d * dims.back());
  parallel_for(execution, (1 + n_scales) * chunks.count(), [&](Index task, const Worker&) {
    const Index layer = task / chunks.count(), first = chunks.first(task % chunks.count());
    const Index count = chunks.size(task % chunks.count());
    const Floats source = layer == 0 ? search.X : search.scale(layer - 1);
    const Eigen::MatrixXd centred =
        Eigen::Map<const Eigen::MatrixXf>(source.row(first), d, count).cast<double>().colwise() -
        basis.mean;
    const Eigen::MatrixXd scores = basis.axes.transpose() * centred;
    for (Index i = 0; i < count; ++i) {
      const double squared = centred.col(i).squaredNorm();
      for (size_t s = 0; s < dims.size(); ++s) {
        Eigen::Map<Eigen::VectorXf> point(&points_[s][(layer * n + first + i) * dims[s]], dims[s]);
        const auto kept = scores.col(i).head(dims[s] - 1);
        point.head(dims[s] - 1) = kept.cast<float>();
        point[dims[s] - 1] = static_cast<float>(std::sqrt(std::abs(squared - kept.squaredNorm())));
      }
    }
  });

  spaces_.resize(n_scales);
  for (Index scale = 0; scale < n_scales; ++scale) {
    for (size_t s = 0; s < dims.size(); ++s) {
      const float* points = points_[s].data();
      spaces_[scale].push_back({points, points + (1 + scale) * n * dims[s], dims[s]});
    }
    spaces_[scale].push_back({search.X.data, search.scale(scale).data, d});
  }
}

}  // namespace sscag
