// Checks every kernel at every instruction set that the CPU runs. It needs no Python, so it also
// serves under sanitizers and emulators.
#include <cstdio>

#include "anchors.hpp"
#include "dispatch.hpp"
#include "filter.hpp"
#include "neighbors.hpp"
#include "reference.hpp"
#include "sparse.hpp"
#include "spectra.hpp"
#include "support.hpp"
#include "unmixing.hpp"

namespace {

using namespace sscag;
using namespace sscag::checks;
using reference::Doubles;

// The chosen indices differ, have the stated values, and none left out is smaller.
void expect_smallest(const char* what, const int32_t* indices, const float* values, Index k,
                     Doubles exact) {
  Doubles sorted = exact;
  std::sort(sorted.begin(), sorted.end());
  sorted.resize(sorted.size() + k, INFINITY);
  for (Index j = 0; j < k; ++j) {
    if (std::isinf(sorted[j])) {
      require(indices[j] == -1 && std::isinf(values[j]), what, ": an empty place is not marked");
      continue;
    }
    expect_close(what, values[j], sorted[j], 1e-5 * sorted[j]);
    expect_close(what, values[j], exact.at(indices[j]), 1e-5 * sorted[j]);
    exact[indices[j]] = INFINITY;
  }
}

void check_filter_and_search(const Matrix<int64_t>& coords, Index d,
                             const std::vector<Index>& windows, Index k, float offset = 0) {
  const Index n = coords.rows, scales = windows.size();
  const Matrix<float> X = spectra(n, d, offset);
  Matrix<float> filtered(scales * n, d), mean(n, d), distances(n, k);
  weighted_mean_filter(X, coords, windows, 0.7, false, filtered.row(0), kTwoThreads);
  weighted_mean_filter(X, coords, windows, 0.7, true, mean.row(0), kTwoThreads);
  for (Index i = 0; i < n; i += 3) {
    const double tolerance = 2e-6 * (10 + offset);
    Doubles sum(d);
    for (Index s = 0; s < scales; ++s) {
      const Doubles expected = reference::filtered(X, coords, i, windows[s], 0.7);
      for (Index b = 0; b < d; ++b) {
        expect_close("filter", filtered.row(s * n + i)[b], expected[b], tolerance);
        sum[b] += expected[b];
      }
    }
    for (Index b = 0; b < d; ++b)
      expect_close("mean filter", mean.row(i)[b], sum[b] / scales, tolerance);
  }

  Matrix<int32_t> indices(n, k);
  for (const Index radius : {Index{0}, Index{3}, Index{21}, Index{INT64_MAX}}) {
    spatial_spectral_neighbors(X, filtered, coords, windows, k, radius, indices.row(0),
                               distances.row(0), kTwoThreads);
    for (Index i = 0; i < n; i += 1 + n / 24) {
      expect_smallest("search", indices.row(i), distances.row(i), k,
                      reference::distances(X, filtered, coords, windows, i, radius));
    }
  }
}

void check_graph(const Matrix<float>& X, const Matrix<float>& anchors, Index k) {
  const Index n = X.rows, d = X.cols, m = anchors.rows;
  Matrix<int32_t> nearest(n, k), linked(n, k);
  Matrix<float> squared(n, k), weights(n, k);
  nearest_anchors(X, anchors, k, nearest.row(0), squared.row(0), kTwoThreads);
  anchor_graph(X, anchors, k, linked.row(0), weights.row(0), kTwoThreads);
  require(linked.values == nearest.values, "the graph does not link the nearest anchors");
  for (Index i = 0; i < n; i += 1 + n / 100) {
    Doubles exact;
    for (Index a = 0; a < m; ++a)
      exact.push_back(reference::squared_distance(X.row(i), anchors.row(a), d));
    expect_smallest("nearest anchors", nearest.row(i), squared.row(i), k, exact);
    const Doubles expected = reference::anchor_weights(exact, k);
    for (Index j = 0; j < k; ++j) expect_close("weight", weights.row(i)[j], expected[j], 5e-4);
  }
}

void check_anchors(Index n, Index d, Index m, Index k, float offset = 0) {
  const Matrix<float> X = spectra(n, d, offset);
  check_graph(X, spectra(m, d, offset), k);
}

// Many anchors among many pixels, whose first bands matter most, are screened on principal axes.
void check_anchors_on_few_axes() {
  const Matrix<float> X = spectra(4200, 75);
  Matrix<float> anchors(280, X.cols);
  for (Index a = 0; a < anchors.rows; ++a) std::copy_n(X.row(15 * a), X.cols, anchors.row(a));
  check_graph(X, anchors, 5);
}

void check_products(Index n, Index d, Index m, Index k) {
  const Matrix<float> X = spectra(n, d), table = spectra(m, d), weights = spectra(n, k);
  const Matrix<float> factors = spectra(1, 1);
  const Matrix<int32_t> indices = integers(n, k, 0, m), listed = integers(n, k, -int(n), n);
  Matrix<float> blended(n, d), product(n, d), embedded(n, d + 1);
  embed(indices, weights, table, true, X, factors, embedded.row(0), kTwoThreads);
  blend_neighbors(X, listed, 0.6, blended.row(0), kTwoThreads);
  graph_product(indices, weights, table, product.row(0), kTwoThreads);
  for (Index i = 0; i < n; ++i) {
    const std::vector<float> zeros(d);
    const double length = std::sqrt(reference::squared_distance(product.row(i), zeros.data(), d));
    expect_close("embed", embedded.row(i)[d], X.row(i)[d - 1] * factors.values[0], 0);
    for (Index b = 0; b < d; ++b) {
      double weighted = 0, sum = 0, count = 0, own = X.row(i)[b];
      for (Index j = 0; j < k; ++j) {
        weighted += double{weights.row(i)[j]} * table.row(indices.row(i)[j])[b];
        if (listed.row(i)[j] >= 0) sum += X.row(listed.row(i)[j])[b], ++count;
      }
      expect_close("graph product", product.row(i)[b], weighted, 1e-5);
      expect_close("embed", embedded.row(i)[b], product.row(i)[b] / length, 1e-6);
      expect_close("blend", blended.row(i)[b], count ? (own + 0.6 * sum / count) / 1.6 : own, 1e-5);
    }
  }
}

void check_spectra(Index n, Index d, Index p) {
  const Matrix<float> X = spectra(n, d), floor = spectra(1, d), offset = spectra(1, d);
  const Matrix<float> matrix = spectra(d, p), low = spectra(1, p, -0.5f), high = spectra(1, p, 1);
  Matrix<float> projected(n, 2 * p), range(2, d);
  project(X, {{floor, offset, matrix, low, high}, {std::nullopt, offset, matrix, low, high}},
          projected.row(0), kTwoThreads);
  for (Index i = 0; i < n; ++i) {
    for (Index j = 0; j < 2 * p; ++j) {
      double sum = 0;
      for (Index b = 0; b < d; ++b) {
        const double x = X.row(i)[b], root = std::sqrt(std::max(x - floor.values[b], 0.0));
        sum += ((j < p ? root : x) - offset.values[b]) * matrix.row(b)[j % p];
      }
      sum = std::min<double>(std::max<double>(sum, low.values[j % p]), high.values[j % p]);
      expect_close("project", projected.row(i)[j], sum, 2e-5);
    }
  }
  column_range(X, range.row(0), kTwoThreads);
  for (Index b = 0; b < d; ++b) {
    Doubles column;
    for (Index i = 0; i < n; ++i) column.push_back(X.row(i)[b]);
    const auto [least, greatest] = std::minmax_element(column.begin(), column.end());
    expect_close("range", range.row(0)[b], *least, 0);
    expect_close("range", range.row(1)[b], *greatest, 0);
  }
}

// Two sets: the last d - 1 columns with the position, and all the columns without.
void check_fusion(Index d, Index m, Index k) {
  const Matrix<int64_t> coords = layout(20, 45, 0.9f);
  const Index n = coords.rows;
  const Matrix<float> X = spectra(n, d), anchors[] = {spectra(m, d + 1), spectra(m, d)};
  Matrix<float> points[] = {Matrix<float>(n, d + 1), X}, weights(n, 2 * k), shares(n, k);
  Matrix<int32_t> indices(n, 2 * k), nearest(n, k);
  for (Index i = 0; i < n; ++i) {
    float* position = std::copy_n(X.row(i) + 1, d - 1, points[0].row(i));
    for (const int axis : {0, 1}) position[axis] = coords.row(i)[axis] / 32.0f;
  }
  fused_graph(X, coords, {{1, d, anchors[0], 1 / 32.0f}, {0, d, anchors[1], 0}}, k, indices.row(0),
              weights.row(0), kTwoThreads);
  for (const int s : {0, 1}) {
    anchor_graph(points[s], anchors[s], k, nearest.row(0), shares.row(0), kTwoThreads);
    for (Index i = 0; i < n * k; ++i) {
      expect_close("fusion", indices.row(i / k)[s * k + i % k], nearest.values[i] + s * m, 0);
      expect_close("fusion", weights.row(i / k)[s * k + i % k], shares.values[i] / 2, 0);
    }
  }
}

void check_sums(Index n, Index m, Index k) {
  const Matrix<float> weights = spectra(n, k);
  const Matrix<int32_t> indices = integers(n, k, 0, m), labels = integers(n, 1, -1, m);
  Matrix<int64_t> gram(m, m), expected_gram(m, m), counts(m, 1), expected_counts(m, 1);
  Matrix<double> sums(m, k), expected_sums(m, k);
  graph_gram(indices, weights, m, gram.row(0), kTwoThreads);
  group_sums(weights, labels, m, sums.row(0), counts.row(0), kTwoThreads);
  for (Index i = 0; i < n; ++i) {
    const float* z = weights.row(i);
    for (Index a = 0; a < k; ++a) {
      for (Index b = 0; b < k; ++b) {
        expected_gram.row(indices.row(i)[a])[indices.row(i)[b]] +=
            std::llrint(std::ldexp(double{z[a]} * z[b], kGramBits));
      }
      if (labels.values[i] >= 0) expected_sums.row(labels.values[i])[a] += z[a];
    }
    if (labels.values[i] >= 0) ++expected_counts.values[labels.values[i]];
  }
  require(gram.values == expected_gram.values, "the Gram matrix differs");
  require(counts.values == expected_counts.values, "the group counts differ");
  for (Index i = 0; i < m * k; ++i)
    expect_close("group sum", sums.values[i], expected_sums.values[i], 1e-7);
}

// Such values have no right answer, but every index must stay in range.
void check_wild_value(float value) {
  const Matrix<int64_t> coords = layout(6, 20, 0.9f);
  const Index n = coords.rows, d = 67, k = 3;
  Matrix<float> X = spectra(n, d), filtered(n, d), values(n, k);
  for (Index i = 0; i < n; i += 13) X.row(i)[i % d] = value;
  Matrix<int32_t> indices(n, k);
  const auto expect_in_range = [&](int lowest) {
    for (const int32_t index : indices.values)
      require(index >= lowest && index < n, "wild index ", index);
  };
  weighted_mean_filter(X, coords, {3}, 0.2, false, filtered.row(0), kTwoThreads);
  for (const Index radius : {2, 1000}) {
    spatial_spectral_neighbors(X, filtered, coords, {3}, k, radius, indices.row(0), values.row(0),
                               kTwoThreads);
    expect_in_range(-1);
  }
  anchor_graph(X, filtered, k, indices.row(0), values.row(0), kTwoThreads);
  expect_in_range(0);
}

// No coefficient is negative, and no endmember lowers the error faster than those in use.
void check_unmixing(Index n, Index d, Index k, bool sums_to_one) {
  const Matrix<float> X = spectra(n, d, 1), some = spectra(k, d, 1);
  Matrix<double> endmembers(k, d), gain(1, d), offset(1, d);
  std::copy(some.values.begin(), some.values.end(), endmembers.values.begin());
  if (k > 2) std::copy_n(endmembers.row(0), d, endmembers.row(k - 1));
  gain.values.assign(d, 0.5), offset.values.assign(d, 0.25);
  Matrix<float> shares(n, k), errors(n, 1);
  unmix(X, gain, offset, endmembers, sums_to_one, shares.row(0), errors.row(0), kTwoThreads);
  for (Index i = 0; i < n; ++i) {
    Doubles slopes(k);
    double squares = 0, sum = 0;
    for (Index b = 0; b < d; ++b) {
      double residual = X.row(i)[b] * 0.5 + 0.25;
      for (Index j = 0; j < k; ++j) residual -= shares.row(i)[j] * endmembers.row(j)[b];
      for (Index j = 0; j < k; ++j) slopes[j] += residual * endmembers.row(j)[b] / d;
      squares += residual * residual;
    }
    const double steepest = *std::max_element(slopes.begin(), slopes.end());
    for (Index j = 0; j < k; ++j) {
      const double share = shares.row(i)[j], level = sums_to_one ? steepest : 0;
      require(share >= 0, "unmix: a coefficient is negative");
      expect_close("unmix slope", share ? slopes[j] : std::max(slopes[j], level), level, 1e-5);
      sum += share;
    }
    if (sums_to_one) expect_close("unmix sum", sum, 1, 1e-6);
    expect_close("unmix error", errors.row(i)[0], std::sqrt(squares / d), 1e-5);
  }
}

void check_level() {
  generator.seed(0);
  check_filter_and_search(layout(9, 70, 1), 5, {3}, 5);
  check_filter_and_search(layout(36, 18, 0.9f), 3, {1, 7, 15}, 2, 11);
  check_filter_and_search(layout(12, 20, 0.8f), 67, {3, 5}, 14);
  check_filter_and_search(layout(8, 9, 0.9f, Grid::kMaxCoordinate - 9), 17, {5}, 3, 20000);
  check_filter_and_search(layout(80, 80, 0.01f), 1, {3, 35}, 70);
  check_filter_and_search(layout(1, 40, 1), 2, {101}, 1);
  check_filter_and_search(layout(70, 1, 1), 9, {3}, 4);
  check_filter_and_search(layout(1, 1, 1), 8, {3}, 1);
  check_filter_and_search(layout(0, 0, 1), 8, {3}, 1);
  check_anchors(1, 1, 2, 1);
  check_anchors(77, 19, 30, 2);
  check_anchors(2500, 13, 131, 5, 20000);
  check_anchors(1100, 130, 301, 5);
  check_anchors(50, 33, 205, 17);
  check_anchors_on_few_axes();
  check_fusion(2, 2, 1);
  check_fusion(13, 130, 5);
  check_default_method();
  check_classifier();
  check_spectra(1, 1, 1);
  check_spectra(1500, 83, 13);
  check_products(1, 1, 1, 1);
  check_products(45, 21, 7, 5);
  check_products(70, 83, 40, 27);
  check_sums(9000, 13, 7);
  check_sums(5000, 2050, 6);
  for (const bool sums_to_one : {false, true}) {
    check_unmixing(1, 1, 1, sums_to_one);
    check_unmixing(531, 37, 13, sums_to_one);
    check_unmixing(19, 9, kMaxEndmembers, sums_to_one);
  }
  for (const float value : {NAN, INFINITY, -3e38f, 1e19f, 1e-42f}) check_wild_value(value);
}

}  // namespace

int main() try {
  for (const std::string& level : simd_levels()) {
    set_simd_level(level);
    comparisons = 0;
    check_level();
    std::printf("%s: passed, with %td comparisons\n", level.c_str(), comparisons);
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s: FAILED: %s\n", simd_level().c_str(), error.what());
  return 1;
}
