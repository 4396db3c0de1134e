// Approximate principal component analysis, for lower bounds on distances.
#pragma once

#include <Eigen/Core>

#include "arrays.hpp"

namespace sscag {

struct Basis {
  Eigen::VectorXd mean;
  Eigen::MatrixXd axes;  // in columns: orthogonal, and of length one or zero
};

// Roughly the first `count` principal axes of the rows, from a sample. Any such axes give valid
// lower bounds on distances; better ones only save time.
Basis principal_axes(Floats X, Index count);

}  // namespace sscag
