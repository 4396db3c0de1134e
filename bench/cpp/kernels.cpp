// A microbenchmark for each kernel.
//
//   sscag_bench [text in the name] [threads] [repeats]
//
// SSCAG_SIMD chooses the instruction set. Each figure is the best of the repeats.
#include <chrono>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <random>

#include "anchors.hpp"
#include "dispatch.hpp"
#include "filter.hpp"
#include "kernel_classifier.hpp"
#include "merging.hpp"
#include "neighbors.hpp"
#include "position_hash.hpp"
#include "seeding.hpp"
#include "sparse.hpp"
#include "spatial_views.hpp"
#include "spectra.hpp"
#include "unmixing.hpp"

namespace {

using namespace sscag;

// Rectangular fields, each a mixture of a few spectra, with texture and noise. Pruning depends on
// such structure, so random values would say little about real scenes.
struct Scene {
  Index n, d;
  std::vector<float> values;
  std::vector<int64_t> positions;

  Scene(Index height, Index width, Index bands) : n(height * width), d(bands) {
    constexpr Index kMaterials = 6, kFieldHeight = 19, kFieldWidth = 27;
    std::mt19937 random(0);
    std::uniform_real_distribution<float> uniform;
    const Index across = ceil_div(width, kFieldWidth);
    std::vector<float> spectra(kMaterials * d);
    std::vector<float> fields(kMaterials * across * ceil_div(height, kFieldHeight));
    for (float& value : spectra) value = uniform(random);
    for (float& value : fields) value = 0.5f * uniform(random);
    for (Index i = 0; i < n; ++i) {
      const Index y = i / width, x = i % width, field = y / kFieldHeight * across + x / kFieldWidth;
      positions.insert(positions.end(), {y, x});
      for (Index b = 0; b < d; ++b) values.push_back(0.03f * uniform(random));
      for (Index s = 0; s < kMaterials; ++s) {
        const float share = fields[field * kMaterials + s] + 0.1f * uniform(random);
        for (Index b = 0; b < d; ++b) values[i * d + b] += share * spectra[s * d + b];
      }
    }
  }

  Floats X() const { return {values.data(), n, d}; }
  Coords coords() const { return {positions.data(), n, 2}; }

  std::vector<float> sample(Index m) const {
    std::mt19937 random(1);
    std::vector<float> rows;
    for (Index a = 0; a < m; ++a) {
      const float* row = X().row(random() % n);
      rows.insert(rows.end(), row, row + d);
    }
    return rows;
  }
};

struct Bench {
  std::string pattern;
  Execution execution;
  int repeats;

  template <class... Parts>
  bool wants(const Parts&... parts) {
    name = (to_text(parts) + ...);
    return name.find(pattern) != std::string::npos;
  }

  // `operations` is the count of the plain algorithm, whatever the kernel saves on it.
  template <class Kernel>
  void time(Index n, double operations, Kernel kernel) const {
    using Clock = std::chrono::steady_clock;
    double best = INFINITY;
    for (int i = 0; i < repeats; ++i) {
      const auto start = Clock::now();
      kernel();
      best = std::min(best, std::chrono::duration<double>(Clock::now() - start).count());
    }
    std::printf("%-50s %10.3f %10.1f %10.1f\n", name.c_str(), 1e3 * best, 1e9 * best / n,
                1e-9 * operations / best);
    std::fflush(stdout);
  }

  void filter(Index height, Index d, const std::vector<Index>& windows) {
    const Index w = windows.back();
    if (!wants("filter d=", d, " w=", w, " scales=", windows.size())) return;
    const Scene scene(height, 217, d);
    std::vector<float> out(scene.n * d);
    time(scene.n, 5.0 * scene.n * w * w * d, [&] {
      weighted_mean_filter(scene.X(), scene.coords(), windows, 0.2, true, out.data(), execution);
    });
  }

  // Six views of ten features each, as a taught model has.
  void classifier(Index m, Index c) {
    constexpr Index kViews = 6, kSize = 10, d = kViews * kSize;
    if (!wants("kernel_classify d=", d, " m=", m, " c=", c)) return;
    const Scene scene(256, 217, d);
    const std::vector<float> centres = scene.sample(m), matrix(kSize * kSize, 0.1f);
    const std::vector<float> coefficients((m + 1) * c, 0.01f);
    std::vector<KernelTerm> terms;
    for (Index i = 0; i < d; i += kSize) terms.push_back({i, {matrix.data(), kSize, kSize}, 0.1f});
    std::vector<int32_t> classes(scene.n);
    std::vector<float> margins(scene.n), similarities(scene.n);
    time(scene.n, 2.0 * scene.n * m * (d + c), [&] {
      kernel_classify(scene.X(), {centres.data(), m, d}, terms, {coefficients.data(), m + 1, c},
                      classes.data(), margins.data(), similarities.data(), execution);
    });
  }

