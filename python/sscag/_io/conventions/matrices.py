"""Matrices of bands by pixels, or of pixels by bands, as cubes."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..formats.container import Container, Variable
from ..lazy import LazyCube, Unfolded
from .band_axis import SAMPLE_LOAD_BYTES, without_fill

_ROW_COUNTS = r"n?(rows?|lines?|lin)|numrows|nl|nr|h|height"
_COLUMN_COUNTS = r"n?(col(umn)?s?|samples)|numcols|nc|w|width"
_OPTION = "axes= (--axes)"


def grid_of(container: Container, matrix: Variable) -> tuple[int, int] | None:
    """The (rows, columns) that the file gives for the pixels along one axis of a matrix."""
    if len(matrix.shape) != 2:
        return None
    counts = [
        [_count(each) for each in container.named(names, matrix) if each.size == 1]
        for names in (_ROW_COUNTS, _COLUMN_COUNTS)
    ]
    grids = [(rows, columns) for rows in counts[0] for columns in counts[1]]
    if matrix.shape in grids:
        return None
    # Ground truth and abundance maps show the grid too.
    grids += [
        (other.shape[0], other.shape[1])
        for other in container.variables
        if len(other.long_axes) == len(other.shape) in (2, 3)
        and other.shape[0] * other.shape[1] == max(matrix.shape)
    ]
    return next((grid for grid in grids if grid[0] * grid[1] in matrix.shape), None)


def _count(scalar: Variable) -> int:
    value = scalar.stored.read_all().item()  # A Python number, so that products cannot overflow.
    return int(value) if 0 < value < 2**53 and value == int(value) else 0


def unfold(
    container: Container, matrix: Variable, roles: list[str], lengths: dict[str, int]
) -> tuple[LazyCube, str]:
    """The cube of a matrix, and how it was laid out. `roles` and `lengths` are the user's."""
    if len(matrix.shape) != 2 or (roles[1:2] == ["bands"] and len(roles) == 3):
        raise ValueError(f'For the matrix {matrix}, {_OPTION} must start or end with "bands".')
    grid = grid_of(container, matrix)
    if roles:
        band_axis = int(roles[0] != "bands")
    else:
        n_pixels = grid[0] * grid[1] if grid else max(matrix.shape)
        band_axis = int(matrix.shape[1] != n_pixels)
    n_pixels = matrix.shape[1 - band_axis]
    if "rows" in lengths or "columns" in lengths:
        n_rows = lengths.get("rows") or n_pixels // lengths["columns"]
        grid = n_rows, lengths.get("columns") or n_pixels // n_rows
    if grid is None:
        by_column, by_row = (
            f"{order},bands" if band_axis else f"bands,{order}"
            for order in ("columns=C,rows=R", "rows=R,columns=C")
        )
        raise ValueError(
            f"{container.label}: {matrix} looks like a list of {n_pixels} pixels, but the file "
            f'does not give the size of the image. Set {_OPTION} to "{by_column}" if the pixels '
            f'run down columns (MATLAB), "{by_row}" if they run along rows (NumPy), or '
            '"rows,columns" if it is an image of one band.'
        )
    if grid[0] * grid[1] != n_pixels:
        raise ValueError(
            f"{container.label}: {matrix} has {n_pixels} pixels along the axis that {_OPTION} "
            f"names, which {grid[0]} rows and {grid[1]} columns do not make."
        )
    by_rows = LazyCube(Unfolded(matrix.stored, band_axis, grid[1]), (1, 2, 0))
    by_columns = LazyCube(Unfolded(matrix.stored, band_axis, grid[0]), (2, 1, 0))
    if len(roles) == 3:
        is_by_rows, reason = roles.index("rows") < roles.index("columns"), "as asked"
    else:
        is_by_rows, reason = _runs_along_rows(container, matrix, band_axis, grid)
        reason += f"; {_OPTION} overrides"
    order = ["rows", "columns"] if is_by_rows else ["columns", "rows"]
    order.insert(2 * band_axis, "bands")
    summary = f"({', '.join(order)}) with {grid[0]} rows and {grid[1]} columns, {reason}"
    return by_rows if is_by_rows else by_columns, summary


def _runs_along_rows(
    container: Container, matrix: Variable, band_axis: int, grid: tuple[int, int]
) -> tuple[bool, str]:
    """Whether a matrix lists its pixels row by row, and how that is known."""
    n_bands = matrix.shape[band_axis]
    n_pixels = grid[0] * grid[1]
    is_cheap = matrix.stored.resident_bytes <= SAMPLE_LOAD_BYTES
    if min(grid) > 1 and matrix.is_real and (is_cheap or grid[0] != grid[1]):
        n_sampled = min(n_pixels, max(1 << 18, 4 * max(grid)))
        box = slice(n_bands // 2, min(n_bands // 2 + 4, n_bands)), slice(0, n_sampled)
        sample = matrix.stored.read(box[::-1]).T if band_axis else matrix.stored.read(box)
        sample = _tamed(sample)
        # In the right order, pixels one line apart are neighbours, and so alike.
        if_by_columns, if_by_rows = (np.abs(sample[:, n:] - sample[:, :-n]).mean() for n in grid)
        if min(if_by_rows, if_by_columns) < 0.95 * max(if_by_rows, if_by_columns):
            return bool(if_by_rows < if_by_columns), "judging by which order gives a smooth image"
        # Both orders of a square image are smooth: only another image shows which way up it is.
        for other in container.variables if grid[0] == grid[1] and n_sampled == n_pixels else ():
            if other.shape[:2] == grid and len(other.shape) <= 3 and other.is_real:
                first = (slice(0, min(length, 4)) for length in other.shape[2:])
                guide = other.stored.read((slice(0, grid[0]), slice(0, grid[1]), *first))
                edges = _edges(sample.T.reshape(*grid, -1))
                guide_edges = _edges(_tamed(guide).reshape(*grid, -1))
                upright, turned = np.mean(edges * guide_edges), np.mean(edges.T * guide_edges)
                if abs(upright - turned) > 0.1:
                    return bool(upright > turned), f"judging by the edges of {other.name}"
    return not container.format.startswith("MATLAB"), "assumed"


def _edges(image: Array) -> Array:
    """The strength of the edges at each pixel, standardised."""
    strength = sum(np.abs(slope).sum(axis=2) for slope in np.gradient(image, axis=(0, 1)))
    return np.asarray((strength - np.mean(strength)) / (np.std(strength) or 1))


def _tamed(values: Array) -> Array:
    """Values scaled to [0, 1], with outliers clipped and fills at the median."""
    known = without_fill(values)
    if np.isnan(known).mean() > 0.5:  # A map of few classes, whose commonest are no fill.
        known = without_fill(values, share=1)
    if np.isnan(known).all():
        return np.zeros(values.shape)
    low, middle, high = np.nanpercentile(known, (1, 50, 99))
    return np.asarray(np.clip((np.nan_to_num(known, nan=middle) - low) / (high - low or 1), 0, 1))
