// What the code in this folder, compiled once per instruction set, offers to the rest.
//
// Only plain data crosses this line. An inline function or template shared with other files would
// be compiled here for AVX, and the linker might keep that copy for every caller.
#pragma once

#include <cstddef>
#include <cstdint>

#include "unmixing_jobs.hpp"

namespace sscag {

using Index = std::ptrdiff_t;

constexpr int kMaxLanes = 16;
constexpr double kLog2E = 1.4426950408889634;

enum class StoredType { kUint8, kInt16, kUint16, kFloat32 };

// Evenly spaced pixels of a stored cube, in any layout. Strides are in bytes.
struct StoredRun {
  const char* data;
  StoredType type;
  Index count, pixel_stride, band_stride;
  const int64_t* bands;  // the bands to read, in increasing order
  Index n_bands;
};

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
  float* norms;      // decay * squared length at each position, or minus infinity
  float* weights;    // scratch: group_rows vectors for each place in the largest window
  float* means;      // scratch: group_rows vectors for each band
};

// A tile of the strided filter. Its buffers can be read kMaxWindow entries beyond either end.
struct PassesJob {
  TileShape shape;
  const float* X;
  const int32_t* pixels;
  const int* steps;
  const float* decays;
  int n_passes;
  Index halo;         // the sum of the steps
  Index inner_width;  // the columns between the halos: a multiple of kMaxLanes
  float* values;      // scratch of finite numbers: a tile, with halo + n_passes rows before it
  float* weights;     // scratch of finite numbers: 4 * (the largest step + 1) * width
  float* out;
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

// The pruned search works on blocks of kCells x kCells cells of kCellSide x kCellSide positions.
// Positions count from the block's corner. A "place" is a position in the padded block, which
// has a border of half a window on each side.
constexpr int kCells = 4, kCellSide = 4, kBlockSide = kCells * kCellSide, kCoarseDims = 8;

// Unfiltered and filtered pixels in a space where no distance is longer than between the spectra.
struct Space {
  const float *pixels, *candidates;
  Index dims;
};

// A place's pixel in the coarse space, about the block's centre.
struct Member {
  float times_minus_two[kCoarseDims], norm;
};

// The window of one of the block's pixels. The spatial weights for a candidate at a distance R from
// its centroid have a coefficient of variation below unevenness / R, and below kMaxUnevenness.
struct Window {
  float y, x, inverse_count, inverse_squared_unevenness;
  bool whole;
};
constexpr float kMaxUnevenness = 1.33f;

// What holds for all the windows of a cell.
struct Cell {
  float mean[kCoarseDims];
  float reach;   // a window's k-th distance plus the distance from its mean to the cell's
  float spread;  // the root mean square distance from a window's pixels to its mean
  float y, x, extent, unevenness;  // centroids lie within `extent` of (y, x)
  int row, col;
};

struct PrunedJob {
  const int64_t* coords;
  Index top, left, radius, k;
  int half;
  const Space* spaces;  // the coarse space, perhaps a finer one, and last the spectra
  int n_spaces;
  const int32_t* pixels;  // for each place
  const Member* members;  // for each place
  const Window* windows;  // for each position of the block
  const Cell* cells;
  int n_cells;
  const float* centre;
  float margin;  // a bound must exceed this multiple of the k-th distance, for rounding
  float cap;     // coarse distances are cut to this
  int32_t* indices;
  float* distances;
  float* scratch;  // vectors: 4 for each place, and one for each dimension of each space
  uint8_t* known;  // scratch for each place
};

// The positions [top, bottom) x [left, right) of a block.
struct Crop {
  int top, bottom, left, right;
};

// The map x -> x * matrix + bias. The matrix is cut into panels of panel_width columns,
// each stored row by row.
struct Panels {
  const float *packed, *bias;
  Index rows, cols;
};

// The Projection of spectra.hpp. The floor may be null, and so may both limits.
struct PackedProjection {
  Panels matrix;
  const float *floor, *offset, *low, *high;
};

// How the nearest-anchor search shortlists anchors before it measures exact distances: not at all,
// by a matrix product over all bands, or by one over the anchors' first principal axes.
enum class Screen { kNone, kAllBands, kFewAxes };

struct AnchorJob {
  const float* anchors;
  Index m, d, k;
  bool as_weights;
  Screen screen;
  const float* centre;  // of the anchors
  Panels axes;          // for kFewAxes: the centred bands to the axes
  Panels scores;        // the centred bands, or the axes, to |u|^2 - 2 x.u for each anchor u
};

// The bits of the code that label_by_anchor gives a pixel, from the lowest up: its second-nearest
// anchor, the ratio of its two smallest squared distances, and min(1, 1 / novelty). The last two
// are in fixed point. The two top bits are 0, so that the code is a finite float.
constexpr int kAnchorBits = 14, kRatioBits = 9, kInlierBits = 7;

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

struct KernelSumJob;  // See kernel_sums.hpp.

// The sums over the pairs of nearby pixels that join two groups: their similarity, their number,
// and the distances between their features.
enum Link { kAffinity, kContacts, kJumps, kLinks };

// The constants in the cost of a merge. `MergeCost` in _algorithms/hierarchy.py explains them.
struct MergeCost {
  double spread, spread_floor, size, affinity, floor, sharp_edge, contact_floor, gap;
};

// Tables with a column for each of m groups. Their rows are `stride` long.
struct MergeJob {
  MergeCost rule;
  Index m, d, stride;
  const double* sizes;
  const double* coherences;  // the share of a group's pairs that stay within the group
  const double *means, *unwhitened_means;
  const double* covariances;  // a row for each entry of the lower triangle
  const double* links;        // m rows for each Link
  double* scratch;            // d vectors
};

// The table of the vector functions that were compiled for one instruction set.
struct Kernels {
  int lanes;        // floats in a vector
  int group_rows;   // image rows that are worked on together
  int panel_width;  // see Panels

