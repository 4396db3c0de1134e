// Run-time CPU dispatch: finds the instruction sets that this CPU runs, and holds the choice.
#include "dispatch.hpp"

#include <atomic>
#include <cstdlib>

#include "arrays.hpp"

namespace sscag {

namespace baseline {
extern const Kernels kKernels;
}
namespace avx2 {
extern const Kernels kKernels;
}
namespace avx512 {
extern const Kernels kKernels;
}

namespace {

struct Level {
  const char* name;
  const Kernels* kernels;
};

const std::vector<Level>& supported() {
  static const std::vector<Level> levels = [] {
    std::vector<Level> found{{"baseline", &baseline::kKernels}};
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
      found.push_back({"avx2", &avx2::kKernels});
      if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
        found.push_back({"avx512", &avx512::kKernels});
      }
    }
#endif
    return found;
  }();
  return levels;
}

std::atomic<const Level*>& current() {
  static std::atomic<const Level*> level{&supported().back()};
  return level;
}

void choose(const char* setting, const std::string& name) {
  std::string choices;
  for (const Level& level : supported()) {
    if (name == level.name) {
      current() = &level;
      return;
    }
    choices += (choices.empty() ? "" : ", ") + std::string(level.name);
  }
  require(false, setting, " is '", name, "', but the levels that this CPU runs are: ", choices);
}

}  // namespace

const Kernels& kernels() { return *current().load()->kernels; }

std::vector<std::string> simd_levels() {
  std::vector<std::string> names;
  for (const Level& level : supported()) names.emplace_back(level.name);
  return names;
}

std::string simd_level() { return current().load()->name; }

void set_simd_level(const std::string& name) { choose("the SIMD level", name); }

void set_simd_level_from_environment() {
  const char* name = std::getenv("SSCAG_SIMD");
  if (name && *name) choose("SSCAG_SIMD", name);
}

}  // namespace sscag
