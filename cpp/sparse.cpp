// Products with the sparse anchor graph, and sums by label, with the same rounding on any threads.
#include "sparse.hpp"

#include <cmath>

#include "dispatch.hpp"

namespace sscag {
namespace {

// The most entries that the private partial results of one call may hold together.
constexpr Index kMaxPartialEntries = 1 << 22;

void require_range(const Kernels& simd, const char* name, Indices indices, Index lowest,
                   Index end) {
  const IndexRange range = simd.index_range(indices.data, indices.size());
  require(range.lowest >= lowest, name, " must not be negative, got ", range.lowest);
  require(range.highest < end, name, " must be below ", end, ", got ", range.highest);
}

void normalise(float* row, Index size) {
  float squared = 0;
  for (Index b = 0; b < size; ++b) squared += row[b] * row[b];
  const float scale = 1 / std::max(std::sqrt(squared), 1e-18f);
  for (Index b = 0; b < size; ++b) row[b] *= scale;
}

// Turns sums that fell on either side of the diagonal into the symmetric total.
void add_transpose(uint64_t* gram, Index m, const Execution& execution) {
  constexpr Index kBlock = 32;
  const RowChunks chunks(m, 16 * m);
  parallel_for(execution, chunks.count(), [&](Index task, const Worker&) {
    const Index top = chunks.first(task), bottom = top + chunks.size(task);
    for (Index left = 0; left < bottom; left += kBlock) {
      for (Index a = std::max(top, left); a < bottom; ++a) {
        for (Index b = left; b < std::min(left + kBlock, a); ++b) {
          gram[a * m + b] = gram[b * m + a] += gram[a * m + b];
        }
      }
    }
  });
}

}  // namespace

void blend_neighbors(Floats X, Indices indices, double alpha, float* out,
                     const Execution& execution) {
  require_matrix("X", X);
  require_shape("indices", indices, X.rows, indices.cols);
  require(std::isfinite(alpha) && alpha >= 0, "alpha must be finite and not negative, got ", alpha);
  const Kernels& simd = kernels();
  const RowChunks chunks(X.rows, 8 * (indices.cols + 2) * X.cols);
  parallel_for(execution, chunks.count(), [&](Index task, const Worker&) {
    const Index first = chunks.first(task), count = chunks.size(task);
    require_range(simd, "indices", indices.slice(first, count), INT32_MIN, X.rows);
    simd.blend({indices.row(first), nullptr, count, indices.cols}, X.data, X.cols, X.row(first),
               static_cast<float>(alpha / (1 + alpha)), out + first * X.cols);
  });
}

void graph_product(Indices indices, Floats weights, Floats table, float* out,
                   const Execution& execution) {
  embed(indices, weights, table, false, {nullptr, indices.rows, 0}, {}, out, execution);
}

void embed(Indices indices, Floats weights, Floats table, bool unit_rows, Floats X, Floats factors,
           float* out, const Execution& execution) {
  require_matrix("table", table);
  require_shape("weights", weights, indices.rows, indices.cols);
  require_shape("X", X, indices.rows, X.cols);
  const Index p = table.cols, q = factors.size();
  require(q <= X.cols, "factors must have at most ", X.cols, " entries, got ", q);
  const Kernels& simd = kernels();
  const RowChunks chunks(indices.rows, 4 * (indices.cols + 8) * (p + 16));
  parallel_for(execution, chunks.count(), [&](Index task, const Worker&) {
    const Index first = chunks.first(task), count = chunks.size(task);
    require_range(simd, "indices", indices.slice(first, count), 0, table.rows);
    simd.graph_product({indices.row(first), weights.row(first), count, indices.cols}, table.data, p,
                       out + first * (p + q), p + q);
    for (Index i = first; i < first + count; ++i) {
      float* row = out + i * (p + q);
      if (unit_rows) normalise(row, p);
      for (Index b = 0; b < q; ++b) row[p + b] = X.row(i)[X.cols - q + b] * factors.data[b];
    }
  });
}

void graph_gram(Indices indices, Floats weights, Index m, int64_t* out,
                const Execution& execution) {
  require(m >= 1, "m must be at least 1, got ", m);
  require_shape("weights", weights, indices.rows, indices.cols);
  const Kernels& simd = kernels();
  const RowChunks chunks(indices.rows, 32 * indices.cols * indices.cols);
  // Beyond this, a product could not be rounded exactly or a sum could overflow.
  const auto limit = static_cast<float>(
      std::sqrt(std::ldexp(1.0, 62 - kGramBits) / std::max<Index>(indices.rows, 4096)));
  const auto add_chunk = [&](Index chunk, const GramPart& part) {
    const Index first = chunks.first(chunk), count = chunks.size(chunk);
    require_range(simd, "indices", indices.slice(first, count), 0, m);
    require(simd.all_within(weights.row(first), count * weights.cols, limit),
            "weights must be finite and at most ", limit, " in size");
    simd.add_gram({indices.row(first), weights.row(first), count, indices.cols},
                  std::ldexp(1.0, kGramBits), part);
  };

  // Each thread sums some pixels into its own copy; when the copies would be too large, it sums
  // all pixels into its own rows.
  auto* gram = reinterpret_cast<uint64_t*>(out);
  const RowChunks lines(m, 16 * m);
  parallel_for(execution, lines.count(), [&](Index task, const Worker&) {
    std::fill_n(gram + lines.first(task) * m, lines.size(task) * m, 0);
  });
  const Index n_threads = team_size(execution, chunks.count());
  const bool copies = (n_threads - 1) * m * m <= kMaxPartialEntries;
  Buffer<uint64_t> others(copies ? (n_threads - 1) * m * m : 0), squares(n_threads * m);
  if (copies) {
    parallel_for(execution, chunks.count(), [&](Index task, const Worker& worker) {
      const Index id = worker.id();
      add_chunk(task, {id == 0 ? gram : &others[(id - 1) * m * m], &squares[id * m], m, 0, m});
    });
    for (Index copy = 0; copy < n_threads - 1; ++copy) {
      for (Index i = 0; i < m * m; ++i) gram[i] += others[copy * m * m + i];
    }
  } else {
    parallel_for(execution, n_threads, [&](Index task, const Worker& worker) {
      for (Index chunk = 0; chunk < chunks.count(); ++chunk) {
        add_chunk(chunk,
                  {gram, squares.data(), m, m * task / n_threads, m * (task + 1) / n_threads});
        worker.checkpoint();
      }
    });
  }
  add_transpose(gram, m, execution);
  for (Index a = 0; a < m; ++a) {
    gram[a * m + a] *= 2;
    for (Index id = 0; id < n_threads; ++id) gram[a * m + a] += squares[id * m + a];
  }
}

void group_sums(Floats X, Indices labels, Index c, double* sums, int64_t* counts,
                const Execution& execution) {
  require_matrix("X", X);
  require(c >= 1, "c must be at least 1, got ", c);
  require(labels.size() == X.rows, "labels must have ", X.rows, " entries, got ", labels.size());
  const Kernels& simd = kernels();
  const Index size = c * X.cols;

  // The parts depend on the shapes alone, so the rounding is the same for any number of threads.
  const RowChunks chunks(X.rows, 8 * X.cols);
  const Index parts = std::max<Index>(
      1, std::min({chunks.count(), Index{64}, kMaxPartialEntries / size, X.rows / (32 * c)}));
  std::vector<Buffer<double>> part_sums(parts);
  std::vector<Buffer<int64_t>> part_counts(parts);
  parallel_for(execution, parts, [&](Index part, const Worker& worker) {
    part_sums[part] = Buffer<double>(size);
    part_counts[part] = Buffer<int64_t>(c);
    for (Index chunk = part; chunk < chunks.count(); chunk += parts) {
      const Index first = chunks.first(chunk), count = chunks.size(chunk);
      require_range(simd, "labels", {labels.data + first, count, 1}, INT32_MIN, c);
      simd.add_groups(X.row(first), labels.data + first, count, X.cols, part_sums[part].data(),
                      part_counts[part].data());
      worker.checkpoint();
    }
  });
  std::fill_n(sums, size, 0.0);
  std::fill_n(counts, c, 0);
  for (Index part = 0; part < parts; ++part) {
    for (Index i = 0; i < size; ++i) sums[i] += part_sums[part][i];
    for (Index i = 0; i < c; ++i) counts[i] += part_counts[part][i];
  }
}

}  // namespace sscag
