// An active-set solver. Each round solves the unfinished pixels of a batch by least squares, each
// over its own set of endmembers, and then changes the sets. A pixel is finished when it meets the
// Karush-Kuhn-Tucker conditions: no coefficient is negative, and no other endmember would help.
//
// The first rounds exchange many endmembers at once (block principal pivoting). That is quick, but
// it can cycle. So the pixels that remain go on by the method of Lawson and Hanson, which exchanges
// one at a time and lowers the error at every step.
#include "unmixing.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "dispatch.hpp"

namespace sscag {

namespace {

constexpr int kBlockRounds = 16;
// Lawson and Hanson's method takes about two rounds for each endmember that it tries.
constexpr int kRoundsPerEndmember = 30;

EndmemberSet only(Index endmember) { return EndmemberSet{1} << endmember; }
int first_of(EndmemberSet set) { return __builtin_ctzll(set); }

// The problem in the scaled form that the vectorised steps take.
struct ScaledProblem {
  ScaledProblem(View<const double> stored_gain, View<const double> stored_offset,
                View<const double> spectra, bool sums_to_one)
      : gain(spectra.cols), offset(spectra.cols), endmembers(spectra.size()) {
    const Index k = spectra.rows, d = spectra.cols;
    // If the coefficients sum to 1, any spectrum can be subtracted from both sides. Without their
    // mean the endmembers are far less alike, and the equations are better conditioned.
    std::vector<double> origin(d), lengths(k);
    for (Index i = 0; sums_to_one && i < k * d; ++i) origin[i % d] += spectra.data[i] / k;
    for (Index i = 0; i < k * d; ++i) {
      lengths[i / d] += std::pow(spectra.data[i] - origin[i % d], 2);
    }
    for (double& length : lengths) {
      require(std::isfinite(length), "endmembers must be finite");
      length = std::sqrt(length);
    }
    unit = *std::max_element(lengths.begin(), lengths.end());
    // Of endmembers that are all alike, only rounding errors are left, which must not set the
    // scale.
    for (const double value : origin) unit = std::max(unit, 1e-3 * std::abs(value));
    if (unit == 0) unit = 1;
    for (Index j = 0; j < k; ++j) {
      const double length = sums_to_one || lengths[j] == 0 ? unit : lengths[j];
      coefficient_scales.push_back(unit / length);
      for (Index b = 0; b < d; ++b)
        endmembers[b * k + j] = (spectra.row(j)[b] - origin[b]) / length;
    }
    gram.assign(k * k, sums_to_one);
    for (Index b = 0; b < d; ++b) {
      gain[b] = stored_gain.data[b] / unit;
      offset[b] = (stored_offset.data[b] - origin[b]) / unit;
      const double* band = &endmembers[b * k];
      for (Index i = 0; i < k; ++i) {
        for (Index j = 0; j < k; ++j) gram[i * k + j] += band[i] * band[j];
      }
    }
    model = {k, d, gain.data(), offset.data(), endmembers.data(), gram.data(), sums_to_one};
  }

  std::vector<double> gain, offset, endmembers, gram, coefficient_scales;
  double unit;
  MixingModel model;
};

// One thread's solver, with the memory for a batch of pixels.
class BatchSolver {
 public:
  BatchSolver(const Kernels& simd, const ScaledProblem& problem)
      : simd_(simd),
        problem_(problem),
        k_(problem.model.k),
        planes_(problem.model.d * simd.lanes),
        products_((k_ + 1) * kUnmixingBatch),
        values_(k_ * kUnmixingBatch),
        feasible_(k_ * kUnmixingBatch),
        factor_((k_ + 2) * k_ * simd.lanes / 2) {}

  void solve(Floats X, float* coefficients, float* errors) {
    coefficients_ = coefficients, errors_ = errors, n_pending_ = X.rows;
    simd_.endmember_products(problem_.model, X.data, X.rows, products_.data(), planes_.data());
    std::iota(pending_, pending_ + X.rows, 0);
    std::fill_n(sets_, X.rows, ~EndmemberSet{0} >> (kMaxEndmembers - k_));
    for (int round = 0; n_pending_ && round < kBlockRounds; ++round) {
      run_round([&](Index place, Index pixel) { return exchange_block(place, pixel); });
    }
    for (Index place = 0; place < n_pending_; ++place) start_feasible(pending_[place]);
    for (Index left = kRoundsPerEndmember * k_; n_pending_; --left) {
      run_round([&](Index place, Index pixel) { return exchange_one(place, pixel, left <= 0); });
    }
  }

 private:
  // Solves the pending pixels. step(place, pixel) changes a set, or returns false if it is optimal.
  template <class Step>
  void run_round(Step step) {
    const SubsetSolutions out{values_.data(), squared_errors_, negative_, improving_};
    simd_.solve_subsets(problem_.model, products_.data(), pending_, sets_, n_pending_, out,
                        factor_.data());
    Index n_unfinished = 0, n_finished = 0;
    int32_t finished[kUnmixingBatch][2];
    // Which pixels finish is unpredictable, so they are sorted into two lists without a branch.
    for (Index place = 0; place < n_pending_; ++place) {
      const int32_t pixel = pending_[place];
      const bool is_unfinished = step(place, pixel);
      pending_[n_unfinished] = pixel;
      finished[n_finished][0] = static_cast<int32_t>(place), finished[n_finished][1] = pixel;
      n_unfinished += is_unfinished, n_finished += !is_unfinished;
    }
    n_pending_ = n_unfinished;
    for (Index i = 0; i < n_finished; ++i) write(finished[i][0], finished[i][1]);
  }

