// An index of sorted pixel positions, by rows, as in a compressed sparse row matrix.
#include "grid.hpp"

#include <numeric>

namespace sscag {

std::vector<int> window_halves(const std::vector<Index>& windows) {
  require(!windows.empty(), "windows must not be empty");
  std::vector<int> halves;
  for (const Index window : windows) {
    require(window >= 1 && window <= kMaxWindow && window % 2 == 1,
            "a window must be odd and between 1 and ", kMaxWindow, ", got ", window);
    require(halves.empty() || window / 2 > halves.back(), "windows must be strictly increasing");
    halves.push_back(static_cast<int>(window / 2));
  }
  return halves;
}

Grid::Grid(Coords coords, Index n) : coords_(coords) {
  require_shape("coords", coords, n, 2);
  const auto require_in_range = [](Index value) {
    require(value >= -kMaxCoordinate && value <= kMaxCoordinate,
            "coords must lie within +-2^40, got ", value);
  };
  for (Index i = 0; i < n;) {
    const Index first = i, line = row(i);
    for (++i; i < n && row(i) == line && col(i) > col(i - 1);) ++i;
    require(i == n || row(i) > line,
            "coords must be strictly increasing in row-major order, but pixel ", i,
            " does not come after pixel ", i - 1);
    for (const Index value : {line, col(first), col(i - 1)}) require_in_range(value);
    min_col_ = std::min(min_col_, col(first));
    max_col_ = std::max(max_col_, col(i - 1));
    rows_.push_back(line);
    starts_.push_back(first);
  }
  starts_.push_back(n);
}

Index Grid::seek(Index first, Index last, Index column) const {
  if (first == last || col(first) >= column) return first;
  // Columns rise by at least one per pixel, which finds the answer at once in a row with no gaps.
  last = std::min(last, first + (column - col(first)));
  if (col(last - 1) < column) return last;
  while (first < last) {
    const Index middle = first + (last - first) / 2;
    if (col(middle) < column) {
      first = middle + 1;
    } else {
      last = middle;
    }
  }
  return first;
}

std::vector<Box> Grid::blocks(Index height, Index width) const {
  std::vector<Box> boxes;
  std::vector<Index> lefts;
  for (size_t line = 0; line < rows_.size();) {
    const Index top = rows_[line];
    lefts.clear();
    for (; line < rows_.size() && rows_[line] < top + height; ++line) {
      for (Index i = starts_[line], end = starts_[line + 1]; i < end;) {
        lefts.push_back(col(i) - (col(i) - min_col_) % width);
        i = seek(i + 1, end, lefts.back() + width);
      }
    }
    std::sort(lefts.begin(), lefts.end());
    lefts.erase(std::unique(lefts.begin(), lefts.end()), lefts.end());
    for (const Index left : lefts) boxes.push_back({top, left, height, width});
  }
  return boxes;
}

void Grid::locate(const Box& box, int32_t* pixels) const {
  std::fill_n(pixels, box.height * box.width, -1);
  for_each_run(box, [&](Index line, Index first, Index last) {
    int32_t* out = pixels + (line - box.top) * box.width;
    if (col(last - 1) - col(first) == last - 1 - first) {
      out += col(first) - box.left;
      std::iota(out, out + (last - first), static_cast<int32_t>(first));
    } else {
      for (Index i = first; i < last; ++i) out[col(i) - box.left] = static_cast<int32_t>(i);
    }
  });
}

}  // namespace sscag
