// Scalar transcriptions of the equations, in double precision.
#pragma once

#include <cmath>
#include <vector>

#include "arrays.hpp"

namespace sscag::reference {

using Doubles = std::vector<double>;

inline double squared_distance(const float* a, const float* b, Index d) {
  double sum = 0;
  for (Index i = 0; i < d; ++i) sum += (double{a[i]} - b[i]) * (double{a[i]} - b[i]);
  return sum;
}

inline std::vector<Index> within(Coords coords, Index i, Index reach) {
  std::vector<Index> found;
  for (Index j = 0; j < coords.rows; ++j) {
    const int64_t *a = coords.row(i), *b = coords.row(j);
    if (std::abs(a[0] - b[0]) <= reach && std::abs(a[1] - b[1]) <= reach) found.push_back(j);
  }
  return found;
}

// Eq. 1-2 for pixel i.
inline Doubles filtered(Floats X, Coords coords, Index i, Index window, double gamma) {
  Doubles mean(X.cols);
  double total = 0;
  for (const Index j : within(coords, i, window / 2)) {
    const double weight = std::exp(-gamma * squared_distance(X.row(i), X.row(j), X.cols));
    for (Index b = 0; b < X.cols; ++b) mean[b] += weight * X.row(j)[b];
    total += weight;
  }
  for (double& value : mean) value /= total;
  return mean;
}

// Eq. 3-5 from pixel i to every pixel, the smallest over the scales; infinite for non-candidates.
inline Doubles distances(Floats X, Floats filtered, Coords coords,
                         const std::vector<Index>& windows, Index i, Index radius) {
  Doubles result(X.rows, INFINITY);
  for (size_t s = 0; s < windows.size(); ++s) {
    const std::vector<Index> members = within(coords, i, windows[s] / 2);
    for (const Index j : within(coords, i, radius)) {
      if (j == i) continue;
      const auto length = [&](Index h) {
        return std::hypot(coords.row(h)[0] - coords.row(j)[0], coords.row(h)[1] - coords.row(j)[1]);
      };
      double sigma = 0, sum = 0, total = 0;
      for (const Index h : members) sigma += length(h) / members.size();
      for (const Index h : members) {
        const double weight = std::exp(-std::pow(length(h) / sigma, 2));
        sum += weight * std::sqrt(squared_distance(X.row(h), filtered.row(s * X.rows + j), X.cols));
        total += weight;
      }
      result[j] = std::min(result[j], sum / total);
    }
  }
  return result;
}

// Eq. 16, from the squared distances to all anchors.
inline Doubles anchor_weights(Doubles squared, Index k) {
  std::sort(squared.begin(), squared.end());
  double total = 0;
  for (Index j = 0; j < k; ++j) total += squared[k] - squared[j];
  Doubles weights;
  for (Index j = 0; j < k; ++j)
    weights.push_back(total ? (squared[k] - squared[j]) / total : 1. / k);
  return weights;
}

}  // namespace sscag::reference
