"""What every form of answers is read into, and how a class is told from what was typed."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from .table import heading

MAX_ANSWERS = 4_000_000
MAX_CLASS_NUMBER = 65_535

# In order of preference, as `heading` spells them. A Shapefile cuts a name at ten letters.
CLASS_FIELDS = (
    *("class", "answer", "label", "class_name", "classname", "class_label", "category"),
    *("land_cover", "landcover", "cover", "material", "mineral", "crop", "species", "name", "type"),
)
NUMBER_FIELDS = (
    *("class_number", "class_numb", "class_id", "classid", "class_code", "classvalue"),
    *("class_value", "code", "value"),
)
_NO_CLASS = {"id", "fid", "objectid", "question", "row", "column", "col", "x", "y", "lon", "lat"}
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
        return Label(number.number, name or None)
    text = _text(value)
    if whole := _WHOLE.match(text[:30]):
        return Label(int(whole[0]), None)
    return Label(None, text) if text else None


def labels_in(fields: Mapping[str, Iterable[Any]], origin: object) -> list[Label | None]:
    """Each record's class, from the fields that hold its name, its number or both."""
    found = {heading(name): [label_of(one) for one in values] for name, values in fields.items()}
    known = [name for name in CLASS_FIELDS + NUMBER_FIELDS if name in found]
    main = known[0] if known else _only_candidate(found, origin)
    labels = found[main]
    if main in CLASS_FIELDS[:3] and not any(labels):
        known = [name for name in known if name in NUMBER_FIELDS[:2]]
    for other in known:
        labels = _joined(labels, found[other], other in NUMBER_FIELDS[:2])
    return labels


def _only_candidate(found: dict[str, list[Label | None]], origin: object) -> str:
    others = [name for name in found if name not in _NO_CLASS] or list(found.keys() & {"id"})
    texts = [name for name in others if any(one and one.name for one in found[name])]
    if len(candidates := texts or others) != 1:
        raise ValueError(
            f"{origin}: it is not clear which field holds the class, among "
            f"{', '.join(found) or 'none'}. Call that field 'class'."
        )
    return candidates[0]


def _joined(
    first: list[Label | None], second: list[Label | None], is_certain: bool
) -> list[Label | None]:
    """Names with their numbers, if the second field is the other half of the first."""
    pairs = {(one, other) for one, other in zip(first, second, strict=True) if one and other}
    both = {
        (one, other): Label(one.number or other.number, one.name or other.name)
        for one, other in pairs
        if bool(one.name) != bool(other.name) and None in (one.number, other.number)
    }
    is_one_to_one = len({one for one, _ in pairs}) == len({one for _, one in pairs}) == len(both)
    if not (is_certain or (is_one_to_one and len(both) == len(pairs))):
        return first
    return [
        both.get((one, other), one) if one and other else one or (other if is_certain else None)
        for one, other in zip(first, second, strict=True)
    ]


def _text(value: Any) -> str:
    if value is None or value is np.ma.masked or value != value:  # NaN is an empty cell.
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if not isinstance(value, str | numbers.Real | np.generic):
        return "" if np.ndim(value) else str(value).strip()
    return str(value).strip()
