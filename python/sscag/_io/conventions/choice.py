"""Chooses which of a container's variables is the cube, the label map or the mask.

The user's `variable` decides if it is given. Otherwise the cube is the largest array of three axes,
or a set of images on one grid that serve as bands. Coordinates and quality layers are set aside
first. If several candidates remain and no name settles it, the error lists them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from ..band_names import band_order, is_band_name, is_colour, is_quality_name
from ..formats.container import Container, Variable, listing, normalize_name
from .layout import is_pixel_list, roles_of

VariableChoice: TypeAlias = str | int | Sequence[str] | None

_CUBE_NAMES = r"(surface|toa)?(reflectance|radiance)(data)?|rfl|rdn|(hyper|data)?cube|hsi|data"
_CUBE_NAMES += r"|img|image|x|y|.*corrected"
LABEL_NAMES = r"labels?|.*gt|gt.*|.*truth|map|class(es|map|ification)?"
MASK_NAMES = r"valid(mask|pixels)?|.*mask"
_ANCILLARY_NAMES = r"_flag$|standard_error$|_angle$|^(latitude|longitude)$|number_of_observations"
_CONTENDER_RATIO = 4  # A variable this many times smaller than the largest is not considered.


@dataclass
class Choice:
    """One cube, or several variables whose bands are joined in this order."""

    variables: list[Variable]
    quality: list[Variable] = field(default_factory=list)
    """The quality layers that were left out of the bands."""
    doubts: list[str] = field(default_factory=list)
    """Warnings about what was assumed."""


def choose(container: Container, wanted: VariableChoice) -> Choice:
    """Choose the variables of a scene, or raise a ValueError that lists the candidates.

    `wanted` names a variable, several variables, or a group in which to search. None searches the
    whole container.
    """
    if wanted is None:
        return _find_cube(container)
    if not isinstance(wanted, str | int):
        if not (names := list(dict.fromkeys(map(str, wanted)))):
            raise ValueError("variable= (--variable) is an empty list. Name at least one.")
        if len(names) > 1:
            return Choice([by_name(container, name) for name in names])
        wanted = names[0]
    name = str(wanted)
    if not _matching(container, name):
        if "," in name:
            return choose(container, [part.strip() for part in name.split(",") if part.strip()])
        group = f"{_as_path(name)}/"
        if inside := [
            each for each in container.variables if _as_path(each.name).startswith(group)
        ]:
            return _find_cube(replace(container, variables=inside))
    return Choice([by_name(container, name)])


def by_name(container: Container, name: str) -> Variable:
    """Find a variable by its full name, or by the end of its name in any case if that is unique."""
    found = _matching(container, name)
    if len(found) > 1:
        raise _ambiguous(container, f'"{name}"', found)
    if not found:
        raise ValueError(
            f'{container.label} has no numeric array "{name}". For variable= (--variable) it has: '
            f"{listing(container.variables) or 'none'}. {' '.join(container.faults)}".strip()
        )
    return found[0]


def _as_path(name: str) -> str:
    """Write a name with slashes between its groups, where MATLAB has dots."""
    return name.strip("/").replace(".", "/")


def _matching(container: Container, name: str) -> list[Variable]:
    """Find the variables with exactly this name, or else those whose name ends with it."""
    wanted = _as_path(name)
    paths = {variable: _as_path(variable.name) for variable in container.variables}
    return [variable for variable, path in paths.items() if path == wanted] or [
        variable
        for variable, path in paths.items()
        if f"/{path}".lower().endswith(f"/{wanted.lower()}")
    ]


def is_quality(container: Container, variable: Variable) -> bool:
    """Tell whether a variable describes the others, with flags, errors, angles or positions."""
    attributes = variable.attributes
    return (
        variable.stored.dtype.kind == "b"
        or is_quality_name(container.split(variable.name)[1])
        or bool({"flagvalues", "flagmasks", "flagmeanings"} & attributes.keys())
        or bool(re.search(_ANCILLARY_NAMES, str(attributes.get("standardname"))))
    )


def _find_cube(container: Container) -> Choice:
    """Find the cube, or the set of band variables, when the user has named none."""
    referenced = {
        normalize_name(name)
        for each in container.variables
        for key in ("coordinates", "ancillaryvariables", "bounds")
        for name in str(each.attributes.get(key, "")).split()
    }
    arrays = [each for each in container.variables if len(each.shape) >= 2]
    arrays = [each for each in arrays if len(each.long_axes) <= 4 and not each.is_coordinate]
    ancillary = [
        each
        for each in arrays
        if normalize_name(each.name) in referenced or is_quality(container, each)
    ]
    # An array that is larger than all the rest together is the scene, whatever its name.
    rest = sum(each.size for each in arrays if each not in ancillary)
    ancillary = [
        each for each in ancillary if each.size <= rest or normalize_name(each.name) in referenced
    ]
    variables = [each for each in arrays if each not in ancillary] or arrays
    images = [each for each in variables if _is_one_band(container, each)]
    stack = _stack_of_bands(container, images)
    if stack and _outweighs(container, stack, variables):
        return _describe_stack(container, stack, variables, ancillary)
    # An array with four or more unnamed axes is a cube only if just three are longer than 1.
    volumes = [each for each in variables if len(each.shape) >= 3]
    candidates = [v for v in volumes if v.dims or 3 in (len(v.shape), len(v.long_axes))]
    candidates += [each for each in variables if is_pixel_list(container, each)]
    candidates = candidates or volumes or images or variables
    largest = max((each.size for each in candidates), default=0)
    deeper = [
        v
        for v in container.variables
        if len(v.long_axes) > 3 and v not in (*candidates, *ancillary)
    ]
    if not candidates or any(each.size > largest * _CONTENDER_RATIO for each in deeper):
        raise ValueError(
            f"{container.label} holds no cube of (rows, columns, bands); variable= (--variable) "
            "picks an array of two to four axes. It has: "
            f"{listing(container.variables) or 'no numbers'}. {' '.join(container.faults)}".strip()
        )
    contenders = [each for each in candidates if each.size * _CONTENDER_RATIO > largest]
    chosen = _only(container, "the cube", contenders, _CUBE_NAMES)
    choice = Choice([chosen], doubts=list(container.faults))
    if others := [each for each in contenders if each is not chosen]:
        choice.doubts.append(
            f"Read {chosen.name} and passed over {listing(others)}; variable= (--variable) picks."
        )
    return choice


def _outweighs(container: Container, stack: list[Variable], variables: list[Variable]) -> bool:
    """Tell whether a stack of images is the scene, and not just ancillary data beside a cube.

    Beside a larger array, the images must be named like bands and together hold more values.
    """
    largest_other = max((each.size for each in variables if each not in set(stack)), default=0)
    n_bands = sum(is_band_name(container.split(each.name)[1]) for each in stack)
    return largest_other <= stack[0].size or largest_other < n_bands * stack[0].size


def _is_one_band(container: Container, variable: Variable) -> bool:
    """Tell whether a variable is an image of one band, at one or several dates."""
    roles = roles_of(container, variable)
    if "bands" in roles and variable.shape[roles.index("bands")] > 1:
        return False
    if {"rows", "columns"} <= set(roles):
        sizes = zip(roles, variable.shape, strict=True)
        return all(role in ("rows", "columns", "time") or length == 1 for role, length in sizes)
    return len(variable.long_axes) == 2 and (len(variable.shape) == 2 or bool(variable.dims))


def _stack_of_bands(container: Container, images: list[Variable]) -> list[Variable]:
    """Find the largest set of images on one grid that look like bands, in band order."""
    sets: dict[object, list[Variable]] = {}
    for each in images:
        grid = frozenset(zip(each.dims, each.shape, strict=True)) if each.dims else each.shape
        sets.setdefault((container.split(each.name)[0], grid), []).append(each)
    found = [each for each in sets.values() if len(each) > 1 and _are_bands(container, each)]
    found.sort(key=lambda members: -len(members) * members[0].size)
    if len(found) > 1 and [each.shape for each in found[0]] == [each.shape for each in found[1]]:
        raise _ambiguous(container, "the bands", [*found[0][:6], *found[1][:6]])
    layers = found[0] if found else []
    return [layers[index] for index in band_order([container.split(v.name)[1] for v in layers])]


def _are_bands(container: Container, images: list[Variable]) -> bool:
    """Tell whether images of one size are bands, and not a cube's matrix and its companions."""
    names = [container.split(each.name)[1] for each in images]
    is_picture = {"rows", "columns"} <= set(roles_of(container, images[0]))
    if sum(map(is_band_name, names)) > 1:
        return is_picture or not is_pixel_list(container, images[0]) or len(images) > 2
    # "Y" is a matrix of spectra in MATLAB files, and yttrium in a map of elements.
    if any(
        re.fullmatch(_CUBE_NAMES, normalize_name(name)) and (len(name) > 1 or not is_picture)
        for name in names
    ):
        return False
    return not is_pixel_list(container, images[0])


