// The strided filter, with one pixel in each lane.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

constexpr int kTaps = 8;

// Lanes within `step` of the tile's sides read past their row. They lie in the halo, where no later
// pass needs them.
SSCAG_INLINE void filter_vector(const TileShape& shape, const float* from, const int32_t* pixels,
                                Index step, float decay, float* to) {
  constexpr int kDown[kTaps] = {-1, -1, -1, 0, 0, 1, 1, 1};
  constexpr int kRight[kTaps] = {-1, 0, 1, -1, 1, -1, 0, 1};
  const Index width = shape.width, row_size = shape.bands * width;
  const auto tap = [&](int t, Index band) {
    return load(from + band + (kDown[t] * row_size + kRight[t]) * step);
  };
  Vec weights[kTaps] = {};
  for (Index band = 0; band < row_size; band += width) {
    const Vec centre = load(from + band);
    SSCAG_UNROLL
    for (int t = 0; t < kTaps; ++t) {
      const Vec difference = centre - tap(t, band);
      weights[t] = fma(difference, difference, weights[t]);
    }
  }
  Vec total = splat(1);
  SSCAG_UNROLL
  for (int t = 0; t < kTaps; ++t) {
    const Ints present = load(pixels + (kDown[t] * width + kRight[t]) * step) >= 0;
    total += weights[t] = keep(present, exp2_or_zero(weights[t] * decay));
  }
  const Vec share = 1.0f / total;
  for (Index band = 0; band < row_size; band += width) {
    Vec even = load(from + band), odd{};
    SSCAG_UNROLL
    for (int t = 0; t < kTaps; t += 2) {
      even = fma(weights[t], tap(t, band), even);
      odd = fma(weights[t + 1], tap(t + 1, band), odd);
    }
    store(to + band, (even + odd) * share);
  }
}

}  // namespace

void filter_passes(const PassesJob& job) {
  const Index height = job.shape.height, width = job.shape.width, bands = job.shape.bands;
  // Calls visit(position, value's index, pixels) for the vectors that hold a pixel, within a
  // margin.
  const auto for_each_vector = [&](Index margin, auto visit) {
    for (Index y = margin; y < height - margin; ++y) {
      for (Index x = 0; x < width; x += kLanes) {
        const Ints pixels = load(job.pixels + y * width + x);
        if (any_pixel(pixels)) visit(y * width + x, y * bands * width + x, pixels);
      }
    }
  };
  float *values = job.values, *next = job.spare;
  for_each_vector(0, [&](Index, Index at, Ints pixels) {
    rows_to_planes(job.X, bands, pixels, values + at, width);
  });
  for (Index pass = 0, margin = 0; pass < job.n_passes; ++pass) {
    for_each_vector(margin += job.steps[pass], [&](Index position, Index at, Ints) {
      filter_vector(job.shape, values + at, job.pixels + position, job.steps[pass],
                    job.decays[pass], next + at);
    });
    float* const last = values;
    values = next, next = last;
  }
  for_each_vector(job.halo, [&](Index position, Index at, Ints pixels) {
    const Ints x = splat_int(position % width) + lane_numbers();
    const Ints inside = (x >= splat_int(job.halo)) & (x < splat_int(width - job.halo));
    for (Index b = 0; b < bands; ++b) store(next + b * kLanes, load(values + at + b * width));
    planes_to_rows(next, bands, pixels | ~inside, job.out);
  });
}

}  // namespace sscag::SSCAG_LEVEL
