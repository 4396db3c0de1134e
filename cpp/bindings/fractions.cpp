// The binding of the unmixing solver.
#include "support.hpp"
#include "unmixing.hpp"

namespace sscag {

void add_unmixing(py::module_& module) {
  module.attr("MAX_ENDMEMBERS") = kMaxEndmembers;
  module.def(
      "unmix",
      [](const py::array& X, const py::array& gain, const py::array& offset,
         const py::array& endmembers, bool sums_to_one, Index n_threads) {
        const Floats pixels = view<float>("X", X);
        const auto gains = view<double>("gain", gain, 1);
        const auto offsets = view<double>("offset", offset, 1);
        const auto spectra = view<double>("endmembers", endmembers);
        require_count("the number of endmembers", spectra.rows, kMaxEndmembers);
        Result<float> coefficients({pixels.rows, spectra.rows}), errors({pixels.rows});
        run(n_threads, {}, [&](const Execution& execution) {
          unmix(pixels, gains, offsets, spectra, sums_to_one, coefficients.data, errors.data,
                execution);
        });
        return py::make_tuple(coefficients.array, errors.array);
      },
      "X"_a, "gain"_a, "offset"_a, "endmembers"_a, "sums_to_one"_a, "n_threads"_a);
}

}  // namespace sscag
