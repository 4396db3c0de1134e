"""From spectra to a few components.

Learns views from a sample of spectra.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .. import _core
from .._base.types import Array
from .._base.values import to_float32, unit_for
from .._tiling.sampling import DISTANT, SpectraSample


@dataclass(frozen=True, eq=False)
class Projection:
    """A projection of the spectra, scaled so that adjacent pixels are typically 1 apart."""

    floor: Array | None
    """If set, the view starts from the square root of each value's height above this."""
    offset: Array
    matrix: Array
    low: Array
    high: Array
    """The components' range over ordinary pixels."""

    @property
    def clipping(self) -> tuple[Array, Array]:
        margin = self.high - self.low + 2
        return self.low - margin, self.high + margin


def components(spectra: Array, projections: Sequence[Projection], n_threads: int) -> Array:
    """The views side by side, clipped so that a hot pixel stays within reach of the others."""
    parts = [(one.floor, one.offset, one.matrix, *one.clipping) for one in projections]
    return _core.project(spectra, parts, n_threads)


MAX_BINS = 256  # Bounds the eigenproblem.
_FAR = 8.0  # In spreads from the median, a spread being from the 10th to the 90th percentile.
_RARE = 0.003
_DOMINANT = 0.05
_QUANTILE_ROWS = 600
_MOST_PAIRS = 1_000
_UNRELATED = 0.85
_LITTLE_IN_COMMON, _FADED = 0.35, 0.6
_FEW_PAIRS = 8


class Pairs(NamedTuple):
    """Rows of a sample, and the spectra of the pixels at some lag from them."""

    rows: Array
    others: Array


@dataclass(frozen=True)
class CleanSample:
    """Spectra with no hot pixels or mass of identical ones to skew their statistics."""

    unit: float
    spectra: Array
    adjacent: Pairs
    distant: Pairs


