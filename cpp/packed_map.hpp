// Packs a small matrix into panels, as a BLAS library does, for the products in simd/anchors.cpp.
#pragma once

#include <Eigen/Core>

#include "arrays.hpp"

namespace sscag {

using Matrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

inline Eigen::Map<const Matrix> as_matrix(Floats array) {
  return {array.data, array.rows, array.cols};
}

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

}  // namespace sscag
