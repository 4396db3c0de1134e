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

// For each row: its nearest anchor, a code for its confidence, and its novelty, which is the
// squared distance to that anchor divided by the anchor's entry in `reach`. See kAnchorBits.
void label_by_anchor(Floats X, Floats anchors, Floats reach, int32_t* labels, float* codes,
                     float* novelty, const Execution& execution);

// Anchors in the columns [start, stop) of X. Unless position_scale is 0, two more columns follow:
// the pixel's row and column times that scale.
struct AnchorSet {
  Index start, stop;
  Floats anchors;
  float position_scale;
};

// The graphs of several sets side by side, (n, sets * k). The anchors of a set are numbered after
// those of the sets before it, and each set takes an equal share of a row's weight. A lone anchor
// takes all of its set's.
void fused_graph(Floats X, Coords positions, const std::vector<AnchorSet>& sets, Index k,
                 int32_t* indices, float* weights, const Execution& execution);

}  // namespace sscag
