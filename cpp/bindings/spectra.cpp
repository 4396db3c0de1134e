// The bindings of the kernels that read whole spectra, as floats or as a file stores them.
#include "spectra.hpp"

#include "support.hpp"

namespace sscag {
namespace {

StoredType stored_type(const py::array& values) {
  if (py::isinstance<py::array_t<uint8_t>>(values)) return StoredType::kUint8;
  if (py::isinstance<py::array_t<int16_t>>(values)) return StoredType::kInt16;
  if (py::isinstance<py::array_t<uint16_t>>(values)) return StoredType::kUint16;
  if (py::isinstance<py::array_t<float>>(values)) return StoredType::kFloat32;
  throw py::type_error("values must have dtype uint8, int16, uint16 or float32");
}

StoredPixels stored_pixels(const py::array& values, const py::array& wanted,
                           const py::array& bands) {
  require(values.ndim() == 3, "values must be 3-dimensional, got ", values.ndim(), " dimensions");
  const StoredCube cube{static_cast<const char*>(values.data()),
                        stored_type(values),
                        values.shape(0),
                        values.shape(1),
                        values.shape(2),
                        values.strides(0),
                        values.strides(1),
                        values.strides(2)};
  return {cube, view<uint8_t>("wanted", wanted, 1), view<int64_t>("bands", bands, 1)};
}

std::optional<Floats> floor_of(const std::optional<py::array>& floor) {
  if (!floor) return std::nullopt;
  return view<float>("floor", *floor, 1);
}

using ProjectionArrays =
    std::vector<std::tuple<std::optional<py::array>, py::array, py::array, py::array, py::array>>;

// `pixels` is a matrix of floats or a StoredPixels.
template <class Pixels>
py::array project_pixels(const Pixels& pixels, Index n, const ProjectionArrays& arrays,
                         Index n_threads) {
  std::vector<Projection> projections;
  Index n_components = 0;
  for (const auto& [floor, offset, matrix, low, high] : arrays) {
    projections.push_back({floor_of(floor), view<float>("offset", offset, 1),
                           view<float>("matrix", matrix), view<float>("low", low, 1),
                           view<float>("high", high, 1)});
    n_components += projections.back().matrix.cols;
  }
  const Result<float> out({n, n_components});
  run(n_threads, {},
      [&](const Execution& execution) { project(pixels, projections, out.data, execution); });
  return out.array;
}

py::array bind_project(const py::array& X, const ProjectionArrays& arrays, Index n_threads) {
  const auto x = view<float>("X", X);
  return project_pixels(x, x.rows, arrays, n_threads);
}

py::array bind_project_stored(const py::array& values, const py::array& wanted,
                              const py::array& bands, const ProjectionArrays& arrays,
                              Index n_threads) {
  const StoredPixels pixels = stored_pixels(values, wanted, bands);
  return project_pixels(pixels, pixels.rows(), arrays, n_threads);
}

void bind_gather(const py::array& values, const py::array& wanted, const py::array& bands,
                 py::array& out, Index n_threads) {
  const StoredPixels pixels = stored_pixels(values, wanted, bands);
  const auto shape = view<float>("out", out);
  const View<float> rows{static_cast<float*>(out.mutable_data()), shape.rows, shape.cols};
  run(n_threads, {}, [&](const Execution& execution) { gather_spectra(pixels, rows, execution); });
}

py::array bind_column_range(const py::array& X, Index n_threads) {
  const auto x = view<float>("X", X);
  const Result<float> out({2, x.cols});
  run(n_threads, {}, [&](const Execution& execution) { column_range(x, out.data, execution); });
  return out.array;
}

py::array bind_stored_range(const py::array& values, const py::array& wanted,
                            const py::array& bands, Index n_threads) {
  const StoredPixels pixels = stored_pixels(values, wanted, bands);
  const Result<float> out({2, pixels.cols()});
  run(n_threads, {},
      [&](const Execution& execution) { column_range(pixels, out.data, execution); });
  return out.array;
}

py::tuple bind_sum_stored(const py::array& values, const py::array& wanted, const py::array& bands,
                          const py::array& labels, Index c, bool with_range, Index n_threads) {
  const StoredPixels pixels = stored_pixels(values, wanted, bands);
  const auto groups = view<int32_t>("labels", labels, 1);
  require_count("c", c, kMaxCount);
  const Result<double> sums({c, pixels.cols()});
  const Result<float> range({2, pixels.cols()});
  run(n_threads, {}, [&](const Execution& execution) {
    sum_spectra(pixels, groups, c, sums.data, with_range ? range.data : nullptr, execution);
  });
  return py::make_tuple(sums.array, with_range ? py::object(range.array) : py::none());
}

py::array bind_band_moments(const py::array& X, const std::optional<py::array>& floor) {
  const auto x = view<float>("X", X);
  const auto floors = floor_of(floor);
  const Result<double> out({2, x.cols});
  run(1, {}, [&](const Execution& execution) { band_moments(x, floors, out.data, execution); });
  return out.array;
}

py::array bind_bin_bands(const py::array& X, const std::optional<py::array>& floor,
                         const py::array& offset, const py::array& weights, Index run_length,
                         Index n_threads) {
  const auto x = view<float>("X", X);
  const auto floors = floor_of(floor);
  const auto offsets = view<float>("offset", offset, 1),
             scales = view<float>("weights", weights, 1);
  require_count("run", run_length, x.cols);
  const Result<float> out({x.rows, ceil_div(x.cols, run_length)});
  run(n_threads, {}, [&](const Execution& execution) {
    bin_bands(x, floors, offsets, scales, run_length, out.data, execution);
  });
  return out.array;
}

}  // namespace

void add_spectra(py::module_& module) {
  module.def("gather_spectra", bind_gather, "values"_a, "wanted"_a, "bands"_a, "out"_a,
             "n_threads"_a);
  module.def("column_range", bind_column_range, "X"_a, "n_threads"_a);
  module.def("stored_range", bind_stored_range, "values"_a, "wanted"_a, "bands"_a, "n_threads"_a);
  module.def("sum_stored", bind_sum_stored, "values"_a, "wanted"_a, "bands"_a, "labels"_a, "c"_a,
             "with_range"_a, "n_threads"_a);
  module.def("project", bind_project, "X"_a, "projections"_a, "n_threads"_a);
  module.def("project_stored", bind_project_stored, "values"_a, "wanted"_a, "bands"_a,
             "projections"_a, "n_threads"_a);
  module.def("band_moments", bind_band_moments, "X"_a, "floor"_a);
  module.def("bin_bands", bind_bin_bands, "X"_a, "floor"_a, "offset"_a, "weights"_a, "run"_a,
             "n_threads"_a);
}

}  // namespace sscag
