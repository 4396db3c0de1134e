"""The compiled kernels.

Arrays must be C-contiguous and have exactly the stated dtype. `X` is (n, d); `coords` is (n, 2),
(row, column), strictly increasing in row-major order and within ±2**40; `windows` are odd,
increasing and at most 101. Every kernel releases the GIL, stops on Ctrl-C, and gives the same bits
for any `n_threads`. `progress` gets the fraction done, about ten times a second and at the end.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float32]
_Doubles: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.int32]
_Projection: TypeAlias = tuple[_Floats | None, _Floats, _Floats, _Floats, _Floats]
_Progress: TypeAlias = Callable[[float], object] | None

GRAM_BITS: int
CODE_BITS: tuple[int, int, int]

def weighted_mean_filter(
    X: _Floats,
    coords: NDArray[np.int64],
    windows: Sequence[int],
    gamma: float,
    average: bool,
    n_threads: int,
    progress: _Progress = None,
) -> _Floats:
    """Eq. 1-2 for each window, (windows, n, d), or with `average` their mean, (n, d)."""

def strided_filter(
    X: _Floats,
    coords: NDArray[np.int64],
    windows: Sequence[int],
    gammas: Sequence[float],
    n_threads: int,
) -> _Floats:
    """Eq. 1-2 in passes, each on the last one's result, for finite X.

    A pass sees nine pixels of its window: the centre, the corners and the middles of the sides.
    """

def spatial_spectral_neighbors(
    X: _Floats,
    filtered: _Floats,
    coords: NDArray[np.int64],
    windows: Sequence[int],
    k: int,
    radius: int | None,
    n_threads: int,
    progress: _Progress = None,
) -> tuple[_Indices, _Floats]:
    """The k nearest other pixels by Eq. 3-5, and their smallest distances over the windows.

    `filtered` is (windows, n, d). Nearest first, ties to the earlier pixel, then -1 and inf.
    """

def blend_neighbors(X: _Floats, indices: _Indices, alpha: float, n_threads: int) -> _Floats:
    """(X + alpha * mean of the listed rows) / (1 + alpha). Negative indices list nothing."""

def anchor_graph(
    X: _Floats, anchors: _Floats, k: int, n_threads: int, progress: _Progress = None
) -> tuple[_Indices, _Floats]:
    """The k < m nearest anchors, ties to the lower index, and their weights by Eq. 16."""

def nearest_anchors(
    X: _Floats, anchors: _Floats, k: int, n_threads: int, progress: _Progress = None
) -> tuple[_Indices, _Floats]:
    """The k <= m nearest anchors and their squared distances.

    A distance that overflows or is NaN counts as the largest float32.
    """

def label_by_anchor(
    X: _Floats, anchors: _Floats, reach: _Floats, n_threads: int
) -> tuple[_Indices, _Floats, _Floats]:
    """Each row's nearest anchor, a code, and its novelty: its squared distance ÷ `reach[anchor]`.

    The code's bits hold three fields, from the lowest up, whose widths are `CODE_BITS`: the second
    nearest anchor, the ratio of the two squared distances, and min(1, 1 / novelty). In the last
    two, all bits set means 1.
    """

def fused_graph(
    X: _Floats,
    coords: NDArray[np.int64],
    sets: Sequence[tuple[int, int, _Floats, float]],
    k: int,
    n_threads: int,
) -> tuple[_Indices, _Floats]:
    """The `anchor_graph` of each set side by side, with an equal share of each row's weight.

    A set is (start, stop, anchors, scale). Its points are X[:, start:stop], followed by
    coords * scale unless that is 0.
    """

def gather_spectra(
    values: NDArray[np.generic],
    wanted: NDArray[np.uint8],
    bands: NDArray[np.int64],
    out: _Floats,
    n_threads: int,
) -> None:
    """Write values[wanted][:, bands] to `out`, for increasing bands and a flat mask of the pixels.

    `values` is (height, width, bands) of uint8, int16, uint16 or float32, with any strides.
    """

def stored_range(
    values: NDArray[np.generic], wanted: NDArray[np.uint8], bands: NDArray[np.int64], n_threads: int
) -> _Floats:
    """The `column_range` of the matrix that `gather_spectra` would write."""

def sum_stored(
    values: NDArray[np.generic],
    wanted: NDArray[np.uint8],
    bands: NDArray[np.int64],
    labels: _Indices,
    c: int,
    with_range: bool,
    n_threads: int,
) -> tuple[_Doubles, _Floats | None]:
    """The sums by label, (c, d), of the rows that `gather_spectra` would write, and their range."""

def project_stored(
    values: NDArray[np.generic],
    wanted: NDArray[np.uint8],
    bands: NDArray[np.int64],
    projections: Sequence[_Projection],
    n_threads: int,
) -> _Floats:
    """The result of `project` for the matrix that `gather_spectra` would write, bit for bit."""

def band_moments(X: _Floats, floor: _Floats | None) -> _Doubles:
    """Each column's mean and standard deviation, (2, d), after the root that `project` takes."""

def bin_bands(
    X: _Floats, floor: _Floats | None, offset: _Floats, weights: _Floats, run: int, n_threads: int
) -> _Floats:
    """(X - offset) * weights, after the root that `project` takes, summed over runs of columns."""

