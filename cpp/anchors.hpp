// Products of every pixel with a small matrix: the nearest anchors, their graph, and projection.
#pragma once

#include "parallel.hpp"

namespace sscag {

// The k nearest anchors of each row and their squared distances, (n, k) each. Nearest first, with
// ties to the lower index.
void nearest_anchors(Floats X, Floats anchors, Index k, int32_t* indices, float* distances,
                     const Execution& execution);

// The same anchors with the weights of Eq. 16.
void anchor_graph(Floats X, Floats anchors, Index k, int32_t* indices, float* weights,
                  const Execution& execution);

// out = (X - offset) * matrix, where `offset` is one row.
void project(Floats X, Floats offset, Floats matrix, float* out, const Execution& execution);

}  // namespace sscag
