// Checks the kernels of the taught classifier.
#include "filter.hpp"
#include "kernel_classifier.hpp"
#include "spatial_views.hpp"
#include "support.hpp"

namespace sscag::checks {
namespace {

double plain_kernel(const float* x, const float* centre, const std::vector<KernelTerm>& terms) {
  double total = 0;
  for (const auto& [start, matrix, weight] : terms) {
    double square = 0;
    for (Index j = 0; j < matrix.cols; ++j) {
      double sum = 0;
      for (Index i = 0; i < matrix.rows; ++i) {
        sum += (x[start + i] - centre[start + i]) * matrix.row(i)[j];
      }
      square += sum * sum;
    }
    total += weight * std::exp(-std::sqrt(square));
  }
  return total;
}

// The first term takes all d features, and the second only the last.
void check_kernel(Index n, Index d, Index n_centres, Index n_classes) {
  const Matrix<float> X = spectra(n, d), centres = spectra(n_centres, d);
  const Matrix<float> whole = spectra(d, d), last = spectra(1, 1, 1);
  const Matrix<float> coefficients = spectra(n_centres + 1, n_classes);
  const std::vector<KernelTerm> terms{{0, whole, 0.7f}, {d - 1, last, 0.3f}};
  Matrix<float> values(n, n_centres), margins(n, 1), similarities(n, 1);
  Matrix<int32_t> classes(n, 1);
  kernel_matrix(X, centres, terms, values.row(0), kTwoThreads);
  kernel_classify(X, centres, terms, coefficients, classes.row(0), margins.row(0),
                  similarities.row(0), kTwoThreads);
  for (Index i = 0; i < n; ++i) {
    const float* const row = values.row(i);
    std::vector<double> scores(coefficients.row(n_centres), coefficients.row(n_centres + 1));
    for (Index j = 0; j < n_centres; ++j) {
      expect_close("kernel", row[j], plain_kernel(X.row(i), centres.row(j), terms), 3e-3);
      for (Index k = 0; k < n_classes; ++k) scores[k] += row[j] * coefficients.row(j)[k];
    }
    expect_close("similarity", similarities.values[i], *std::max_element(row, row + n_centres), 0);
    const double chosen = scores.at(classes.values[i]);
    std::sort(scores.rbegin(), scores.rend());
    const double next = std::max(n_classes > 1 ? scores[1] : 0, 0.0);
    expect_close("class", chosen, scores[0], 1e-3);
    expect_close("margin", margins.values[i], std::clamp(scores[0] - next, 0.0, 1.0), 1e-3);
  }
}

void check_views(const Matrix<int64_t>& coords, Index d) {
  const Index n = coords.rows;
  const Matrix<float> X = spectra(n, d);
  Matrix<float> squares(n, d), means(n, d), mean_squares(n, d), found(n, 2 * d + 1);
  for (Index i = 0; i < n * d; ++i) squares.values[i] = X.values[i] * X.values[i];
  strided_filter(X, coords, {3, 5}, {0, 0}, means.row(0), kTwoThreads);
  strided_filter(squares, coords, {3, 5}, {0, 0}, mean_squares.row(0), kTwoThreads);
  spatial_views(X, coords, {{0, d, {3, 5}, {0, 0}, true}, {d - 1, d, {}, {}, false}}, found.row(0),
                kTwoThreads);
  for (Index i = 0; i < n; ++i) {
    for (Index b = 0; b < d; ++b) {
      const double mean = means.row(i)[b], deviation = found.row(i)[d + b];
      expect_close("local mean", found.row(i)[b], mean, 1e-5);
      expect_close("local variance", deviation * deviation, mean_squares.row(i)[b] - mean * mean,
                   1e-4);
    }
    expect_close("copied view", found.row(i)[2 * d], X.row(i)[d - 1], 0);
  }
}

}  // namespace

void check_classifier() {
  check_kernel(0, 2, 3, 2);
  check_kernel(1, 1, 1, 1);
  check_kernel(67, 19, 18, 5);
  check_kernel(300, 6, 131, 16);
  check_views(layout(0, 0, 1), 2);
  check_views(layout(1, 1, 1), 1);
  check_views(layout(20, 31, 0.8f), 7);
}

}  // namespace sscag::checks
