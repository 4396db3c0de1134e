// Shortened spectra for the pruned search. A distance between two of them is a lower bound on the
// distance between the full spectra.
#pragma once

#include <vector>

#include "neighbors.hpp"

namespace sscag {

// A spectrum becomes its first principal components and the length of what they leave out.
class Spaces {
 public:
  Spaces(const Search& search, const Execution& execution);

  // The spaces for one scale, coarsest first and ending with the spectra themselves.
  const std::vector<Space>& of_scale(Index scale) const { return spaces_[scale]; }

 private:
  std::vector<Buffer<float>> points_;
  std::vector<std::vector<Space>> spaces_;
};

}  // namespace sscag
