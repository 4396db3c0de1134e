// The arithmetic of unmixing, with one pixel in each lane: dot products with the endmembers, and
// the normal equations over a subset of them, solved by an LDL' factorisation. Both are in double
// precision, because the normal equations square the condition number.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {

namespace {

constexpr int kWidth = kLanes / 2;
using Doubles = double __attribute__((vector_size(8 * kWidth), aligned(8)));
using Sets = int64_t __attribute__((vector_size(8 * kWidth), aligned(8)));

// Added to the diagonal, so that endmembers that are wholly alike leave a pivot above rounding.
constexpr double kRidge = 2e-14;
// A slope below this share of the pixel's length is rounding error.
constexpr double kFlatSlope = 1e-13;

SSCAG_INLINE Doubles broadcast(double value) { return value - Doubles{}; }
SSCAG_INLINE Doubles& at(double* place) { return *reinterpret_cast<Doubles*>(place); }
SSCAG_INLINE Doubles where(Sets mask, Doubles v) { return (Doubles)(mask & (Sets)v); }

// a * b + c
SSCAG_INLINE Doubles multiply_add(Doubles a, Doubles b, Doubles c) {
#if defined(__AVX512F__)
  return _mm512_fmadd_pd(a, b, c);
#elif defined(__AVX2__)
  return _mm256_fmadd_pd(a, b, c);
#elif defined(__aarch64__)
  return vfmaq_f64(c, a, b);
#else
  return a * b + c;
#endif
}

SSCAG_INLINE Doubles widen(const float* from) {
#if defined(__AVX512F__)
  return _mm512_maskz_cvtps_pd(0xff, _mm256_loadu_ps(from));
#elif defined(__AVX2__)
  return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
  return Doubles{from[0], from[1]};
#endif
}

// Sums the products of kLanes pixels with Count endmembers from `first` on, and their own squares.
// Meanwhile it fetches the `upcoming` pixels, which the transposition reads in too odd an order
// for the processor to foresee.
template <int Count>
void add_products(const MixingModel& model, const float* planes, const float* upcoming, Index first,
                  double* out) {
  Doubles sums[Count][2] = {}, squares[2] = {};
  for (Index b = 0; b < model.d; ++b) {
    __builtin_prefetch(upcoming + b * kLanes);
    Doubles pixel[2];
    SSCAG_UNROLL
    for (int half = 0; half < 2; ++half) {
      pixel[half] = multiply_add(widen(planes + b * kLanes + half * kWidth),
                                 broadcast(model.gain[b]), broadcast(model.offset[b]));
      squares[half] = multiply_add(pixel[half], pixel[half], squares[half]);
    }
    SSCAG_UNROLL
    for (int j = 0; j < Count; ++j) {
      const Doubles value = broadcast(model.endmembers[b * model.k + first + j]);
      sums[j][0] = multiply_add(pixel[0], value, sums[j][0]);
      sums[j][1] = multiply_add(pixel[1], value, sums[j][1]);
    }
  }
  SSCAG_UNROLL
  for (int half = 0; half < 2; ++half) {
    SSCAG_UNROLL
    for (int j = 0; j < Count; ++j) {
      at(out + (first + j) * kUnmixingBatch + half * kWidth) = sums[j][half];
    }
    at(out + model.k * kUnmixingBatch + half * kWidth) = squares[half];
  }
}

// The normal equations of kWidth pixels. Only the `count` endmembers in `used` are in the set of
// any of them. In a lane whose set lacks one, the inverse of its pivot is zero, which takes it out.
struct Equations {
  int count, used[kMaxEndmembers];
  Doubles products[kMaxEndmembers + 1], inverse_pivots[kMaxEndmembers];
  Doubles coefficients[kMaxEndmembers], multiplier;
  // L times D, row by row. Two more rows hold the right-hand sides, the products and ones, so that
  // the factorisation also does their forward substitution.
  Doubles* factor;

