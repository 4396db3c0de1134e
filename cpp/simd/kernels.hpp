// What the code in this folder, compiled once per instruction set, offers to the rest.
//
// Only plain data crosses this line. An inline function or template shared with other files would
// be compiled here for AVX, and the linker might keep that copy for every caller.
#pragma once

#include <cstddef>
#include <cstdint>

namespace sscag {

using Index = std::ptrdiff_t;

constexpr int kMaxLanes = 16;
constexpr double kLog2E = 1.4426950408889634;

// A tile's values are laid out [row][band][column], and its pixel numbers [row][column].
struct TileShape {
  Index height, width, bands;
};

struct FilterJob {
  TileShape shape;
  const float* values;
  const int32_t* pixels;
  const int* halves;
  int n_scales;
  float decay;  // a weight is 2^(decay * squared distance)
  bool average;
  float* out;
  Index scale_size;  // the distance between two scales in `out`
  float* weights;    // scratch: group_rows vectors for each place in the largest window
  float* means;      // scratch: group_rows vectors for each band
};

struct DenseScale {
  int half;
  const float* filtered;  // a tile
  const float* lengths;   // of each offset within +-(radius + half)
  const float* weights;   // from tabulate_weights
  float* ring;            // spectral distances, [row % depth][offset][column]
  int depth;
};

struct DenseJob {
  TileShape shape;
  const float* values;
  const int32_t* pixels;
  const DenseScale* scales;
  int n_scales, radius;
  Index top, left, height, width;  // the block's place in the tile
  Index k;
  int32_t* indices;
  float* distances;
  float* scratch;  // a vector for each offset, and 2k more
};

// The map x -> (x - offset) * matrix + bias. The matrix is cut into panels of panel_width columns,
// each stored row by row.
struct Panels {
  const float *packed, *offset, *bias;
  Index rows, cols;
};

struct AnchorJob {
  const float* anchors;
  Panels scores;  // |u|^2 - 2 x.u about the anchors' mean; without `screen`, only the sizes
  bool screen;
  Index k;
  bool as_weights;
};

// Rows of a sparse matrix with k entries each.
struct SparseRows {
  const int32_t* indices;
  const float* weights;
  Index rows, k;
};

// Where add_gram sums: the rows [first, last) of `pairs`, (m, m), get each pair of a row's entries
// once, and `squares`, (m), gets each entry times itself.
struct GramPart {
  uint64_t *pairs, *squares;
  Index m, first, last;
};

struct IndexRange {
  int32_t lowest, highest;
};

struct Kernels {
  int lanes;        // floats in a vector
  int group_rows;   // image rows that are worked on together
  int panel_width;  // see Panels

  // Fills a tile. `occupied` remembers which of its vectors are not zero already.
  void (*gather)(const TileShape&, const float* spectra, const int32_t* pixels, float* values,
                 bool* occupied);

  // Filters group_rows x lanes positions of a tile, and tells whether they held a pixel.
  bool (*filter_group)(const FilterJob&, Index y, Index x);

  // The spatial weights of a window with no gaps: 4 * half + 3 floats for each offset.
  void (*tabulate_weights)(int half, int radius, const float* lengths, float* weights);
  // Searches for group_rows rows of a block. Calls go down the block in order.
  void (*search_rows)(const DenseJob&, Index y);

  // `scratch` holds 4d + 2m + 2(k + as_weights) vectors, and `shortlist` m + 1 entries.
  void (*select_anchors)(const AnchorJob&, const float* X, Index n, int32_t* indices, float* values,
                         float* scratch, int32_t* shortlist);
  // `scratch` holds two vectors for each row and column of the matrix.
  void (*project)(const Panels&, const float* X, Index n, float* out, float* scratch);

  IndexRange (*index_range)(const int32_t* indices, Index size);
  bool (*all_within)(const float* values, Index size, float limit);
  // Moves each of the rows `own` by `share` of the way to the mean of its listed rows of X.
  void (*blend)(const SparseRows&, const float* X, Index d, const float* own, float share,
                float* out);
  void (*graph_product)(const SparseRows&, const float* table, Index p, float* out);
  void (*add_gram)(const SparseRows&, double unit, const GramPart&);
  void (*add_groups)(const float* X, const int32_t* labels, Index n, Index d, double* sums,
                     int64_t* counts);
};

}  // namespace sscag
