"""Applies the user's choice of raster values and colours to a legend."""

from __future__ import annotations

import itertools
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._base.class_names import normalize_class_name
from .._base.errors import AnswerWarning, warn
from .._base.formatting import list_first
from .._base.legend import Legend
from .._base.types import Array
from .._io.answers.entries import MAX_CLASS_NUMBER
from .._io.answers.names import Color, LegendEntry, parse_color, read_legend
from .colors import distinct_color
from .legends import UserLegend

_MOST_LISTED = 8


def apply_user_legend(legend: Legend, given: UserLegend) -> tuple[Legend, tuple[Path, ...]]:
    """Give the legend with the user's values and colours, and the file that they came from."""
    entry_of_id = _match_entries(legend, _read_entries(given))
    # A class that is known only by its number takes its name from the legend.
    names = [
        entry_of_id[i].name if i in entry_of_id and _is_nameless(legend, i) else name
        for i, name in enumerate(legend.names)
    ]
    values = {i: entry.value for i, entry in entry_of_id.items() if entry.value is not None}
    colors = {i: entry.color for i, entry in entry_of_id.items() if entry.color is not None}
    changed = replace(
        legend,
        names=tuple(names),
        classes=_with_values(legend, values),
        colors=_with_colors(legend.colors, colors),
        keeps_values=legend.keeps_values or bool(values),
        has_user_values=legend.has_user_values or bool(values),
        has_user_colors=legend.has_user_colors or bool(colors),
    )
    return changed, () if isinstance(given, Mapping) else (Path(given).expanduser(),)


def inherit_user_legend(legend: Legend, earlier: Legend) -> Legend:
    """Carry over what the user chose in an earlier legend, for the classes of the same name.

    Values that the new answers state take precedence.
    """
    takes_values = earlier.has_user_values and not legend.has_user_values
    chosen = {
        name: (value if takes_values else None, color if earlier.has_user_colors else None)
        for name, value, color in zip(earlier.names, earlier.classes, earlier.colors, strict=True)
        if name in legend.names
    }
    return apply_user_legend(legend, chosen)[0]


def _read_entries(given: UserLegend) -> list[LegendEntry]:
    """Read and check the argument of `with_legend`."""
    if isinstance(given, str | os.PathLike):
        return read_legend(given)
    if not isinstance(given, Mapping):
        raise ValueError(
            'A legend must be a CSV file, or a mapping such as {"water": "#0064c8", '
            '"forest": (10, "#006400")}.'
        )
    return [_parse_entry(name, setting) for name, setting in given.items()]


def _parse_entry(name: Any, setting: Any) -> LegendEntry:
    """Interpret one item of a mapping: a colour, a value, or a pair of a value and a colour."""
    if not isinstance(name, str):
        raise ValueError(f"A legend goes by class name, so {name!r} must be text, as in `names`.")
    value: Any
    if isinstance(setting, numbers.Number):
        value, color = setting, None
    elif isinstance(setting, list | tuple) and len(setting) == 2:
        value, color = setting
    else:
        value, color = None, setting
    if value is not None:
        value = checks.whole_number(f"The value of {name!r}", value, 0, MAX_CLASS_NUMBER)
    rgb = None if color is None else _parse_rgb(name, color)
    return LegendEntry(normalize_class_name(name), value, rgb)


def _parse_rgb(name: str, color: Any) -> Color:
    is_triple = isinstance(color, list | tuple | np.ndarray) and np.ndim(color) == 1
    if rgb := parse_color(" ".join(map(str, color)) if is_triple else str(color)):
        return rgb
    raise ValueError(
        f'The colour of {name!r} must be text such as "#0064c8", or whole numbers from 0 to 255 '
        f"as (red, green, blue), not {color!r}."
    )


def _match_entries(legend: Legend, entries: Sequence[LegendEntry]) -> dict[int, LegendEntry]:
    """Find each class's entry: by name, by name in any case, or by the user's own number.

    A standard legend may well list classes that a map lacks. That gets a warning only if some
    class of the map has no entry, since the two may then be one class in two spellings.
    """
    names = [normalize_class_name(name) for name in legend.names]
    by_name = {entry.name: entry for entry in entries}
    others = [entry for entry in entries if entry.name not in names]
    by_folded_name = {entry.name.casefold(): entry for entry in others}
    by_value = {entry.value: entry for entry in others}
    found: dict[int, LegendEntry] = {}
    for i, name in enumerate(names):
        entry = by_name.get(name) or by_folded_name.get(name.casefold())
        if entry is None and _is_nameless(legend, i):
            entry = by_value.get(int(legend.classes[i]))
        if entry is not None and entry not in found.values():
            found[i] = entry
    unused = [entry.name for entry in entries if entry not in found.values()]
    unlisted = [name for i, name in enumerate(names) if i not in found]
    if unused and not found:
        raise ValueError(
            f"The legend lists {_listed(unused)}, but the map's classes are {_listed(names)}. "
            "Spell the names as the map does, or first name the clusters."
        )
    if unused and unlisted:
        warn(
            f"The legend lists {_listed(unused)}, which the map lacks, and has no entry for "
            f"{_listed(unlisted)}. If they are the same classes, spell them alike.",
            AnswerWarning,
        )
    return found


def _is_nameless(legend: Legend, i: int) -> bool:
    """Tell whether a class was taught with a number and no name."""
    return legend.has_user_values and legend.names[i] == str(legend.classes[i])


def _with_values(legend: Legend, chosen: Mapping[int, int]) -> Array:
    """Set the chosen values. An unlisted class that held one of them moves to a free value."""
    holder_of_value: dict[int, int] = {}
    for i, value in chosen.items():
        if (other := holder_of_value.setdefault(value, i)) != i:
            raise ValueError(
                f"The legend gives the value {value} to both {legend.names[other]!r} and "
                f"{legend.names[i]!r}. Give each its own, or merge them by giving them one name."
            )
    values = [chosen.get(i, value) for i, value in enumerate(legend.classes.tolist())]
    taken = set(values)
    free = (value for value in itertools.count(1) if value not in taken)
    for i, value in enumerate(values):
        if holder_of_value.get(value, i) != i:
            values[i] = next(free)
            if legend.has_user_values:
                warn(
                    f"The legend gives the value {value} to another class, so {legend.names[i]!r} "
                    f"now has {values[i]}. To choose its value, list it in the legend.",
                    AnswerWarning,
                )
    return np.array(values, np.int64)


def _with_colors(colors: Array, chosen: Mapping[int, Color]) -> Array:
    """Set the chosen colours. An unlisted class that held one of them gets another."""
    colors = colors.copy()
    for i, color in chosen.items():
        colors[i] = color
    for i, color in enumerate(colors):
        if i not in chosen and tuple(color) in chosen.values():
            colors[i] = distinct_color(color, colors)
    return colors


def _listed(names: Sequence[str]) -> str:
    return list_first(list(map(repr, names)), _MOST_LISTED)
