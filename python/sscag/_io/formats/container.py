"""Files and objects of named variables (MATLAB, HDF5, netCDF, Zarr, xarray), in one form."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..lazy import LazyArray
from ..validation import dimensions

FILL_NAMES = ("fillvalue", "dataignorevalue", "missingvalue", "nodata", "nodatavalue")
# What netCDF leaves where nothing was written. Bytes have too few values to spare one.
_NETCDF_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_NETCDF_FILLS |= {"i8": -9223372036854775806, "u8": 18446744073709551614}
_NETCDF_FLOAT_FILL = 9.969209968386869e36


@lru_cache(4096)
def normalize_name(name: str) -> str:
    """A name without its group, case or punctuation: "a/Data_Ignore Value" -> "dataignorevalue"."""
    return re.sub("[^a-z0-9]", "", re.split(r"/|\.(?!\d)", name)[-1].lower())


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {normalize_name(str(name)): plain_value(value) for name, value in attributes.items()}


def plain_value(value: Any) -> Any:
    """Arrays of one element become that element, and bytes become text."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def netcdf_fill(dtype: np.dtype[Any]) -> float | None:
    fill = _NETCDF_FLOAT_FILL if dtype.kind == "f" else _NETCDF_FILLS.get(dtype.str[1:])
    return None if fill is None else float(fill)


def joined_characters(characters: Any) -> list[str]:
    """The texts of a (texts, length) array of single bytes, as classic netCDF stores them."""
    return [b"".join(row).decode("utf-8", "replace").strip() for row in np.asarray(characters)]


@dataclass(eq=False)
class Variable:
    name: str
    stored: LazyArray
    dims: tuple[str, ...] = ()  # One name per axis, if the format has them.
    attributes: dict[str, Any] = field(default_factory=dict)  # Under their plain names.
    unwritten: float | None = None  # What the format gives for a value that was never written.
    is_coordinate: bool = False
    # For values that xarray has decoded: how they were stored, under plain names.
    encoding: dict[str, Any] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The lengths other than 1."""
        return tuple(length for length in self.shape if length != 1)

    @property
    def is_real(self) -> bool:
        return self.stored.dtype.kind in "biuf"

    def __str__(self) -> str:
        return f"{self.name} ({dimensions(self.shape) or 'scalar'} {self.stored.dtype})"


@dataclass(eq=False)
class Container:
    path: Path | None
    format: str
    variables: list[Variable]  # Numeric and not empty.
    # The attributes of the file and its groups, and its short texts, under their plain names.
    attributes: dict[str, Any] = field(default_factory=dict)
    # The same for each group alone, by its path; "" is the root. Empty if there are no groups.
    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    texts: dict[str, str | list[str]] = field(default_factory=dict)  # Under their full names.
    files: tuple[Path, ...] = ()  # Besides `path`.
    faults: list[str] = field(default_factory=list)  # Parts that could not be listed.
    turns_north_up: bool = False

    @property
    def label(self) -> str:
        return str(self.path or self.format)

    def split(self, name: str) -> tuple[tuple[str, ...], str]:
        """A full name's groups, and its last part."""
        *groups, last = name.split("." if self.format.startswith("MATLAB") else "/")
        return tuple(groups), last

    def add_group(self, name: str, attributes: dict[str, Any]) -> None:
        """Earlier entries win, so add the root first."""
        self.groups[name] = attributes | self.groups.get(name, {})
        self.attributes = attributes | self.attributes

    def add_text(self, name: str, text: str | list[str], attributes: dict[str, Any]) -> None:
        self.texts[name] = text
        if isinstance(text, str):
            # The CF conventions hang a coordinate system on a variable of any type.
            own = {f"{normalize_name(name)}:{key}": value for key, value in attributes.items()}
            self.add_group(
                name.rpartition("/")[0], own | ({normalize_name(name): text} if text else {})
            )

    def named(self, pattern: str, near: Variable) -> list[Variable]:
        """The real variables whose plain name matches, those in the group of `near` first."""
        matches, home = re.compile(pattern).fullmatch, self.split(near.name)[0]
        found = [
            each for each in self.variables if matches(normalize_name(each.name)) and each.is_real
        ]
        found = [each for each in found if each.name != near.name]
        return sorted(found, key=lambda other: _distance(self.split(other.name)[0], home))

    def seen_from(self, variable: Variable) -> Container:
        """Only what may describe `variable`: nothing of a group that has an image of its own."""
        home = self.split(variable.name)[0]
        owners = {
            self.split(other.name)[0]
            for other in self.variables
            if len(other.long_axes) >= 3 or other.shape == variable.shape
        }
        # Beside `home` that is an image's whole branch; below it, only the image's own group.
        foreign = {
            group if group[: len(home)] == home else group[: _shared_depth(group, home) + 1]
            for group in owners
            if group != home[: len(group)]
        }

        def is_visible(group: tuple[str, ...]) -> bool:
            return not any(group[: len(other)] == other for other in foreign)

        attributes = {} if self.groups else dict(self.attributes)
        groups = {tuple(filter(None, name.split("/"))): own for name, own in self.groups.items()}
        for group in sorted(filter(is_visible, groups), key=lambda each: _distance(each, home)):
            hidden = FILL_NAMES if attributes.keys() & FILL_NAMES else ()  # Under any of its names.
            attributes = {k: v for k, v in groups[group].items() if k not in hidden} | attributes
        return replace(
            self,
            variables=[each for each in self.variables if is_visible(self.split(each.name)[0])],
            attributes=attributes,
            texts={key: text for key, text in self.texts.items() if is_visible(self.split(key)[0])},
        )


def listing(variables: Iterable[Variable]) -> str:
    largest = sorted(variables, key=lambda variable: -variable.size)
    more = f" and {len(largest) - 12} more" if len(largest) > 12 else ""
    return ", ".join(map(str, largest[:12])) + more


def _shared_depth(first: tuple[str, ...], second: tuple[str, ...]) -> int:
    shared = 0
    while shared < min(len(first), len(second)) and first[shared] == second[shared]:
        shared += 1
    return shared


def _distance(group: tuple[str, ...], home: tuple[str, ...]) -> tuple[int, int]:
    """Groups that share more of their path come first; among equals, the shallower."""
    return -_shared_depth(group, home), len(group)
