// Single passes over whole spectra: conversion, range, and projection onto a few components.
#pragma once

#include <optional>

#include "parallel.hpp"

namespace sscag {

// (height, width, bands) in any layout. Strides are in bytes.
struct StoredCube {
  const char* data;
  StoredType type;
  Index height, width, bands, line_stride, pixel_stride, band_stride;
};

// A row of the listed bands, which increase, for each pixel whose byte in `wanted` is not zero.
void gather_spectra(const StoredCube& cube, View<const uint8_t> wanted, View<const int64_t> bands,
                    View<float> out, const Execution& execution);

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
