cmake_minimum_required(VERSION 3.18...3.31)
project(sscag LANGUAGES CXX)

option(SSCAG_PYTHON "Build the Python module" ON)
option(SSCAG_CHECKS "Build sscag_checks, which tests the kernels without Python" OFF)
option(SSCAG_BENCH "Build sscag_bench, the microbenchmarks" OFF)
option(SSCAG_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(SSCAG_WERROR "Treat warnings as errors" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

# Only explicit fma() calls fuse, so every code path rounds a given pixel alike.
add_compile_options(-Wall -Wextra -ffp-contract=off -fno-math-errno)
if(SSCAG_WERROR)
  add_compile_options(-Werror)
endif()
if(SSCAG_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow)
  add_compile_options(${sanitizers} -fno-sanitize-recover=all -fno-omit-frame-pointer -O1 -g1)
  add_link_options(${sanitizers})
endif()

if(SSCAG_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
else()
  find_package(Python QUIET COMPONENTS Interpreter)
endif()

# Sets `variable` to a folder inside a Python distribution, or to nothing if it is not installed.
function(locate_in_distribution variable distribution folder)
  if(Python_EXECUTABLE)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c
              "import importlib.metadata as m; print(m.distribution('${distribution}').locate_file('${folder}'))"
      OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${variable} "${found}" PARENT_SCOPE)
  endif()
endfunction()

locate_in_distribution(eigen_hint cmeel-eigen cmeel.prefix)
find_package(Eigen3 REQUIRED NO_MODULE HINTS ${eigen_hint} NO_CMAKE_FIND_ROOT_PATH)
find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(Threads REQUIRED)

file(GLOB core_sources CONFIGURE_DEPENDS cpp/*.cpp)
add_library(sscag_core STATIC ${core_sources})
target_include_directories(sscag_core PUBLIC cpp)
target_compile_definitions(sscag_core PRIVATE EIGEN_DONT_PARALLELIZE)
target_link_libraries(sscag_core PRIVATE Eigen3::Eigen OpenMP::OpenMP_CXX Threads::Threads)

# Compiles cpp/simd into the namespace sscag::<level>; further arguments are compiler flags.
file(GLOB simd_sources CONFIGURE_DEPENDS cpp/simd/*.cpp)
function(add_simd_level level)
  add_library(sscag_${level} OBJECT ${simd_sources})
  target_include_directories(sscag_${level} PRIVATE cpp)
  target_compile_definitions(sscag_${level} PRIVATE SSCAG_LEVEL=${level})
  target_compile_options(sscag_${level} PRIVATE ${ARGN})
  target_sources(sscag_core PRIVATE $<TARGET_OBJECTS:sscag_${level}>)
endfunction()

add_simd_level(baseline)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ cstddef SSCAG_X86_64)
if(SSCAG_X86_64)
  add_simd_level(avx2 -mavx2 -mfma)
  add_simd_level(avx512 -mavx512f -mavx512dq -mfma)
endif()

if(SSCAG_PYTHON)
  locate_in_distribution(pybind11_hint pybind11 pybind11)
  find_package(pybind11 CONFIG REQUIRED HINTS ${pybind11_hint})
  file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  # NO_EXTRAS: link-time optimisation has nothing to gain across instruction sets.
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE sscag_core)
  install(TARGETS _core LIBRARY DESTINATION sscag)
endif()

if(SSCAG_CHECKS)
  file(GLOB check_sources CONFIGURE_DEPENDS cpp/checks/*.cpp)
  add_executable(sscag_checks ${check_sources})
  target_link_libraries(sscag_checks PRIVATE sscag_core)
  enable_testing()
  add_test(NAME kernels COMMAND sscag_checks)
endif()

if(SSCAG_BENCH)
  file(GLOB bench_sources CONFIGURE_DEPENDS bench/cpp/*.cpp)
  add_executable(sscag_bench ${bench_sources})
  target_link_libraries(sscag_bench PRIVATE sscag_core)
endif()
