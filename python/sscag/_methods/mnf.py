"""Dimension reduction by the minimum noise fraction (MNF) transform.

MNF is principal component analysis after whitening the noise, so its first components have the
best signal-to-noise ratio. The noise is estimated from the differences between adjacent pixels.
`clean_sample` screens a sample of spectra, `fit_mnf` learns a `Projection` from the result, and
`components` applies projections to any spectra.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.types import Array
from .._base.values import to_float32, unit_for
from .._tiling.sampling import DISTANT, SpectraSample
from .._tiling.tile import ProjectionArrays
from .hyperparameters import HYPERPARAMETERS

MAX_BINS = 256
"""The largest eigenproblem that `fit_mnf` solves."""
_QUANTILE_ROWS = 600  # Enough spectra to estimate percentiles from.
_MIN_PAIRS, _MAX_PAIRS = 8, 1_000  # The pairs of pixels that a comparison needs, and uses.
_LARGEST_VALUE = 1e15  # Its square still fits in float32.


@dataclass(frozen=True, eq=False)
class Projection:
    """A linear map from spectra, or their square roots, to a few components.

    The components are scaled so that adjacent pixels are typically 1 apart.

    Attributes
    ----------
    floor : ndarray of shape (n_bands,) or None
        If given, each value is first replaced by the square root of its height above the floor.
    offset : ndarray of shape (n_bands,)
        The mean, which is subtracted next.
    matrix : ndarray of shape (n_bands, n_components)
        The axes, by which the result is multiplied.
    low, high : ndarray of shape (n_components,)
        The range of the components in the sample.
    """

    floor: Array | None
    offset: Array
    matrix: Array
    low: Array
    high: Array

    @property
    def clipping(self) -> tuple[Array, Array]:
        """The limits of the components. They keep a hot pixel from dominating any statistic."""
        margin = self.high - self.low + 2
        return self.low - margin, self.high + margin

    @property
    def arrays(self) -> ProjectionArrays:
        """The projection in the form that the compiled kernels take."""
        return self.floor, self.offset, self.matrix, *self.clipping

    def with_axis(self, axis: Array, spectra: Array) -> Projection:
        """Add a component along an axis, (n_bands,). Its range is that of these float32 spectra."""
        column, far = axis.astype(np.float32)[:, None], np.full(1, _LARGEST_VALUE, np.float32)
        values = _core.project(spectra, [(self.floor, self.offset, column, -far, far)], 1)
        low, high = np.append(self.low, values.min()), np.append(self.high, values.max())
        return Projection(self.floor, self.offset, np.hstack([self.matrix, column]), low, high)


def components(spectra: Array, projections: Sequence[Projection], n_threads: int) -> Array:
    """Project float32 spectra, (n, n_bands), and put the projections' components side by side."""
    return _core.project(spectra, [one.arrays for one in projections], n_threads)


class Pairs(NamedTuple):
    """Pairs of pixels that lie a fixed number of rows or columns apart."""

    rows: Array
    """(n,): the first pixel of each pair, as a row of `CleanSample.spectra`."""
    others: Array
    """(n, n_bands): the spectrum of the second."""


@dataclass(frozen=True)
class CleanSample:
    """A sample of float32 spectra, without the hot pixels and fills that would skew its statistics.

    Attributes
    ----------
    unit : float
        The factor by which the stored values were multiplied. It is 1 unless they are extreme.
    spectra : ndarray of shape (n, n_bands)
    adjacent, distant : Pairs
        Pairs of pixels that lie 1 and `DISTANT` apart.
    """

    unit: float
    spectra: Array
    adjacent: Pairs
    distant: Pairs