def _describe_stack(
    container: Container,
    stack: list[Variable],
    variables: list[Variable],
    ancillary: list[Variable],
) -> Choice:
    """Make the choice of a stack of bands, with warnings if it is doubtful."""
    first, names = stack[0], [container.split(each.name)[1] for each in stack]
    pixels = set(first.long_axes[-2:])
    choice = Choice(
        stack, [each for each in ancillary if pixels <= set(each.shape)], list(container.faults)
    )
    # Rrs_443 and rhot_443, or B4 and elevation, are unlikely to be bands of one kind.
    kinds = {re.sub(r"\d.*", "", name.lower()) if not is_colour(name) else "" for name in names}
    is_named = all(map(is_band_name, names))
    if (any(map(is_band_name, names)) or not first.dims) and not (is_named and len(kinds) == 1):
        choice.doubts.append(
            f"Took each of {', '.join(names[:40])} as a band; variable= (--variable) picks some."
        )
    others = [each for each in variables if each not in stack and len(each.long_axes) >= 2]
    if others := [
        e for e in others if is_band_name(e.name) or e.size * _CONTENDER_RATIO > first.size
    ]:
        choice.doubts.append(
            f"Passed over {listing(others)}, which do not lie on the axes of {first}; variable= "
            "(--variable) picks others."
        )
    return choice


