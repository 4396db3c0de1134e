// The bindings of the kernels that the taught classifier uses.
#include "kernel_classifier.hpp"
#include "spatial_views.hpp"
#include "support.hpp"

namespace sscag {
namespace {

using ViewTuples =
    std::vector<std::tuple<Index, Index, std::vector<Index>, std::vector<double>, bool>>;
using TermTuples = std::vector<std::tuple<Index, py::array, float>>;

std::vector<KernelTerm> as_terms(const TermTuples& tuples) {
  std::vector<KernelTerm> terms;
  for (const auto& [start, matrix, weight] : tuples) {
    terms.push_back({start, view<float>("matrix", matrix), weight});
  }
  return terms;
}

py::array bind_spatial_views(const py::array& X, const py::array& coords, const ViewTuples& tuples,
                             Index n_threads) {
  const auto x = view<float>("X", X);
  const auto positions = view<int64_t>("coords", coords);
  std::vector<SpatialView> views;
  for (const auto& [start, stop, windows, gammas, with_deviations] : tuples) {
    views.push_back({start, stop, windows, gammas, with_deviations});
  }
  const Result<float> out({x.rows, total_width(views, x.cols)});
  run(n_threads, {},
      [&](const Execution& execution) { spatial_views(x, positions, views, out.data, execution); });
  return out.array;
}

py::array bind_kernel_matrix(const py::array& X, const py::array& centres, const TermTuples& tuples,
                             Index n_threads) {
  const auto x = view<float>("X", X), points = view<float>("centres", centres);
  const auto terms = as_terms(tuples);
  require_count("The number of centres", points.rows, kMaxCount);
  const Result<float> out({x.rows, points.rows});
  run(n_threads, {},
      [&](const Execution& execution) { kernel_matrix(x, points, terms, out.data, execution); });
  return out.array;
}

py::tuple bind_kernel_classify(const py::array& X, const py::array& centres,
                               const TermTuples& tuples, const py::array& coefficients,
                               Index n_threads) {
  const auto x = view<float>("X", X), points = view<float>("centres", centres);
  const auto table = view<float>("coefficients", coefficients);
  const auto terms = as_terms(tuples);
  const Result<int32_t> classes(Shape{x.rows});
  const Result<float> margins(Shape{x.rows}), similarities(Shape{x.rows});
  run(n_threads, {}, [&](const Execution& execution) {
    kernel_classify(x, points, terms, table, classes.data, margins.data, similarities.data,
                    execution);
  });
  return py::make_tuple(classes.array, margins.array, similarities.array);
}

}  // namespace

void add_classification(py::module_& module) {
  module.def("spatial_views", bind_spatial_views, "X"_a, "coords"_a, "views"_a, "n_threads"_a);
  module.def("kernel_matrix", bind_kernel_matrix, "X"_a, "centres"_a, "terms"_a, "n_threads"_a);
  module.def("kernel_classify", bind_kernel_classify, "X"_a, "centres"_a, "terms"_a,
             "coefficients"_a, "n_threads"_a);
}

}  // namespace sscag
