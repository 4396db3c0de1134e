// Exact nearest-neighbour search among a few anchors: it chooses how to shortlist them, and
// shares the rows among threads. The arithmetic is in simd/anchors.cpp.
#include "anchors.hpp"

#include <deque>

#include "dispatch.hpp"
#include "packed_map.hpp"
#include "principal_axes.hpp"

namespace sscag {
namespace {

// The map from x to |u|^2 - 2 x.u for each of the points u, which orders them as |x - u| does.
PackedMap scores_against(const Kernels& simd, const Matrix& points) {
  return {simd, -2 * points.transpose(), points.rowwise().squaredNorm()};
}

// Finds the nearest anchors of rows. It first chooses a Screen, which changes the time taken and
// never the result.
class Selector {
 public:
  struct Scratch {
    Buffer<float> vectors;
    Buffer<int32_t> lists;
  };

  // A few rows of X are tried, to choose the screen. X may be empty.
  Selector(Floats X, Floats anchors, Index k, bool as_weights) {
    const Index m = anchors.rows, d = anchors.cols;
    job_ = {anchors.data, m, d, k, as_weights, Screen::kNone, nullptr, {}, {}};
    // A screen must rule out many anchors to pay, and axes must also repay finding them.
    if (m < 8 * (k + as_weights) + 24) return;
    centre_ = as_matrix(anchors).colwise().mean();
    job_.centre = centre_.data();
    if (d >= 2 * kAxes && m >= 256 && X.rows >= 4096 && try_few_axes(X, anchors)) return;
    scores_ = scores_against(simd_, as_matrix(anchors).rowwise() - centre_);
    job_.screen = Screen::kAllBands;
    job_.scores = scores_.panels();
  }

  Scratch make_scratch() const {
    return {Buffer<float>((6 * job_.d + 4 * job_.m + 2 * (job_.k + 1)) * simd_.lanes),
            Buffer<int32_t>(2 * (job_.m + 1))};
  }

  Index select(Floats rows, int32_t* indices, float* values, Scratch& scratch) const {
    return simd_.select_anchors(job_, rows.data, rows.rows, indices, values, scratch.vectors.data(),
                                scratch.lists.data());
  }

 private:
  static constexpr Index kAxes = 36, kProbes = 6, kProbeRows = 32;

  // Screens on the anchors' principal axes, and tells from a few pixels whether that pays.
  bool try_few_axes(Floats X, Floats anchors) {
    axes_ = {simd_, principal_axes(anchors, kAxes).axes.cast<float>(),
             Eigen::VectorXf::Zero(kAxes)};
    Scratch scratch = make_scratch();
    Matrix projected(job_.m, kAxes);
    const PackedProjection onto_axes{axes_.panels(), nullptr, job_.centre, nullptr, nullptr};
    simd_.project(&onto_axes, 1, anchors.data, job_.m, projected.data(), scratch.vectors.data());
    scores_ = scores_against(simd_, projected);
    job_.screen = Screen::kFewAxes;
    job_.axes = axes_.panels();
    job_.scores = scores_.panels();
    Index measured = 0;
    const Buffer<int32_t> indices(kProbeRows * job_.k);
    const Buffer<float> values(kProbeRows * job_.k);
    for (Index i = 0; i < kProbes; ++i) {
      const Floats rows = X.slice(i * X.rows / kProbes, kProbeRows);
      measured += select(rows, indices.data(), values.data(), scratch);
    }
    const Index cost = kAxes * (job_.m + job_.d) + 2 * job_.d * measured / (kProbes * kProbeRows);
    return cost < job_.m * job_.d;
  }

