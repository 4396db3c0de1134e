// The bindings of the kernels that the clustering methods use.
#include "anchors.hpp"
#include "filter.hpp"
#include "merging.hpp"
#include "neighbors.hpp"
#include "position_hash.hpp"
#include "seeding.hpp"
#include "sparse.hpp"
#include "support.hpp"

namespace sscag {
namespace {

py::array bind_filter(const py::array& X, const py::array& coords,
                      const std::vector<Index>& windows, double gamma, bool average,
                      Index n_threads, const Progress& progress) {
  const auto x = view<float>("X", X);
  const auto positions = view<int64_t>("coords", coords);
  const Index n_scales = window_halves(windows).size();
  const Result<float> out(average ? Shape{x.rows, x.cols} : Shape{n_scales, x.rows, x.cols});
  run(n_threads, progress, [&](const Execution& execution) {
    weighted_mean_filter(x, positions, windows, gamma, average, out.data, execution);
  });
  return out.array;
}

py::array bind_strided_filter(const py::array& X, const py::array& coords,
                              const std::vector<Index>& windows, const std::vector<double>& gammas,
                              Index n_threads) {
  const auto x = view<float>("X", X);
  const auto positions = view<int64_t>("coords", coords);
  const Result<float> out({x.rows, x.cols});
  run(n_threads, {}, [&](const Execution& execution) {
    strided_filter(x, positions, windows, gammas, out.data, execution);
  });
  return out.array;
}

py::tuple bind_neighbors(const py::array& X, const py::array& filtered, const py::array& coords,
                         const std::vector<Index>& windows, Index k, std::optional<Index> radius,
                         Index n_threads, const Progress& progress) {
  const auto x = view<float>("X", X), scales = view<float>("filtered", filtered, 3);
  const auto positions = view<int64_t>("coords", coords);
  require(filtered.shape(0) == Index(windows.size()) && filtered.shape(1) == x.rows &&
              scales.cols == x.cols,
          "filtered must have shape (", windows.size(), ", ", x.rows, ", ", x.cols, "), got (",
          filtered.shape(0), ", ", filtered.shape(1), ", ", scales.cols, ")");
  require_count("k", k, kMaxCount);
  const Result<int32_t> indices({x.rows, k});
  const Result<float> distances({x.rows, k});
  run(n_threads, progress, [&](const Execution& execution) {
    spatial_spectral_neighbors(x, scales, positions, windows, k, radius, indices.data,
                               distances.data, execution);
  });
  return py::make_tuple(indices.array, distances.array);
}

template <decltype(anchor_graph) select>
py::tuple bind_anchors(const py::array& X, const py::array& anchors, Index k, Index n_threads,
                       const Progress& progress) {
  const auto x = view<float>("X", X), u = view<float>("anchors", anchors);
  require(k >= 1 && k <= u.rows, "k must be at least 1 and fit the number of anchors, ", u.rows,
          ", got ", k);
  const Result<int32_t> indices({x.rows, k});
  const Result<float> values({x.rows, k});
  run(n_threads, progress,
      [&](const Execution& execution) { select(x, u, k, indices.data, values.data, execution); });
  return py::make_tuple(indices.array, values.array);
}

py::tuple bind_label_by_anchor(const py::array& X, const py::array& anchors, const py::array& reach,
                               Index n_threads) {
  const auto x = view<float>("X", X), u = view<float>("anchors", anchors);
  const auto ordinary = view<float>("reach", reach, 1);
  const Result<int32_t> labels(Shape{x.rows});
  const Result<float> codes(Shape{x.rows}), novelty(Shape{x.rows});
  run(n_threads, {}, [&](const Execution& execution) {
    label_by_anchor(x, u, ordinary, labels.data, codes.data, novelty.data, execution);
  });
  return py::make_tuple(labels.array, codes.array, novelty.array);
}

py::array bind_blend(const py::array& X, const py::array& indices, double alpha, Index n_threads) {
  const auto x = view<float>("X", X);
  const auto listed = view<int32_t>("indices", indices);
  const Result<float> out({x.rows, x.cols});
  run(n_threads, {},
      [&](const Execution& execution) { blend_neighbors(x, listed, alpha, out.data, execution); });
  return out.array;
}

py::tuple bind_fused_graph(const py::array& X, const py::array& coords,
                           const std::vector<std::tuple<Index, Index, py::array, float>>& arrays,
                           Index k, Index n_threads) {
  const auto x = view<float>("X", X);
  const auto positions = view<int64_t>("coords", coords);
  std::vector<AnchorSet> sets;
  for (const auto& [start, stop, anchors, position_scale] : arrays) {
    sets.push_back({start, stop, view<float>("anchors", anchors), position_scale});
  }
  require_count("k", k, kMaxCount);
  const Result<int32_t> indices({x.rows, k * Index(sets.size())});
  const Result<float> weights({x.rows, k * Index(sets.size())});
  run(n_threads, {}, [&](const Execution& execution) {
    fused_graph(x, positions, sets, k, indices.data, weights.data, execution);
  });
  return py::make_tuple(indices.array, weights.array);
}

py::array bind_embed(const py::array& indices, const py::array& weights, const py::array& table,
                     bool unit_rows, const py::array& X, const py::array& factors,
                     Index n_threads) {
  const auto listed = view<int32_t>("indices", indices);
  const auto z = view<float>("weights", weights), rows = view<float>("table", table);
  const auto x = view<float>("X", X), scales = view<float>("factors", factors, 1);
  const Result<float> out({listed.rows, rows.cols + scales.cols});
  run(n_threads, {}, [&](const Execution& execution) {
    embed(listed, z, rows, unit_rows, x, scales, out.data, execution);
  });
  return out.array;
}

py::array bind_graph_product(const py::array& indices, const py::array& weights,
                             const py::array& table, Index n_threads) {
  const auto listed = view<int32_t>("indices", indices);
  const auto z = view<float>("weights", weights), rows = view<float>("table", table);
  const Result<float> out({listed.rows, rows.cols});
  run(n_threads, {},
      [&](const Execution& execution) { graph_product(listed, z, rows, out.data, execution); });
  return out.array;
}

py::array bind_graph_gram(const py::array& indices, const py::array& weights, Index m,
                          Index n_threads) {
  const auto listed = view<int32_t>("indices", indices);
  const auto z = view<float>("weights", weights);
  require_count("m", m, kMaxCount);
  const Result<int64_t> out({m, m});
  run(n_threads, {},
      [&](const Execution& execution) { graph_gram(listed, z, m, out.data, execution); });
  return out.array;
}

py::tuple bind_group_sums(const py::array& X, const py::array& labels, Index c, Index n_threads) {
  const auto x = view<float>("X", X);
  const auto groups = view<int32_t>("labels", labels, 1);
  require_count("c", c, 1 << 24);
  const Result<double> sums({c, x.cols});
  const Result<int64_t> counts(Shape{c});
  run(n_threads, {}, [&](const Execution& execution) {
    group_sums(x, groups, c, sums.data, counts.data, execution);
  });
  return py::make_tuple(sums.array, counts.array);
}

py::array bind_random_keys(const py::array& coords, uint64_t key) {
  const auto positions = view<int64_t>("coords", coords);
  const Result<double> out(Shape{positions.rows});
  run(1, {}, [&](const Execution&) { random_keys(positions, key, out.data); });
  return out.array;
}

py::array bind_keys_below(Index top, Index left, Index height, Index width, uint64_t key,
                          double share) {
  std::vector<int64_t> found;
  run(1, {}, [&](const Execution&) { found = keys_below({top, left, height, width}, key, share); });
  return py::array_t<int64_t>(found.size(), found.data());
}

py::tuple bind_stratified_sample(const py::array& coords, const std::array<Index, 2>& origin,
                                 const std::array<Index, 2>& steps, Index reach,
                                 const py::array& forced) {
  const auto positions = view<int64_t>("coords", coords),
             listed = view<int64_t>("forced", forced, 1);
  PairedSample sample;
  run(1, {}, [&](const Execution&) {
    sample =
        stratified_sample(positions, {origin[0], origin[1], steps[0], steps[1]}, reach, listed);
  });
  const Result<int64_t> pairs({2, Index(sample.firsts.size())});
  int64_t* const second_row = std::copy(sample.firsts.begin(), sample.firsts.end(), pairs.data);
  std::copy(sample.seconds.begin(), sample.seconds.end(), second_row);
  return py::make_tuple(py::array_t<int64_t>(sample.drawn.size(), sample.drawn.data()),
                        pairs.array);
}

py::array bind_pair_distances(const py::array& X, const py::array& pairs, Index n_threads) {
  const auto x = view<float>("X", X);
  const auto listed = view<int64_t>("pairs", pairs);
  const Result<float> out(Shape{listed.cols});
  run(n_threads, {},
      [&](const Execution& execution) { pair_distances(x, listed, out.data, execution); });
  return out.array;
}

py::array bind_seeds(const py::array& X, const py::array& draws) {
  const auto x = view<float>("X", X);
  const auto numbers = view<double>("draws", draws, 1);
  std::vector<int32_t> seeds;
  run(1, {}, [&](const Execution& execution) { seeds = spread_seeds(x, numbers, execution); });
  return py::array_t<int32_t>(seeds.size(), seeds.data());
}

py::array bind_group_scatter(const py::array& X, const py::array& labels, const py::array& means) {
  const auto x = view<float>("X", X), centres = view<float>("means", means);
  const auto groups = view<int32_t>("labels", labels, 1);
  const Result<double> out({centres.rows, x.cols, x.cols});
  run(1, {}, [&](const Execution&) { group_scatter(x, groups, centres, out.data); });
  return out.array;
}

py::tuple bind_merge(const py::array& sizes, const py::array& means, const py::array& scatter,
                     const py::array& unwhitened_means, const py::array& links,
                     const py::object& cost) {
  const Groups groups{view<double>("sizes", sizes, 1), view<double>("means", means),
                      view<double>("scatter", scatter, 3),
                      view<double>("unwhitened_means", unwhitened_means),
                      view<double>("links", links, 3)};
  const auto field = [&](const char* name) { return cost.attr(name).cast<double>(); };
  const MergeCost rule{field("spread"),        field("spread_floor"), field("size"),
                       field("affinity"),      field("floor"),        field("sharp_edge"),
                       field("contact_floor"), field("gap")};
  require_count("The number of groups", groups.means.rows, kMaxCount);
  const Result<int32_t> merges({groups.means.rows - 1, 2});
  const Result<double> heights(Shape{groups.means.rows - 1});
  run(1, {}, [&](const Execution& execution) {
    merge_groups(groups, rule, merges.data, heights.data, execution);
  });
  return py::make_tuple(merges.array, heights.array);
}

}  // namespace

void add_clustering(py::module_& module) {
  module.attr("GRAM_BITS") = kGramBits;
  module.attr("CODE_BITS") = py::make_tuple(kAnchorBits, kRatioBits, kInlierBits);

  module.def("weighted_mean_filter", bind_filter, "X"_a, "coords"_a, "windows"_a, "gamma"_a,
             "average"_a, "n_threads"_a, "progress"_a = py::none());
  module.def("strided_filter", bind_strided_filter, "X"_a, "coords"_a, "windows"_a, "gammas"_a,
             "n_threads"_a);
  module.def("spatial_spectral_neighbors", bind_neighbors, "X"_a, "filtered"_a, "coords"_a,
             "windows"_a, "k"_a, "radius"_a, "n_threads"_a, "progress"_a = py::none());
  module.def("blend_neighbors", bind_blend, "X"_a, "indices"_a, "alpha"_a, "n_threads"_a);
  module.def("anchor_graph", bind_anchors<anchor_graph>, "X"_a, "anchors"_a, "k"_a, "n_threads"_a,
             "progress"_a = py::none());
  module.def("nearest_anchors", bind_anchors<nearest_anchors>, "X"_a, "anchors"_a, "k"_a,
             "n_threads"_a, "progress"_a = py::none());
  module.def("fused_graph", bind_fused_graph, "X"_a, "coords"_a, "sets"_a, "k"_a, "n_threads"_a);
  module.def("label_by_anchor", bind_label_by_anchor, "X"_a, "anchors"_a, "reach"_a, "n_threads"_a);
  module.def("stratified_sample", bind_stratified_sample, "coords"_a, "origin"_a, "steps"_a,
             "reach"_a, "forced"_a);
  module.def("pair_distances", bind_pair_distances, "X"_a, "pairs"_a, "n_threads"_a);
  module.def("embed", bind_embed, "indices"_a, "weights"_a, "table"_a, "unit_rows"_a, "X"_a,
             "factors"_a, "n_threads"_a);
  module.def("graph_product", bind_graph_product, "indices"_a, "weights"_a, "table"_a,
             "n_threads"_a);
  module.def("graph_gram", bind_graph_gram, "indices"_a, "weights"_a, "m"_a, "n_threads"_a);
  module.def("group_sums", bind_group_sums, "X"_a, "labels"_a, "c"_a, "n_threads"_a);
  module.def("random_keys", bind_random_keys, "coords"_a, "key"_a);
  module.def("keys_below", bind_keys_below, "top"_a, "left"_a, "height"_a, "width"_a, "key"_a,
             "share"_a);
  module.def("spread_seeds", bind_seeds, "X"_a, "draws"_a);
  module.def("group_scatter", bind_group_scatter, "X"_a, "labels"_a, "means"_a);
  module.def("merge_groups", bind_merge, "sizes"_a, "means"_a, "scatter"_a, "unwhitened_means"_a,
             "links"_a, "cost"_a);
}

}  // namespace sscag
