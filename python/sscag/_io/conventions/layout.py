"""Decides which axes of a variable are its rows, columns, bands and time.

That is called an axis's role. The user's `axes` comes first, then the names and attributes of the
dimensions, then the lengths of wavelength lists and label maps, and last a guess from the values.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..composite import TimeAsBands
from ..formats.container import Container, Variable, normalize_name
from ..lazy import LazyCube
from .band_axis import spectral_axis
from .matrices import AXES_OPTION, grid_of, unfold

WAVELENGTH_NAMES = r"(band|central|cent(er|re))?wave(length)?s?(nm|um|3d)?|wls?|wvls?|lambda"
WAVELENGTH_NAMES += r"|wavenumbers?|bandcent(er|re)s?"
_AXIS_NAMES = {
    "rows": r"y(dim)?|r|h|lat(itude)?|northing|n?(rows?|lines?)|numberof(lines|scans)|scans?"
    r"|(down|along)track|height|orthoy",
    "columns": r"x(dim)?|lon(gitude)?|easting|n?(col(umn)?s?|samples?)|pixelsperline|w"
    r"|a?crosstrack|width|orthox",
    "bands": rf"b|(n|numberof)?(bands?|channels?)|spectr(al|um)|{WAVELENGTH_NAMES}",
    "time": r"t|(date|valid|acquisition)?times?|dates?|years?|months?|days?|seasons?",
}
_STANDARD_NAMES = {
    "rows": r"projection_y_coordinate|(grid_)?latitude",
    "columns": r"projection_x_coordinate|(grid_)?longitude",
    "bands": r".*wave(length|number)",
    "time": r"time",
}
_ROLES = ("rows", "columns", "bands")
_INTERLEAVES = {"bsq": "bands,rows,columns", "bil": "rows,bands,columns", "bip": ",".join(_ROLES)}


class Layout(NamedTuple):
    """A variable arranged as (rows, columns, bands), and how that was decided."""

    cube: LazyCube
    summary: str
    """The order of the stored axes and the reason for it, for the scene's notes."""
    dims: tuple[str, str] = ("", "")
    """The names of the row and column dimensions."""
    band_dim: str = ""
    time_dim: str = ""
    n_dates: int = 1
    """The length of the time axis. The cube holds all the bands of each date in turn."""
    is_guess: bool = False
    """Whether the order was guessed, so that the user must be warned."""


def role_of(dim: str) -> str | None:
    """Give the role that a dimension's name suggests, such as "rows" or "time", or None."""
    return next(
        (role for role, names in _AXIS_NAMES.items() if re.fullmatch(names, normalize_name(dim))),
        None,
    )


def roles_of(container: Container, variable: Variable) -> list[str | None]:
    """Give each axis's role or None, by its name or else by the attributes of its coordinate."""
    roles = [role_of(dim) for dim in variable.dims] or [None] * len(variable.shape)
    for axis, dim in enumerate(variable.dims):
        if roles[axis]:
            continue
        for coordinate in container.named(normalize_name(dim), variable)[:1]:
            standard = str(coordinate.attributes.get("standardname"))
            found = [
                role for role, names in _STANDARD_NAMES.items() if re.fullmatch(names, standard)
            ]
            roles[axis] = found[0] if found else role_of(str(coordinate.attributes.get("axis", "")))
    return roles


def arrange(container: Container, variable: Variable, axes: str | None) -> Layout:
    """Arrange a variable as a cube, by the user's `axes` or else by what the file shows.

    Raises ValueError if the variable is no image, or if `axes` does not fit it.
    """
    roles, lengths = parse_axes(axes) if axes is not None else ([], {})
    shape = variable.shape
    if len(shape) < 2 or len(variable.long_axes) > 4:
        raise ValueError(
            f"{container.label}: {variable} is no image. It needs rows and columns, and may have "
            "bands and time."
        )
    named = roles_of(container, variable)
    kept = _kept_axes(variable, named, len(roles) or 3)
    is_table = "bands" in named or is_pixel_list(container, variable)
    is_matrix = len(roles) == 3 or "pixels" in roles or (not roles and is_table)
    if len(kept) == 2 and is_matrix:
        cube, summary = unfold(container, variable, roles, lengths)
        return Layout(cube, summary, is_guess=len(roles) != 3)
    reason, is_guess = "as asked", False
    if not roles and len(kept) == 4:
        roles, reason = _dated_roles(container, variable, [named[axis] for axis in kept])
    elif not roles:
        roles, reason, is_guess = _detect(container, variable, kept, [named[axis] for axis in kept])
    stated = [lengths.get(role, shape[axis]) for role, axis in zip(roles, kept, strict=False)]
    if "pixels" in roles or len(roles) != len(kept) or stated != [shape[axis] for axis in kept]:
        raise ValueError(f'{AXES_OPTION} "{axes}" does not fit {variable} in {container.label}.')
    axis_of = dict(zip(roles, kept, strict=True))
    if len(kept) == 3 and "bands" in axis_of and named[axis_of["bands"]] == "time":
        axis_of["time"] = axis_of.pop("bands")
    rows, columns, time, bands = (
        axis_of.get(role) for role in ("rows", "columns", "time", "bands")
    )
    if len(kept) == 4:
        order = [axis_of[role] for role in ("rows", "columns", "time", "bands")]
        cube = LazyCube(TimeAsBands(variable.stored, order), (0, 1, 2))
    else:
        third = time if bands is None else bands
        cube = LazyCube(variable.stored, (axis_of["rows"], axis_of["columns"], third))
    dims = [
        variable.dims[axis] if variable.dims and axis is not None else ""
        for axis in (rows, columns, bands, time)
    ]
    n_dates = 1 if time is None else shape[time]
    summary = f"({', '.join(roles)}), {reason}"
    return Layout(cube, summary, (dims[0], dims[1]), dims[2], dims[3], n_dates, is_guess)


