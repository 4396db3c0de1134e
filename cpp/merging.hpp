// Agglomerative clustering of groups of points, and the sums that describe those groups.
// docs/method.md gives the cost of a merge.
#pragma once

#include "parallel.hpp"

namespace sscag {

struct Groups {
  View<const double> sizes;             // (1, m), positive
  View<const double> means;             // (m, d)
  View<const double> scatter;           // (m * d, d): sums of products about the means
  View<const double> unwhitened_means;  // (m, d): the means where the jumps were measured
  View<const double> links;             // (kLinks * m, m): a symmetric matrix for each Link
};

// Merges the groups two at a time, the cheapest pair first. For each of the m - 1 steps, it writes
// the group that stays, the smaller one that joins it, and the logarithm of the cost.
void merge_groups(const Groups& groups, const MergeCost& cost, int32_t* merges, double* heights,
                  const Execution& execution);

// Sums of (x - mean)(x - mean)' over the rows with each label, (c, d, d).
void group_scatter(Floats X, Indices labels, Floats means, double* out);

// The squared distance between the two rows of X that each column of `pairs`, (2, n), names.
void pair_distances(Floats X, View<const int64_t> pairs, float* out, const Execution& execution);

}  // namespace sscag
