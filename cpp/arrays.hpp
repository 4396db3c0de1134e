// Views of the caller's arrays, aligned scratch memory, and argument checks.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <new>
#include <stdexcept>
#include <string>

#include "simd/kernels.hpp"

namespace sscag {

// A row-major matrix that someone else owns.
template <class T>
struct View {
  T* data;
  Index rows, cols;

  T* row(Index i) const { return data + i * cols; }
  Index size() const { return rows * cols; }
  View slice(Index first, Index count) const { return {row(first), count, cols}; }
};

using Floats = View<const float>;
using Indices = View<const int32_t>;
using Coords = View<const int64_t>;

// Zeroed memory aligned for the widest vector.
template <class T>
class Buffer {
 public:
  explicit Buffer(Index size = 0)
      : data_(static_cast<T*>(::operator new(size * sizeof(T), kAlignment))) {
    std::fill_n(data_.get(), size, T{});
  }
  T* data() const { return data_.get(); }
  T& operator[](Index i) const { return data_.get()[i]; }

 private:
  static constexpr std::align_val_t kAlignment{kMaxLanes * sizeof(float)};
  struct Release {
    void operator()(T* data) const { ::operator delete(data, kAlignment); }
  };
  std::unique_ptr<T, Release> data_;
};

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }

inline std::string to_text(const char* text) { return text; }
inline std::string to_text(const std::string& text) { return text; }
template <class Number>
std::string to_text(Number number) {
  return std::to_string(number);
}

// Throws the concatenated message, which Python sees as a ValueError, unless `condition` holds.
template <class... Parts>
void require(bool condition, const Parts&... message) {
  if (!condition) throw std::invalid_argument((to_text(message) + ...));
}

template <class T>
void require_shape(const char* name, View<T> array, Index rows, Index cols) {
  require(array.rows == rows && array.cols == cols, name, " must have shape (", rows, ", ", cols,
          "), got (", array.rows, ", ", array.cols, ")");
}

// Rows and columns are numbered in 32 bits throughout.
template <class T>
void require_matrix(const char* name, View<T> array) {
  require(array.cols >= 1, name, " must have at least one column");
  require(array.rows <= INT32_MAX && array.cols <= INT32_MAX, name,
          " must have fewer than 2^31 rows and columns");
}

}  // namespace sscag
