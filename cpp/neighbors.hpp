// The spatial-spectral neighbour search (Eq. 3-5).
#pragma once

#include <optional>
#include <vector>

#include "grid.hpp"
#include "parallel.hpp"

namespace sscag {

// The k nearest other pixels of each pixel within +-radius, or anywhere, by their smallest distance
// over the windows. Nearest first, with ties to the earlier pixel, then -1 and infinity.
// `filtered` stacks one (n, d) array for each window.
void spatial_spectral_neighbors(Floats X, Floats filtered, Coords coords,
                                const std::vector<Index>& windows, Index k,
                                std::optional<Index> radius, int32_t* indices, float* distances,
                                const Execution& execution);

// The checked arguments, as the two strategies below take them.
struct Search {
  Floats X, filtered;
  const Grid& grid;
  std::vector<int> halves;
  Index k, radius;
  int32_t* indices;
  float* distances;

  Floats scale(Index s) const { return filtered.slice(s * X.rows, X.rows); }
};

// Measures every candidate. For small radii.
void dense_search(const Search& search, const Execution& execution);

// Measures only the candidates that lower bounds cannot rule out. For any radius.
void pruned_search(const Search& search, const Execution& execution);

}  // namespace sscag
