// Finds approximate principal axes of a sample by subspace (power) iteration.
#include "principal_axes.hpp"

namespace sscag {
namespace {

constexpr Index kSampleRows = 384, kPowerSteps = 2;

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

}  // namespace

Basis principal_axes(Floats X, Index count) {
  const Index step = ceil_div(X.rows, kSampleRows), size = ceil_div(X.rows, step);
  Eigen::MatrixXd sample(X.cols, size);
  for (Index i = 0; i < size; ++i) {
    const Eigen::Map<const Eigen::VectorXf> spectrum(X.row(i * step), X.cols);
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

}  // namespace sscag
