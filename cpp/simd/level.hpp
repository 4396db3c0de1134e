// The functions of one instruction set. kernels.hpp documents those that are in its table.
#pragma once

#include "kernels.hpp"
#include "vector.hpp"

namespace sscag::SSCAG_LEVEL {

constexpr int kGroupRows = kRegisters / 8;
constexpr int kPanelWidth = kRegisters * 3 / 8;

const float* as_floats(const StoredRun&, float*);
void band_roots(const float*, const float*, Index, float*);
void add_moments(const float*, const float*, Index, double*);
void bin_row(float*, const float*, const float*, Index, Index, float*);
void merge_costs(const MergeJob&, Index, Index, double*);
void gather(const TileShape&, const float*, const int32_t*, float*, bool*);
void filter_norms(const FilterJob&);
bool filter_group(const FilterJob&, Index, Index);
void filter_passes(const PassesJob&);
void tabulate_weights(int, int, const float*, float*);
void search_rows(const DenseJob&, Index);
void screen(const PrunedJob&, const int32_t*, Index, int32_t*);
void examine(const PrunedJob&, const int32_t*, Index, const Crop&);
Index select_anchors(const AnchorJob&, const float*, Index, int32_t*, float*, float*, int32_t*);
void encode_nearest(const int32_t*, const float*, const float*, Index, int32_t*, float*, float*);
void update_nearest(const float*, Index, Index, const float*, float*, float*);
void project(const PackedProjection*, Index, const float*, Index, float*, float*);
void project_stored(const PackedProjection*, Index, const StoredRun&, const int32_t*, float*,
                    float*);
void widen_range(const float*, Index, Index, float*);
IndexRange index_range(const int32_t*, Index);
bool all_within(const float*, Index, float);
void blend(const SparseRows&, const float*, Index, const float*, float, float*);
void graph_product(const SparseRows&, const float*, Index, float*, Index);
void add_gram(const SparseRows&, double, const GramPart&);
void add_groups(const float*, const int32_t*, Index, Index, double*, int64_t*);
void kernel_sums(const KernelSumJob&, const float*, Index, Index, float*);
void endmember_products(const MixingModel&, const float*, Index, double*, float*);
void solve_subsets(const MixingModel&, const double*, const int32_t*, const EndmemberSet*, Index,
                   const SubsetSolutions&, double*);

// Whether a run holds each band of its pixels side by side, and fills at least one vector.
bool is_planar(const StoredRun&);

// Loads a vector for each band of a planar run, from `pixel` on, to planes `stride` vectors apart.
void load_planes(const StoredRun&, Index pixel, Vec* planes, Index stride);

// Turns one row of `matrix` per lane into one vector per column, `stride` floats apart. Lanes whose
// row is negative get zeros.
void rows_to_planes(const float* matrix, Index cols, Ints rows, float* planes, Index stride);

// The reverse, for vectors of any 32-bit type. Lanes whose row is negative are dropped.
void planes_to_rows(const void* planes, Index cols, Ints rows, void* matrix, Index stride = kLanes);

// Squared distances between two tiles of one shape: from the vectors at `centres` and up to
// kGroupRows - 1 rows below it, to the vectors at `others` and count - 1 columns to its right.
// The result for (row, column) goes to out[row] + column * stride.
void squared_distances(const TileShape& shape, const float* centres, int rows, const float* others,
                       int count, float* const* out, Index stride);

// Squared distances from the pixels in `planes`, whose bands lie `stride` vectors apart, to each
// listed row of `matrix`.
void distances_to_rows(const Vec* planes, Index stride, const float* matrix, Index d,
                       const int32_t* listed, Index count, Vec* out);

}  // namespace sscag::SSCAG_LEVEL