def find_map(container: Container, purpose: str, names: str) -> Variable:
    """Find the variable with one value for each pixel that serves as a label map or a mask.

    `purpose` is what messages call it, and `names` is a pattern of its usual names. Raises
    ValueError if there is none, or if there are several.
    """
    maps = [each for each in container.variables if len(each.shape) >= 2]
    maps = [each for each in maps if len(each.long_axes) <= 2 and not each.is_coordinate]
    if not maps:
        raise ValueError(
            f"{container.label} holds no array of (rows, columns) to serve as {purpose}. "
            f"Its numeric arrays: {listing(container.variables) or 'none'}."
        )
    named = [each for each in maps if re.fullmatch(names, normalize_name(each.name))]
    maps = named or maps
    maps = [each for each in maps if len(each.long_axes) == 2] or maps
    if not named:
        maps = [each for each in maps if each.stored.dtype.kind in "biu"] or maps
        maps = [
            each for each in maps if not re.fullmatch(MASK_NAMES, normalize_name(each.name))
        ] or maps
    return _only(container, purpose, maps, "labels|gt|valid")


def _only(container: Container, purpose: str, contenders: list[Variable], names: str) -> Variable:
    """Give the only contender, or the only one whose name matches `names`. Otherwise raise."""
    named = [each for each in contenders if re.fullmatch(names, normalize_name(each.name))]
    if len(named or contenders) > 1:
        raise _ambiguous(container, purpose, contenders)
    return (named or contenders)[0]


def _ambiguous(container: Container, purpose: str, contenders: list[Variable]) -> ValueError:
    return ValueError(
        f"{container.label} has several arrays that could be {purpose}: {listing(contenders)}. "
        "Pick one with variable= (--variable)."
    )
