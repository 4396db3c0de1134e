"""The common form into which every source of answers is read, and the limits on its size."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._base.class_names import normalize_class_name
from ..._base.types import Array
from ..._system.memory import check_memory
from ..scene import Scene
from .records import Records

MAX_ANSWERS = 4_000_000
MAX_CLASS_NUMBER = 2**32 - 1

_BYTES_PER_PIXEL = 170  # The most that locating, sorting and voting take for one answered pixel.
_FEW_PIXELS = 20_000
# How R, pandas, spreadsheets, databases and ArcGIS write a missing value.
_MISSING_MARKS = {"nan", "NaN", "NA", "<NA>", "NaT", "N/A", "#N/A", "n/a", "NULL", "null", "<Null>"}
_WHOLE_NUMBER = re.compile(r"([+-]?\d{1,30})([.,]0+)?", re.ASCII)


class Label(NamedTuple):
    """A class as it was given: by number, by name, or by both."""

    number: int | None
    name: str | None


@dataclass(frozen=True, eq=False)
class Target:
    """A scene, or a table of pixels, on which answers are to be found."""

    scene: Scene
    given: Array | None = None
    """(n, 2): the user's coordinates of each pixel, if the scene is a table of pixels."""
    locate: Callable[[Array], Array] | None = None
    """Gives the position of each (row, column), or -1. Only a table of pixels needs it."""

    @property
    def n_pixels(self) -> int:
        """The number of pixels in the map."""
        return self.scene.shape[0] * self.scene.shape[1] if self.given is None else len(self.given)

    def positions(self, pixels: Array) -> Array:
        """Give the index of each (row, column) in the flattened map, or -1 if it is outside."""
        if self.locate is not None:
            return self.locate(pixels)
        inside = are_inside(pixels, self.scene.shape)
        rows, columns = np.where(inside[:, None], pixels, 0).astype(np.int64).T
        return np.where(inside, rows * self.scene.shape[1] + columns, -1)

    def row_and_column(self, position: int) -> tuple[Any, Any]:
        """Give the user's row and column for an index into the flattened map."""
        if self.given is None:
            return divmod(position, self.scene.shape[1])
        return self.given[position, 0], self.given[position, 1]


@dataclass(frozen=True, eq=False)
class Entries:
    """The answers from one source on one scene, before any numbering or voting."""

    pixels: Array
    """(n, 2): the rows and columns of the answers, which may lie outside the scene."""
    label_ids: Array
    """(n,): the index in `labels` for each pixel."""
    labels: Sequence[Label | None]
    """The class of each record, or None if that is blank. A raster lists each class once."""
    kind: Literal["points", "shapes", "raster"]
    """A source that has any line or polygon is of the kind "shapes"."""
    records: Records | None = None
    """How to name each record to the user. A raster has no records."""
    outside_records: Sequence[int] = ()
    """The records that have a class and a geometry, but no entry in `pixels`."""
    files: tuple[Path, ...] = ()
    field: str | None = None
    """The field that held the classes."""
    is_georeferenced: bool = False
    """Whether all pixels came from map coordinates, and so hold for other scenes too."""
    has_user_numbers: bool = True
    """False for a map whose classes sscag numbered itself."""

    @property
    def n_outside(self) -> int:
        """The number of answers that lie outside the scene, and are not among `pixels`."""
        return len(self.outside_records)


def are_inside(pixels: Array, shape: tuple[int, ...]) -> Array:
    """Tell which of (n, 2) rows and columns lie in an image of `shape`."""
    return np.asarray(((pixels >= 0) & (pixels < shape[:2])).all(axis=1))


def check_count(n_pixels: int, max_memory: int | str | None) -> None:
    """Raise ValueError if this many answered pixels exceed the limit, or would not fit memory."""
    if n_pixels > MAX_ANSWERS:
        raise ValueError(
            f"The answers cover more than the limit of {MAX_ANSWERS:,} pixels. A few small "
            "patches of each class teach as much: use fewer or smaller ones."
        )
    if n_pixels > _FEW_PIXELS:
        task = f"Reading {n_pixels:,} or more answered pixels"
        check_memory(n_pixels * _BYTES_PER_PIXEL, max_memory, task)


def label_of(value: Any) -> Label | None:
    """Read a class from a name, a number or a (number, name) pair. Give None for a blank."""
    if isinstance(value, tuple) and len(value) == 2:
        first, second = label_of(value[0]), label_of(value[1])
        if first is None or first.number is None:
            return second or first
        return Label(first.number, None if second in (None, first) else text_of(value[1]))
    text = text_of(value)
    if whole := _WHOLE_NUMBER.fullmatch(text):
        return Label(int(whole[1]), None)
    return Label(None, text) if text else None


def is_missing_mark(label: Label | None) -> bool:
    """Tell whether a cell of a table holds a word for a missing value, such as NA."""
    return label is not None and label.number is None and label.name in _MISSING_MARKS


def text_of(value: Any) -> str:
    """Give a value as normalised text. None, NaN and their like become the empty string."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return normalize_class_name(value)
    text = "" if value is None or value is np.ma.masked else str(value)
    return "" if text in _MISSING_MARKS else normalize_class_name(text)
