// The search within a small radius, one pixel in each lane.
//
// The spectral distance from a pixel to a candidate serves every window that holds the pixel, so a
// ring keeps those of the last few rows. The spatial weight is a product of one factor for the row
// and one for the column.
#include "level.hpp"
#include "select.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

constexpr int kMaxReach = 20, kMaxSide = 2 * kMaxReach + 1;

// The weights of each lane's window for the candidate at the offset (dy, dx).
struct Weights {
  Vec rows[kMaxSide], cols[kMaxSide], normaliser;

  // `present` masks the window's pixels, row by row, and `count` counts them.
  SSCAG_INLINE Weights(int half, int radius, const float* lengths, const Ints* present, Vec count,
                       int dy, int dx) {
    const int side = 2 * half + 1, reach = radius + half, pitch = 2 * reach + 1;
    const float* length = lengths + (radius - dy) * pitch + radius - dx;
    Vec total{};
    for (int y = 0; y < side; ++y) {
      Vec line{};
      for (int x = 0; x < side; ++x)
        line += keep(present[y * side + x], splat(length[y * pitch + x]));
      total += line;
    }
    const Vec inverse_sigma = count / total;
    const Vec decay = inverse_sigma * inverse_sigma * static_cast<float>(-kLog2E);
    for (int i = 0; i < side; ++i) {
      rows[i] = exp2_or_zero(decay * static_cast<float>((i - half - dy) * (i - half - dy)));
      cols[i] = exp2_or_zero(decay * static_cast<float>((i - half - dx) * (i - half - dx)));
    }
    total = Vec{};
    for (int y = 0; y < side; ++y) {
      Vec line{};
      for (int x = 0; x < side; ++x) line += keep(present[y * side + x], cols[x]);
      total = fma(rows[y], line, total);
    }
    normaliser = 1.0f / total;
  }
};

// The ring buffer of spectral distances for one window size.
class Ring {
 public:
  Ring(const DenseJob& job, const DenseScale& scale)
      : job_(job),
        scale_(scale),
        overhang_(job.scales[job.n_scales - 1].half),
        span_(job.width + 2 * overhang_),
        reach_(job.radius + scale.half),
        pitch_(2 * reach_ + 1) {}

  // Measures the distances from the tile's rows [first, last) to every candidate that needs them.
  void fill(Index first, Index last) const {
    for (Index y = first; y < last; y += kGroupRows) {
      for (Index x = -overhang_; x < span_ - overhang_; x += kLanes) {
        fill_group(y, lesser(kGroupRows, last - y), job_.left + x);
      }
    }
  }

  // Lowers best[offset] to this scale's distance for the pixels `own` at (y, x).
  template <int FixedHalf>
  void lower(Index y, Index x, Ints own, Vec* best) const {
    const int half = FixedHalf ? FixedHalf : scale_.half, side = 2 * half + 1, radius = job_.radius;
    const Index width = job_.shape.width, step = 1 - span_, pitch = pitch_ * span_;
    Ints present[kMaxSide * kMaxSide], whole = splat_int(-1);
    Vec count{};
    const float* lines[kMaxSide];
    for (int v = 0; v < side; ++v) {
      lines[v] = at(y + v - half, half - v, half, x - half);
      for (int u = 0; u < side; ++u) {
        const Ints mask = ~(load(job_.pixels + (y + v - half) * width + x + u - half) >> 31);
        present[v * side + u] = mask;
        whole &= mask;
        count += keep(mask, splat(1));
      }
    }

    // Both branches do the same arithmetic for a window with no gaps.
    if (sign_bits(whole | own) == kAllLanes) {
      const float* table = scale_.weights;
      for (int dy = -radius; dy <= radius; ++dy) {
        for (int dx = -radius; dx <= radius; ++dx, ++best, table += 2 * side + 1) {
          Vec total{};
          for (int v = 0; v < side; ++v) {
            const float* from = lines[v] + dy * pitch + dx * span_;
            Vec line{};
            for (int u = 0; u < side; ++u) {
              line = fma(splat(table[side + u]), load(from + u * step), line);
            }
            total = fma(splat(table[v]), line, total);
          }
          *best = min(total * table[2 * side], *best);
        }
      }
      return;
    }
    for (int dy = -radius; dy <= radius; ++dy) {
      for (int dx = -radius; dx <= radius; ++dx, ++best) {
        if (!any_pixel(own | load(job_.pixels + (y + dy) * width + x + dx))) continue;
        const Weights weights(half, radius, scale_.lengths, present, count, dy, dx);
        Vec total{};
        for (int v = 0; v < side; ++v) {
          const float* from = lines[v] + dy * pitch + dx * span_;
          Vec line{};
          for (int u = 0; u < side; ++u) {
            line = fma(weights.cols[u], keep(present[v * side + u], load(from + u * step)), line);
          }
          total = fma(weights.rows[v], line, total);
        }
        *best = min(total * weights.normaliser, *best);
      }
    }
  }

 private:
  // The distances from the tile's pixels at (y, x...) to the filtered pixels (dy, dx) away.
  float* at(Index y, Index dy, Index dx, Index x) const {
    const Index offset = ((y % scale_.depth) * pitch_ + dy + reach_) * pitch_ + dx + reach_;
    return scale_.ring + offset * span_ + x - job_.left + overhang_;
  }

