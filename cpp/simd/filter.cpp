// The filter for a group of positions: kGroupRows rows of kLanes columns, one pixel in each lane.
// The rows of a group share each load of a neighbouring row.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

constexpr int kMaxHalf = 50;
constexpr int kBandsAtOnce = kRegisters == 32 ? 6 : 4;

constexpr Index kBandsInCache = 64;

// Expanding |a - b|^2 to |a|^2 + |b|^2 - 2 a.b halves the arithmetic, but rounds the exponent in
// proportion to decay |a|^2. Up to this size, that moves the mean no more than summing it does.
// Each pixel decides by its own norm, so the choice is the same in any tile.
constexpr float kMaxExpandedNorm = 512;

class Group {
 public:
  Group(const FilterJob& job, Index y, Index x)
      : job_(job),
        width_(job.shape.width),
        row_size_(job.shape.bands * width_),
        values_(job.values + y * row_size_ + x),
        norms_(job.norms + y * width_ + x),
        pixels_(job.pixels + y * width_ + x),
        reach_(job.halves[job.n_scales - 1]),
        side_(2 * reach_ + 1) {}

  bool run() {
    for (int r = 0; r < kGroupRows; ++r) live_ |= any_pixel(pixels(r, 0)) << r;
    if (!live_) return false;
    weigh();
    if (job_.average) {
      write_mean(0, job_.n_scales, job_.out);
    } else {
      for (int s = 0; s < job_.n_scales; ++s) write_mean(s, s + 1, job_.out + s * job_.scale_size);
    }
    return true;
  }

 private:
  Ints pixels(Index line, Index dx) const { return load(pixels_ + line * width_ + dx); }

  // The weights that row r gives to a line of the tile, indexed by the column offset.
  Vec* weights(int r, int line) const {
    return reinterpret_cast<Vec*>(job_.weights) + (r * side_ + line - r + reach_) * side_ + reach_;
  }

  Vec* means(int r) const { return reinterpret_cast<Vec*>(job_.means) + r * job_.shape.bands; }

  // Calls visit(line, first, Constant<count>) for each line that holds a pixel, with the rows
  // [first, first + count) whose windows reach it.
  template <class Visit>
  SSCAG_INLINE void for_each_line(int half, Visit visit) const {
    for (int line = -half; line < kGroupRows + half; ++line) {
      const int top = greater(0, line - half), bottom = lesser(kGroupRows - 1, line + half);
      const unsigned rows = live_ & ((2u << bottom) - (1u << top));
      Ints all = pixels(line, half);
      for (int dx = -half; dx < half; dx += kLanes) all &= pixels(line, dx);
      if (!rows || !any_pixel(all)) continue;
      const int first = __builtin_ctz(rows);
      with_constant<kGroupRows>(32 - __builtin_clz(rows) - first,
                                [&](auto count) { visit(line, first, count); });
    }
  }

  // The weights of the largest window, which the smaller ones share, and each window's total.
  void weigh() {
    for (int r = 0; r < kGroupRows; ++r) {
      for (int s = 0; s < job_.n_scales; ++s) totals_[s][r] = Vec{};
      const unsigned absent = sign_bits(pixels(r, 0));
      const unsigned expands = sign_bits(may_expand(r));
      any_expands_ |= (expands & ~absent) != 0;
      all_expand_ &= (expands | absent) == kAllLanes;
    }
    Vec* scaled = centres();
    for (Index band = 0; any_expands_ && band < row_size_; band += width_) {
      for (int r = 0; r < kGroupRows; ++r) {
        *scaled++ = load(values_ + r * row_size_ + band) * job_.decay * -2.0f;
      }
    }
    for_each_line(reach_, [&](int line, int first, auto count) {
      weigh_line<decltype(count)::value>(line, first);
    });
  }

  Vec norms(Index line, Index dx) const { return load(norms_ + line * width_ + dx); }
  Ints may_expand(int r) const { return norms(r, 0) > -kMaxExpandedNorm; }

  // The group's own pixels times -2 decay, [band][row], kept where the means will be.
  Vec* centres() const { return means(0); }

