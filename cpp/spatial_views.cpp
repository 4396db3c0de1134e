#include "spatial_views.hpp"

#include <cmath>

#include "filter.hpp"

namespace sscag {
namespace {

// Calls body(row) for every row, in parallel.
template <class Body>
void for_each_row(const Execution& execution, Index n_rows, Body body) {
  const RowChunks chunks(n_rows, 256);
  parallel_for(execution, chunks.count(), [&](Index task, const Worker&) {
    const Index first = chunks.first(task), end = first + chunks.size(task);
    for (Index row = first; row < end; ++row) body(row);
  });
}

// Copies a few floats. A call of memcpy would take longer than the copy.
inline void copy_short(const float* from, Index count, float* to) {
  Index i = 0;
  for (; i + 4 <= count; i += 4) __builtin_memcpy(to + i, from + i, 4 * sizeof(float));
  if (i + 2 <= count) __builtin_memcpy(to + i, from + i, 2 * sizeof(float));
  if (count % 2) to[count - 1] = from[count - 1];
}

}  // namespace

Index total_width(const std::vector<SpatialView>& views, Index n_columns) {
  Index total = 0;
  for (const SpatialView& view : views) {
    require(0 <= view.start && view.start < view.stop && view.stop <= n_columns,
            "a view must take some of the ", n_columns, " columns, got ", view.start, " to ",
            view.stop);
    total += view.width();
  }
  return total;
}

void spatial_views(Floats X, Coords coords, const std::vector<SpatialView>& views, float* out,
                   const Execution& execution) {
  require_matrix("X", X);
  const Index n = X.rows, stride = total_width(views, X.cols);
  Index widest = 0;
  for (const SpatialView& view : views) widest = std::max(widest, view.width());
  const std::unique_ptr<float[]> before(new float[n * widest]), after(new float[n * widest]);

  for (const SpatialView& view : views) {
    const Index d = view.stop - view.start, width = view.width();
    const bool is_filtered = !view.windows.empty();
    if (is_filtered || view.with_deviations) {
      for_each_row(execution, n, [&](Index row) {
        float* const values = &before[row * width];
        copy_short(X.row(row) + view.start, d, values);
        for (Index i = d; i < width; ++i) values[i] = values[i - d] * values[i - d];
      });
    }
    if (is_filtered) {
      strided_filter({before.get(), n, width}, coords, view.windows, view.gammas, after.get(),
                     execution);
    }
    const float* const filtered = is_filtered ? after.get() : before.get();
    const bool is_copy = !is_filtered && !view.with_deviations;
    for_each_row(execution, n, [&](Index row) {
      const float* const values = is_copy ? X.row(row) + view.start : filtered + row * width;
      float* const to = out + row * stride;
      copy_short(values, d, to);
      for (Index i = d; i < width; ++i) {
        to[i] = std::sqrt(std::max(values[i] - values[i - d] * values[i - d], 0.0f));
      }
    });
    out += width;
  }
}

}  // namespace sscag
