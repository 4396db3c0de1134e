"""Which axes of a variable are its rows, columns and bands."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..containers.container import Container, Variable, plain
from ..lazy import LazyCube, Stored, Unfolded

WAVELENGTH_NAMES = r"(band|central|cent(er|re))?wave(length)?s?(nm|um|3d)?|wls?|wvls?|lambda"
WAVELENGTH_NAMES += r"|wavenumbers?|bandcent(er|re)s?"
_AXIS_NAMES = {
    "rows": r"y(dim)?|r|h|lat(itude)?|northing|n?(rows?|lines?)|numberof(lines|scans)|scans?"
    r"|(down|along)track|height|orthoy",
    "columns": r"x(dim)?|lon(gitude)?|easting|n?(col(umn)?s?|samples?)|pixelsperline|w"
    r"|a?crosstrack|width|orthox",
    "bands": rf"b|(n|numberof)?(bands?|channels?)|spectr(al|um)|{WAVELENGTH_NAMES}",
}
_ROLES = tuple(_AXIS_NAMES)
_INTERLEAVES = {"bsq": "bands,rows,columns", "bil": "rows,bands,columns", "bip": ",".join(_ROLES)}
_ROW_COUNTS = r"n?(rows?|lines?|lin)|numrows|nl|nr|h|height"
_COLUMN_COUNTS = r"n?(col(umn)?s?|samples)|numcols|nc|w|width"
_SAMPLE_LENGTH = 96
_SAMPLE_LOAD_BYTES = 256 << 20  # No larger variable is loaded just to look at its layout.
_OPTION = "axes= (--axes)"


class Layout(NamedTuple):
    cube: LazyCube
    summary: str


def role_of(dim: str) -> str | None:
    return next((role for role in _ROLES if re.fullmatch(_AXIS_NAMES[role], plain(dim))), None)


def arrange(container: Container, variable: Variable, axes: str | None) -> Layout:
    """The variable as a cube, by the user's `axes`, else by what the file shows."""
    roles, lengths = _parse(axes) if axes is not None else ([], {})
    shape = variable.shape
    if len(shape) < 2 or len(variable.long_axes) > 3:
        raise ValueError(f"{container.label}: {variable} is no image; it needs two or three axes.")
    kept = _kept_axes(variable, 2 if len(roles) == 2 else 3)
    if len(kept) == 2 and (len(roles) == 3 or "pixels" in roles):
        return _unfold(container, variable, roles, lengths)
    if len(kept) == 2 and not roles and is_pixel_list(container, variable):
        return _unfold(container, variable, roles, lengths)
    reason = "as asked"
    if not roles:
        roles, reason = _detect(container, variable, kept)
    stated = [lengths.get(role, shape[axis]) for role, axis in zip(roles, kept, strict=False)]
    if "pixels" in roles or stated != [shape[axis] for axis in kept]:
        raise ValueError(f'{_OPTION} "{axes}" does not fit {variable} in {container.label}.')
    place = dict(zip(roles, kept, strict=True))
    cube = LazyCube(variable.stored, (place["rows"], place["columns"], place.get("bands")))
    return Layout(cube, f"({', '.join(roles)}), {reason}")


def arrange_map(variable: Variable) -> Layout:
    """A variable with one value for each pixel."""
    first, second = _kept_axes(variable, 2)
    if variable.dims and role_of(variable.dims[first]) == "columns":
        first, second = second, first
    return Layout(LazyCube(variable.stored, (first, second, None)), "one band")


def is_pixel_list(container: Container, variable: Variable) -> bool:
    """Whether a matrix holds one spectrum for each pixel, and is not itself a picture."""
    if len(variable.shape) != 2 or {"rows", "columns"} == set(map(role_of, variable.dims)):
        return False
    short, long = sorted(variable.shape)
    is_narrow = short > 1 and long >= max(1000, 20 * short)
    return is_narrow or _grid_of(container, variable) is not None


def _grid_of(container: Container, matrix: Variable) -> tuple[int, int] | None:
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


def _parse(axes: str) -> tuple[list[str], dict[str, int]]:
    text = axes if isinstance(axes, str) else ",".join(map(str, axes))
    roles, lengths = [], {}
    for part in _INTERLEAVES.get(text.strip().lower(), text).strip("() ").split(","):
        name, equals, length = (piece.strip() for piece in part.partition("="))
        role = "pixels" if name.lower() == "pixels" else role_of(name)
        if role and equals and re.fullmatch("[1-9][0-9]{0,11}", length):
            lengths[role] = int(length)
        elif equals:
            role = None
        roles.append(role or "")
    if sorted(roles) not in (sorted(_ROLES), ["columns", "rows"], ["bands", "pixels"]):
        raise ValueError(
            f'Cannot read {_OPTION} "{axes}". Name the stored axes in order, as in '
            '"bands,rows,columns"; for a matrix of pixels, as in "bands,columns=340,rows=610".'
        )
    return roles, lengths


