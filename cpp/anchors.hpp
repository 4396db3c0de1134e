// Each pixel's nearest anchors, and the graphs that link it to them.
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

// Anchors in the columns [start, stop) of X. Unless position_scale is 0, two more columns follow:
// the pixel's place times that scale.
struct AnchorSet {
  Index start, stop;
  Floats anchors;
  float position_scale;
};

// The graphs of several sets side by side, (n, sets * k). The anchors are numbered through, and
// each set takes an equal share of a row's weight. A lone anchor takes all of its set's.
void fused_graph(Floats X, Coords places, const std::vector<AnchorSet>& sets, Index k,
                 int32_t* indices, float* weights, const Execution& execution);

}  // namespace sscag
