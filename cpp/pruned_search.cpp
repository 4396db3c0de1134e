#include "neighbors.hpp"
namespace sscag {
void pruned_search(const Search&, const Execution&) {
  require(false, "the search over all pairs is not implemented yet");
}
}  // namespace sscag
