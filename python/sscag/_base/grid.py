"""Turns the user's pixel coordinates into sorted whole rows and columns, and searches among them.

Coordinates may be pixel indices, metres, or the slightly noisy positions of a microscope's stage.
In each case the regular grid that they lie on is inferred.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from .types import Array

_MAX_SPAN = 1 << 31  # Keeps row * width + column inside int64.
_WIDE_GAP = 1 << 20
"""If the grid would be too large, gaps shrink to this many pixels, which no window can span."""
_OFF_GRID = 0.02
"""How far a position may miss an exact grid, in grid steps."""
_JITTER = 0.2
"""How far a position may miss a grid that many positions support, in grid steps."""
_DENSE = 0.5
"""A grid with a pixel at this share of its nodes is accepted without looking for a coarser one."""
_FEW_POSITIONS = 9


def grid_coordinates(coords: Any, n_rows: int) -> tuple[Array, Array]:
    """Infer the grid that some positions lie on.

    Returns
    -------
    grid : ndarray of shape (n_rows, 2)
        Whole rows and columns from 0, sorted in row-major order.
    order : ndarray of shape (n_rows,)
        The index in `coords` of each row of `grid`.

    Raises
    ------
    ValueError
        If the positions lie on no regular grid, or one is repeated.
    """
    given = np.asarray(coords)
    if given.shape != (n_rows, 2):
        hint = " To set the number of clusters, write n_clusters=." if given.ndim == 0 else ""
        raise ValueError(
            f"coords must have shape ({n_rows}, 2), a (row, column) for each row of X, "
            f"not {given.shape}.{hint}"
        )
    if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise ValueError("coords must be finite numbers. Drop the pixels that have no position.")

    axes = [np.unique(given[:, axis], return_inverse=True) for axis in (0, 1)]
    grid = _exact_grid(axes)
    # Rounded stage positions also lie on a grid, but on one so fine that no pixels touch.
    if grid is None or n_rows < _DENSE * np.prod(grid.max(axis=0) + 1.0):
        snapped = _snapped_grid(axes)
        if snapped is not None and (
            grid is None or _count_adjacent(snapped) > 1.5 * _count_adjacent(grid) + n_rows / 4
        ):
            grid = snapped
    if grid is None:
        raise ValueError(
            "coords lie on no regular grid with axes along the rows and columns. Pass each pixel's "
            "row and column index, or resample the points to a grid first."
        )

    keys = _keys(grid)
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(repeats):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"coords has repeated coordinates: rows {first} and {second} are both at "
            f"{tuple(given[first].tolist())}. Give each pixel once."
        )
    return grid[order], order


def cube_coordinates(top: int, left: int, height: int, width: int) -> Array:
    """List the (row, column) of each pixel of a rectangle, in row-major order."""
    coords = np.empty((height, width, 2), np.int64)
    coords[:, :, 0] = np.arange(top, top + height)[:, None]
    coords[:, :, 1] = np.arange(left, left + width)
    return coords.reshape(-1, 2)


def find(coords: Array, wanted: Array) -> Array:
    """Give the index of each wanted position in the sorted `coords`, or -1 if it is absent."""
    keys, wanted_keys = _keys(coords), _keys(wanted)
    if not len(keys):
        return np.full(wanted_keys.shape, -1)
    index = np.minimum(np.searchsorted(keys, wanted_keys), len(keys) - 1)
    return np.where(keys[index] == wanted_keys, index, -1)


def within_reach(coords: Array, centres: Array, reach: int) -> Array:
    """Mark those of the sorted `coords` that lie within `reach` rows and columns of a centre."""
    keys = _keys(coords)
    middles = (_keys(centres)[:, None] + (np.arange(-reach, reach + 1) << 32)).ravel()
    opened, closed = (
        np.bincount(np.searchsorted(keys, middles + side), minlength=len(keys) + 1)
        for side in (-reach, reach + 1)
    )
    return np.asarray(np.cumsum(opened - closed)[:-1] > 0)


def _keys(coords: Array) -> Array:
    """Pack each row and column into one integer, which sorts in row-major order."""
    return np.asarray((coords[..., 0] << 32) + coords[..., 1])


def _exact_grid(axes: Sequence[tuple[Array, Array]]) -> Array | None:
    """Give each pixel's row and column on a grid that the positions lie on exactly, or None.

    `axes` has, for each axis, the distinct values and each pixel's index among them.
    """
    steps: Sequence[Array | None]
    if all((levels == np.rint(levels)).all() for levels, _ in axes):
        steps = _whole_steps([np.diff(levels.astype(np.float64)) for levels, _ in axes])
    else:
        steps = [_fractional_steps(levels) for levels, _ in axes]
    grid = np.empty((len(axes[0][1]), 2), np.int64)
    for axis, (counts, (_, level_of_row)) in enumerate(zip(steps, axes, strict=True)):
        if counts is not None and counts.sum() >= _MAX_SPAN:
            counts = np.minimum(counts, _WIDE_GAP)
        if counts is None or counts.sum() >= _MAX_SPAN:
            return None
        grid[:, axis] = np.concatenate([[0], np.cumsum(counts)])[level_of_row]
    return grid


def _snapped_grid(axes: Sequence[tuple[Array, Array]]) -> Array | None:
    """Snap the positions to a grid that they miss only slightly, or give None.

    Of the grids that put at most one pixel on a node, that with the most adjacent pixels wins.
    """
    n_rows = len(axes[0][1])
    if n_rows < _FEW_POSITIONS:
        return None
    candidates = [list(_axis_candidates(levels.astype(np.float64))) for levels, _ in axes]
    is_whole = all((levels == np.rint(levels)).all() for levels, _ in axes)
    best, most = None, n_rows / 4
    for pair in product(*candidates):
        indices, steps, misses = zip(*pair, strict=True)
        # Whole numbers that advance by ones are pixel indices, and exact ones need no snapping.
        if is_whole and (min(steps) < 2 or max(misses) < 1e-9):
            continue
        if any(step == np.inf and miss > _JITTER * min(steps) for _, step, miss in pair):
            continue
        grid = np.column_stack([own[axis[1]] for own, axis in zip(indices, axes, strict=True)])
        if len(np.unique(_keys(grid))) == n_rows and (n_adjacent := _count_adjacent(grid)) > most:
            best, most = grid, n_adjacent
    return best


def _axis_candidates(values: Array) -> Iterator[tuple[Array, float, float]]:
    """Yield each way to group the sorted values of one axis into evenly spaced grid lines.

    A candidate is each value's line, the step between lines, and the farthest miss of a value.
    """
    yield np.zeros(len(values), np.int64), np.inf, float(np.ptp(values)) / 2  # One line.
    if len(values) == 1:
        return
    gaps = np.diff(values)
    sizes = np.sort(gaps)
    jumps = np.flatnonzero(sizes[1:] > 1.4 * sizes[:-1])
    # Gaps within a line are plainly shorter than those between lines.
    for longest_within in (0, *sizes[jumps[-4:]]):
        starts = np.flatnonzero(np.concatenate([[True], gaps > longest_within]))
        members = np.diff(starts, append=len(values))
        spacings = np.diff(np.add.reduceat(values - values[0], starts) / members)
        counts = np.rint(spacings / np.median(spacings[spacings < 2 * spacings.min()]))
        if not 0 < counts.sum() < _MAX_SPAN:
            continue
        indices = np.repeat(np.concatenate([[0], np.cumsum(counts)]), members)
        centred = indices - indices.mean()
        step = float(centred @ (values - values[0]) / (centred @ centred))
        miss = float(np.ptp(values - step * indices)) / 2
        if miss <= _JITTER * step:
            yield indices.astype(np.int64), step, miss


def _count_adjacent(grid: Array) -> int:
    """Count the pairs of pixels that share a side."""
    keys = _keys(grid)
    return sum(int(np.isin(keys + step, keys).sum()) for step in (1, 1 << 32))


def _whole_steps(gaps: list[Array]) -> list[Array]:
    """Convert the gaps between whole numbers into grid steps.

    Whole numbers are pixel indices, unless each axis advances by a common step, as metres do.
    """
    counts = [np.minimum(axis, 2.0**62).astype(np.int64) for axis in gaps]
    units = [max(1, int(np.gcd.reduce(axis))) for axis in counts]
    if any(len(axis) and unit == 1 for axis, unit in zip(counts, units, strict=True)):
        return [axis.astype(np.float64) for axis in counts]
    return [axis / unit for axis, unit in zip(counts, units, strict=True)]


def _fractional_steps(levels: Array) -> Array | None:
    """Count the grid steps between the distinct values of an axis, despite rounding errors."""
    values = levels.astype(np.float64)
    gaps = np.diff(values)
    real = gaps > 1e-13 * np.abs(values).max()
    if not real.any():
        return np.zeros(len(gaps))
    smallest = gaps[real].min()
    shortest_gap = gaps[real & (gaps < 1.1 * smallest)].mean()
    # On a sparse grid no two pixels need be adjacent.
    for divisor in (1, 2, 3, 4):
        counts = np.rint(gaps / shortest_gap * divisor)
        step = gaps.sum() / counts.sum()
        if np.abs(np.cumsum(gaps - counts * step)).max() <= _OFF_GRID * step:
            return np.asarray(counts)
    return None
