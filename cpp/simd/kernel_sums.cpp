// Sums of exponential kernels, and the classes that they predict, with one pixel in each lane.
#include "kernel_sums.hpp"

#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

// Arrays of vectors hold this many for each feature or centre, one after another.
constexpr int kVectors = kRegisters / 8;
static_assert(kVectors <= kPixelVectors);

// Writes the pixels' coordinates in a term's metric, followed by their squared lengths.
SSCAG_INLINE void transform(const PackedTerm& term, const Vec* features, Vec* points) {
  Vec lengths[kVectors] = {};
  for (Index column = 0; column < term.size; ++column) {
    Vec sums[kVectors] = {};
    for (Index row = 0; row < term.size; ++row) {
      const Vec factor = splat(term.matrix[row * term.size + column]);
      const Vec* const values = features + (term.start + row) * kVectors;
      SSCAG_UNROLL
      for (int v = 0; v < kVectors; ++v)
        sums[v] = fma(values[v] - term.offset[row], factor, sums[v]);
    }
    SSCAG_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      points[column * kVectors + v] = sums[v];
      lengths[v] = fma(sums[v], sums[v], lengths[v]);
    }
  }
  SSCAG_UNROLL
  for (int v = 0; v < kVectors; ++v) points[term.size * kVectors + v] = lengths[v];
}

// Adds one term's kernel values for one group of centres to `sums`.
SSCAG_INLINE void add_term(const PackedTerm& term, const Vec* points, Index first, Vec* sums) {
  const Index d = term.size;
  const float* const centres = term.centres + first * (d + 1);
  Vec squares[kCentreGroup][kVectors];
  SSCAG_UNROLL
  for (int c = 0; c < kCentreGroup; ++c) {
    SSCAG_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      squares[c][v] = points[d * kVectors + v] + centres[c * (d + 1) + d];
    }
  }
  for (Index i = 0; i < d; ++i) {
    SSCAG_UNROLL
    for (int c = 0; c < kCentreGroup; ++c) {
      const Vec factor = splat(centres[c * (d + 1) + i]);
      SSCAG_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        squares[c][v] = fma(points[i * kVectors + v], factor, squares[c][v]);
      }
    }
  }
  const Vec weight = splat(term.weight), least = splat(1e-12f);
  SSCAG_UNROLL
  for (int c = 0; c < kCentreGroup; ++c) {
    SSCAG_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      // Rounding can make a squared distance negative.
      const Vec value = exp2_or_zero(-rough_sqrt(max(least, squares[c][v])));
      sums[c * kVectors + v] = fma(weight, value, sums[c * kVectors + v]);
    }
  }
}

// The best class of each pixel so far, its score, and the score of the next best.
struct Ranking {
  Ints best[kVectors];
  Vec first[kVectors], second[kVectors];
};

// Scores `Count` classes, starting at `first_class`, and enters them in the ranking.
template <int Count>
SSCAG_INLINE void rank_classes(const KernelSumJob& job, const Vec* sums, Index first_class,
                               Ranking& ranking) {
  const float* const coefficients = job.coefficients + first_class;
  Vec scores[Count][kVectors];
  SSCAG_UNROLL
  for (int k = 0; k < Count; ++k) {
    SSCAG_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      scores[k][v] = splat(coefficients[job.n_centres * job.n_classes + k]);
    }
  }
  for (Index centre = 0; centre < job.n_centres; ++centre) {
    SSCAG_UNROLL
    for (int k = 0; k < Count; ++k) {
      const Vec factor = splat(coefficients[centre * job.n_classes + k]);
      SSCAG_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        scores[k][v] = fma(sums[centre * kVectors + v], factor, scores[k][v]);
      }
    }
  }
  SSCAG_UNROLL
  for (int k = 0; k < Count; ++k) {
    SSCAG_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      const Vec score = scores[k][v];
      ranking.best[v] = score > ranking.first[v] ? splat_int(first_class + k) : ranking.best[v];
      ranking.second[v] = max(min(score, ranking.first[v]), ranking.second[v]);
      ranking.first[v] = max(score, ranking.first[v]);
    }
  }
}

SSCAG_INLINE void classify(const KernelSumJob& job, const Vec* sums, Index first, Index end) {
  Ranking ranking{};
  Vec nearest[kVectors] = {};
  for (int v = 0; v < kVectors; ++v) ranking.first[v] = splat(-kInfinity);
  in_pieces<4>(job.n_classes, [&](Index first_class, auto count) {
    rank_classes<count.value>(job, sums, first_class, ranking);
  });
  for (Index centre = 0; centre < job.n_centres; ++centre) {
    SSCAG_UNROLL
    for (int v = 0; v < kVectors; ++v) nearest[v] = max(sums[centre * kVectors + v], nearest[v]);
  }
  for (Index v = 0, row = first; v < kVectors && row < end; ++v, row += kLanes) {
    const Index count = lesser(kLanes, end - row);
    const Vec margin = min(max(ranking.first[v] - ranking.second[v], Vec{}), splat(1));
    for (Index lane = 0; lane < count; ++lane) job.classes[row + lane] = ranking.best[v][lane];
    store_first(job.margins + row, margin, count);
    store_first(job.similarities + row, nearest[v], count);
  }
}

}  // namespace

void kernel_sums(const KernelSumJob& job, const float* X, Index first, Index end, float* scratch) {
  const Index d = job.n_features;
  const Index n_padded = (job.n_centres + kCentreGroup - 1) / kCentreGroup * kCentreGroup;
  Vec *const features = reinterpret_cast<Vec*>(scratch), *const points = features + d * kVectors;
  Vec *const sums = points + (d + 1) * kVectors, *const columns = sums + n_padded * kVectors;
  for (; first < end; first += kVectors * kLanes) {
    const auto rows_of = [&](int v) {
      const Ints rows = splat_int(v * kLanes) + lane_numbers();
      return rows | (rows >= splat_int(end - first));
    };
    for (int v = 0; v < kVectors; ++v) {
      rows_to_planes(X + first * d, d, rows_of(v), scratch + v * kLanes, kVectors * kLanes);
    }
    for (Index i = 0; i < n_padded * kVectors; ++i) sums[i] = Vec{};
    for (const PackedTerm* term = job.terms; term < job.terms + job.n_terms; ++term) {
      transform(*term, features, points);
      for (Index centre = 0; centre < n_padded; centre += kCentreGroup) {
        add_term(*term, points, centre, sums + centre * kVectors);
      }
    }
    if (job.coefficients) {
      classify(job, sums, first, end);
      continue;
    }
    for (int v = 0; v < kVectors; ++v) {
      for (Index i = 0; i < job.n_centres; ++i) columns[i] = sums[i * kVectors + v];
      planes_to_rows(columns, job.n_centres, rows_of(v), job.kernel_matrix + first * job.n_centres);
    }
  }
}

}  // namespace sscag::SSCAG_LEVEL
