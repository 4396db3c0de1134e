// Sums over a few listed rows per pixel: neighbour means, products with the graph, group sums.
#pragma once

#include "parallel.hpp"

namespace sscag {

// Entries of the Gram matrix are integers in units of 2^-kGramBits.
constexpr int kGramBits = 30;

// out = (X + alpha * mean of the listed rows) / (1 + alpha). Negative indices list nothing.
void blend_neighbors(Floats X, Indices indices, double alpha, float* out,
                     const Execution& execution);

// out = Z * table, where row i of Z holds weights(i, :) in the columns indices(i, :).
void graph_product(Indices indices, Floats weights, Floats table, float* out,
                   const Execution& execution);

// The same product, with its rows scaled to length 1 if `unit_rows`, and followed by the last
// columns of X, each times its entry of `factors`.
void embed(Indices indices, Floats weights, Floats table, bool unit_rows, Floats X, Floats factors,
           float* out, const Execution& execution);

// out = Z' * Z, (m, m). Each product is rounded to an integer, so the order of sums is immaterial.
void graph_gram(Indices indices, Floats weights, Index m, int64_t* out, const Execution& execution);

// The sum, (c, d), and the number of the rows with each label. Negative labels are skipped.
void group_sums(Floats X, Indices labels, Index c, double* sums, int64_t* counts,
                const Execution& execution);

}  // namespace sscag
