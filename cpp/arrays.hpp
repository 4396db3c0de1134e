// Views of the caller's arrays, aligned scratch memory, and argument checks.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>

#include "simd/kernels.hpp"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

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

// Zeroed memory aligned for the widest vector. It is aligned by hand, because glibc cannot reuse a
// freed aligned block for the next of its size, and the heap would grow with every tile.
template <class T>
class Buffer {
 public:
  explicit Buffer(Index size = 0) {
    const std::size_t bytes = size * sizeof(T);
    std::size_t available = bytes + kAlignment;
    storage_.reset(new char[available]);
    void* start = storage_.get();
    data_ = static_cast<T*>(std::align(kAlignment, bytes, start, available));
    std::uninitialized_fill_n(data_, size, T{});
#ifdef __SANITIZE_ADDRESS__
    ASAN_POISON_MEMORY_REGION(storage_.get(), bytes + kAlignment - available);
    ASAN_POISON_MEMORY_REGION(data_ + size, available - bytes);
#endif
  }
  T* data() const { return data_; }
  T& operator[](Index i) const { return data_[i]; }

 private:
  static constexpr std::size_t kAlignment = kMaxLanes * sizeof(float);
  std::unique_ptr<char[]> storage_;
  T* data_;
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
