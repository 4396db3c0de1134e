// Finds pixels by position, in time and memory that follow their number and not their extent.
#pragma once

#include <vector>

#include "arrays.hpp"

namespace sscag {

constexpr int kMaxWindow = 101;

// Half the side of each window. The windows must be odd and increasing.
std::vector<int> window_halves(const std::vector<Index>& windows);

struct Box {
  Index top, left, height, width;

  Box grown(Index rows, Index cols) const {
    return {top - rows, left - cols, height + 2 * rows, width + 2 * cols};
  }
};

class Grid {
 public:
  static constexpr Index kMaxCoordinate = Index{1} << 40;

  // `coords` holds (row, column) for each of n pixels, strictly increasing in row-major order.
  Grid(Coords coords, Index n);

  Index row(Index pixel) const { return coords_.row(pixel)[0]; }
  Index col(Index pixel) const { return coords_.row(pixel)[1]; }

  const int64_t* coords() const { return coords_.data; }

  // The largest difference between two rows or two columns. There must be a pixel.
  Index extent() const { return std::max(rows_.back() - rows_.front(), max_col_ - min_col_); }

  // The boxes of a height x width tiling that hold a pixel.
  std::vector<Box> blocks(Index height, Index width) const;

  // Calls visit(row, first, last) for the pixels [first, last) of each row that lie in the box.
  template <class Visit>
  void for_each_run(const Box& box, Visit visit) const {
    Index line = std::lower_bound(rows_.begin(), rows_.end(), box.top) - rows_.begin();
    for (; line < Index(rows_.size()) && rows_[line] < box.top + box.height; ++line) {
      const Index first = seek(starts_[line], starts_[line + 1], box.left);
      const Index last = seek(first, starts_[line + 1], box.left + box.width);
      if (first < last) visit(rows_[line], first, last);
    }
  }

  // Calls visit(row, first, last) for the pixels [first, last) of each row that has any.
  template <class Visit>
  void for_each_row(Visit visit) const {
    for (size_t line = 0; line < rows_.size(); ++line) {
      visit(rows_[line], starts_[line], starts_[line + 1]);
    }
  }

  // The pixel at a position, or -1 if there is none.
  Index find(Index row, Index column) const {
    if (rows_.empty() || row < rows_.front() || row > rows_.back()) return -1;
    // If no row is empty, the row's index in the list needs no search.
    size_t line = row - rows_.front();
    if (line >= rows_.size() || rows_[line] != row) {
      line = std::lower_bound(rows_.begin(), rows_.end(), row) - rows_.begin();
      if (rows_[line] != row) return -1;
    }
    return find_in_row(starts_[line], starts_[line + 1], column);
  }

  // The same among the pixels [first, last) of one row.
  Index find_in_row(Index first, Index last, Index column) const {
    if (column < col(first) || column > col(last - 1)) return -1;
    if (col(last - 1) - col(first) == last - 1 - first) return first + column - col(first);
    const Index pixel = seek(first, last, column);
    return col(pixel) == column ? pixel : -1;
  }

  // Writes the pixel at each position of the box, row by row, with -1 where there is none.
  void locate(const Box& box, int32_t* pixels) const;

 private:
  // The first pixel of [first, last), all in one row, whose column is at least `column`.
  Index seek(Index first, Index last, Index column) const;

  Coords coords_;
  Index min_col_ = kMaxCoordinate, max_col_ = -kMaxCoordinate;
  std::vector<Index> rows_;    // the occupied rows
  std::vector<Index> starts_;  // the first pixel of each, then n
};

// A band-planar copy of the pixels in a box, zero where there are none.
class Tile {
 public:
  // `width` is a multiple of kMaxLanes.
  Tile(const Kernels& kernels, Index height, Index width, Index bands)
      : kernels_(kernels),
        shape_{height, width, bands},
        values_(height * width * bands),
        occupied_(height * width / kernels.lanes) {}

  // `pixels` comes from Grid::locate.
  void gather(const float* spectra, const int32_t* pixels) {
    kernels_.gather(shape_, spectra, pixels, values_.data(), occupied_.data());
  }
  const TileShape& shape() const { return shape_; }
  const float* values() const { return values_.data(); }

 private:
  const Kernels& kernels_;
  TileShape shape_;
  Buffer<float> values_;
  Buffer<bool> occupied_;
};

}  // namespace sscag