  // Adds the bands [begin, end) to the exponents of Count columns from dx on.
  template <int Rows, int Count>
  SSCAG_INLINE void expand(int line, int first, Index dx, Index begin, Index end,
                           Vec* const* exponents) const {
    Vec sums[Rows][Count];
    SSCAG_UNROLL
    for (int c = 0; c < Count; ++c) {
      const Vec norm = norms(line, dx + c);
      SSCAG_UNROLL
      for (int r = 0; r < Rows; ++r) {
        sums[r][c] = begin ? exponents[r][dx + c] : norm + norms(first + r, 0);
      }
    }
    const Index width = width_;
    const float* others = values_ + line * row_size_ + begin * width + dx;
    const Vec* centre = centres() + begin * kGroupRows + first;
    const Vec* const last = centre + (end - begin) * kGroupRows;
    do {
      Vec own[Rows];
      SSCAG_UNROLL
      for (int r = 0; r < Rows; ++r) own[r] = in_register(centre[r]);
      SSCAG_UNROLL
      for (int c = 0; c < Count; ++c) {
        const Vec other = in_register(load(others + c));
        SSCAG_UNROLL
        for (int r = 0; r < Rows; ++r) sums[r][c] = fma(own[r], other, sums[r][c]);
      }
      others += width;
    } while ((centre += kGroupRows) < last);
    SSCAG_UNROLL
    for (int r = 0; r < Rows; ++r) {
      Vec* to = exponents[r] + dx;
      SSCAG_UNROLL
      for (int c = 0; c < Count; ++c) to[c] = sums[r][c];
    }
  }

  // Replaces the exponents of the pixels that may not expand with ones from differences.
  void subtract(int line, int first, int rows, Vec* const* exponents) const {
    Vec squares[kGroupRows][2 * kMaxHalf + 1];
    float* out[kGroupRows];
    for (int r = 0; r < rows; ++r) out[r] = reinterpret_cast<float*>(squares[r]);
    squared_distances(job_.shape, values_ + first * row_size_, rows,
                      values_ + line * row_size_ - reach_, side_, out, kLanes);
    const Vec decay = splat(job_.decay);
    for (int r = 0; r < rows; ++r) {
      const Ints expanded = may_expand(first + r);
      for (Index dx = -reach_, reach = reach_; dx <= reach; ++dx) {
        const Vec direct =
            pixels(line, dx) < 0 ? splat(-kInfinity) : squares[r][dx + reach] * decay;
        exponents[r][dx] = expanded ? exponents[r][dx] : direct;
      }
    }
  }

  template <int Rows>
  void weigh_line(int line, int first) {
    Vec* weight[Rows];
    for (int r = 0; r < Rows; ++r) weight[r] = weights(first + r, line);
    for (Index begin = 0; any_expands_ && begin < job_.shape.bands; begin += kBandsInCache) {
      const Index end = lesser(begin + kBandsInCache, job_.shape.bands);
      in_pieces<5>(side_, [&](Index column, auto count) {
        expand<Rows, decltype(count)::value>(line, first, column - reach_, begin, end, weight);
      });
    }
    if (!all_expand_) subtract(line, first, Rows, weight);
    if (line >= first && line < first + Rows) *weights(line, line) = Vec{};

    Vec sums[Rows] = {};
    const auto weigh_column = [&](Index dx) {
      SSCAG_UNROLL
      for (int r = 0; r < Rows; ++r) sums[r] += weight[r][dx] = exp2_or_zero(weight[r][dx]);
    };
    weigh_column(0);
    for (Index s = 0, dx = 1; s < job_.n_scales; ++s) {
      const int half = job_.halves[s];
      for (; dx <= half; ++dx) weigh_column(-dx), weigh_column(dx);
      SSCAG_UNROLL
      for (int r = 0; r < Rows; ++r) {
        if (__builtin_abs(line - first - r) <= half) totals_[s][first + r] += sums[r];
      }
    }
  }

