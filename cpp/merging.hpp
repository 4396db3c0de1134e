// Merges groups of points two at a time, the cheapest first. docs/method.md gives the cost.
#pragma once

#include "parallel.hpp"

namespace sscag {

using Doubles = View<const double>;

// Sums over the links between two groups, symmetric, with the groups' own on the diagonal.
enum Link { kAffinity, kContacts, kJumps, kLinks };

struct Groups {
  Doubles sizes;    // (1, m), positive
  Doubles means;    // (m, d)
  Doubles scatter;  // (m * d, d): sums of products about the means
  Doubles places;   // (m, d): the means in the space where the jumps were measured
  Doubles links;    // (kLinks * m, m)
};

struct MergeCost {
  double distance, spread, spread_floor, size, affinity, affinity_floor;
  double seam, contact_floor, gap, gap_size;
};

// For each of the m - 1 steps: the group that stays and the smaller one that joins it, and the
// logarithm of the cost.
void merge_groups(const Groups& groups, const MergeCost& cost, int32_t* merges, double* heights,
                  const Execution& execution);

// Sums of (x - mean)(x - mean)' over the rows with each label, (c, d, d).
void group_scatter(Floats X, Indices labels, Floats means, double* out);

}  // namespace sscag
