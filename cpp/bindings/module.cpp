// The Python module sscag._core. Only the files in this folder know of Python.
#include "dispatch.hpp"
#include "support.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace sscag;
  set_simd_level_from_environment();
  module.doc() = "The compiled kernels. _core.pyi documents them.";

  add_spectra(module);
  add_clustering(module);
  add_classification(module);
  add_unmixing(module);

  module.def("simd_level", simd_level);
  module.def("simd_levels", simd_levels);
  module.def("set_simd_level", set_simd_level, "name"_a);
  module.def("openmp_version", openmp_version);
}