  // The mean of the scales [begin, end) is one weighted sum, in which a neighbour's weight is
  // divided by the total of each window that holds it. That factor depends only on its ring.
  void write_mean(int begin, int end, float* out) const {
    const int half = job_.halves[end - 1];
    const Index bands = job_.shape.bands;
    Vec by_ring[kGroupRows][kMaxHalf + 1];
    for (int r = 0; r < kGroupRows; ++r) {
      Vec factor{};
      for (int ring = half, s = end - 1; ring >= 0; --ring) {
        if (s >= begin && job_.halves[s] == ring) factor += 1.0f / (end - begin) / totals_[s--][r];
        by_ring[r][ring] = factor;
      }
    }
    __builtin_memset(job_.means, 0, kGroupRows * bands * sizeof(Vec));

    for_each_line(half, [&](int line, int first, auto count) {
      constexpr int Rows = decltype(count)::value;
      Vec shares[2 * kMaxHalf + 1][Rows];
      SSCAG_UNROLL
      for (int r = 0; r < Rows; ++r) {
        const Vec *weight = weights(first + r, line), *factors = by_ring[first + r];
        const Index inner = __builtin_abs(line - first - r);
        for (Index dx = 0; dx <= half; ++dx) {
          const Vec factor = factors[greater(dx, inner)];
          shares[half - dx][r] = weight[-dx] * factor;
          shares[half + dx][r] = weight[dx] * factor;
        }
      }
      in_pieces<kBandsAtOnce>(bands, [&](Index band, auto size) {
        add_line<Rows, decltype(size)::value>(values_ + line * row_size_ + band * width_ - half,
                                              shares, 2 * half + 1, means(first) + band);
      });
    });
    for (int r = 0; r < kGroupRows; ++r) {
      if (live_ >> r & 1) planes_to_rows(means(r), bands, pixels(r, 0), out);
    }
  }

  template <int Rows, int Bands>
  SSCAG_INLINE void add_line(const float* from, const Vec (*shares)[Rows], int side,
                             Vec* to) const {
    const Index width = width_, bands = job_.shape.bands;
    Vec sums[Rows][Bands];
    SSCAG_UNROLL
    for (int i = 0; i < Rows * Bands; ++i) {
      sums[i / Bands][i % Bands] = to[i / Bands * bands + i % Bands];
    }
    const float* const end = from + side;
    do {
      Vec share[Rows];
      SSCAG_UNROLL
      for (int r = 0; r < Rows; ++r) share[r] = in_register((*shares)[r]);
      SSCAG_UNROLL
      for (int b = 0; b < Bands; ++b) {
        const Vec neighbor = in_register(load(from + b * width));
        SSCAG_UNROLL
        for (int r = 0; r < Rows; ++r) sums[r][b] = fma(share[r], neighbor, sums[r][b]);
      }
      ++shares;
    } while (++from < end);
    SSCAG_UNROLL
    for (int i = 0; i < Rows * Bands; ++i) {
      to[i / Bands * bands + i % Bands] = sums[i / Bands][i % Bands];
    }
  }

  const FilterJob& job_;
  const Index width_, row_size_;
  const float *const values_, *const norms_;
  const int32_t* const pixels_;
  const int reach_, side_;
  unsigned live_ = 0;  // one bit for each row that holds a pixel
  bool any_expands_ = false, all_expand_ = true;
  Vec totals_[kMaxHalf + 1][kGroupRows];
};

}  // namespace

void filter_norms(const FilterJob& job) {
  const auto [height, width, bands] = job.shape;
  for (Index y = 0; y < height; ++y) {
    for (Index x = 0; x < width; x += kLanes) {
      const Ints pixels = load(job.pixels + y * width + x);
      Vec norm{};
      for (Index band = 0, end = any_pixel(pixels) ? bands : 0; band < end; ++band) {
        const Vec value = load(job.values + (y * bands + band) * width + x);
        norm = fma(value * job.decay, value, norm);
      }
      store(job.norms + y * width + x, pixels < 0 ? splat(-kInfinity) : norm);
    }
  }
}

bool filter_group(const FilterJob& job, Index y, Index x) { return Group(job, y, x).run(); }

}  // namespace sscag::SSCAG_LEVEL