  const Kernels& simd_ = kernels();
  AnchorJob job_;
  Eigen::RowVectorXf centre_;
  PackedMap axes_, scores_;
};

// Past a few dozen bands the cost is ignored, so that a task has rows to fetch ahead.
Index row_cost(Floats anchors, Index k) {
  return anchors.rows * std::min<Index>(anchors.cols + 4, 32) + 32 * k * k;
}

void select_anchors(Floats X, Floats anchors, Index k, bool as_weights, int32_t* indices,
                    float* values, const Execution& execution) {
  require_matrix("X", X);
  require_matrix("anchors", anchors);
  require_shape("anchors", anchors, anchors.rows, X.cols);
  const Selector selector(X, anchors, k, as_weights);
  const RowChunks chunks(X.rows, row_cost(anchors, k));
  parallel_for(
      execution, chunks.count(), [&] { return selector.make_scratch(); },
      [&](Index task, const Worker&, Selector::Scratch& scratch) {
        const Index first = chunks.first(task);
        selector.select(X.slice(first, chunks.size(task)), indices + first * k, values + first * k,
                        scratch);
      });
}

// The points that a set's anchors are compared with. They are built in `spare`, unless X is them.
Floats points_of(const AnchorSet& set, Floats X, Coords positions, std::vector<float>& spare) {
  if (set.stop - set.start == X.cols && !set.position_scale) return X;
  spare.resize(X.rows * set.anchors.cols);
  float* point = spare.data();
  for (Index i = 0; i < X.rows; ++i) {
    for (Index b = set.start; b < set.stop; ++b) *point++ = X.row(i)[b];
    for (Index axis = 0; set.position_scale && axis < 2; ++axis) {
      *point++ = static_cast<float>(positions.row(i)[axis]) * set.position_scale;
    }
  }
  return {spare.data(), X.rows, set.anchors.cols};
}

}  // namespace

void nearest_anchors(Floats X, Floats anchors, Index k, int32_t* indices, float* distances,
                     const Execution& execution) {
  require(k >= 1 && k <= anchors.rows, "k must be between 1 and the number of anchors, ",
          anchors.rows, ", got ", k);
  select_anchors(X, anchors, k, false, indices, distances, execution);
}

void anchor_graph(Floats X, Floats anchors, Index k, int32_t* indices, float* weights,
                  const Execution& execution) {
  require(k >= 1 && k < anchors.rows, "k must be at least 1 and below the number of anchors, ",
          anchors.rows, ", got ", k);
  select_anchors(X, anchors, k, true, indices, weights, execution);
}

void label_by_anchor(Floats X, Floats anchors, Floats reach, int32_t* labels, float* codes,
                     float* novelty, const Execution& execution) {
  require_matrix("X", X);
  require_matrix("anchors", anchors);
  require_shape("anchors", anchors, anchors.rows, X.cols);
  require_shape("reach", reach, 1, anchors.rows);
  constexpr Index kMaxAnchors = 1 << kAnchorBits, kBatch = 512;
  require(anchors.rows >= 1 && anchors.rows <= kMaxAnchors, "there must be 1 to ", kMaxAnchors,
          " anchors, got ", anchors.rows);
  const Index k = std::min<Index>(2, anchors.rows);
  const Selector selector(X, anchors, k, false);
  const Kernels& simd = kernels();
  const RowChunks chunks(X.rows, row_cost(anchors, k));
  parallel_for(
      execution, chunks.count(), [&] { return selector.make_scratch(); },
      [&](Index task, const Worker&, Selector::Scratch& scratch) {
        int32_t nearest[2 * kBatch];
        float squares[2 * kBatch];
        const Index end = chunks.first(task) + chunks.size(task);
        for (Index first = chunks.first(task); first < end; first += kBatch) {
          const Index count = std::min(kBatch, end - first);
          selector.select(X.slice(first, count), nearest, squares, scratch);
          // A lone anchor is also its pixels' second.
          for (Index i = 2 * count - 1; k == 1 && i > 0; --i) {
            nearest[i] = nearest[i / 2], squares[i] = squares[i / 2];
          }
          simd.encode_nearest(nearest, squares, reach.data, count, labels + first, codes + first,
                              novelty + first);
        }
      });
}

void fused_graph(Floats X, Coords positions, const std::vector<AnchorSet>& sets, Index k,
                 int32_t* indices, float* weights, const Execution& execution) {
  require_matrix("X", X);
  require_shape("coords", positions, X.rows, 2);
  require(!sets.empty(), "sets must not be empty");
  std::deque<Selector> selectors;
  Index cost = 0;
  for (const auto& [start, stop, anchors, position_scale] : sets) {
    require(0 <= start && start < stop && stop <= X.cols, "sets must lie within the ", X.cols,
            " columns of X, got ", start, " to ", stop);
    require_matrix("anchors", anchors);
    require_shape("anchors", anchors, anchors.rows, stop - start + (position_scale ? 2 : 0));
    require(k >= 1 && (k < anchors.rows || k * anchors.rows == 1),
            "k must be at least 1 and below the number of anchors, ", anchors.rows, ", got ", k);
    const bool is_whole = stop - start == X.cols && !position_scale;
    selectors.emplace_back(is_whole ? X : Floats{}, anchors, k, anchors.rows > 1);
    cost += row_cost(anchors, k);
  }

  struct Scratch {
    std::vector<Selector::Scratch> selectors;
    std::vector<float> points, weights;
    std::vector<int32_t> indices;
  };
  const auto make_scratch = [&] {
    Scratch scratch;
    for (const Selector& selector : selectors) scratch.selectors.push_back(selector.make_scratch());
    return scratch;
  };
  const Index n_sets = sets.size();
  const RowChunks chunks(X.rows, cost);
  parallel_for(execution, chunks.count(), make_scratch,
               [&](Index task, const Worker&, Scratch& scratch) {
                 const Index first = chunks.first(task), count = chunks.size(task);
                 scratch.indices.resize(count * k);
                 scratch.weights.resize(count * k);
                 for (Index s = 0, earlier = 0; s < n_sets; earlier += sets[s++].anchors.rows) {
                   const Floats points = points_of(sets[s], X.slice(first, count),
                                                   positions.slice(first, count), scratch.points);
                   selectors[s].select(points, scratch.indices.data(), scratch.weights.data(),
                                       scratch.selectors[s]);
                   if (sets[s].anchors.rows == 1) scratch.weights.assign(count, 1);
                   const float share = 1.0f / n_sets;
                   for (Index i = 0; i < count; ++i) {
                     for (Index j = 0, to = ((first + i) * n_sets + s) * k; j < k; ++j, ++to) {
                       indices[to] = static_cast<int32_t>(scratch.indices[i * k + j] + earlier);
                       weights[to] = scratch.weights[i * k + j] * share;
                     }
                   }
                 }
               });
}

}  // namespace sscag
