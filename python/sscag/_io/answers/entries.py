"""What every form of answers is read into, and how a class is told from what was typed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.types import Array
from .csv_table import heading

MAX_ANSWERS = 4_000_000
MAX_CLASS_NUMBER = 2**32 - 1

# In order of preference, as `heading` spells them. A Shapefile cuts a name at ten letters.
CLASS_FIELDS = (
    *("class", "answer", "label", "class_name", "classname", "class_label", "category"),
    *("land_cover", "landcover", "cover", "material", "mineral", "crop", "species", "name", "type"),
)
NUMBER_FIELDS = (
    *("class_number", "class_numb", "class_id", "classid", "class_code", "classvalue"),
    *("class_value", "code", "value"),
)
_NO_CLASS = {
    *("id", "fid", "objectid", "question", "guess", "sscag_format"),
    *("row", "column", "col", "x", "y", "lon", "lat"),
}
_EMPTY = {"nan", "NaN", "NA", "<NA>", "N/A", "#N/A", "n/a", "NULL"}  # As programs write a gap.
_WHOLE = re.compile(r"[+-]?\d+(?=([.,]0+)?$)", re.ASCII)


class Label(NamedTuple):
    """A class as it was given: by number, by name, or by both."""

    number: int | None
    name: str | None


@dataclass(frozen=True)
class Entries:
    """The answers from one source."""

    places: Array
    """(n, 2) rows and columns, which may lie outside the scene."""
    which: Array
    """Each place's index in `labels`."""
    labels: Sequence[Label | None]
    """None for a question that was passed over."""
    n_outside: int = 0
    """Answers that lay outside the scene, and are not among `places`."""
    files: tuple[Path, ...] = ()


def check_count(n_pixels: int) -> None:
    if n_pixels > MAX_ANSWERS:
        raise ValueError(
            f"The answers cover more than the limit of {MAX_ANSWERS:,} pixels. A few small "
            "patches of each class teach as much: use fewer or smaller ones."
        )


def label_of(value: Any) -> Label | None:
    """The class in a cell, a field or a (number, name) pair; None if that is empty."""
    if isinstance(value, tuple) and len(value) == 2:
        number, name = label_of(value[0]), _text(value[1])
        if number is None or number.number is None:
            return label_of(name) or number
        return Label(number.number, None if label_of(name) in (None, number) else name)
    text = _text(value)
    if whole := _WHOLE.match(text[:30]):
        return Label(int(whole[0]), None)
    return Label(None, text) if text else None


def labels_in(fields: Mapping[str, Iterable[Any]], origin: object) -> list[Label | None]:
    """Each record's class, from the fields that hold its name, its number or both."""
    cells = {heading(name): values for name, values in fields.items()}
    known = [name for name in CLASS_FIELDS + NUMBER_FIELDS if name in cells]
    main = known[0] if known else _only_candidate(cells, origin)
    if numbered := next((name for name in NUMBER_FIELDS[:2] if name in cells), None):
        return list(map(label_of, zip(cells[numbered], cells[main], strict=True)))
    labels = list(map(label_of, cells[main]))
    for other in known[1:]:
        labels = _joined(labels, list(map(label_of, cells[other])))
    return labels


def _only_candidate(cells: dict[str, Iterable[Any]], origin: object) -> str:
    others = [name for name in cells if name not in _NO_CLASS] or list(cells.keys() & {"id"})
    texts = [name for name in others if any(one and one.name for one in map(label_of, cells[name]))]
    if len(candidates := texts or others) != 1:
        raise ValueError(
            f"{origin}: it is not clear which field holds the class. Call that one 'class'. "
            f"Beside the place it has: {', '.join(cells) or 'nothing'}."
        )
    if len(others) > 1:
        warn(
            f"{origin} has no field called 'class', so {candidates[0]!r} was taken for it.",
            AnswerWarning,
        )
    return candidates[0]


def _joined(first: list[Label | None], second: list[Label | None]) -> list[Label | None]:
    """Names with their numbers, if the second field is the other half of the first."""
    pairs = {(one, other) for one, other in zip(first, second, strict=True) if one and other}
    both = {
        one: Label(one.number or other.number, one.name or other.name)
        for one, other in pairs
        if bool(one.name) != bool(other.name) and None in (one.number, other.number)
    }
    if not len(pairs) == len(both) == len({other for _, other in pairs}):
        return first
    return [one and both.get(one, one) for one in first]


def _text(value: Any) -> str:
    if value is None or value is np.ma.masked:
        return ""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text.strip().strip("\0")
    return "" if text in _EMPTY else text
