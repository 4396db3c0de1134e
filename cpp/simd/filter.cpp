// The filter for a group of positions: kGroupRows rows of kLanes columns, one pixel in each lane.
// The rows of a group share each load of a neighbouring row.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

constexpr int kMaxHalf = 50;
constexpr int kBandsAtOnce = kRegisters == 32 ? 6 : 4;

class Group {
 public:
  Group(const FilterJob& job, Index y, Index x)
      : job_(job),
        width_(job.shape.width),
        row_size_(job.shape.bands * width_),
        values_(job.values + y * row_size_ + x),
        pixels_(job.pixels + y * width_ + x),
        reach_(job.halves[job.n_scales - 1]),
        side_(2 * reach_ + 1) {}

  bool run() {
    for (int r = 0; r < kGroupRows; ++r) live_ |= any_pixel(pixels(r, 0)) << r;
    if (!live_) return false;
    find_occupied_lines();
    weigh();
    Vec factors[kGroupRows];
    if (job_.average && job_.n_scales > 1) {
      for (int r = 0; r < kGroupRows; ++r) {
        if (live_ >> r & 1) merge_scales(r);
        factors[r] = splat(1.0f / job_.n_scales);
      }
      write_means(reach_, factors, job_.out);
      return true;
    }
    for (int s = 0; s < job_.n_scales; ++s) {
      for (int r = 0; r < kGroupRows; ++r) {
        factors[r] = live_ >> r & 1 ? 1.0f / total_weight(r, job_.halves[s]) : Vec{};
      }
      write_means(job_.halves[s], factors, job_.out + s * job_.scale_size);
    }
    return true;
  }

 private:
  Ints pixels(Index line, Index dx) const { return load(pixels_ + line * width_ + dx); }

  // The weights that row r gives to a line of the tile, indexed by the column offset.
  Vec* weights(int r, int line) const {
    return reinterpret_cast<Vec*>(job_.weights) + (r * side_ + line - r + reach_) * side_ + reach_;
  }

  bool occupied(int line) const { return occupied_[line + reach_]; }

  // One bit for each row whose window reaches the line.
  unsigned rows_reaching(int line, int half) const {
    const int first = greater(0, line - half), last = lesser(kGroupRows - 1, line + half);
    return occupied(line) ? live_ & ((2u << last) - (1u << first)) : 0;
  }

  void find_occupied_lines() {
    for (int line = -reach_; line < kGroupRows + reach_; ++line) {
      Ints all = pixels(line, reach_);
      for (int dx = -reach_; dx < reach_; dx += kLanes) all &= pixels(line, dx);
      occupied_[line + reach_] = any_pixel(all);
    }
  }

  void weigh() {
    const Vec decay = splat(job_.decay);
    for (int line = -reach_; line < kGroupRows + reach_; ++line) {
      const unsigned rows = rows_reaching(line, reach_);
      if (!rows) continue;
      const int first = __builtin_ctz(rows), count = 32 - __builtin_clz(rows) - first;
      float* out[kGroupRows];
      for (int i = 0; i < count; ++i) {
        out[i] = reinterpret_cast<float*>(weights(first + i, line) - reach_);
      }
      squared_distances(job_.shape, values_ + first * row_size_, count,
                        values_ + line * row_size_ - reach_, side_, out, kLanes);
      with_constant<kGroupRows>(count, [&](auto n_rows) {
        const int32_t* others = pixels_ + line * width_ - reach_;
        for (Index c = 0, side = side_; c < side; ++c) {
          const Ints present = load(others + c);
          SSCAG_UNROLL
          for (int i = 0; i < decltype(n_rows)::value; ++i) {
            float* weight = out[i] + c * kLanes;
            store(weight, exp2_or_zero(load(weight) * decay, present));
          }
        }
      });
    }
  }

  Vec total_weight(int r, int half) const {
    Vec total{};
    for (int line = r - half; line <= r + half; ++line) {
      if (!occupied(line)) continue;
      const Vec* weight = weights(r, line);
      Vec left = weight[0], right{};
      for (int dx = 1; dx <= half; ++dx) {
        left += weight[-dx];
        right += weight[dx];
      }
      total += left + right;
    }
    return total;
  }

  // The sum of the scales' means is one weighted sum, in which a neighbour's weight is divided by
  // the total of each window that holds it.
  void merge_scales(int r) const {
    Vec by_ring[kMaxHalf + 1], factor{};
    for (int ring = reach_, s = job_.n_scales - 1; ring >= 0; --ring) {
      if (s >= 0 && job_.halves[s] == ring) factor += 1.0f / total_weight(r, job_.halves[s--]);
      by_ring[ring] = factor;
    }
    for (int dy = -reach_; dy <= reach_; ++dy) {
      if (!occupied(r + dy)) continue;
      Vec* weight = weights(r, r + dy);
      const int inner = dy < 0 ? -dy : dy;
      weight[0] *= by_ring[inner];
      for (int dx = 1; dx <= reach_; ++dx) {
        const Vec scale = by_ring[greater(dx, inner)];
        weight[-dx] *= scale;
        weight[dx] *= scale;
      }
    }
  }

  template <int Bands>
  void sum_bands(Index band, int half, const Vec* factors) const {
    Vec sums[kGroupRows][Bands] = {};
    const Index width = width_, next_row = (side_ - 1) * side_;
    for (int line = -half; line < kGroupRows + half; ++line) {
      const unsigned rows = rows_reaching(line, half);
      if (!rows) continue;
      const float* from = values_ + line * row_size_ + band * width - half;
      const Vec* weight = weights(0, line) - half;
      for (const float* end = from + 2 * half + 1; from < end; ++from, ++weight) {
        Vec neighbor[Bands];
        SSCAG_UNROLL
        for (int b = 0; b < Bands; ++b) neighbor[b] = load_once(from + b * width);
        SSCAG_UNROLL
        for (int r = 0; r < kGroupRows; ++r) {
          if (!__builtin_expect(rows & (1u << r), 1u << r)) continue;
          const Vec w = load_once(reinterpret_cast<const float*>(weight + r * next_row));
          SSCAG_UNROLL
          for (int b = 0; b < Bands; ++b) sums[r][b] = fma(w, neighbor[b], sums[r][b]);
        }
      }
    }
    SSCAG_UNROLL
    for (int r = 0; r < kGroupRows; ++r) {
      SSCAG_UNROLL
      for (int b = 0; b < Bands; ++b)
        store(means(r) + (band + b) * kLanes, sums[r][b] * factors[r]);
    }
  }

  float* means(int r) const { return job_.means + r * job_.shape.bands * kLanes; }

  void write_means(int half, const Vec* factors, float* out) const {
    in_pieces<kBandsAtOnce>(job_.shape.bands, [&](Index band, auto size) {
      sum_bands<decltype(size)::value>(band, half, factors);
    });
    for (int r = 0; r < kGroupRows; ++r) {
      if (live_ >> r & 1) planes_to_rows(means(r), job_.shape.bands, pixels(r, 0), out);
    }
  }

  const FilterJob& job_;
  const Index width_, row_size_;
  const float* const values_;
  const int32_t* const pixels_;
  const int reach_, side_;
  unsigned live_ = 0;  // one bit for each row that holds a pixel
  bool occupied_[2 * kMaxHalf + kGroupRows];
};

}  // namespace

bool filter_group(const FilterJob& job, Index y, Index x) { return Group(job, y, x).run(); }

}  // namespace sscag::SSCAG_LEVEL
