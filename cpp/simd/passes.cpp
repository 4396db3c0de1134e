// The strided filter, with one pixel in each lane.
//
// A pass averages each pixel with the eight that lie `step` rows or columns away. The weight
// between two pixels is symmetric, so each pixel computes only those toward its right and the row
// below. It finds the other four among the weights that earlier pixels computed.
#include "level.hpp"

namespace sscag::SSCAG_LEVEL {
namespace {

// The eight taps in row-major order. Tap t is opposite tap 7 - t.
constexpr int kTaps = 8, kForwardTaps = 4;
constexpr int kDown[kTaps] = {-1, -1, -1, 0, 0, 1, 1, 1};
constexpr int kRight[kTaps] = {-1, 0, 1, -1, 1, -1, 0, 1};

// One pass over a tile. Lanes within `step` of the tile's sides read past their row. They lie in
// the halo, where no later pass needs them.
class Pass {
 public:
  Pass(const PassesJob& job, Index pass, float* values)
      : width_(job.shape.width),
        row_size_(job.shape.bands * width_),
        step_(job.steps[pass]),
        decay_(job.decays[pass]),
        pixels_(job.pixels),
        values_(values),
        weights_(job.weights) {}

  // Row y of the result replaces row y - step - 1 of the input, which no later row needs.
  float* result() const { return values_ - (step_ + 1) * row_size_; }

  void weigh_row(Index y) const {
    float* const out = weights_of(y);
    for (Index x = 0; x < width_; x += kLanes) {
      const int32_t* const pixels = pixels_ + y * width_ + x;
      const float* const from = values_ + y * row_size_ + x;
      const Ints centre_pixels = load(pixels);
      Vec squares[kForwardTaps] = {};
      const Index end = any_pixel(centre_pixels) ? row_size_ : 0;
      for (Index band = 0; band < end; band += width_) {
        const Vec centre = load(from + band);
        SSCAG_UNROLL
        for (int t = 0; t < kForwardTaps; ++t) {
          const Vec difference = centre - load(from + band + offset(kForwardTaps + t, row_size_));
          squares[t] = fma(difference, difference, squares[t]);
        }
      }
      SSCAG_UNROLL
      for (int t = 0; t < kForwardTaps; ++t) {
        const Ints both = (centre_pixels | load(pixels + offset(kForwardTaps + t, width_))) >= 0;
        store(out + t * width_ + x, keep(both, exp2_or_zero(squares[t] * decay_)));
      }
    }
  }

  // The rows y - step to y must have been weighed.
  void average_row(Index y) const {
    const float *const here = weights_of(y), *const above = weights_of(y - step_);
    for (Index x = 0; x < width_; x += kLanes) {
      if (!any_pixel(load(pixels_ + y * width_ + x))) continue;
      Vec weights[kTaps], total = splat(1);
      SSCAG_UNROLL
      for (int t = 0; t < kTaps; ++t) {
        const float* const row = (kDown[t] < 0 ? above : here) + x;
        weights[t] = t >= kForwardTaps
                         ? load(row + (t - kForwardTaps) * width_)
                         : load(row + (kForwardTaps - 1 - t) * width_ + kRight[t] * step_);
        total += weights[t];
      }
      const Vec share = 1.0f / total;
      const float* const from = values_ + y * row_size_ + x;
      float* const to = result() + y * row_size_ + x;
      for (Index band = 0; band < row_size_; band += width_) {
        Vec even = load(from + band), odd{};
        SSCAG_UNROLL
        for (int t = 0; t < kTaps; t += 2) {
          even = fma(weights[t], load(from + band + offset(t, row_size_)), even);
          odd = fma(weights[t + 1], load(from + band + offset(t + 1, row_size_)), odd);
        }
        store(to + band, (even + odd) * share);
      }
    }
  }

 private:
  Index offset(int tap, Index row_size) const {
    return (kDown[tap] * row_size + kRight[tap]) * step_;
  }
  // The weights of the last step + 1 rows are kept in a ring.
  float* weights_of(Index y) const { return weights_ + y % (step_ + 1) * kForwardTaps * width_; }

  const Index width_, row_size_, step_;
  const float decay_;
  const int32_t* const pixels_;
  float *const values_, *const weights_;
};

}  // namespace

void filter_passes(const PassesJob& job) {
  const Index height = job.shape.height, width = job.shape.width, bands = job.shape.bands;
  float* values = job.values;
  for (Index y = 0; y < height; ++y) {
    for (Index x = 0; x < width; x += kLanes) {
      const Ints pixels = load(job.pixels + y * width + x);
      if (!any_pixel(pixels)) continue;
      // The next row of the tile lies too far off in X for the CPU to fetch it by itself.
      const int32_t below = y + 1 < height ? job.pixels[(y + 1) * width + x] : -1;
      for (Index i = 0; below >= 0 && i < bands * kLanes * 4; i += kCacheLine) {
        prefetch(job.X + below * bands, i);
      }
      rows_to_planes(job.X, bands, pixels, values + y * bands * width + x, width);
    }
  }
  for (Index index = 0, margin = 0; index < job.n_passes; margin += job.steps[index++]) {
    const Pass pass(job, index, values);
    const Index step = job.steps[index];
    for (Index y = margin; y < height - margin - step; ++y) {
      pass.weigh_row(y);
      if (y >= margin + step) pass.average_row(y);
    }
    values = pass.result();
  }
  for (Index y = job.halo; y < height - job.halo; ++y) {
    for (Index x = job.halo; x < job.halo + job.inner_width; x += kLanes) {
      const Ints pixels = load(job.pixels + y * width + x);
      if (!any_pixel(pixels)) continue;
      planes_to_rows(values + y * bands * width + x, bands, pixels, job.out, width);
    }
  }
}

}  // namespace sscag::SSCAG_LEVEL
