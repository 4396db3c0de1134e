"""Guesses from a cube's values whether its bands lie along another axis than the last.

From one band to the next, most pixels rise or fall together. From one row or column to the next
they do not. The guess compares the differences between neighbouring slices along each axis of a
small sample. It is a heuristic, and so whoever acts on it also warns the user.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Raster
from ..adapters import is_dask_array, is_in_memory, read_window
from ..composite import unwrapped
from ..lazy import LazyCube

SAMPLE_LOAD_BYTES = 256 << 20  # No larger variable is loaded just to look at its layout.
_BOX_LENGTH = 96
_PAIRS = 12  # The pairs of neighbouring slices that are sampled along each axis.
_FEW_BANDS = 16


class Finding(NamedTuple):
    """The axis that seems to hold the bands, and the evidence: "shape" or "values"."""

    axis: int
    evidence: str


def spectral_axis(cube: Raster) -> Finding | None:
    """Find whether axis 0 or 1 of a 3-D array is clearly the spectral one, or else give None.

    An array that is costly to sample is judged by its shape alone.
    """
    shape = cube.shape
    if min(shape) < 2 or sorted(shape)[1] < 16 or shape[2] <= min(_FEW_BANDS, min(shape[:2]) / 2):
        return None
    cube = unwrapped(cube) if isinstance(cube, LazyCube) else cube
    stored = cube.stored if isinstance(cube, LazyCube) else None
    if is_dask_array(cube) or (
        stored and (stored.is_expensive or stored.resident_bytes > SAMPLE_LOAD_BYTES)
    ):
        is_first = (
            4 * shape[0] <= min(shape[1:]) or shape[0] != shape[1] == shape[2] > 2 * _FEW_BANDS
        )
        return Finding(0, "shape") if is_first else None
    stats = [_step_stats(steps) for steps in _steps(cube)]
    for axis in (0, 1) if stats else ():
        along, across, last = stats[axis], stats[1 - axis], stats[2]
        is_short = shape[axis] <= min(_FEW_BANDS, shape[1 - axis] / 1.5, shape[2] / 1.5)
        # Lines of fill may leave no two rows side by side.
        if along and last and _is_spectral(along, across or last, last, is_short):
            return Finding(axis, "values")
    return None


def without_fill(values: Array, fraction: float = 0.04) -> Array:
    """Convert values to floats, with NaN for each one so common or huge that it may be a fill."""
    with np.errstate(all="ignore"):
        known = np.ma.filled(values.astype(float), np.nan)
        known[~(np.abs(known) < 1e30)] = np.nan
    distinct, counts = np.unique(known, return_counts=True)
    for fill in distinct[counts > fraction * known.size]:
        known[known == fill] = np.nan
    return np.asarray(known)


def _steps(cube: Raster) -> list[Array]:
    """Give the (pairs, values) differences between some neighbouring slices along each axis."""
    # The middle of a file may hold only fill.
    for position in (0.5,) if is_in_memory(cube) else (0.5, 0.2, 0.8):
        values = cube
        if not is_in_memory(cube):
            starts = [int(position * max(0, length - _BOX_LENGTH)) for length in cube.shape]
            values = read_window(cube, tuple(slice(start, start + _BOX_LENGTH) for start in starts))
        indices = [_paired_indices(length) for length in values.shape]
        sample = without_fill(values[np.ix_(*indices)])
        if np.isnan(sample).mean() < 0.8:
            steps = []
            for axis, along in enumerate(indices):
                differences = np.diff(np.moveaxis(sample, axis, 0), axis=0)
                of_neighbours = differences[np.diff(along) == 1]
                steps.append(of_neighbours.reshape(-1, sample.size // len(along)))
            return steps
    return []


def _paired_indices(length: int) -> Array:
    """Choose the indices to sample along an axis, as pairs of neighbours."""
    if length <= 2 * _PAIRS:
        return np.arange(length)
    # The golden ratio spreads the pairs unevenly, so that they cannot all miss the edges of a
    # regular pattern of fields.
    leeway = length // _PAIRS - 1
    jitter = (np.arange(_PAIRS) * 0.618 % 1 * leeway).astype(int)
    firsts = np.arange(_PAIRS) * length // _PAIRS + jitter
    return np.column_stack([firsts, firsts + 1]).ravel()


class _StepStats(NamedTuple):
    """Robust statistics of the steps along one axis, which a few edges in the scene do not sway."""

    agreement: float
    """How far a step's values rise or fall together, from 0 to 1: the median over the steps."""
    low_agreement: float
    """The lower quartile of the same."""
    size: float
    """The mean absolute difference, without the largest quarter."""


def _step_stats(steps: Array) -> _StepStats | None:
    """Summarise (pairs, values) differences, or give None if too many are missing."""
    counts = np.isfinite(steps).sum(axis=1)
    if not (is_known := counts >= max(8, counts.max() / 4)).any():
        return None
    agreement = np.abs(np.nansum(np.sign(steps), axis=1))[is_known] / counts[is_known]
    low, middle = np.sort(agreement)[[len(agreement) // 4, len(agreement) // 2]]
    smaller = np.sort(np.abs(steps), axis=None)[: 3 * counts.sum() // 4]
    return _StepStats(middle, low, smaller.mean())


def _is_spectral(axis: _StepStats, across: _StepStats, last: _StepStats, is_short: bool) -> bool:
    """Decide whether `axis` is spectral, given the steps along it and along the other two.

    Its steps must agree far more than the others' do. If it `is_short`, as with a multispectral
    image, much larger steps are enough. Either way the other two axes must be alike, as rows and
    columns are.
    """
    smaller, larger = sorted((across.size, last.size))
    differ_in_size = larger > 2.5 * smaller and larger > axis.size / 5
    if differ_in_size or last.agreement > across.agreement + 0.25:
        return False
    if is_short and axis.size > 1.5 * larger:
        return True
    best_other = max(across.agreement, last.agreement)
    is_steady = axis.low_agreement > max(across.low_agreement, last.low_agreement) + 0.02
    return axis.agreement > max(best_other + 0.1, 1.75 * best_other) and is_steady
