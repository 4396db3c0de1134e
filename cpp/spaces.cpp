// Shortens spectra to their first principal components and the length of the remainder.
#include "spaces.hpp"

#include <cmath>

#include "principal_axes.hpp"

namespace sscag {

constexpr Index kFineDims = 32;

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
