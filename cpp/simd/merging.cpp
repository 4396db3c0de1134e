// The cost of merging one group with each of the others, with one of the others in each lane.
// docs/method.md explains the factors.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

constexpr int kDoubleLanes = kLanes / 2;
using Doubles = double __attribute__((vector_size(4 * kLanes)));
using Words = uint64_t __attribute__((vector_size(4 * kLanes)));

SSCAG_INLINE Doubles load_doubles(const double* from) {
  Doubles v;
  __builtin_memcpy(&v, from, sizeof v);
  return v;
}

SSCAG_INLINE Doubles root(Doubles v) {
#if defined(__AVX512F__)
  return _mm512_sqrt_pd(v);
#elif defined(__AVX2__)
  return _mm256_sqrt_pd(v);
#else
  return Doubles{__builtin_sqrt(v[0]), __builtin_sqrt(v[1])};
#endif
}

// The natural logarithm, to about 1e-13. Zero counts as 2^-1023, and NaN and infinity give NaN.
// With x = 2^e m, and m within a factor of sqrt(2) from 1, ln m = 2 atanh((m - 1) / (m + 1)).
SSCAG_INLINE Doubles logarithm(Doubles x) {
  constexpr uint64_t kOne = 0x3FF0000000000000, kRootOfHalf = 0x3FE6A09E667F3BCD;
  constexpr uint64_t kTwoToThe52 = 0x4330000000000000;
  const Words biased = ((Words)x + (kOne - kRootOfHalf)) >> 52;
  const Doubles exponent = (Doubles)(biased | kTwoToThe52) - (0x1p52 + 1023);
  const Doubles mantissa = (Doubles)((Words)x - (biased << 52) + kOne);
  const Doubles t = (mantissa - 1.0) / (mantissa + 1.0), square = t * t;
  Doubles series{};
  SSCAG_UNROLL
  for (int power = 15; power > 0; power -= 2) series = series * square + 2.0 / power;
  return exponent * 0.6931471805599453 + t * series + x * 0.0;
}

}  // namespace

void merge_costs(const MergeJob& job, Index a, Index count, double* costs) {
  const MergeCost& rule = job.rule;
  const Index d = job.d, stride = job.stride;
  Doubles* const apart = reinterpret_cast<Doubles*>(job.scratch);
  // Leaves the differences between the means in `apart`.
  const auto squared_distance = [&](const double* means, Index first) {
    Doubles sum = Doubles{} + 1e-12;
    for (Index k = 0; k < d; ++k) {
      apart[k] = means[k * stride + a] - load_doubles(means + k * stride + first);
      sum += apart[k] * apart[k];
    }
    return sum;
  };
  for (Index first = 0; first < count; first += kDoubleLanes) {
    const double size = job.sizes[a];
    const Doubles sizes = load_doubles(job.sizes + first), scale = 1.0 / root(size * sizes);
    const Doubles span = root(squared_distance(job.unwhitened_means, first));
    const Doubles square = squared_distance(job.means, first);

    // The two groups' variances along the line between their means.
    Doubles along{};
    const double* covariance = job.covariances;
    for (Index k = 0; k < d; ++k) {
      Doubles inner{};
      for (Index l = 0; l <= k; ++l, covariance += stride) {
        const Doubles term = (covariance[a] + load_doubles(covariance + first)) * apart[l];
        inner += l < k ? term + term : term;
      }
      along += inner * apart[k];
    }
    const Doubles spread = (along < 0.0 ? Doubles{} : along) / square;

    const auto link = [&](Link kind) {
      return load_doubles(job.links + (kind * job.m + a) * stride + first) * scale;
    };
    const Doubles sharpness =
        (link(kJumps) / span + rule.contact_floor) / (link(kContacts) + rule.contact_floor);
    const Doubles edge = sharpness * sharpness / (rule.sharp_edge * rule.sharp_edge);
    const Doubles coherence =
        (job.coherences[a] * sizes + load_doubles(job.coherences + first) * size) / (size + sizes);
    const Doubles gap = coherence * square / ((spread + rule.spread_floor / 100) * rule.gap);
    const Doubles mass = size * sizes / (size + sizes) + rule.floor * gap * gap / (1.0 + gap * gap);
    const Doubles cost = logarithm(square * (edge * edge + 1e-6) / (1.0 + edge * edge)) +
                         rule.size * logarithm(mass) -
                         rule.spread * logarithm(spread + rule.spread_floor) -
                         rule.affinity * logarithm(link(kAffinity) + rule.floor);
    __builtin_memcpy(costs + first, &cost, sizeof cost);
  }
}

}  // namespace sscag::SSCAG_LEVEL
