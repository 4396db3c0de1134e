#include "kernel_classifier.hpp"

#include "dispatch.hpp"
#include "simd/kernel_sums.hpp"

namespace sscag {
namespace {

// Lays out a term in `storage`. Distances are found from dot products, which lose precision far
// from the origin, so the origin moves to the mean of the centres.
PackedTerm pack(const KernelTerm& term, Floats centres, std::vector<float>& storage) {
  const Index d = term.matrix.rows, m = centres.rows;
  require_matrix("matrix", term.matrix);
  require_shape("matrix", term.matrix, d, d);
  require(term.start >= 0 && term.start <= centres.cols - d, "a term must take some of the ",
          centres.cols, " features, got ", d, " from ", term.start);
  storage.assign(d + d * d + round_up(m, kCentreGroup) * (d + 1), 0);
  float *const offset = storage.data(), *const matrix = offset + d, *const packed = matrix + d * d;
  for (Index i = 0; i < d * d; ++i) matrix[i] = static_cast<float>(term.matrix.data[i] * kLog2E);
  for (Index i = 0; i < d; ++i) {
    double sum = 0;
    for (Index centre = 0; centre < m; ++centre) sum += centres.row(centre)[term.start + i];
    offset[i] = static_cast<float>(sum / m);
  }
  for (Index centre = 0; centre < m; ++centre) {
    const float* const values = centres.row(centre) + term.start;
    float* const to = packed + centre * (d + 1);
    for (Index i = 0; i < d; ++i) {
      for (Index j = 0; j < d; ++j) to[j] += (values[i] - offset[i]) * matrix[i * d + j];
    }
    for (Index j = 0; j < d; ++j) {
      to[d] += to[j] * to[j];
      to[j] *= -2;
    }
  }
  return {term.start, d, term.weight, offset, matrix, packed};
}

// Fills in the terms and sizes of a job whose outputs are set, and runs it on every row of X.
void run_job(KernelSumJob job, Floats X, Floats centres, const std::vector<KernelTerm>& terms,
             const Execution& execution) {
  require_matrix("X", X);
  require_shape("centres", centres, centres.rows, X.cols);
  require(centres.rows >= 1 && centres.rows <= (1 << 16), "there must be 1 to 65536 centres");
  std::vector<std::vector<float>> storage(terms.size());
  std::vector<PackedTerm> packed;
  for (const KernelTerm& term : terms)
    packed.push_back(pack(term, centres, storage[packed.size()]));
  job.terms = packed.data();
  job.n_terms = packed.size();
  job.n_features = X.cols;
  job.n_centres = centres.rows;

  const Kernels& simd = kernels();
  const Index n_padded = round_up(centres.rows, kCentreGroup);
  const Index n_vectors = (2 * X.cols + 1 + n_padded) * kPixelVectors + n_padded;
  const Index block = kPixelVectors * kMaxLanes, cost = n_padded * (4 * X.cols + job.n_classes);
  const Index step = block * ceil_div(1 << 17, cost);
  parallel_for(
      execution, ceil_div(X.rows, step), [&] { return Buffer<float>(n_vectors * simd.lanes); },
      [&](Index task, const Worker&, Buffer<float>& scratch) {
        const Index first = task * step;
        simd.kernel_sums(job, X.data, first, std::min(first + step, X.rows), scratch.data());
      });
}

}  // namespace

void kernel_matrix(Floats X, Floats centres, const std::vector<KernelTerm>& terms, float* out,
                   const Execution& execution) {
  KernelSumJob job{};
  job.kernel_matrix = out;
  run_job(job, X, centres, terms, execution);
}

void kernel_classify(Floats X, Floats centres, const std::vector<KernelTerm>& terms,
                     Floats coefficients, int32_t* classes, float* margins, float* similarities,
                     const Execution& execution) {
  require_matrix("coefficients", coefficients);
  require_shape("coefficients", coefficients, centres.rows + 1, coefficients.cols);
  KernelSumJob job{};
  job.coefficients = coefficients.data;
  job.n_classes = coefficients.cols;
  job.classes = classes;
  job.margins = margins;
  job.similarities = similarities;
  run_job(job, X, centres, terms, execution);
}

}  // namespace sscag
