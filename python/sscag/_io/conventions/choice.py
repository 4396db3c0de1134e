"""Which of a file's variables is the cube, the label map or the mask."""

from __future__ import annotations

import re

from ..containers.container import Container, Variable, listing, plain
from ..lazy import Stacked
from .layout import is_pixel_list

_CUBE_NAMES = r"(surface|toa)?(reflectance|radiance)(data)?|rfl|rdn|(hyper|data)?cube|hsi|data"
_CUBE_NAMES += r"|img|image|x|y|.*corrected"
LABEL_NAMES = r"labels?|.*gt|gt.*|.*truth|map|class(es|map|ification)?"
MASK_NAMES = r"valid(mask|pixels)?|.*mask"
_RIVAL_RATIO = 4  # A variable this many times smaller than another is no rival to it.


def by_name(container: Container, name: str) -> Variable:
    """The variable with that full name, or the only one with that last part or spelling."""
    wanted = name.strip("/").replace(".", "/")
    paths = {variable: variable.name.replace(".", "/") for variable in container.variables}
    found = [variable for variable, path in paths.items() if path == wanted] or [
        variable
        for variable, path in paths.items()
        if f"/{path}".lower().endswith(f"/{wanted.lower()}")
    ]
    if len(found) > 1:
        raise _ambiguous(container, f'"{name}"', found)
    if not found:
        raise ValueError(
            f'{container.label} has no numeric array "{name}". For variable= (--variable) it has: '
            f"{listing(container.variables) or 'none'}."
        )
    return found[0]


def find_cube(container: Container, notes: list[str]) -> Variable:
    variables = container.variables
    cubes = [each for each in variables if len(each.shape) == 3 or len(each.long_axes) == 3]
    flat = [each for each in variables if len(each.shape) >= 2 and len(each.long_axes) == 2]
    flat = [each for each in flat if each not in cubes and (len(each.shape) == 2 or not cubes)]
    if not cubes and (stack := _stack_of_bands(flat)):
        return stack
    pixel_lists = [each for each in flat if is_pixel_list(container, each)]
    candidates = cubes + pixel_lists or flat or [v for v in variables if len(v.shape) == 2]
    deeper = [each for each in variables if len(each.long_axes) > 3]
    largest = max((each.size for each in candidates), default=0)
    if not candidates or any(each.size > largest * _RIVAL_RATIO for each in deeper):
        raise ValueError(
            f"{container.label} holds no cube of (rows, columns, bands); variable= (--variable) "
            f"picks an array of two or three axes. It has: {listing(variables) or 'no numbers'}."
        )
    rivals = [each for each in candidates if each.size * _RIVAL_RATIO > largest]
    chosen = _only(container, "the cube", rivals, _CUBE_NAMES)
    if others := [each for each in rivals if each is not chosen]:
        notes.append(f"Passed over {listing(others)}; variable= (--variable) picks another.")
    return chosen


def find_map(container: Container, purpose: str, names: str) -> Variable:
    """The variable with one value for each pixel; `names` are those usual for `purpose`."""
    maps = [each for each in container.variables if len(each.shape) >= 2]
    maps = [each for each in maps if len(each.long_axes) <= 2]
    if not maps:
        raise ValueError(
            f"{container.label} holds no array of (rows, columns) to serve as {purpose}. "
            f"Its numeric arrays: {listing(container.variables) or 'none'}."
        )
    named = [each for each in maps if re.fullmatch(names, plain(each.name))]
    maps = named or maps
    maps = [each for each in maps if len(each.long_axes) == 2] or maps
    if not named:
        maps = [each for each in maps if each.stored.dtype.kind in "biu"] or maps
        maps = [each for each in maps if not re.fullmatch(MASK_NAMES, plain(each.name))] or maps
    return _only(container, purpose, maps, "labels|gt|valid")


def _only(container: Container, purpose: str, rivals: list[Variable], names: str) -> Variable:
    named = [each for each in rivals if re.fullmatch(names, plain(each.name))]
    if len(named or rivals) > 1:
        raise _ambiguous(container, purpose, rivals)
    return (named or rivals)[0]


def _ambiguous(container: Container, purpose: str, rivals: list[Variable]) -> ValueError:
    return ValueError(
        f"{container.label} has several arrays that could be {purpose}: {listing(rivals)}. "
        "Pick one with variable= (--variable)."
    )


def _stack_of_bands(images: list[Variable]) -> Variable | None:
    """Variables Band1, Band2, ... as one cube, which is how GDAL writes netCDF."""
    numbered = [
        (int(match[1]), each)
        for each in images
        if (match := re.fullmatch(r"(?:b|band)(\d{1,6})", plain(each.name)))
    ]
    layers = [each for _, each in sorted(numbered, key=lambda pair: pair[0])]
    if len(layers) < 2 or len({(each.shape, each.dims) for each in layers}) > 1:
        return None
    first = layers[0]
    attributes = dict(first.attributes)
    for key in ("wavelength", "bbl"):
        if all(key in each.attributes for each in layers):
            attributes[key] = [each.attributes[key] for each in layers]
    dims = ("band", *(first.dims or [""] * len(first.shape)))
    stored = Stacked([each.stored for each in layers])
    return Variable(f"{first.name} to {layers[-1].name}", stored, dims, attributes)