def pair_distances(X: _Floats, pairs: NDArray[np.int64], n_threads: int) -> _Floats:
    """The squared distance between the rows X[pairs[0]] and X[pairs[1]]."""

def stratified_sample(
    coords: NDArray[np.int64],
    origin: tuple[int, int],
    steps: tuple[int, int],
    reach: int,
    forced: NDArray[np.int64],
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """One hashed position from each box of `steps` rows and columns, and two neighbours of each.

    Gives the rows of `coords` that are drawn or `forced`, and (2, n) pairs of such a row and the
    row of a neighbour within ±`reach`. A position that is not in `coords` is dropped.
    """

def column_range(X: _Floats, n_threads: int) -> _Floats:
    """The least and greatest value of each column, (2, d). Both are NaN if one is not finite."""

def project(
    X: _Floats,
    projections: Sequence[_Projection],
    n_threads: int,
) -> _Floats:
    """clip((X - offset) @ matrix, low, high) for each (floor, offset, matrix, low, high), joined.

    With a floor, X is first replaced by sqrt(max(X - floor, 0)). NaN becomes `low`.
    """

def embed(
    indices: _Indices,
    weights: _Floats,
    table: _Floats,
    unit_rows: bool,
    X: _Floats,
    factors: _Floats,
    n_threads: int,
) -> _Floats:
    """`graph_product`, perhaps with rows of length 1, then the last columns of X * factors."""

def graph_product(indices: _Indices, weights: _Floats, table: _Floats, n_threads: int) -> _Floats:
    """Z @ table, where Z[i, indices[i]] = weights[i]."""

def graph_gram(indices: _Indices, weights: _Floats, m: int, n_threads: int) -> NDArray[np.int64]:
    """Z.T @ Z * 2**GRAM_BITS with each product rounded, so that tiles add up exactly."""

def group_sums(
    X: _Floats, labels: _Indices, c: int, n_threads: int
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The sum and the number of the rows with each label. Negative labels are skipped."""

def spread_seeds(X: _Floats, draws: _Doubles) -> _Indices:
    """The rows that k-means++ picks with these draws in [0, 1); fewer if X has no more to give."""

def group_scatter(X: _Floats, labels: _Indices, means: _Floats) -> _Doubles:
    """(c, d, d): for each label, the sum of the outer products of its rows less its mean."""

def merge_groups(
    sizes: _Doubles,
    means: _Doubles,
    scatter: _Doubles,
    unwhitened_means: _Doubles,
    links: _Doubles,
    cost: object,
) -> tuple[_Indices, _Doubles]:
    """The merges and log costs of a `Tree`. `_algorithms/hierarchy.py` describes the arguments."""

def random_keys(coords: NDArray[np.int64], key: int) -> _Doubles:
    """For each (row, column), SplitMix64 of row * 2**32 + column + key, as a number in [0, 1)."""

def keys_below(
    top: int, left: int, height: int, width: int, key: int, share: float
) -> NDArray[np.int64]:
    """The row-major indices of the positions in a rectangle whose key is below `share`."""

MAX_ENDMEMBERS: int

def unmix(
    X: _Floats,
    gain: _Doubles,
    offset: _Doubles,
    endmembers: _Doubles,
    sums_to_one: bool,
    n_threads: int,
) -> tuple[_Floats, _Floats]:
    """Solve non-negative least squares for each row of `X * gain + offset`, which is (n, bands).

    `endmembers` is (k, bands). Gives the coefficients, (n, k), and the root mean square of each
    residual, (n,). With `sums_to_one`, each pixel's coefficients are also made to sum to 1.
    """

def spatial_views(
    X: _Floats,
    coords: NDArray[np.int64],
    views: Sequence[tuple[int, int, Sequence[int], Sequence[float], bool]],
    n_threads: int,
) -> _Floats:
    """Join some views of X side by side, each given as (start, stop, windows, gammas, deviations).

    A view is the `strided_filter` of X[:, start:stop], or with no windows those columns as they
    are. With `deviations`, the local standard deviations follow these local means.
    """

def kernel_matrix(
    X: _Floats, centres: _Floats, terms: Sequence[tuple[int, _Floats, float]], n_threads: int
) -> _Floats:
    """Compute a sum of exponential kernels between rows and centres, of shape (n, centres).

    A term (start, matrix, weight) adds weight * exp(-|(x - centre)[start:stop] @ matrix|), where
    the square matrix gives `stop`. Values are good to about 1e-3.
    """

def kernel_classify(
    X: _Floats,
    centres: _Floats,
    terms: Sequence[tuple[int, _Floats, float]],
    coefficients: _Floats,
    n_threads: int,
) -> tuple[_Indices, _Floats, _Floats]:
    """Classify by the scores `kernel_matrix` @ coefficients[:-1] + coefficients[-1].

    This gives each row's best class; its margin over the next class or over 0, cut to [0, 1]; and
    its largest kernel value.
    """

def simd_level() -> str:
    """The instruction set in use."""

def simd_levels() -> list[str]:
    """The instruction sets that this CPU runs, slowest first."""

def set_simd_level(name: str) -> None:
    """Switch the instruction set for the whole process."""

def openmp_version() -> int:
    """The date of the OpenMP specification that the compiler implements, as yyyymm."""