  bool any_within_reach(Index y, Index x) const {
    const int32_t* pixels = job_.pixels + y * job_.shape.width + x;
    Ints all = load(pixels + reach_);
    for (Index dx = -reach_; dx < reach_; dx += kLanes) all &= load(pixels + dx);
    return any_pixel(all);
  }

  void fill_group(Index y, Index rows, Index x) const {
    const Index width = job_.shape.width, row_size = job_.shape.bands * width;
    const auto is_empty = [&](Index row) {
      return !any_pixel(load(job_.pixels + row * width + x));
    };
    for (; rows > 0 && is_empty(y); --rows) ++y;
    while (rows > 0 && is_empty(y + rows - 1)) --rows;
    if (rows == 0) return;

    float* origins[kGroupRows];
    for (Index r = 0; r < rows; ++r) origins[r] = at(y + r, 0, -reach_, x);
    const Index begin = greater(y - reach_, job_.top - job_.radius);
    const Index end = lesser(y + rows + reach_, job_.top + job_.height + job_.radius);
    const Index span = span_, pitch = pitch_;
    for (Index line = begin; line < end; ++line) {
      if (!any_within_reach(line, x)) continue;
      const Index first = greater(y, line - reach_);
      const Index count = lesser(y + rows, line + reach_ + 1) - first;
      float* out[kGroupRows];
      for (Index r = 0; r < count; ++r) {
        out[r] = origins[first - y + r] + (line - first - r) * pitch * span;
      }
      squared_distances(job_.shape, job_.values + first * row_size + x, count,
                        scale_.filtered + line * row_size + x - reach_, pitch, out, span);
      for (Index r = 0; r < count; ++r) {
        for (Index c = 0; c < pitch * span; c += span) store(out[r] + c, sqrt(load(out[r] + c)));
      }
    }
  }

  const DenseJob& job_;
  const DenseScale& scale_;
  const Index overhang_, span_, reach_, pitch_;
};

void search_vector(const DenseJob& job, Index y, Index x, Ints own) {
  const int radius = job.radius, side = 2 * radius + 1, n_offsets = side * side;
  const Index width = job.shape.width;
  Vec *const candidates = reinterpret_cast<Vec*>(job.scratch), *const best = candidates + n_offsets;
  Ints* const best_ids = reinterpret_cast<Ints*>(best + job.k);

  for (int c = 0; c < n_offsets; ++c) candidates[c] = splat(kInfinity);
  for (int s = 0; s < job.n_scales; ++s) {
    const Ring ring(job, job.scales[s]);
    if (job.scales[s].half == 1) {
      ring.lower<1>(y, x, own, candidates);
    } else {
      ring.lower<0>(y, x, own, candidates);
    }
  }

  const int32_t* pixels = job.pixels + (y - radius) * width + x - radius;
  int32_t places[kMaxSide * kMaxSide], listed[kMaxSide * kMaxSide + 1];
  for (int v = 0, c = 0; v < side; ++v) {
    for (int u = 0; u < side; ++u, ++c) {
      places[c] = static_cast<int32_t>(v * width + u);
      candidates[c] = (own | load(pixels + places[c])) < 0 ? splat(kInfinity) : candidates[c];
    }
  }
  candidates[n_offsets / 2] = splat(kInfinity);

  const Vec bound = kth_smallest_bound(candidates, n_offsets, job.k, 2 * job.k, best);
  const Vec limit = own < 0 ? Vec{} : min(bound, splat(__FLT_MAX__));
  select_smallest(
      shortlist(candidates, n_offsets, limit, listed),
      [&](Index c) { return candidates[listed[c]]; },
      [&](Index c) { return load(pixels + places[listed[c]]); }, job.k, best, best_ids);
  planes_to_rows(best_ids, job.k, own, job.indices);
  planes_to_rows(best, job.k, own, job.distances);
}

}  // namespace

void tabulate_weights(int half, int radius, const float* lengths, float* table) {
  const int side = 2 * half + 1;
  Ints present[kMaxSide * kMaxSide];
  for (Ints& mask : present) mask = splat_int(-1);
  for (int dy = -radius; dy <= radius; ++dy) {
    for (int dx = -radius; dx <= radius; ++dx, table += 2 * side + 1) {
      const Weights weights(half, radius, lengths, present, splat(side * side), dy, dx);
      for (int i = 0; i < side; ++i) {
        table[i] = weights.rows[i][0];
        table[side + i] = weights.cols[i][0];
      }
      table[2 * side] = weights.normaliser[0];
    }
  }
}

void search_rows(const DenseJob& job, Index y) {
  for (int s = 0; s < job.n_scales; ++s) {
    const int half = job.scales[s].half;
    Ring(job, job.scales[s]).fill(y == job.top ? y - half : y + half, y + kGroupRows + half);
  }
  for (Index x = 0; x < job.width; x += kLanes) {
    const Ints outside = lane_numbers() >= splat_int(job.width - x);
    for (Index row = y; row < y + kGroupRows; ++row) {
      const Ints own = outside | load(job.pixels + row * job.shape.width + job.left + x);
      if (any_pixel(own)) search_vector(job, row, job.left + x, own);
    }
  }
}

}  // namespace sscag::SSCAG_LEVEL
