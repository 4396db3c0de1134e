// Single passes over whole spectra: their range, and their projection onto a few components.
#pragma once

#include <optional>

#include "parallel.hpp"

namespace sscag {

// The least and the greatest value of each column, (2, d). Both are NaN if one is not finite.
void column_range(Floats X, float* out, const Execution& execution);

// x -> clip((x - offset) * matrix, low, high), where NaN becomes `low`. With a floor, x is first
// replaced by sqrt(max(x - floor, 0)). All but the matrix are single rows.
struct SpectralView {
  std::optional<Floats> floor;
  Floats offset, matrix, low, high;
};

// The components of the views, side by side.
void project(Floats X, const std::vector<SpectralView>& views, float* out,
             const Execution& execution);

}  // namespace sscag
