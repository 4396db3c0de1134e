// The tests of the pruned search, one candidate in each lane. docs/kernels.md derives the bounds.
// Every comparison is written so that NaN rules nothing out.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

constexpr int kMaxSide = 101, kMaxPitch = kBlockSide + kMaxSide - 1;

struct Candidates {
  Ints ids;
  Vec y, x;
  Vec coarse[kCoarseDims];  // about the block's centre
  Vec slack;                // covers the rounding of coordinates in the smaller spaces

  Candidates(const PrunedJob& job, const int32_t* listed, Index count) {
    alignas(Vec) int32_t padded[kLanes];
    alignas(Vec) float rows[kLanes], cols[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index id = padded[lane] = listed[lesser(lane, count - 1)];
      rows[lane] = static_cast<float>(job.coords[2 * id] - job.top);
      cols[lane] = static_cast<float>(job.coords[2 * id + 1] - job.left);
    }
    ids = load(padded), y = load(rows), x = load(cols);
    rows_to_planes(job.spaces[0].candidates, kCoarseDims, ids, reinterpret_cast<float*>(coarse),
                   kLanes);
    Vec norm{};
    for (int b = 0; b < kCoarseDims; ++b) {
      norm = fma(coarse[b], coarse[b], norm);
      coarse[b] -= job.centre[b];
    }
    slack = fma(sqrt(norm), splat(4e-6f), splat(1e-17f));
  }

  Vec squared_distance_to(float row, float col) const {
    return fma(y - row, y - row, (x - col) * (x - col));
  }
};

// Puts a candidate in a pixel's list, unless k better ones or a better scale of it are there.
void offer(const PrunedJob& job, Index pixel, int32_t candidate, float distance) {
  for (int axis = 0; axis < 2; ++axis) {
    const Index offset = job.coords[2 * pixel + axis] - job.coords[2 * Index{candidate} + axis];
    if (offset > job.radius || offset < -job.radius) return;
  }
  int32_t* ids = job.indices + pixel * job.k;
  float* distances = job.distances + pixel * job.k;
  const auto beats = [&](Index i) {
    return distance < distances[i] || (distance == distances[i] && candidate < ids[i]);
  };
  Index i = 0;
  while (i < job.k - 1 && ids[i] != candidate && ids[i] >= 0) ++i;
  if (!beats(i)) return;
  for (; i > 0 && beats(i - 1); --i) ids[i] = ids[i - 1], distances[i] = distances[i - 1];
  ids[i] = candidate, distances[i] = distance;
}

class Examination {
 public:
  Examination(const PrunedJob& job, const int32_t* listed, Index count, const Crop& crop)
      : job_(job),
        candidates_(job, listed, count),
        crop_(crop),
        side_(2 * job.half + 1),
        pitch_(kBlockSide + side_ - 1),
        coarse_(reinterpret_cast<Vec*>(job.scratch)),
        lengths_(coarse_ + pitch_ * pitch_),
        refined_(lengths_ + pitch_ * pitch_),
        list_(refined_ + pitch_ * pitch_),
        planes_(list_ + pitch_ * pitch_) {}

  // Slides the window over the coarse distances, keeping their sum and their sum of squares.
  void run() {
    const PrunedJob& job = job_;
    const int side = side_, pitch = pitch_, left = crop_.left, end = crop_.right + side - 1;
    Vec sums[kMaxPitch], squares[kMaxPitch];
    for (int x = left; x < end; ++x) sums[x] = squares[x] = Vec{};
    Vec own[kCoarseDims], norm{};
    SSCAG_UNROLL
    for (int b = 0; b < kCoarseDims; ++b) {
      own[b] = candidates_.coarse[b];
      norm = fma(own[b], own[b], norm);
    }
    // Shortened norms keep the rounded expansion of a squared distance below the true one.
    norm = min(norm * (1 - 4e-6f), splat(1e37f));
    const Vec ceiling = splat(job.cap * job.cap);

    for (int y = crop_.top; y < crop_.bottom + side - 1; ++y) {
      const Member* members = job.members + y * pitch;
      Vec* line = coarse_ + y * pitch;
      for (int x = left; x < end; ++x) {
        Vec even = norm, odd = splat(members[x].norm);
        SSCAG_UNROLL
        for (int b = 0; b < kCoarseDims; b += 2) {
          even = fma(own[b], splat(members[x].times_minus_two[b]), even);
          odd = fma(own[b + 1], splat(members[x].times_minus_two[b + 1]), odd);
        }
        line[x] = min(max(even + odd, splat(__FLT_MIN__)), ceiling);
      }
      const bool slides = y - side >= crop_.top;
      for (int x = left; x < end; ++x) {
        const Vec entering = line[x] = rough_sqrt(line[x]);
        const Vec leaving = slides ? line[x - side * pitch] : Vec{};
        sums[x] += entering - leaving;
        squares[x] = fma(entering - leaving, entering + leaving, squares[x]);
      }
      if (y - side + 1 >= crop_.top) test_row(y - side + 1, sums, squares);
    }
  }

