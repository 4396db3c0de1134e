// The table of one instruction set's functions. CMake compiles this folder once for each set.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {

extern const Kernels kKernels;

constexpr Kernels kKernels{
    kLanes,
    kGroupRows,
    kPanelWidth,
    as_floats,
    band_roots,
    add_moments,
    bin_row,
    merge_costs,
    gather,
    filter_norms,
    filter_group,
    filter_passes,
    tabulate_weights,
    search_rows,
    screen,
    examine,
    select_anchors,
    encode_nearest,
    update_nearest,
    project,
    project_stored,
    widen_range,
    index_range,
    all_within,
    blend,
    graph_product,
    add_gram,
    add_groups,
    endmember_products,
    solve_subsets,
    kernel_sums,
};

}  // namespace sscag::SSCAG_LEVEL
