"""One description for all files and objects with named variables, such as HDF5 or xarray.

Files spell the same attribute in many ways, such as "_FillValue" and "fill_value". So attributes
are stored, and variables are searched for, under the form that `normalize_name` gives.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.formatting import list_first
from ..lazy import LazyArray
from ..validation import dimensions

FILL_NAMES = ("fillvalue", "dataignorevalue", "missingvalue", "nodata", "nodatavalue")
# netCDF's default fill values. The one for bytes is ignored, since it is usually real data.
_NETCDF_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_NETCDF_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
_NETCDF_FLOAT_FILL = 9.969209968386869e36


@lru_cache(4096)
def normalize_name(name: str) -> str:
    """Drop a name's group, case and punctuation, so that "a/Fill_Value" becomes "fillvalue"."""
    return re.sub("[^a-z0-9]", "", re.split(r"/|\.(?!\d)", name)[-1].lower())


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Normalise the names of attributes, and simplify their values with `plain_value`."""
    return {normalize_name(str(name)): plain_value(value) for name, value in attributes.items()}


def plain_value(value: Any) -> Any:
    """Turn an array of one element into that element, and bytes into text."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def netcdf_fill(dtype: np.dtype[Any]) -> float | None:
    """Give the value that netCDF reads where nothing was written, or None for bytes."""
    fill = _NETCDF_FLOAT_FILL if dtype.kind == "f" else _NETCDF_FILLS.get(dtype.str[1:])
    return None if fill is None else float(fill)


def joined_characters(characters: Any) -> list[str]:
    """Turn a (texts, length) array of single bytes, as netCDF-3 stores text, into strings."""
    return [b"".join(row).decode("utf-8", "replace").strip() for row in np.asarray(characters)]


@dataclass(eq=False)
class Variable:
    """A named numeric array, with what its file says about it."""

    name: str
    """The full name, including any groups."""
    stored: LazyArray
    dims: tuple[str, ...] = ()
    """The name of each axis, if the format has such names."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """The attributes, under their normalised names."""
    unwritten: float | None = None
    """The value that the format gives where nothing was written."""
    is_coordinate: bool = False
    encoding: dict[str, Any] | None = None
    """If xarray has decoded the values, its record of how they were stored."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The lengths of the axes that are longer than 1."""
        return tuple(length for length in self.shape if length != 1)

    @property
    def is_real(self) -> bool:
        return self.stored.dtype.kind in "biuf"

    def __str__(self) -> str:
        return f"{self.name} ({dimensions(self.shape) or 'scalar'} {self.stored.dtype})"


@dataclass(eq=False)
class Container:
    """The variables, attributes and texts of one file or open object."""

    path: Path | None
    format: str
    variables: list[Variable]
    """The numeric arrays that are not empty."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """The attributes of the file and of all its groups, and single texts, by normalised name."""
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The same for each group separately, by its path. The root's path is empty."""
    texts: dict[str, str | list[str]] = field(default_factory=dict)
    """The variables that hold text, by full name."""
    files: tuple[Path, ...] = ()
    """Any files besides `path` that hold some of the values."""
    faults: list[str] = field(default_factory=list)
    """A message for each part that could not be listed."""
    turns_north_up: bool = False
    """Whether rows that run from south to north are to be flipped, as GDAL flips them."""

    @property
    def label(self) -> str:
        """The name of the container in messages."""
        return str(self.path or self.format)

    def split(self, name: str) -> tuple[tuple[str, ...], str]:
        """Split a full name into its groups and its last part."""
        *groups, last = name.split("." if self.format.startswith("MATLAB") else "/")
        return tuple(groups), last

    def add_group(self, name: str, attributes: dict[str, Any]) -> None:
        """Record a group's attributes. Earlier entries take precedence, so add the root first."""
        self.groups[name] = attributes | self.groups.get(name, {})
        self.attributes = attributes | self.attributes

    def add_text(self, name: str, text: str | list[str], attributes: dict[str, Any]) -> None:
        """Record a variable of text. A single text also counts as an attribute of its group."""
        self.texts[name] = text
        if isinstance(text, str):
            # The CF conventions attach a coordinate system to a variable of any type.
            of_item = {f"{normalize_name(name)}:{key}": value for key, value in attributes.items()}
            self.add_group(
                name.rpartition("/")[0], of_item | ({normalize_name(name): text} if text else {})
            )

    def named(self, pattern: str, near: Variable) -> list[Variable]:
        """Find the real variables whose normalised name matches, those nearest to `near` first."""
        matches, home = re.compile(pattern).fullmatch, self.split(near.name)[0]
        found = [
            each for each in self.variables if matches(normalize_name(each.name)) and each.is_real
        ]
        found = [each for each in found if each.name != near.name]
        return sorted(found, key=lambda other: _distance(self.split(other.name)[0], home))

    def seen_from(self, variable: Variable) -> Container:
        """Give the part of the container that may describe `variable`.

        A file may hold several images in separate groups, each with its wavelengths and fill value.
        The groups of the other images are left out, and attributes in nearer groups take
        precedence.
        """
        home = self.split(variable.name)[0]
        image_groups = {
            self.split(other.name)[0]
            for other in self.variables
            if len(other.long_axes) >= 3 or other.shape == variable.shape
        }
        # An image in another branch hides that whole branch. One below `home` hides only its group.
        hidden_groups = {
            group if group[: len(home)] == home else group[: _shared_depth(group, home) + 1]
            for group in image_groups
            if group != home[: len(group)]
        }

        def is_visible(group: tuple[str, ...]) -> bool:
            return not any(group[: len(other)] == other for other in hidden_groups)

        attributes = {} if self.groups else dict(self.attributes)
        groups = {
            tuple(filter(None, name.split("/"))): of_item for name, of_item in self.groups.items()
        }
        for group in sorted(filter(is_visible, groups), key=lambda each: _distance(each, home)):
            # A nearer fill value overrides a farther one, whatever the two are called.
            hidden = FILL_NAMES if attributes.keys() & FILL_NAMES else ()
            attributes = {k: v for k, v in groups[group].items() if k not in hidden} | attributes
        return replace(
            self,
            variables=[each for each in self.variables if is_visible(self.split(each.name)[0])],
            attributes=attributes,
            texts={key: text for key, text in self.texts.items() if is_visible(self.split(key)[0])},
        )


def listing(variables: Iterable[Variable]) -> str:
    """Describe the twelve largest variables, for a message."""
    largest = sorted(variables, key=lambda variable: -variable.size)
    return list_first([str(variable) for variable in largest])


def _shared_depth(first: tuple[str, ...], second: tuple[str, ...]) -> int:
    """Count the leading groups that two paths have in common."""
    shared = 0
    while shared < min(len(first), len(second)) and first[shared] == second[shared]:
        shared += 1
    return shared


def _distance(group: tuple[str, ...], home: tuple[str, ...]) -> tuple[int, int]:
    """Give a sort key: groups that share more of the path of `home` first, then shallower ones."""
    return -_shared_depth(group, home), len(group)