  void views() {
    if (!wants("spatial_views d=32")) return;
    const Scene scene(256, 217, 32);
    const std::vector<SpatialView> list{{0, 14, {3, 5, 9}, {1, 2, 4}, false},
                                        {14, 24, {3, 5, 9}, {1, 2, 4}, false},
                                        {0, 32, {}, {}, false},
                                        {14, 18, {3, 5}, {0, 0}, true}};
    std::vector<float> out(scene.n * total_width(list, scene.d));
    time(scene.n, 40.0 * scene.n * (3 * 24 + 2 * 8),
         [&] { spatial_views(scene.X(), scene.coords(), list, out.data(), execution); });
  }

  void unmixing(Index d, Index k, bool sums_to_one) {
    if (!wants("unmix d=", d, " k=", k, sums_to_one ? " sum=1" : "")) return;
    const Scene scene(256, 217, d);
    const std::vector<float> sample = scene.sample(k);
    const std::vector<double> endmembers(sample.begin(), sample.end()), gain(d, 1), offset(d, 0);
    std::vector<float> shares(scene.n * k), errors(scene.n);
    time(scene.n, 2.0 * scene.n * d * k, [&] {
      unmix(scene.X(), {gain.data(), 1, d}, {offset.data(), 1, d}, {endmembers.data(), k, d},
            sums_to_one, shares.data(), errors.data(), execution);
    });
  }

  void passes(Index d) {
    if (!wants("strided_filter d=", d, " passes=3")) return;
    const Scene scene(512, 217, d);
    std::vector<float> out(scene.n * d);
    time(scene.n, 5.0 * scene.n * 27 * d, [&] {
      strided_filter(scene.X(), scene.coords(), {3, 5, 9}, {0.25, 0.5, 1}, out.data(), execution);
    });
  }

  void neighbors(Index side, Index d, const std::vector<Index>& windows,
                 std::optional<Index> radius) {
    const Index scales = windows.size(), k = 5;
    if (!wants("neighbors d=", d, " scales=", scales,
               " radius=", radius ? to_text(*radius) : "all"))
      return;
    const Scene scene(side, side, d);
    const Index n = scene.n, candidates = radius ? (2 * *radius + 1) * (2 * *radius + 1) : n;
    std::vector<float> filtered(scales * n * d), distances(n * k);
    std::vector<int32_t> indices(n * k);
    weighted_mean_filter(scene.X(), scene.coords(), windows, 0.2, false, filtered.data(),
                         execution);
    time(n, 2.0 * scales * n * candidates * d, [&] {
      spatial_spectral_neighbors(scene.X(), {filtered.data(), scales * n, d}, scene.coords(),
                                 windows, k, radius, indices.data(), distances.data(), execution);
    });
  }

  void anchors(const char* kernel, decltype(anchor_graph) select, Index height, Index d, Index m,
               Index k) {
    if (!wants(kernel, " d=", d, " m=", m, " k=", k)) return;
    const Scene scene(height, 217, d);
    const std::vector<float> rows = scene.sample(m);
    std::vector<int32_t> indices(scene.n * k);
    std::vector<float> values(scene.n * k);
    time(scene.n, 2.0 * scene.n * m * d, [&] {
      select(scene.X(), {rows.data(), m, d}, k, indices.data(), values.data(), execution);
    });
  }

  void projection(Index d, Index p) {
    if (!wants("project d=", d, " p=", p)) return;
    const Scene scene(512, 217, d);
    std::vector<float> out(scene.n * p);
    const float* values = scene.values.data();
    const Projection projection{
        Floats{values, 1, d}, {values, 1, d}, {values, d, p}, {values, 1, p}, {values, 1, p}};
    time(scene.n, 2.0 * scene.n * d * p,
         [&] { project(scene.X(), {projection}, out.data(), execution); });
  }

