// Checks the arguments of the neighbour search, and chooses the dense or the pruned search.
#include "neighbors.hpp"

namespace sscag {

// The dense search keeps (2 * reach + 1)^2 distances for each pixel of several rows.
constexpr Index kMaxDenseReach = 20;

void spatial_spectral_neighbors(Floats X, Floats filtered, Coords coords,
                                const std::vector<Index>& windows, Index k,
                                std::optional<Index> radius, int32_t* indices, float* distances,
                                const Execution& execution) {
  require_matrix("X", X);
  const std::vector<int> halves = window_halves(windows);
  require_shape("filtered", filtered, X.rows * Index(halves.size()), X.cols);
  require(k >= 1, "k must be at least 1, got ", k);
  require(radius.value_or(0) >= 0, "radius must not be negative, got ", radius.value_or(0));
  const Grid grid(coords, X.rows);

  constexpr Index kEverywhere = 2 * Grid::kMaxCoordinate;
  const Index limit = std::min(radius.value_or(kEverywhere), kEverywhere);
  const Search search{X, filtered, grid, halves, k, limit, indices, distances};
  // The choice ignores the data, so that every tile of a scene rounds alike.
  if (limit + halves.back() <= kMaxDenseReach) {
    dense_search(search, execution);
  } else {
    pruned_search(search, execution);
  }
}

}  // namespace sscag
