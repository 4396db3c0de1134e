#include "level.hpp"

namespace sscag::SSCAG_LEVEL {

extern const Kernels kKernels;

constexpr Kernels kKernels{
    kLanes,
    kGroupRows,
    kPanelWidth,
    convert,
    gather,
    filter_norms,
    filter_group,
    filter_passes,
    tabulate_weights,
    search_rows,
    screen,
    examine,
    select_anchors,
    approach,
    project,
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
