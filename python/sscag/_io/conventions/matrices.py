"""Reshapes a matrix of bands by pixels, or of pixels by bands, into a cube.

Unmixing data sets are often stored so. The image's size comes from other variables of the file, and
the order of the pixels (row-major or column-major) from whichever gives the smoother image.
"""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..formats.container import Container, Variable
from ..lazy import LazyCube, Unfolded
from .band_axis import SAMPLE_LOAD_BYTES, without_fill

_ROW_COUNTS = r"n?(rows?|lines?|lin)|numrows|nl|nr|h|height"
_COLUMN_COUNTS = r"n?(col(umn)?s?|samples)|numcols|nc|w|width"
AXES_OPTION = "axes= (--axes)"


def grid_of(container: Container, matrix: Variable) -> tuple[int, int] | None:
    """Find the image's (rows, columns) for the pixels along one axis of a matrix, or give None."""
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
    """Read a scalar variable as a positive whole number, or give 0."""
    value = scalar.stored.read_all().item()  # A Python number, so that products cannot overflow.
    return int(value) if 0 < value < 2**53 and value == int(value) else 0


def unfold(
    container: Container, matrix: Variable, roles: list[str], lengths: dict[str, int]
) -> tuple[LazyCube, str]:
    """Give the cube of a matrix, and a description of its layout for the scene's notes.

    `roles` and `lengths` are the user's `axes` as `parse_axes` gives them, and may be empty. Raises
    ValueError if the image's size is unknown or does not fit the matrix.
    """
    if len(matrix.shape) != 2 or (roles[1:2] == ["bands"] and len(roles) == 3):
        raise ValueError(f'For the matrix {matrix}, {AXES_OPTION} must start or end with "bands".')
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
            f'does not give the size of the image. Set {AXES_OPTION} to "{by_column}" if the '
            f'pixels run down columns (MATLAB), "{by_row}" if they run along rows (NumPy), or '
            '"rows,columns" if it is an image of one band.'
        )
    if grid[0] * grid[1] != n_pixels:
        raise ValueError(
            f"{container.label}: {matrix} has {n_pixels} pixels along the axis that {AXES_OPTION} "
            f"names, which {grid[0]} rows and {grid[1]} columns do not make."
        )
    by_rows = LazyCube(Unfolded(matrix.stored, band_axis, grid[1]), (1, 2, 0))
    by_columns = LazyCube(Unfolded(matrix.stored, band_axis, grid[0]), (2, 1, 0))
    if len(roles) == 3:
        is_by_rows, reason = roles.index("rows") < roles.index("columns"), "as asked"
    else:
        is_by_rows, reason = _runs_along_rows(container, matrix, band_axis, grid)
        reason += f"; {AXES_OPTION} overrides"
    order = ["rows", "columns"] if is_by_rows else ["columns", "rows"]
    order.insert(2 * band_axis, "bands")
    summary = f"({', '.join(order)}) with {grid[0]} rows and {grid[1]} columns, {reason}"
    return by_rows if is_by_rows else by_columns, summary


def _runs_along_rows(
    container: Container, matrix: Variable, band_axis: int, grid: tuple[int, int]
) -> tuple[bool, str]:
    """Tell whether a matrix lists its pixels row by row, and give the reason."""
    n_bands = matrix.shape[band_axis]
    n_pixels = grid[0] * grid[1]
    is_cheap = matrix.stored.resident_bytes <= SAMPLE_LOAD_BYTES
    if min(grid) > 1 and matrix.is_real and (is_cheap or grid[0] != grid[1]):
        n_sampled = min(n_pixels, max(1 << 18, 4 * max(grid)))
        box = slice(n_bands // 2, min(n_bands // 2 + 4, n_bands)), slice(0, n_sampled)
        sample = matrix.stored.read(box[::-1]).T if band_axis else matrix.stored.read(box)
        sample = _robustly_scaled(sample)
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
                guide_edges = _edges(_robustly_scaled(guide).reshape(*grid, -1))
                upright, transposed = np.mean(edges * guide_edges), np.mean(edges.T * guide_edges)
                if abs(upright - transposed) > 0.1:
                    return bool(upright > transposed), f"judging by the edges of {other.name}"
    return not container.format.startswith("MATLAB"), "assumed"


def _edges(image: Array) -> Array:
    """Give the gradient magnitude of a (rows, columns, bands) image, as z-scores."""
    strength = sum(np.abs(slope).sum(axis=2) for slope in np.gradient(image, axis=(0, 1)))
    return np.asarray((strength - np.mean(strength)) / (np.std(strength) or 1))


def _robustly_scaled(values: Array) -> Array:
    """Scale values to [0, 1], clipping outliers and setting fill values to the median."""
    known = without_fill(values)
    if np.isnan(known).mean() > 0.5:  # In a map of few classes, common values are not fill.
        known = without_fill(values, fraction=1)
    if np.isnan(known).all():
        return np.zeros(values.shape)
    low, middle, high = np.nanpercentile(known, (1, 50, 99))
    return np.asarray(np.clip((np.nan_to_num(known, nan=middle) - low) / (high - low or 1), 0, 1))