 private:
  float kth_distance(Index pixel) const { return job_.distances[(pixel + 1) * job_.k - 1]; }

  // A weighted mean differs from the plain one by at most the standard deviation of the values
  // times the coefficient of variation of the weights.
  void test_row(int y, const Vec* sums, const Vec* squares) {
    const int side = side_, left = crop_.left, right = crop_.right;
    const int32_t* pixels = job_.pixels + (y + job_.half) * pitch_ + job_.half;
    const Window* windows = job_.windows + y * kBlockSide;
    // The sums start with a safety margin, which exceeds the rounding error that sliding adds.
    const float drift = 0x1p-22f * (side + 2 * kBlockSide) * side * side * job_.cap;
    Vec sum = splat(-drift), square = splat(drift * job_.cap);
    for (int x = left; x < left + side - 1; ++x) sum += sums[x], square += squares[x];
    unsigned open = 0;
    for (int x = left; x < right; ++x) {
      sum += sums[x + side - 1], square += squares[x + side - 1];
      if (pixels[x] >= 0) {
        const Window& window = windows[x];
        const Vec mean = sum * window.inverse_count;
        const Vec variance = fma(square, splat(window.inverse_count), -mean * mean);
        const Vec gap =
            max(mean - candidates_.slack - kth_distance(pixels[x]) * job_.margin, Vec{});
        const Vec evenness = max(
            candidates_.squared_distance_to(window.y, window.x) * window.inverse_squared_unevenness,
            splat(1 / (kMaxUnevenness * kMaxUnevenness)));
        open |= unsigned{not_above(gap * gap * evenness, max(variance, Vec{})) != 0} << x;
      }
      sum -= sums[x], square -= squares[x];
    }
    for (; open; open &= open - 1) {
      const int x = __builtin_ctz(open);
      if (side == 3) {
        weigh<3>(y, x, pixels[x]);
      } else {
        weigh<0>(y, x, pixels[x]);
      }
    }
  }

  // Eq. 3-5 with the true spatial weights, in ever finer spaces while any candidate remains.
  template <int FixedSide>
  void weigh(int y, int x, int32_t pixel) {
    const int side = FixedSide ? FixedSide : side_, half = side / 2, pitch = pitch_;
    const int corner = y * pitch + x;
    const Window& window = job_.windows[y * kBlockSide + x];
    measure_lengths(y);
    Vec total{};
    for (int v = 0; v < side; ++v) {
      Vec line{};
      for (int u = 0; u < side; ++u) line += lengths_[corner + v * pitch + u];
      total += line;
    }
    const Vec sigma = total * window.inverse_count;
    const Vec decay = static_cast<float>(-kLog2E) / (sigma * sigma);
    Vec rows[FixedSide ? FixedSide : kMaxSide], cols[FixedSide ? FixedSide : kMaxSide];
    Vec all_cols{};
    for (int i = 0; i < side; ++i) {
      const Vec dy = candidates_.y - static_cast<float>(y + i - half);
      const Vec dx = candidates_.x - static_cast<float>(x + i - half);
      rows[i] = exp2_or_zero(decay * dy * dy);
      all_cols += cols[i] = exp2_or_zero(decay * dx * dx);
    }
    total = Vec{};
    for (int v = 0; v < side; ++v) {
      Vec line = all_cols;
      if (!window.whole) {
        line = Vec{};
        for (int u = 0; u < side; ++u) {
          if (job_.pixels[corner + v * pitch + u] >= 0) line += cols[u];
        }
      }
      total = fma(rows[v], line, total);
    }
    const Vec normaliser = 1.0f / total;

    unsigned alive = sign_bits(candidates_.ids != pixel);
    const Vec limit = candidates_.slack + kth_distance(pixel) * job_.margin;
    Vec distance{};
    for (int space = 0; alive && space < job_.n_spaces; ++space) {
      if (space > 0) refine(space, corner);
      const Vec* values = (space > 0 ? refined_ : coarse_) + corner;
      total = Vec{};
      for (int v = 0; v < side; ++v) {
        Vec line{};
        for (int u = 0; u < side; ++u) line = fma(cols[u], values[v * pitch + u], line);
        total = fma(rows[v], line, total);
      }
      distance = total * normaliser;
      alive &= not_above(distance, limit);
    }
    for (; alive; alive &= alive - 1) {
      const int lane = __builtin_ctz(alive);
      offer(job_, pixel, candidates_.ids[lane], distance[lane]);
    }
  }

