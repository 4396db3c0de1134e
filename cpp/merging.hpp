// Merges groups of points two at a time, the cheapest first. docs/method.md gives the cost.
#pragma once

#include "parallel.hpp"

namespace sscag {

// Sums over the links between two groups, symmetric, with the groups' own on the diagonal.
enum Link { kAffinity, kContacts, kJumps, kLinks };

struct Groups {
  View<const double> sizes;    // (1, m), positive
  View<const double> means;    // (m, d)
  View<const double> scatter;  // (m * d, d): sums of products about the means
  View<const double> places;   // (m, d): the means in the space where the jumps were measured
  View<const double> links;    // (kLinks * m, m)
};

struct MergeCost {
  double spread, spread_floor, size, affinity, floor, seam, contact_floor, gap;
};

// For each of the m - 1 steps: the group that stays and the smaller one that joins it, and the
// logarithm of the cost.
void merge_groups(const Groups& groups, const MergeCost& cost, int32_t* merges, double* heights,
                  const Execution& execution);

// Sums of (x - mean)(x - mean)' over the rows with each label, (c, d, d).
void group_scatter(Floats X, Indices labels, Floats means, double* out);

}  // namespace sscag
