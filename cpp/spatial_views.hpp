// The features of the classifier: several views of each pixel and its surroundings, side by side.
#pragma once

#include <vector>

#include "parallel.hpp"

namespace sscag {

// The columns [start, stop) of X, after `strided_filter` with these windows and gammas. With no
// windows, they are copied as they are.
struct SpatialView {
  Index start, stop;
  std::vector<Index> windows;
  std::vector<double> gammas;
  // Whether the local standard deviations follow the local means, as a measure of texture.
  bool with_deviations;

  Index width() const { return (stop - start) * (with_deviations ? 2 : 1); }
};

// Checks the views, and gives the number of columns that they fill together.
Index total_width(const std::vector<SpatialView>& views, Index n_columns);

// `out` is (n, total_width).
void spatial_views(Floats X, Coords coords, const std::vector<SpatialView>& views, float* out,
                   const Execution& execution);

}  // namespace sscag