  // The kernels that read a tile of an int16 BIL file as it is stored.
  void stored(Index d, Index p, Index c) {
    constexpr Index kLines = 100, kWidth = 1000, n = kLines * kWidth;
    const std::vector<int16_t> values(n * d, 100);
    const std::vector<uint8_t> wanted(n, 1);
    std::vector<int64_t> bands(d);
    std::iota(bands.begin(), bands.end(), 0);
    const StoredPixels pixels({reinterpret_cast<const char*>(values.data()), StoredType::kInt16,
                               kLines, kWidth, d, 2 * d * kWidth, 2, 2 * kWidth},
                              {wanted.data(), 1, n}, {bands.data(), 1, d});
    std::vector<float> out(n * d);
    if (wants("gather_spectra int16 BIL d=", d)) {
      time(n, 1.0 * n * d, [&] { gather_spectra(pixels, {out.data(), n, d}, execution); });
    }
    if (wants("column_range int16 BIL d=", d)) {
      time(n, 2.0 * n * d, [&] { column_range(pixels, out.data(), execution); });
    }
    if (wants("project int16 BIL d=", d, " p=", p)) {
      const std::vector<float> ones(d * p, 1);
      const Floats row{ones.data(), 1, d}, limit{ones.data(), 1, p};
      const Projection projection{row, row, {ones.data(), d, p}, limit, limit};
      time(n, 2.0 * n * d * p, [&] { project(pixels, {projection}, out.data(), execution); });
    }
    if (wants("sum_spectra int16 BIL d=", d, " c=", c)) {
      std::vector<int32_t> labels(n);
      for (Index i = 0; i < n; ++i) labels[i] = static_cast<int32_t>(i / 7 % c);
      std::vector<double> sums(c * d);
      time(n, 1.0 * n * d,
           [&] { sum_spectra(pixels, {labels.data(), 1, n}, c, sums.data(), nullptr, execution); });
    }
  }

  // The steps of the default method that work on its sample.
  void learning(Index d, Index p, Index m) {
    const Scene spectra(20, 200, d), scene(120, 200, p);
    const Floats first_row = spectra.X().slice(0, 1);
    const std::vector<float> anchors = scene.sample(m), reach(m, 1);
    std::vector<float> out(spectra.n * d + 2 * scene.n);
    std::vector<int32_t> labels(scene.n);
    std::vector<double> doubles(2 * d + m);
    if (wants("band_moments d=", d)) {
      time(spectra.n, 4.0 * spectra.n * d,
           [&] { band_moments(spectra.X(), first_row, doubles.data(), execution); });
    }
    if (wants("bin_bands d=", d, " run=4")) {
      time(spectra.n, 4.0 * spectra.n * d, [&] {
        bin_bands(spectra.X(), first_row, first_row, first_row, 4, out.data(), execution);
      });
    }
    if (wants("stratified_sample steps=3")) {
      time(scene.n, scene.n, [&] { stratified_sample(scene.coords(), {0, 0, 3, 3}, 2, {}); });
    }
    if (wants("spread_seeds d=", p, " m=", m)) {
      const std::vector<double> draws(m, 0.5);
      time(scene.n, 3.0 * scene.n * p * m,
           [&] { spread_seeds(scene.X(), {draws.data(), 1, m}, execution); });
    }
    if (wants("label_by_anchor d=", p, " m=", m)) {
      time(scene.n, 2.0 * scene.n * p * m, [&] {
        label_by_anchor(scene.X(), {anchors.data(), m, p}, {reach.data(), 1, m}, labels.data(),
                        out.data(), out.data() + scene.n, execution);
      });
    }
    if (wants("merge_groups d=", p, " m=", m)) {
      const std::vector<double> means(anchors.begin(), anchors.end());
      const std::vector<double> small(m * std::max(p * p, kLinks * m), 1e-3);
      const View<const double> centres{means.data(), m, p};
      const Groups groups{{small.data(), 1, m},
                          centres,
                          {small.data(), m * p, p},
                          centres,
                          {small.data(), kLinks * m, m}};
      time(m, 2.0 * m * m * p * p, [&] {
        merge_groups(groups, {1, 1, 1, 1, 1, 1, 1, 1}, labels.data(), doubles.data(), execution);
      });
    }
  }

  void range(Index d) {
    if (!wants("column_range d=", d)) return;
    const Scene scene(512, 217, d);
    std::vector<float> out(2 * d);
    time(scene.n, 2.0 * scene.n * d, [&] { column_range(scene.X(), out.data(), execution); });
  }

