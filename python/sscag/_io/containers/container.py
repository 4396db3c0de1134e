"""Files of named variables (MATLAB, HDF5, netCDF, NumPy), described in one way."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import dimensions
from ..lazy import Stored


def plain(name: str) -> str:
    """A name without its group, case or punctuation: "a/Data_Ignore Value" -> "dataignorevalue"."""
    return re.sub("[^a-z0-9]", "", re.split("[/.]", name)[-1].lower())


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    return {plain(str(name)): plain_value(value) for name, value in attributes.items()}


def plain_value(value: Any) -> Any:
    """Arrays of one element become that element, and bytes become text."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


@dataclass(eq=False)
class Variable:
    name: str
    stored: Stored
    dims: tuple[str, ...] = ()  # One name per axis, if the format has them.
    attributes: dict[str, Any] = field(default_factory=dict)  # Under their plain names.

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

    @property
    def label(self) -> str:
        return str(self.path or self.format)

    def named(self, pattern: str, near: Variable) -> list[Variable]:
        """The real variables whose plain name matches, those in the group of `near` first."""
        found = [
            variable
            for variable in self.variables
            if variable is not near and variable.is_real
            if re.fullmatch(pattern, plain(variable.name))
        ]
        return sorted(found, key=lambda other: -_shared_depth(other.name, near.name))


def listing(variables: Iterable[Variable]) -> str:
    largest = sorted(variables, key=lambda variable: -variable.size)
    more = f" and {len(largest) - 12} more" if len(largest) > 12 else ""
    return ", ".join(map(str, largest[:12])) + more


def _shared_depth(first: str, second: str) -> float:
    """How many groups two names share; among equals, the shallower first name wins."""
    ours, theirs = (re.split("[/.]", name)[:-1] for name in (first, second))
    shared = 0
    while shared < min(len(ours), len(theirs)) and ours[shared] == theirs[shared]:
        shared += 1
    return shared - len(ours) / 1000