def arrange_map(container: Container, variable: Variable) -> Layout:
    """Arrange a variable with one value for each pixel as a cube of one band."""
    named = roles_of(container, variable)
    first, second = _kept_axes(variable, named, 2)
    if named[first] == "columns" or named[second] == "rows":
        first, second = second, first
    dims = (variable.dims[first], variable.dims[second]) if variable.dims else ("", "")
    return Layout(LazyCube(variable.stored, (first, second, None)), "one band", dims)


def is_pixel_list(container: Container, variable: Variable) -> bool:
    """Tell whether a matrix holds one spectrum for each pixel, and is not itself an image."""
    if len(variable.shape) != 2 or {"rows", "columns"} == set(roles_of(container, variable)):
        return False
    short, long = sorted(variable.shape)
    is_narrow = short > 1 and long >= max(1000, 20 * short)
    return is_narrow or grid_of(container, variable) is not None


def parse_axes(axes: str) -> tuple[list[str], dict[str, int]]:
    """Parse `axes`, such as "bands,rows=610,columns", into the roles and any stated lengths."""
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
    others = sorted(role for role in roles if role not in ("rows", "columns"))
    is_image = len(roles) - len(others) == 2 == len({"rows", "columns"} & set(roles))
    is_cube = is_image and others in ([], ["bands"], ["time"], ["bands", "time"])
    if not is_cube and sorted(roles) != ["bands", "pixels"]:
        raise ValueError(
            f'Cannot read {AXES_OPTION} "{axes}". Name the stored axes in order, as in '
            '"bands,rows,columns"; for a matrix of pixels, as in "bands,columns=340,rows=610".'
        )
    return roles, lengths


def _kept_axes(variable: Variable, named: list[str | None], count: int) -> list[int]:
    """List the axes that remain when those of length 1 are dropped, keeping at least `count`."""
    kept = list(range(len(variable.shape)))
    spare = [axis for axis in kept if variable.shape[axis] == 1]
    if variable.dims:
        spare.sort(key=lambda axis: named[axis] in ("rows", "columns"))
        spare.sort(key=lambda axis: named[axis] in _ROLES)
    elif count == 2:
        spare.reverse()
    return [axis for axis in kept if axis not in spare[: max(0, len(kept) - count)]]


def _dated_roles(
    container: Container, variable: Variable, named: list[str | None]
) -> tuple[list[str], str]:
    """Give the roles of four axes, and the reason.

    The rows and columns must be identifiable. The other two may be confused without harm, since
    each band at each date becomes a feature.
    """
    named = [role if named.count(role) == 1 else None for role in named]
    if not ({"rows", "columns"} <= set(named) or {"time", "bands"} <= set(named)):
        raise ValueError(
            f"{container.label}: {variable} has four axes, and does not say which are its rows and "
            f'columns. Name them in order with {AXES_OPTION}, as in "time,bands,rows,columns".'
        )
    unclaimed = (role for role in ("time", *_ROLES) if role not in named)
    return [role or next(unclaimed) for role in named], "by the names of its axes"


def _detect(
    container: Container, variable: Variable, kept: list[int], named: list[str | None]
) -> tuple[list[str], str, bool]:
    """Give the roles of two or three axes, the reason, and whether they are a guess."""
    wanted = _ROLES[: len(kept)]
    named = [role if role in wanted and named.count(role) == 1 else None for role in named]
    reason, is_guess = "by the names of its axes" if any(named) else "one band", False
    if len(kept) == 3 and "bands" not in named and named.count(None) > 1:
        position, reason, is_guess = _band_position(container, variable, kept)
        if named[position] is None:
            named[position] = "bands"
    unclaimed = (role for role in wanted if role not in named)
    return [role or next(unclaimed) for role in named], reason, is_guess


def _band_position(
    container: Container, variable: Variable, kept: list[int]
) -> tuple[int, str, bool]:
    """Find the bands among three unnamed axes, as (position, reason, whether it is a guess)."""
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
        return matching[0], "by the number of wavelengths", False
    # Only integer maps count, since a matrix of spectra can match a pair of axes by chance.
    maps = [each.shape for each in container.variables if each.stored.dtype.kind in "biu"]
    matching = [
        position
        for position in range(3)
        if tuple(shape[:position] + shape[position + 1 :]) in maps and min(shape) > 1
    ]
    if len(matching) == 1:
        return matching[0], "by the shape of the map beside it", False
    assumed = f"assumed; {AXES_OPTION} overrides"
    if shape[0] == 1 and shape[2] > 1 and shape[1] == shape[2]:
        return 0, assumed, True
    found = spectral_axis(LazyCube(variable.stored, (kept[0], kept[1], kept[2])))
    if found is None:
        return 2, assumed, False
    return found.axis, f"judging by its {found.evidence}; {AXES_OPTION} overrides", True
