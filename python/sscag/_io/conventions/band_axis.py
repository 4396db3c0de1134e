"""Whether a cube's values show its bands to lie along another axis than the last."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Raster
from ..adapters import is_dask_array, is_in_memory, read_window
from ..composite import unwrapped
from ..lazy import LazyCube

SAMPLE_LOAD_BYTES = 256 << 20  # No larger variable is loaded just to look at its layout.
_BOX_LENGTH = 96
_PAIRS = 12  # Of neighbours along each axis.
_FEW_BANDS = 16


class Finding(NamedTuple):
    axis: int
    evidence: str


def spectral_axis(cube: Raster) -> Finding | None:
    """The first or second axis, if it is plainly the spectral one."""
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
    traits = [_trait(steps) for steps in _steps(cube)]
    for axis in (0, 1) if traits else ():
        own, across, last = traits[axis], traits[1 - axis], traits[2]
        is_short = shape[axis] <= min(_FEW_BANDS, shape[1 - axis] / 1.5, shape[2] / 1.5)
        # Lines of fill may leave no two rows side by side.
        if own and last and _is_spectral(own, across or last, last, is_short):
            return Finding(axis, "values")
    return None


def without_fill(values: Array, share: float = 0.04) -> Array:
    """As floats, with NaN for each value so common that it may be a fill."""
    with np.errstate(all="ignore"):
        known = np.ma.filled(values.astype(float), np.nan)
        known[~(np.abs(known) < 1e30)] = np.nan
    distinct, counts = np.unique(known, return_counts=True)
    for fill in distinct[counts > share * known.size]:
        known[known == fill] = np.nan
    return np.asarray(known)


def _steps(cube: Raster) -> list[Array]:
    """For each axis, the differences of a few pairs of neighbouring slices: (pairs, values)."""
    # The middle of a file may hold only fill.
    for place in (0.5,) if is_in_memory(cube) else (0.5, 0.2, 0.8):
        values = cube
        if not is_in_memory(cube):
            starts = [int(place * max(0, length - _BOX_LENGTH)) for length in cube.shape]
            values = read_window(cube, tuple(slice(start, start + _BOX_LENGTH) for start in starts))
        indices = [_pairs(length) for length in values.shape]
        sample = without_fill(values[np.ix_(*indices)])
        if np.isnan(sample).mean() < 0.8:
            return [
                np.diff(np.moveaxis(sample, axis, 0), axis=0)[np.diff(along) == 1].reshape(
                    -1, sample.size // len(along)
                )
                for axis, along in enumerate(indices)
            ]
    return []


def _pairs(length: int) -> Array:
    if length <= 2 * _PAIRS:
        return np.arange(length)
    # Unevenly spread, so that no regular pattern of fields has its edges between all the pairs.
    room = length // _PAIRS - 1
    firsts = np.arange(_PAIRS) * length // _PAIRS + (np.arange(_PAIRS) * 0.618 % 1 * room).astype(
        int
    )
    return np.column_stack([firsts, firsts + 1]).ravel()


class _Trait(NamedTuple):
    """What the steps along one axis are like. Quantiles, so the scene's own edges do not count."""

    agreement: float  # How far the values of the median step rise or fall together, from 0 to 1.
    low_agreement: float  # The same for the lower quartile.
    size: float


def _trait(steps: Array) -> _Trait | None:
    counts = np.isfinite(steps).sum(axis=1)
    if not (is_known := counts >= max(8, counts.max() / 4)).any():
        return None
    agreement = np.abs(np.nansum(np.sign(steps), axis=1))[is_known] / counts[is_known]
    low, middle = np.sort(agreement)[[len(agreement) // 4, len(agreement) // 2]]
    smaller = np.sort(np.abs(steps), axis=None)[: 3 * counts.sum() // 4]
    return _Trait(middle, low, smaller.mean())


def _is_spectral(axis: _Trait, across: _Trait, last: _Trait, is_short: bool) -> bool:
    """From one band to the next most pixels rise or fall together; from row to row they do not.

    Few bands may not agree, but the steps between them are far larger than those between pixels.
    Either way the other two axes must be alike, as rows and columns are.
    """
    smaller, larger = sorted((across.size, last.size))
    if 2.5 * smaller < larger > axis.size / 5 or last.agreement > across.agreement + 0.25:
        return False
    if is_short and axis.size > 1.5 * larger:
        return True
    rival = max(across.agreement, last.agreement)
    is_steady = axis.low_agreement > max(across.low_agreement, last.low_agreement) + 0.02
    return axis.agreement > max(rival + 0.1, 1.75 * rival) and is_steady