def _kept_axes(variable: Variable, count: int) -> list[int]:
    """Drop axes of length 1, such as time, until `count` remain."""
    kept = list(range(len(variable.shape)))
    spare = [axis for axis in kept if variable.shape[axis] == 1]
    if variable.dims:
        spare.sort(key=lambda axis: role_of(variable.dims[axis]) in ("rows", "columns"))
        spare.sort(key=lambda axis: role_of(variable.dims[axis]) is not None)
    elif count == 2:
        spare.reverse()
    return [axis for axis in kept if axis not in spare[: max(0, len(kept) - count)]]


def _detect(container: Container, variable: Variable, kept: list[int]) -> tuple[list[str], str]:
    wanted = _ROLES[: len(kept)]
    named = [role_of(variable.dims[axis]) if variable.dims else None for axis in kept]
    named = [role if role in wanted and named.count(role) == 1 else None for role in named]
    reason = "by the names of its axes" if any(named) else "one band"
    if len(kept) == 3 and "bands" not in named and named.count(None) > 1:
        position, reason = _band_position(container, variable, kept)
        if named[position] is None:
            named[position] = "bands"
    unclaimed = (role for role in wanted if role not in named)
    return [role or next(unclaimed) for role in named], reason


def _band_position(container: Container, variable: Variable, kept: list[int]) -> tuple[int, str]:
    """Where the bands are among three unnamed axes, and how that is known."""
    shape = [variable.shape[axis] for axis in kept]
    lists = [each.size for each in container.named(WAVELENGTH_NAMES, variable)]
    for attributes in (variable.attributes, container.attributes):
        lists += [
            np.size(value)
            for name, value in attributes.items()
            if re.fullmatch(f"{WAVELENGTH_NAMES}|listcw(vnir|swir)", name)
        ]
    matching = [position for position in range(3) if shape[position] in lists]
    if len(matching) == 1:
        return matching[0], "by the number of wavelengths"
    # Only of whole numbers: a matrix of spectra can match a pair of axes by chance.
    maps = [each.shape for each in container.variables if each.stored.dtype.kind in "biu"]
    matching = [
        position
        for position in range(3)
        if tuple(shape[:position] + shape[position + 1 :]) in maps and min(shape) > 1
    ]
    if len(matching) == 1:
        return matching[0], "by the shape of the map beside it"
    if shape[0] == 1 and shape[2] > 1 and shape[1] == shape[2]:
        return 0, f"assumed; {_OPTION} overrides"
    position = _band_position_by_values(variable.stored, kept)
    if position is None:
        return 2, f"assumed; {_OPTION} overrides"
    return position, f"judging by its values; {_OPTION} overrides"


def _band_position_by_values(stored: Stored, kept: list[int]) -> int | None:
    """The first or second axis, if it is plainly the spectral one.

    From one band to the next all pixels rise or fall together; from one row to the next they do
    not. What is left once the mean spectrum is removed must also look like a picture.
    """
    lengths = [stored.shape[axis] for axis in kept]
    if stored.resident_bytes > _SAMPLE_LOAD_BYTES or min(lengths) < 3 or sorted(lengths)[1] < 16:
        return None
    starts = [max(0, (length - _SAMPLE_LENGTH) // 2) for length in stored.shape]
    box = tuple(
        slice(start, min(start + _SAMPLE_LENGTH, length))
        for start, length in zip(starts, stored.shape, strict=True)
    )
    sample = _tamed(stored.read(box).squeeze())
    shared = []
    for axis in range(3):
        steps = np.diff(np.moveaxis(sample, axis, 0), axis=0)
        shared.append(np.mean(steps.mean(axis=(1, 2)) ** 2) / (np.mean(steps**2) + 1e-30))
    best = int(np.argmax(shared))
    if best == 2 or shared[best] < max(0.1, 5 * sorted(shared)[1]):
        return None
    images = np.moveaxis(sample, best, 0)
    images = images - images.mean(axis=(1, 2), keepdims=True)
    roughness = max(np.mean(np.diff(images, axis=axis) ** 2) for axis in (1, 2))
    return best if roughness < np.mean(images**2) else None


def _tamed(values: Array) -> Array:
    """Values scaled to [0, 1], with fills and outliers clipped."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(values.astype(np.float32), nan=0, posinf=0, neginf=0).astype(float)
    low, high = np.percentile(values, (1, 99))
    return np.asarray(np.clip((values - low) / (high - low or 1), 0, 1))


def _unfold(
    container: Container, matrix: Variable, roles: list[str], lengths: dict[str, int]
) -> Layout:
    """A matrix of bands x pixels, or of pixels x bands."""
    if len(matrix.shape) != 2 or (roles[1:2] == ["bands"] and len(roles) == 3):
        raise ValueError(f'For the matrix {matrix}, {_OPTION} must start or end with "bands".')
    grid = _grid_of(container, matrix)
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
    return Layout(by_rows if is_by_rows else by_columns, summary)


def _runs_along_rows(
    container: Container, matrix: Variable, band_axis: int, grid: tuple[int, int]
) -> tuple[bool, str]:
    """Whether a matrix lists its pixels row by row, and how that is known."""
    n_bands = matrix.shape[band_axis]
    n_pixels = grid[0] * grid[1]
    is_cheap = matrix.stored.resident_bytes <= _SAMPLE_LOAD_BYTES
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
