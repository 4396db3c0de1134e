// Chooses among the builds of cpp/simd at run time.
#pragma once

#include <string>
#include <vector>

#include "simd/kernels.hpp"

namespace sscag {

// The kernels in force: the best that this CPU runs, unless set_simd_level chose others.
const Kernels& kernels();

// The levels that this CPU runs, slowest first.
std::vector<std::string> simd_levels();
std::string simd_level();
void set_simd_level(const std::string& name);

// Obeys SSCAG_SIMD if it is set.
void set_simd_level_from_environment();

}  // namespace sscag
