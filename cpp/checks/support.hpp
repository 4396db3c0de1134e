// What the checks share: random inputs, and a comparison that throws when it fails.
#pragma once

#include <cmath>
#include <random>

#include "parallel.hpp"

namespace sscag::checks {

inline const Execution kTwoThreads{2, {}};
inline std::mt19937 generator;
inline Index comparisons = 0;

inline void expect_close(const char* what, double found, double expected, double tolerance) {
  ++comparisons;
  require(found == expected || std::abs(found - expected) <= tolerance, what, ": got ", found,
          ", expected ", expected);
}

template <class T>
struct Matrix {
  Matrix(Index rows, Index cols) : values(rows * cols), rows(rows), cols(cols) {}
  operator View<const T>() const { return {values.data(), rows, cols}; }
  T* row(Index i) { return values.data() + i * cols; }
  const T* row(Index i) const { return values.data() + i * cols; }

  std::vector<T> values;
  Index rows, cols;
};

inline float uniform() { return static_cast<float>(generator() >> 8) * 0x1p-24f; }

// A random walk down the rows, so that nearby pixels are alike and pruning has work to do.
inline Matrix<float> spectra(Index n, Index d, float offset = 0) {
  Matrix<float> X(n, d);
  for (Index i = 0; i < n * d; ++i) {
    X.values[i] = (i < d ? offset : X.values[i - d]) + (uniform() - 0.5f) / (1 + i % d);
  }
  return X;
}

inline Matrix<int32_t> integers(Index rows, Index cols, int lowest, Index end) {
  Matrix<int32_t> result(rows, cols);
  for (int32_t& value : result.values) value = lowest + int(generator() % (end - lowest));
  return result;
}

// A rectangle with a share of its pixels; `gap` moves its lower half far away.
inline Matrix<int64_t> layout(Index height, Index width, float share, Index gap = 0) {
  Matrix<int64_t> coords(0, 2);
  for (Index i = 0; i < height * width; ++i) {
    if (uniform() >= share) continue;
    const Index shift = 2 * (i / width) >= height ? gap : -gap;
    coords.values.insert(coords.values.end(), {i / width + shift, i % width - shift});
    ++coords.rows;
  }
  return coords;
}

void check_classifier();
void check_default_method();

}  // namespace sscag::checks