  Doubles* row(Index i) const { return factor + i * count; }
};

SSCAG_INLINE void factorise(const MixingModel& model, Sets sets, Equations& system) {
  const int count = system.count, n_rows = count + 1 + model.sums_to_one;
  for (int j = 0; j < count; ++j) {
    const double* gram = model.gram + system.used[j] * model.k;
    for (int i = j; i < count; ++i) system.row(i)[j] = broadcast(gram[system.used[i]]);
    system.row(count)[j] = system.products[system.used[j]];
    system.row(count + 1)[j] = broadcast(1);

    Doubles weights[kMaxEndmembers];
    for (int p = 0; p < j; ++p) weights[p] = -system.row(j)[p] * system.inverse_pivots[p];
    in_pieces<4>(n_rows - j, [&](Index first, auto size) {
      Doubles sums[size.value], *rows = system.row(j + first);
      SSCAG_UNROLL
      for (int i = 0; i < size.value; ++i) sums[i] = rows[i * count + j];
      for (int p = 0; p < j; ++p) {
        SSCAG_UNROLL
        for (int i = 0; i < size.value; ++i) {
          sums[i] = multiply_add(rows[i * count + p], weights[p], sums[i]);
        }
      }
      SSCAG_UNROLL
      for (int i = 0; i < size.value; ++i) rows[i * count + j] = sums[i];
    });
    const Doubles pivot = system.row(j)[j];
    system.inverse_pivots[j] =
        where(-((sets >> system.used[j]) & 1), 1 / (where(pivot > 0, pivot) + kRidge));
  }
}

SSCAG_INLINE void substitute_back(const MixingModel& model, Equations& system) {
  const int count = system.count;
  const Doubles *targets = system.row(count), *ones = system.row(count + 1);
  // The Lagrange multiplier of the sum is the shift of the targets that brings the sum to 1.
  system.multiplier = Doubles{};
  if (model.sums_to_one) {
    Doubles excess = broadcast(-1), response{};
    for (int j = 0; j < count; ++j) {
      const Doubles weight = ones[j] * system.inverse_pivots[j];
      excess = multiply_add(weight, targets[j], excess);
      response = multiply_add(weight, ones[j], response);
    }
    system.multiplier = excess / response;
  }
  for (int j = count - 1; j >= 0; --j) {
    Doubles sum = multiply_add(-system.multiplier, ones[j], targets[j]);
    for (int i = count - 1; i > j; --i) {
      sum = multiply_add(-system.row(i)[j], system.coefficients[i], sum);
    }
    system.coefficients[j] = sum * system.inverse_pivots[j];
  }
}

// Writes the solutions with their slopes, which tell whether they are optimal.
SSCAG_INLINE void report(const MixingModel& model, Sets sets, const Equations& system, Index place,
                         const SubsetSolutions& out) {
  const Doubles squared_length = system.products[model.k];
  const Doubles flat = kFlatSlope * kFlatSlope * (squared_length + double(model.sums_to_one));
  Doubles slopes[kMaxEndmembers];
  Sets negative{}, improving{};
  in_pieces<4>(model.k, [&](Index first, auto size) {
    Doubles sums[size.value];
    SSCAG_UNROLL
    for (int i = 0; i < size.value; ++i) sums[i] = system.products[first + i];
    for (int j = 0; j < system.count; ++j) {
      const double* gram = model.gram + system.used[j] * model.k + first;
      SSCAG_UNROLL
      for (int i = 0; i < size.value; ++i) {
        sums[i] = multiply_add(-system.coefficients[j], broadcast(gram[i]), sums[i]);
      }
    }
    SSCAG_UNROLL
    for (int i = 0; i < size.value; ++i) {
      const Doubles slope = sums[i] - system.multiplier;
      slopes[first + i] = sums[i];
      at(out.values + (first + i) * kUnmixingBatch + place) = slope;
      improving |= (slope > 0) & (slope * slope > flat) & int64_t(EndmemberSet{1} << (first + i));
    }
  });
  Doubles error = squared_length - double(model.sums_to_one);
  for (int j = 0; j < system.count; ++j) {
    const int member = system.used[j];
    const Doubles coefficient = system.coefficients[j];
    const Sets is_outside = ((sets >> member) & 1) - 1;
    Doubles& value = at(out.values + member * kUnmixingBatch + place);
    value = coefficient + where(is_outside, value);
    negative |= (coefficient < 0) & int64_t(EndmemberSet{1} << member);
    error = multiply_add(-coefficient, system.products[member] + slopes[member], error);
  }
  improving &= ~sets;
  at(out.squared_errors + place) = error;
  __builtin_memcpy(out.negative + place, &negative, sizeof negative);
  __builtin_memcpy(out.improving + place, &improving, sizeof improving);
}

}  // namespace

void endmember_products(const MixingModel& model, const float* X, Index n, double* out,
                        float* planes) {
  for (Index first = 0; first < n; first += kLanes) {
    const Ints rows = lane_numbers() | (lane_numbers() >= splat_int(n - first));
    rows_to_planes(X + first * model.d, model.d, rows, planes, kLanes);
    const float* upcoming = X + lesser(first + kLanes, n) * model.d;
    in_pieces<kRegisters / 2 - 4>(model.k, [&](Index endmember, auto count) {
      add_products<count.value>(model, planes, upcoming, endmember, out + first);
    });
  }
}

void solve_subsets(const MixingModel& model, const double* products, const int32_t* pixels,
                   const EndmemberSet* sets, Index n, const SubsetSolutions& out, double* scratch) {
  Equations system;
  system.factor = reinterpret_cast<Doubles*>(scratch);
  for (Index first = 0; first < n; first += kWidth) {
    Index pixel[kWidth];
    Sets lane_sets{};
    EndmemberSet any = 0;
    SSCAG_UNROLL
    for (int lane = 0; lane < kWidth; ++lane) {
      pixel[lane] = pixels[lesser(first + lane, n - 1)];
      lane_sets[lane] = static_cast<int64_t>(sets[pixel[lane]]);
      any |= sets[pixel[lane]];
    }
    for (Index j = 0; j <= model.k; ++j) {
      Doubles gathered{};
      SSCAG_UNROLL
      for (int lane = 0; lane < kWidth; ++lane) {
        gathered[lane] = products[j * kUnmixingBatch + pixel[lane]];
      }
      system.products[j] = gathered;
    }
    for (system.count = 0; any; any &= any - 1) system.used[system.count++] = __builtin_ctzll(any);

    factorise(model, lane_sets, system);
    substitute_back(model, system);
    report(model, lane_sets, system, first, out);
  }
}

}  // namespace sscag::SSCAG_LEVEL
