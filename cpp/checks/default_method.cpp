// Checks the kernels that the default method adds to those of the paper.
#include <cstring>

#include "anchors.hpp"
#include "filter.hpp"
#include "merging.hpp"
#include "position_hash.hpp"
#include "reference.hpp"
#include "seeding.hpp"
#include "spectra.hpp"
#include "support.hpp"

namespace sscag::checks {
namespace {

using reference::Doubles;

// The kernels that read a cube of int16 agree with those that read its pixels as floats. The
// strides are in values. With `has_gaps`, some pixels and a band are left out.
void check_stored(Index height, Index width, Index n_bands, Index to_line, Index to_pixel,
                  Index to_band, bool has_gaps) {
  std::vector<int16_t> stored(height * width * n_bands);
  for (int16_t& value : stored) value = static_cast<int16_t>(generator());
  Matrix<uint8_t> wanted(height, width);
  Matrix<int64_t> bands(1, 0);
  for (Index b = 0; b < n_bands; ++b) {
    if (b != 2 || !has_gaps) bands.values.push_back(b), ++bands.cols;
  }
  const Index d = bands.cols, p = 3, c = 4;
  Matrix<float> X(0, d);
  for (Index i = 0; i < height * width; ++i) {
    if (!(wanted.values[i] = !has_gaps || i % 40 != 37)) continue;
    const int16_t* pixel = &stored[i / width * to_line + i % width * to_pixel];
    for (const Index b : bands.values) X.values.push_back(pixel[b * to_band]);
    ++X.rows;
  }
  const StoredPixels pixels({reinterpret_cast<const char*>(stored.data()), StoredType::kInt16,
                             height, width, n_bands, 2 * to_line, 2 * to_pixel, 2 * to_band},
                            wanted, bands);
  const auto expect_equal = [](const char* what, const auto& found, const auto& expected) {
    for (size_t i = 0; i < expected.values.size(); ++i) {
      expect_close(what, found.values[i], expected.values[i], 0);
    }
  };

  Matrix<float> rows(X.rows, d), range(2, d), expected_range(2, d);
  gather_spectra(pixels, {rows.row(0), X.rows, d}, kTwoThreads);
  expect_equal("gather", rows, X);
  column_range(pixels, range.row(0), kTwoThreads);
  column_range(X, expected_range.row(0), kTwoThreads);
  expect_equal("stored range", range, expected_range);

  const Matrix<int32_t> labels = integers(X.rows, 1, 0, c);
  Matrix<double> sums(c, d), expected_sums(c, d);
  range = Matrix<float>(2, d);
  sum_spectra(pixels, labels, c, sums.row(0), range.row(0), kTwoThreads);
  for (Index i = 0; i < X.rows * d; ++i)
    expected_sums.row(labels.values[i / d])[i % d] += X.values[i];
  expect_equal("stored sums", sums, expected_sums);
  expect_equal("range with the sums", range, expected_range);

  const Matrix<float> floor = spectra(1, d), matrix = spectra(d, p);
  const Matrix<float> low = spectra(1, p, -1e9f), high = spectra(1, p, 1e9f);
  const std::vector<Projection> projections{{floor, floor, matrix, low, high}};
  Matrix<float> projected(X.rows, p), expected(X.rows, p);
  project(pixels, projections, projected.row(0), kTwoThreads);
  project(X, projections, expected.row(0), kTwoThreads);
  expect_equal("stored projection", projected, expected);
}

void check_moments_and_bins(Index n, Index d, Index run) {
  const Matrix<float> X = spectra(n, d, 2), floor = spectra(1, d), offset = spectra(1, d);
  const Matrix<float> weights = spectra(1, d);
  Matrix<double> moments(2, d), expected(n, ceil_div(d, run));
  Matrix<float> binned(n, expected.cols);
  band_moments(X, floor, moments.row(0), kTwoThreads);
  bin_bands(X, floor, offset, weights, run, binned.row(0), kTwoThreads);
  for (Index b = 0; b < d; ++b) {
    double mean = 0, square = 0;
    for (Index i = 0; i < n; ++i) {
      const double root = std::sqrt(std::max(X.row(i)[b] - floor.values[b], 0.0f));
      mean += root / n, square += root * root / n;
      expected.row(i)[b / run] += (root - offset.values[b]) * weights.values[b];
    }
    expect_close("band mean", moments.row(0)[b], mean, 1e-6);
    expect_close("band variance", std::pow(moments.row(1)[b], 2), square - mean * mean, 1e-6);
  }
  for (Index i = 0; i < n * expected.cols; ++i) {
    expect_close("bins", binned.values[i], expected.values[i], 1e-5);
  }
}

void check_labelling(Index n, Index d, Index m) {
  const Matrix<float> X = spectra(n, d), anchors = spectra(m, d), reach = spectra(1, m, 2);
  const Index k = std::min<Index>(m, 2);
  Matrix<int32_t> labels(n, 1), nearest(n, k);
  Matrix<float> codes(n, 1), novelty(n, 1), squares(n, k);
  label_by_anchor(X, anchors, reach, labels.row(0), codes.row(0), novelty.row(0), kTwoThreads);
  nearest_anchors(X, anchors, k, nearest.row(0), squares.row(0), kTwoThreads);
  for (Index i = 0; i < n; ++i) {
    int32_t code;
    std::memcpy(&code, codes.row(i), sizeof code);
    expect_close("label", labels.values[i], nearest.row(i)[0], 0);
    expect_close("second anchor", code % (1 << kAnchorBits), nearest.row(i)[k - 1], 0);
    expect_close("novelty", novelty.values[i], squares.row(i)[0] / reach.values[labels.values[i]],
                 0);
  }
}

// No box gives two pixels, and each pair is of two pixels within reach.
void check_sampling(const Matrix<int64_t>& coords) {
  const Box box{-Grid::kMaxCoordinate, -Grid::kMaxCoordinate, 3, 4};
  const PairedSample sample = stratified_sample(coords, box, 2, {});
  std::vector<std::pair<Index, Index>> boxes;
  for (const Index i : sample.drawn) {
    boxes.emplace_back((coords.row(i)[0] - box.top) / 3, (coords.row(i)[1] - box.left) / 4);
  }
  std::sort(boxes.begin(), boxes.end());
  require(std::adjacent_find(boxes.begin(), boxes.end()) == boxes.end(), "a box gave two pixels");
  for (size_t i = 0; i < sample.firsts.size(); ++i) {
    const int64_t *a = coords.row(sample.firsts[i]), *b = coords.row(sample.seconds[i]);
    expect_close("pair", std::max(std::abs(a[0] - b[0]), std::abs(a[1] - b[1])), 1.5, 0.5);
  }
}

void check_strided_filter(const Matrix<int64_t>& coords, Index d,
                          const std::vector<Index>& windows) {
  const Index n = coords.rows;
  Matrix<float> X = spectra(n, d), found(n, d);
  strided_filter(X, coords, windows, Doubles(windows.size(), 0.7), found.row(0), kTwoThreads);
  for (const Index window : windows) {
    const Matrix<float> last = X;
    for (Index i = 0; i < n; ++i) {
      Doubles sum(d + 1);
      for (Index j = 0; j < n; ++j) {
        const Index down = std::abs(coords.row(i)[0] - coords.row(j)[0]);
        const Index across = std::abs(coords.row(i)[1] - coords.row(j)[1]);
        if ((down && down != window / 2) || (across && across != window / 2)) continue;
        double square = 0;
        for (Index b = 0; b < d; ++b) square += std::pow(last.row(i)[b] - last.row(j)[b], 2);
        for (Index b = 0; b <= d; ++b)
          sum[b] += std::exp(-0.7 * square) * (b < d ? last.row(j)[b] : 1);
      }
      for (Index b = 0; b < d; ++b) X.row(i)[b] = static_cast<float>(sum[b] / sum[d]);
    }
  }
  for (Index i = 0; i < n * d; ++i)
    expect_close("strided filter", found.values[i], X.values[i], 1e-4);
}

// The seeds all differ, and a tree over them joins each once.
void check_tree(Index n, Index d) {
  const Matrix<float> X = spectra(n, d);
  Matrix<double> draws(1, 20);
  for (double& draw : draws.values) draw = uniform();
  std::vector<int32_t> seeds = spread_seeds(X, draws, kTwoThreads);
  std::sort(seeds.begin(), seeds.end());
  const Index m = std::unique(seeds.begin(), seeds.end()) - seeds.begin();
  expect_close("distinct seeds", m, std::min<Index>(n, 20), 0);

  Matrix<double> sizes(1, m), means(m, d), scatter(m * d, d), links(kLinks * m, m), heights(m, 1);
  group_scatter(X, integers(n, 1, 0, m), Floats{X.row(0), m, d}, scatter.row(0));
  for (double& size : sizes.values) size = 1 + uniform();
  for (double& mean : means.values) mean = uniform();
  Matrix<int32_t> merges(m, 2);
  merge_groups({sizes, means, scatter, means, links}, {1, 1, 1, 1, 1, 1, 1, 1}, merges.row(0),
               heights.row(0), kTwoThreads);
  std::vector<int> is_gone(m);
  for (Index step = 0; step + 1 < m; ++step) {
    expect_close("merges", is_gone.at(merges.row(step)[1])++, 0, 0);
    expect_close("merges", is_gone.at(merges.row(step)[0]), 0, 0);
  }
}

}  // namespace

void check_default_method() {
  for (const bool has_gaps : {false, true}) {
    for (const Index d : {5, 43}) {
      constexpr Index h = 19, w = 101;
      check_stored(h, w, d, w * d, d, 1, has_gaps);  // BIP
      check_stored(h, w, d, w * d, 1, w, has_gaps);  // BIL
      check_stored(h, w, d, w, 1, h * w, has_gaps);  // BSQ
      check_stored(h, w, d, 1, h, h * w, has_gaps);  // column-major
    }
  }
  check_moments_and_bins(1, 1, 1);
  check_moments_and_bins(70, 43, 4);
  check_moments_and_bins(9, 19, 7);
  check_labelling(3, 1, 1);
  check_labelling(1500, 10, 128);
  check_sampling(layout(40, 50, 0.8f, Grid::kMaxCoordinate - 99));
  check_sampling(layout(0, 0, 1));
  check_strided_filter(layout(60, 20, 1), 2, {3, 5});
  check_strided_filter(layout(5, 100, 1), 10, {3, 5, 9});
  check_strided_filter(layout(60, 9, 0.7f, Grid::kMaxCoordinate - 99), 17, {1, 7});
  check_strided_filter(layout(2, 120, 1), 1, {101});
  check_strided_filter(layout(0, 0, 1), 2, {3});
  check_tree(1, 1);
  check_tree(300, 7);
}

}  // namespace sscag::checks