def clean_sample(sample: SpectraSample) -> CleanSample:
    ordinary = ~_is_dominant(sample.values)
    head = sample.values[np.flatnonzero(ordinary)[:_QUANTILE_ROWS]]
    sizes = np.abs(head[:, :: max(1, head.shape[1] // 16)].astype(np.float64))
    unit = unit_for(float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)
    spectra, neighbors = to_float32(sample.values, unit), to_float32(sample.neighbors, unit)
    limits = _ordinary_limits(to_float32(head, unit))

    # A bright material covers adjacent pixels too, and more than a speck of the scene.
    far, far_partner = _is_beyond(spectra, *limits), _is_beyond(neighbors, *limits)
    material = far & ordinary & (far_partner | (sample.lags == 0))
    if material.mean() < _RARE:
        material[:] = False
    kept = np.flatnonzero(ordinary & (material | ~far))
    lags = np.where(far_partner == far, sample.lags, 0)[kept]
    spectra = spectra if len(kept) == len(spectra) else spectra[kept]
    if material.any():
        spectra, neighbors = _bounded(spectra), _bounded(neighbors)
    adjacent, distant = (
        Pairs(rows, neighbors.take(kept[rows], axis=0))
        for rows in (np.flatnonzero(lags == 1), np.flatnonzero(lags == DISTANT))
    )
    return CleanSample(unit, spectra, adjacent, distant)


def fit_mnf(
    sample: CleanSample, root: bool, ridge: float, n_components: int, most_bins: int = MAX_BINS
) -> Projection:
    """The components with the most variance for their noise (MNF), of standardised bands.

    The noise is what differs between adjacent pixels, plus `ridge` times its mean variance in
    every band. A large ridge gives plain principal components.
    Runs of bands are summed, to leave at most `most_bins`.
    """
    floor = None
    if root:
        # Negative values are data: lift their band clear of the root's steep foot.
        lowest, highest = _core.column_range(sample.spectra, 1)
        floor = np.minimum(lowest - np.float32(0.02) * (highest - lowest), 0)
    centred, (rows, others) = _transformed(sample.spectra, floor), sample.adjacent
    steps = _transformed(others, floor)
    steps -= centred.take(rows, axis=0)
    offset = centred.mean(axis=0, dtype=np.float64).astype(np.float32)
    centred -= offset
    matrix = _least_noisy_axes(centred, steps, offset, ridge, n_components, most_bins)

    unbounded = np.full(matrix.shape[1], np.inf, np.float32)
    found = _core.project(sample.spectra, [(floor, offset, matrix, -unbounded, unbounded)], 1)
    size = np.float32(np.sqrt(_typical_step(np.square(steps @ matrix).sum(axis=1), found)))
    low, high = _core.column_range(found, 1) / size
    return Projection(floor, offset, matrix / size, low, high)


def is_image(projection: Projection, sample: CleanSample) -> bool:
    """Whether adjacent pixels are clearly more alike than any two, in the first component."""
    if len(sample.adjacent.rows) < _FEW_PAIRS:
        return False
    these, those = (side[:, 0] for side in _both_sides(projection, sample, sample.adjacent))
    # The mean difference between any two, from the sorted values.
    ordered, count = np.sort(these), len(these)
    unpaired = 2 * ordered @ (2.0 * np.arange(count) - count + 1) / count / (count - 1)
    return bool(np.abs(these - those).mean() < _UNRELATED * unpaired)


def is_fine_grained(projection: Projection, sample: CleanSample) -> bool:
    """Whether pixels a few apart have little in common, and not just because of noise."""
    if len(sample.distant.rows) < _FEW_PAIRS:
        return True
    distant = _correlation(*_both_sides(projection, sample, sample.distant))
    return distant < _LITTLE_IN_COMMON and distant < _FADED * _correlation(
        *_both_sides(projection, sample, sample.adjacent)
    )


def _both_sides(projection: Projection, sample: CleanSample, pairs: Pairs) -> tuple[Array, Array]:
    these = sample.spectra.take(pairs.rows[:_MOST_PAIRS], axis=0)
    return components(these, [projection], 1), components(
        pairs.others[:_MOST_PAIRS], [projection], 1
    )


def _correlation(these: Array, those: Array) -> float:
    """From mean distances, which a few bright specks sway less than they would a covariance."""
    paired, unpaired = (
        float(np.linalg.norm(these - others, axis=1).mean()) for others in (those, those[::-1])
    )
    return 1 - (paired / unpaired) ** 2 if unpaired else 1.0


def _is_dominant(spectra: Array) -> Array:
    """Marks one spectrum that repeats throughout an otherwise varied scene, as a fill does."""
    with np.errstate(over="ignore", invalid="ignore"):
        keys = spectra[:, :: max(1, spectra.shape[1] // 8)].astype(np.float64)
        keys = (keys * np.sqrt(np.arange(2, keys.shape[1] + 2))).sum(axis=1)
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    if counts.max() < _DOMINANT * len(keys) or len(counts) < (len(keys) - counts.max()) / 4 + 50:
        return np.zeros(len(keys), bool)
    return np.asarray(group == counts.argmax())


def _bounded(values: Array) -> Array:
    return np.asarray(np.clip(values, -1e15, 1e15))


def _ordinary_limits(spectra: Array) -> tuple[Array, Array]:
    ordered = np.sort(np.ascontiguousarray(_bounded(spectra).T))
    low, middle, high = ordered[:, [round(q * (len(spectra) - 1)) for q in (0.1, 0.5, 0.9)]].T
    reach = _FAR * np.maximum(high - low, np.median(high - low))
    reach = np.where(reach > 0, reach, 1e15)
    return (middle - reach).astype(np.float32), (middle + reach).astype(np.float32)


def _is_beyond(spectra: Array, lowest: Array, highest: Array) -> Array:
    least, greatest = _core.column_range(spectra.reshape(-1, len(lowest)), 1)
    bands = np.flatnonzero(~((least >= lowest) & (greatest <= highest)))
    values = spectra.take(bands, axis=-1)
    return np.asarray(((values < lowest[bands]) | (values > highest[bands])).any(axis=-1))


def _transformed(spectra: Array, floor: Array | None) -> Array:
    """A copy of the values that a view projects."""
    if floor is None:
        return spectra.copy()
    heights = np.maximum(spectra, floor)
    heights -= floor
    return np.asarray(np.sqrt(heights, out=heights))


def _least_noisy_axes(
    centred: Array, steps: Array, offset: Array, ridge: float, count: int, most_bins: int
) -> Array:
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(centred))
    # A band that barely varies beyond its rounding error counts for nothing.
    varies = spread > 1e-6 * np.abs(offset)
    weights = varies / np.where(varies, spread, 1)
    run = -(-len(offset) // most_bins)

    signal = _covariance(centred, weights, run)
    size, noise = len(signal), np.eye(len(signal))
    if len(steps) >= _FEW_PAIRS:
        measured = _covariance(steps, weights, run)
        # Few pairs cannot show the noise in every direction.
        ridge = max(ridge, (size / len(steps)) ** 2)
        noise = ridge * noise + measured / max(np.trace(measured) / size, 1e-30)
    _, vectors = linalg.eigh(signal, noise, subset_by_index=(max(0, size - count), size - 1))
    bins = np.arange(len(offset)) // run
    return np.ascontiguousarray(vectors[bins, ::-1] * weights[:, None], np.float32)


def _covariance(rows: Array, weights: Array, run: int) -> Array:
    """Of the weighted bands, summed in runs."""
    if run > 1:
        sums = rows[:, ::run] * weights[::run]
        for first in range(1, run):
            sums[:, : len(weights[first::run])] += rows[:, first::run] * weights[first::run]
        rows, weights = sums, np.ones(sums.shape[1])
    scale = weights.astype(np.float64)
    return np.asarray((rows.T @ rows) * np.outer(scale, scale / len(rows)))


def _typical_step(squared_steps: Array, centred: Array) -> float:
    """The squared distance between adjacent pixels of one material."""
    variance = float(np.square(centred).sum(axis=1).mean()) or 1.0
    if len(squared_steps) < _FEW_PAIRS:
        return variance
    # The lower quartile stays within materials when the median has reached their edges.
    quartile, median = np.percentile(squared_steps, [25, 50])
    if quartile == 0:  # Free of noise, coarsely quantised or upsampled.
        return max(float(squared_steps.mean()) / 20, 1e-8 * variance)
    return max(float(min(median, 3 * quartile)), 1e-8 * variance)