def clean_sample(sample: SpectraSample) -> CleanSample:
    """Convert a sample to float32, and drop its hot pixels and any spectrum that acts as a fill."""
    is_data = ~_is_fill(sample.values)
    head = sample.values[np.flatnonzero(is_data)[:_QUANTILE_ROWS]]
    sizes = np.abs(head[:, :: max(1, head.shape[1] // 16)].astype(np.float64))
    unit = unit_for(float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)
    spectra, neighbors = to_float32(sample.values, unit), to_float32(sample.neighbors, unit)
    limits = _ordinary_limits(to_float32(head, unit))

    # Unlike a hot pixel, a bright material covers the adjacent pixel too, and more than a speck.
    is_extreme, neighbor_is_extreme = _is_beyond(spectra, *limits), _is_beyond(neighbors, *limits)
    is_bright = is_extreme & is_data & (neighbor_is_extreme | (sample.lags == 0))
    if is_bright.mean() < HYPERPARAMETERS.min_bright_share:
        is_bright[:] = False
    kept = np.flatnonzero(is_data & (is_bright | ~is_extreme))
    lags = np.where(neighbor_is_extreme == is_extreme, sample.lags, 0)[kept]
    spectra = spectra if len(kept) == len(spectra) else spectra[kept]
    if is_bright.any():
        spectra, neighbors = _bounded(spectra), _bounded(neighbors)
    adjacent, distant = (
        Pairs(rows, neighbors.take(kept[rows], axis=0))
        for rows in (np.flatnonzero(lags == 1), np.flatnonzero(lags == DISTANT))
    )
    return CleanSample(unit, spectra, adjacent, distant)


def fit_mnf(
    sample: CleanSample,
    root: bool,
    ridge: float,
    n_components: int,
    most_bins: int = MAX_BINS,
    n_threads: int = 1,
) -> Projection:
    """Find the components of the standardised bands that have the most variance for their noise.

    Parameters
    ----------
    sample : CleanSample
    root : bool
        Work on the square roots of the values.
    ridge : float
        This multiple of the mean noise variance is added to every band's noise. A large ridge
        gives plain principal components.
    n_components : int
        How many components to keep, at most.
    most_bins : int
        Runs of adjacent bands are summed into bins, so that at most so many are left.
    n_threads : int

    Returns
    -------
    Projection
    """
    floor = None
    if root:
        # Negative values are data too. Their band is lifted past the steep start of the root.
        lowest, highest = _core.column_range(sample.spectra, n_threads)
        floor = np.minimum(lowest - np.float32(0.02) * (highest - lowest), 0)
    mean, deviation = _core.band_moments(sample.spectra, floor).astype(np.float32)
    # A band that barely varies beyond its rounding error counts for nothing.
    varies = deviation > 1e-6 * np.abs(mean)
    weights = np.asarray(varies / np.where(varies, deviation, 1), np.float32)

    run = -(-len(mean) // most_bins)
    binned, steps = (
        _core.bin_bands(spectra, floor, mean, weights, run, n_threads)
        for spectra in (sample.spectra, sample.adjacent.others)
    )
    steps -= binned.take(sample.adjacent.rows, axis=0)
    axes = _least_noisy_axes(binned, steps, ridge, n_components)

    found = binned @ axes
    size = np.float32(np.sqrt(_typical_step(steps @ axes, found)))
    low, high = _core.column_range(found, 1) / size
    matrix = axes[np.arange(len(mean)) // run] * (weights / size)[:, None]
    return Projection(floor, mean, matrix, low, high)


def is_image(projection: Projection, sample: CleanSample) -> bool:
    """Tell whether adjacent pixels are clearly more alike than any two, in the first component."""
    if len(sample.adjacent.rows) < _MIN_PAIRS:
        return False
    firsts, seconds = (side[:, 0] for side in project_pairs(projection, sample, sample.adjacent))
    # Gini's mean difference, which is that between any two values, follows from their order.
    ordered, count = np.sort(firsts), len(firsts)
    unpaired = 2 * ordered @ (2.0 * np.arange(count) - count + 1) / count / (count - 1)
    return bool(np.abs(firsts - seconds).mean() < HYPERPARAMETERS.max_unrelated_ratio * unpaired)


def is_fine_grained(projection: Projection, sample: CleanSample) -> bool:
    """Tell whether pixels a few apart have little in common, and not just because of noise."""
    if len(sample.distant.rows) < _MIN_PAIRS:
        return True
    distant = _correlation(*project_pairs(projection, sample, sample.distant))
    if distant >= HYPERPARAMETERS.fine_grain_correlation:
        return False
    adjacent = _correlation(*project_pairs(projection, sample, sample.adjacent))
    return distant < HYPERPARAMETERS.fine_grain_decay * adjacent


def project_pairs(projection: Projection, sample: CleanSample, pairs: Pairs) -> tuple[Array, Array]:
    """Give the components of the first and of the second pixel of up to a thousand pairs."""
    firsts = sample.spectra.take(pairs.rows[:_MAX_PAIRS], axis=0)
    seconds = pairs.others[:_MAX_PAIRS]
    return components(firsts, [projection], 1), components(seconds, [projection], 1)


def squared_lengths(rows: Array) -> Array:
    """Give the squared Euclidean length of each row of a matrix."""
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _correlation(firsts: Array, seconds: Array) -> float:
    """Estimate a correlation from mean distances, which outliers sway less than a covariance."""
    paired, unpaired = (
        float(np.sqrt(squared_lengths(firsts - others)).mean())
        for others in (seconds, seconds[::-1])
    )
    return 1 - (paired / unpaired) ** 2 if unpaired else 1.0


def _is_fill(spectra: Array) -> Array:
    """Mark the one spectrum, if there is one, that repeats throughout an otherwise varied scene."""
    with np.errstate(over="ignore", invalid="ignore"):
        some_bands = spectra[:, :: max(1, spectra.shape[1] // 8)].astype(np.float64)
        checksums = (some_bands * np.sqrt(np.arange(2, some_bands.shape[1] + 2))).sum(axis=1)
    distinct, counts = np.unique(checksums, return_counts=True)
    is_repeated = counts.max() >= HYPERPARAMETERS.min_repeated_share * len(spectra)
    rest_is_varied = len(counts) >= (len(spectra) - counts.max()) / 4 + 50
    return np.asarray((checksums == distinct[counts.argmax()]) & is_repeated & rest_is_varied)


def _bounded(values: Array) -> Array:
    return np.asarray(np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE))


def _ordinary_limits(spectra: Array) -> tuple[Array, Array]:
    """Give the lowest and the highest value of each band that is not extreme."""
    ordered = np.sort(np.ascontiguousarray(spectra.T))
    ranks = [round(share * (len(spectra) - 1)) for share in (0.1, 0.5, 0.9)]
    low, middle, high = _bounded(ordered[:, ranks].T)
    reach = HYPERPARAMETERS.outlier_spreads * np.maximum(high - low, np.median(high - low))
    reach = np.where(reach > 0, reach, _LARGEST_VALUE)
    return (middle - reach).astype(np.float32), (middle + reach).astype(np.float32)


def _is_beyond(spectra: Array, lowest: Array, highest: Array) -> Array:
    """Mark the spectra that pass the limits in some band."""
    least, greatest = _core.column_range(spectra, 1)
    bands = np.flatnonzero(~((least >= lowest) & (greatest <= highest)))
    values = spectra if 2 * len(bands) > len(lowest) else spectra.take(bands, axis=1)
    if values is not spectra:
        lowest, highest = lowest[bands], highest[bands]
    return np.asarray(((values < lowest) | (values > highest)).any(axis=1))


def _least_noisy_axes(centred: Array, steps: Array, ridge: float, count: int) -> Array:
    """Solve the generalised eigenproblem of signal and noise. The best axis comes first."""
    size = centred.shape[1]
    signal, noise = (centred.T @ centred).astype(np.float64) / len(centred), np.eye(size)
    if len(steps) >= _MIN_PAIRS:
        measured = (steps.T @ steps).astype(np.float64) / len(steps)
        # Few pairs cannot show the noise in every direction, so they need a larger ridge.
        ridge = max(ridge, (size / len(steps)) ** 2)
        noise = ridge * noise + measured / max(np.trace(measured) / size, 1e-30)
    whitening = np.linalg.inv(np.linalg.cholesky(noise))
    vectors = np.linalg.eigh(whitening @ signal @ whitening.T)[1]
    return np.asarray(whitening.T @ vectors[:, ::-1][:, :count], np.float32)


def _typical_step(steps: Array, centred: Array) -> float:
    """Estimate the squared distance between adjacent pixels of one material."""
    variance = float(squared_lengths(centred).mean()) or 1.0
    if len(steps) < _MIN_PAIRS:
        return variance
    # The lower quartile still lies within materials when the median has reached their edges.
    squares = np.sort(squared_lengths(steps))
    ranks = np.arange(len(squares))
    quartile, median = np.interp([ranks[-1] / 4, ranks[-1] / 2], ranks, squares)
    if quartile == 0:  # The scene is free of noise, coarsely quantised or upsampled.
        return max(float(squares.mean()) / 20, 1e-8 * variance)
    return max(float(min(median, 3 * quartile)), 1e-8 * variance)
