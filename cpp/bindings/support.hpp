// What every binding uses. A binding takes views of its arrays, allocates the result, releases the
// GIL and makes one call.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "arrays.hpp"
#include "parallel.hpp"

namespace py = pybind11;
using namespace py::literals;

namespace sscag {

using Progress = std::optional<py::function>;
using Shape = std::vector<py::ssize_t>;

// The array as a matrix whose columns are its last axis. Nothing is converted or copied.
template <class T>
View<const T> view(const char* name, const py::array& array, int ndim = 2) {
  if (!py::isinstance<py::array_t<T>>(array)) {
    throw py::type_error(std::string(name) + " must have dtype " +
                         std::string(py::str(py::dtype::of<T>())) + ", got " +
                         std::string(py::str(array.dtype())));
  }
  require(array.ndim() == ndim, name, " must be ", ndim, "-dimensional, got ", array.ndim(),
          " dimensions");
  require((array.flags() & py::array::c_style) &&
              reinterpret_cast<uintptr_t>(array.data()) % alignof(T) == 0,
          name, " must be C-contiguous and aligned");
  Index rows = 1;
  for (int axis = 0; axis < ndim - 1; ++axis) rows *= array.shape(axis);
  return {static_cast<const T*>(array.data()), rows, array.shape(ndim - 1)};
}

// A new array, with a pointer that may be used without the GIL.
template <class T>
struct Result {
  explicit Result(const Shape& shape) : array(shape), data(array.mutable_data()) {}
  py::array_t<T> array;
  T* data;
};

// Checks a count before an array of that size is allocated.
inline void require_count(const char* name, Index count, Index limit) {
  require(count >= 1 && count <= limit, name, " must be between 1 and ", limit, ", got ", count);
}

template <class Kernel>
void run(Index n_threads, const Progress& progress, Kernel kernel) {
  const auto poll = [&](double fraction) {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (progress) (*progress)(fraction);
  };
  {
    const py::gil_scoped_release released;
    kernel(Execution{n_threads, poll});
  }
  if (progress) (*progress)(1.0);
}

constexpr Index kMaxCount = 1 << 16;

// Each file of bindings has one of these functions, which adds its kernels to the module.
void add_spectra(py::module_& module);
void add_clustering(py::module_& module);
void add_classification(py::module_& module);
void add_unmixing(py::module_& module);

}  // namespace sscag
