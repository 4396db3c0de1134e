// The bindings of the kernels that the taught classifier uses.
#include "kernel_classifier.hpp"
#include "spatial_views.hpp"
#include "support.hpp"

namespace sscag {
namespace {

using ViewTuples =
    std::vector<std::tuple<Index, Index, std::vector<Index>, std::vector<double>, bool>>;
using TermTuples = std::vector<std::tuple<Index, py::array, float>>;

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

}  // namespace

void add_classification(py::module_& module) {
  module.def("spatial_views", bind_spatial_views, "X"_a, "coords"_a, "views"_a, "n_threads"_a);
}

}  // namespace sscag