  void fusion(Index d, Index m, Index k, Index n_sets) {
    if (!wants("fused_graph d=", d, " m=", m, " k=", k, " sets=", n_sets)) return;
    const Scene scene(512, 217, d);
    const std::vector<float> rows = scene.sample(m);
    const std::vector<AnchorSet> sets(n_sets, {0, d - 2, {rows.data(), m, d}, 1e-4f});
    std::vector<int32_t> indices(scene.n * k * n_sets);
    std::vector<float> weights(indices.size());
    time(scene.n, 2.0 * scene.n * m * d * n_sets, [&] {
      fused_graph(scene.X(), scene.coords(), sets, k, indices.data(), weights.data(), execution);
    });
  }

  void sparse(Index d, Index m, Index k) {
    const Scene scene(512, 217, d);
    const Index n = scene.n;
    const std::vector<float> rows = scene.sample(m);
    std::vector<int32_t> listed(n * k);
    std::vector<float> z(n * k), out(n * d);
    std::vector<int64_t> integers(m * m);
    std::vector<double> sums(m * d);
    anchor_graph(scene.X(), {rows.data(), m, d}, k, listed.data(), z.data(), execution);
    const Indices indices{listed.data(), n, k};
    const Floats weights{z.data(), n, k};
    if (wants("blend_neighbors d=", d, " k=", k)) {
      time(n, 1.0 * n * k * d,
           [&] { blend_neighbors(scene.X(), indices, 0.6, out.data(), execution); });
    }
    if (wants("graph_product p=", d, " k=", k)) {
      time(n, 2.0 * n * k * d,
           [&] { graph_product(indices, weights, {rows.data(), m, d}, out.data(), execution); });
    }
    if (wants("embed p=", d, " k=", k)) {
      time(n, 2.0 * n * k * d, [&] {
        embed(indices, weights, {rows.data(), m, d}, true, scene.X(), {}, out.data(), execution);
      });
    }
    if (wants("graph_gram m=", m, " k=", k)) {
      time(n, 2.0 * n * k * k,
           [&] { graph_gram(indices, weights, m, integers.data(), execution); });
    }
    if (wants("group_sums d=", d, " c=", m)) {
      time(n, 1.0 * n * d, [&] {
        group_sums(scene.X(), {listed.data(), n, 1}, m, sums.data(), integers.data(), execution);
      });
    }
  }

  std::string name{};
};

}  // namespace

int main(int argc, char** argv) try {
  set_simd_level_from_environment();
  Bench bench{argc > 1 ? argv[1] : "",
              {argc > 2 ? std::stol(argv[2]) : 1, {}},
              argc > 3 ? std::stoi(argv[3]) : 3};
  require(bench.repeats >= 1, "repeats must be at least 1");
  std::printf("%-50s %10s %10s %10s\n",
              (simd_level() + ", threads: " + to_text(bench.execution.n_threads)).c_str(), "ms",
              "ns/pixel", "Gop/s");
  const std::vector<Index> all_windows{3, 7, 11, 15};

  bench.passes(10);
  bench.filter(512, 200, {15});
  bench.filter(145, 200, all_windows);
  bench.filter(512, 12, {3});
  bench.filter(512, 12, {7});
  bench.filter(512, 12, all_windows);
  bench.filter(512, 24, all_windows);
  for (const Index radius : {3, 5, 7}) bench.neighbors(300, 12, {3}, radius);
  bench.neighbors(145, 200, all_windows, 7);
  bench.neighbors(145, 200, all_windows, std::nullopt);
  bench.anchors("anchor_graph", anchor_graph, 512, 200, 1000, 5);
  bench.anchors("anchor_graph", anchor_graph, 512, 16, 100, 8);
  bench.anchors("anchor_graph", anchor_graph, 512, 16, 200, 5);
  bench.anchors("anchor_graph", anchor_graph, 512, 32, 400, 16);
  bench.anchors("nearest_anchors", nearest_anchors, 16, 16, 16, 1);
  bench.anchors("nearest_anchors", nearest_anchors, 16, 48, 64, 2);
  bench.fusion(14, 128, 5, 3);
  bench.stored(200, 10, 128);
  bench.learning(200, 10, 128);
  bench.range(200);
  bench.projection(200, 16);
  bench.projection(103, 40);
  bench.sparse(16, 200, 8);
  bench.sparse(40, 400, 16);
  bench.views();
  bench.classifier(128, 16);
  bench.classifier(512, 8);
  for (const Index k : {4, 12}) bench.unmixing(200, k, false), bench.unmixing(200, k, true);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\nusage: sscag_bench [text in the name] [threads] [repeats]\n",
               error.what());
  return 2;
}