  double value(Index endmember, Index place) const {
    return values_[endmember * kUnmixingBatch + place];
  }

  bool exchange_block(Index place, Index pixel) {
    const EndmemberSet wrong = negative_[place] ? negative_[place] : improving_[place];
    sets_[pixel] ^= wrong;
    return wrong != 0;
  }

  // Starts from a point that meets the constraints: all of one endmember.
  void start_feasible(Index pixel) {
    const Index first = sets_[pixel] ? first_of(sets_[pixel]) : 0;
    std::fill_n(&feasible_[pixel * k_], k_, 0.0);
    feasible_[pixel * k_ + first] = 1;
    sets_[pixel] |= only(first);
    newest_[pixel] = rejected_[pixel] = 0;
  }

  bool exchange_one(Index place, Index pixel, bool must_stop) {
    double* point = &feasible_[pixel * k_];
    EndmemberSet& set = sets_[pixel];
    const EndmemberSet negative = negative_[place], newest = std::exchange(newest_[pixel], 0);
    if (negative & newest) {  // Only rounding made this endmember seem to help.
      set ^= newest, rejected_[pixel] |= newest;
      return true;
    }
    if (newest) rejected_[pixel] = 0;
    if (negative) {
      // Move towards the solution until a coefficient reaches zero, and drop that endmember.
      double step = INFINITY;
      int blocking = first_of(negative);
      for (EndmemberSet rest = negative; rest; rest &= rest - 1) {
        const int j = first_of(rest);
        const double reach = point[j] / (point[j] - value(j, place));
        if (reach < step) step = reach, blocking = j;
      }
      for (EndmemberSet rest = set; rest; rest &= rest - 1) {
        const int j = first_of(rest);
        point[j] = std::max(0.0, point[j] + step * (value(j, place) - point[j]));
      }
      set ^= only(blocking);
      return true;
    }
    const EndmemberSet candidates = improving_[place] & ~rejected_[pixel];
    if (!candidates || must_stop) return false;
    int steepest = first_of(candidates);
    for (int j = 0; j < k_; ++j) {
      point[j] = set & only(j) ? value(j, place) : 0;
      if (candidates & only(j) && value(j, place) > value(steepest, place)) steepest = j;
    }
    set |= newest_[pixel] = only(steepest);
    return true;
  }

  void write(Index place, Index pixel) const {
    for (Index j = 0; j < k_; ++j) {
      const double is_member = static_cast<int>(sets_[pixel] >> j & 1);
      const double coefficient = is_member * value(j, place) * problem_.coefficient_scales[j];
      coefficients_[pixel * k_ + j] = static_cast<float>(std::abs(coefficient));
    }
    const double mean_square = std::max(squared_errors_[place], 0.0) / problem_.model.d;
    errors_[pixel] = static_cast<float>(problem_.unit * std::sqrt(mean_square));
  }

  const Kernels& simd_;
  const ScaledProblem& problem_;
  const Index k_;
  Buffer<float> planes_;
  Buffer<double> products_, values_, feasible_, factor_;
  float *coefficients_ = nullptr, *errors_ = nullptr;
  Index n_pending_ = 0;
  int32_t pending_[kUnmixingBatch];
  // These three are indexed by the pixel, and the next three by its place in `pending_`.
  EndmemberSet sets_[kUnmixingBatch], newest_[kUnmixingBatch], rejected_[kUnmixingBatch];
  EndmemberSet negative_[kUnmixingBatch], improving_[kUnmixingBatch];
  double squared_errors_[kUnmixingBatch];
};

}  // namespace

void unmix(Floats X, View<const double> gain, View<const double> offset,
           View<const double> endmembers, bool sums_to_one, float* coefficients, float* errors,
           const Execution& execution) {
  require_matrix("X", X);
  const Index k = endmembers.rows, d = X.cols;
  require(k >= 1 && k <= kMaxEndmembers, "there must be 1 to ", kMaxEndmembers, " endmembers, got ",
          k);
  require_shape("endmembers", endmembers, k, d);
  require_shape("gain", gain, 1, d);
  require_shape("offset", offset, 1, d);
  const ScaledProblem problem(gain, offset, endmembers, sums_to_one);
  const Kernels& simd = kernels();
  parallel_for(
      execution, ceil_div(X.rows, kUnmixingBatch), [&] { return BatchSolver(simd, problem); },
      [&](Index task, const Worker&, BatchSolver& solver) {
        const Index first = task * kUnmixingBatch;
        const Floats batch = X.slice(first, std::min<Index>(kUnmixingBatch, X.rows - first));
        solver.solve(batch, coefficients + first * k, errors + first);
      });
}

}  // namespace sscag
