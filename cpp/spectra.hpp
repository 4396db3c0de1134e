// Single passes over whole spectra: conversion to floats, range, sums by label, and projection.
#pragma once

#include <optional>

#include "parallel.hpp"
#include "stored_pixels.hpp"

namespace sscag {

// Copies the pixels into a matrix of floats.
void gather_spectra(const StoredPixels& pixels, View<float> out, const Execution& execution);

// The least and the greatest value of each column, (2, d). Both are NaN if one is not finite.
void column_range(Floats X, float* out, const Execution& execution);
void column_range(const StoredPixels& pixels, float* out, const Execution& execution);

// The sum of the pixels with each label, (c, d). Unless `range` is null, it gets the column_range.
void sum_spectra(const StoredPixels& pixels, Indices labels, Index c, double* sums, float* range,
                 const Execution& execution);

// The map x -> clip((x - offset) * matrix, low, high), where NaN becomes `low`. With a floor, x is
// first replaced by sqrt(max(x - floor, 0)). All but the matrix are single rows.
struct Projection {
  std::optional<Floats> floor;
  Floats offset, matrix, low, high;
};

// The components of all the projections, side by side.
void project(Floats X, const std::vector<Projection>& projections, float* out,
             const Execution& execution);
void project(const StoredPixels& pixels, const std::vector<Projection>& projections, float* out,
             const Execution& execution);

// The mean and the standard deviation of each column, (2, d), after the root of a Projection.
void band_moments(Floats X, std::optional<Floats> floor, double* out, const Execution& execution);

// Takes the root of a Projection, subtracts `offset`, multiplies by `weights`, and sums each `run`
// adjacent columns. `out` is (n, ceil(d / run)).
void bin_bands(Floats X, std::optional<Floats> floor, Floats offset, Floats weights, Index run,
               float* out, const Execution& execution);

}  // namespace sscag