  // Gives a row of floats for each pixel: in `out`, or in place if they are stored in that form.
  const float* (*as_floats)(const StoredRun&, float* out);
  // Writes sqrt(max(row - floor, 0)), or the row itself if the floor is null.
  void (*band_roots)(const float* row, const float* floor, Index d, float* out);
  // Adds row - origin to the first d sums, and its square to the next d.
  void (*add_moments)(const float* row, const float* origin, Index d, double* sums);
  // Sums (row - offset) * weights in runs. The row is padded with zeros, and is overwritten.
  void (*bin_row)(float* row, const float* offset, const float* weights, Index d, Index run,
                  float* out);
  // The logarithm of the cost of merging group a with each of the first `count` groups.
  void (*merge_costs)(const MergeJob&, Index a, Index count, double* costs);

  // Fills a tile. `occupied` remembers which of its vectors are not zero already.
  void (*gather)(const TileShape&, const float* spectra, const int32_t* pixels, float* values,
                 bool* occupied);

  // Fills in the norms of a tile, before its groups are filtered.
  void (*filter_norms)(const FilterJob&);
  // Filters group_rows x lanes positions of a tile, and tells whether they held a pixel.
  bool (*filter_group)(const FilterJob&, Index y, Index x);
  // Takes a tile through every pass of the strided filter, and writes all but its halo.
  void (*filter_passes)(const PassesJob&);

  // The spatial weights of a window with no gaps: 4 * half + 3 floats for each offset.
  void (*tabulate_weights)(int half, int radius, const float* lengths, float* weights);
  // Searches for group_rows rows of a block. Calls go down the block in order.
  void (*search_rows)(const DenseJob&, Index y);

  // Finds the cells in which each candidate might be chosen: bit r for a cell in row r, and bit
  // kCells + c for one in column c. Both lists are padded to whole vectors.
  void (*screen)(const PrunedJob&, const int32_t* candidates, Index count, int32_t* verdicts);
  // Offers up to a vector of candidates to the pixels in the crop.
  void (*examine)(const PrunedJob&, const int32_t* candidates, Index count, const Crop&);

  // Returns how many distances it measured. `scratch` holds 6d + 4m + 2(k + as_weights) vectors,
  // and `shortlist` 2(m + 1) entries.
  Index (*select_anchors)(const AnchorJob&, const float* X, Index n, int32_t* indices,
                          float* values, float* scratch, int32_t* shortlist);
  // The results of label_by_anchor, from each pixel's two nearest anchors and squared distances.
  void (*encode_nearest)(const int32_t* nearest, const float* squares, const float* reach, Index n,
                         int32_t* labels, float* codes, float* novelty);
  // One step of k-means++: lowers each point's squared distance to that from `seed`, if it is less,
  // and adds the distances to kMaxLanes sums. The points are laid out [group][band][kMaxLanes].
  void (*update_nearest)(const float* points, Index groups, Index d, const float* seed,
                         float* squares, float* sums);
  // `scratch` holds four vectors for each band and two for each component.
  void (*project)(const PackedProjection*, Index n_projections, const float* X, Index n, float* out,
                  float* scratch);
  // The same for a run, with the `rows` of `out` that StoredPixels::for_each_run gives. `scratch`
  // also has room for the run in floats.
  void (*project_stored)(const PackedProjection*, Index n_projections, const StoredRun&,
                         const int32_t* rows, float* out, float* scratch);
  // `range` has three rows: the least values, the greatest, and zeros that turn to NaN where a
  // value is not finite.
  void (*widen_range)(const float* X, Index n, Index d, float* range);

  IndexRange (*index_range)(const int32_t* indices, Index size);
  bool (*all_within)(const float* values, Index size, float limit);
  // Moves each of the `centres` by `share` of the way to the mean of its listed rows of X.
  void (*blend)(const SparseRows&, const float* X, Index d, const float* centres, float share,
                float* out);
  void (*graph_product)(const SparseRows&, const float* table, Index p, float* out, Index stride);
  void (*add_gram)(const SparseRows&, double unit, const GramPart&);
  void (*add_groups)(const float* X, const int32_t* labels, Index n, Index d, double* sums,
                     int64_t* counts);

  // For a batch of pixels, writes k rows of dot products with the endmembers and one row of squared
  // lengths. `planes` is scratch: a vector for each band.
  void (*endmember_products)(const MixingModel&, const float* X, Index n, double* products,
                             float* planes);
  // Solves the n listed pixels of the batch. `scratch` holds k(k + 2) vectors.
  void (*solve_subsets)(const MixingModel&, const double* products, const int32_t* pixels,
                        const EndmemberSet* sets, Index n, const SubsetSolutions&, double* scratch);

  // Works on the rows [first, end) of X. `scratch` holds kPixelVectors vectors for each centre and
  // for each of 2 * n_features + 1 values, and one more vector for each centre.
  void (*kernel_sums)(const KernelSumJob&, const float* X, Index first, Index end, float* scratch);
};

}  // namespace sscag