  // The spatial distances from the places that the windows of row y cover, zero at gaps.
  void measure_lengths(int y) {
    const int end = crop_.right + side_ - 1;
    for (int row = greater(y, measured_rows_); row < y + side_; ++row) {
      for (int col = crop_.left; col < end; ++col) {
        const int place = row * pitch_ + col;
        const Vec squared = candidates_.squared_distance_to(row - job_.half, col - job_.half);
        lengths_[place] = job_.pixels[place] < 0 ? Vec{} : sqrt(squared);
        job_.known[place] = 0;
      }
    }
    measured_rows_ = y + side_;
  }

  // Brings a window's refined distances up to at least the given space.
  void refine(int space, int corner) {
    const Space& in = job_.spaces[space];
    Vec* planes = planes_;
    for (int s = 1; s < space; ++s) planes += job_.spaces[s].dims;
    if (loaded_spaces_ < space) {
      rows_to_planes(in.candidates, in.dims, candidates_.ids, reinterpret_cast<float*>(planes),
                     kLanes);
      loaded_spaces_ = space;
    }
    int32_t places[kMaxSide], pixels[kMaxSide];
    int count = 0;
    const auto flush = [&] {
      distances_to_rows(planes, 1, in.pixels, in.dims, pixels, count, list_);
      for (int i = 0; i < count; ++i) refined_[places[i]] = sqrt(list_[i]);
      count = 0;
    };
    for (int v = 0; v < side_; ++v) {
      if (count + side_ > kMaxSide) flush();
      for (int place = corner + v * pitch_, end = place + side_; place < end; ++place) {
        if (job_.known[place] >= space) continue;
        job_.known[place] = static_cast<uint8_t>(space);
        refined_[place] = Vec{};
        places[count] = place;
        pixels[count] = job_.pixels[place];
        count += job_.pixels[place] >= 0;
      }
    }
    flush();
  }

  const PrunedJob& job_;
  const Candidates candidates_;
  const Crop crop_;
  const int side_, pitch_;
  Vec *const coarse_, *const lengths_, *const refined_, *const list_, *const planes_;
  int measured_rows_ = 0, loaded_spaces_ = 0;
};

}  // namespace

// A window's mean distance to a candidate is at least the distance from its weighted mean.
void screen(const PrunedJob& job, const int32_t* listed, Index count, int32_t* verdicts) {
  for (Index first = 0; first < count; first += kLanes) {
    const Candidates candidates(job, listed + first, count - first);
    Ints verdict{};
    for (const Cell* cell = job.cells; cell < job.cells + job.n_cells; ++cell) {
      Vec squared{};
      SSCAG_UNROLL
      for (int b = 0; b < kCoarseDims; ++b) {
        const Vec difference = candidates.coarse[b] - cell->mean[b];
        squared = fma(difference, difference, squared);
      }
      const Vec gap = rough_sqrt(squared) - candidates.slack - cell->reach * job.margin;
      const Vec away = rough_sqrt(candidates.squared_distance_to(cell->y, cell->x)) - cell->extent;
      const Vec evenness = max(away, splat(cell->unevenness / kMaxUnevenness));
      const int32_t bits = 1 << cell->row | 1 << (kCells + cell->col);
      verdict = gap * evenness > cell->spread * cell->unevenness ? verdict : verdict | bits;
    }
    __builtin_memcpy(verdicts + first, &verdict, sizeof verdict);
  }
}

void examine(const PrunedJob& job, const int32_t* listed, Index count, const Crop& crop) {
  Examination(job, listed, count, crop).run();
}

}  // namespace sscag::SSCAG_LEVEL
