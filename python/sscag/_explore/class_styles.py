"""The map value and colour of each class name, which are the same in every tab of the page."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._api.result import Result
from .._base import checks
from .._base.formatting import hex_color
from .._base.types import Array
from .._output.class_colors import conventional_colors
from .._output.colors import distinct_color, palette

MAX_VALUE = 2**32 - 1


class Style(NamedTuple):
    """How a class is stored in a raster file, and drawn."""

    value: int
    color: str
    """As "#rrggbb"."""

    @classmethod
    def checked(cls, value: Any, color: Any) -> Style:
        """Make a style from a user's input, or raise ValueError."""
        if not isinstance(color, str) or not re.fullmatch("#[0-9a-fA-F]{6}", color):
            raise ValueError(f'A colour must be written as "#0064c8", not {color!r}.')
        return cls(checks.whole_number("A class's value", value, 0, MAX_VALUE), color.lower())


def styles_of(result: Result) -> dict[str, Style]:
    """Read the style of each name in a result's legend."""
    entries = zip(result.names, result.classes.tolist(), result.colors, strict=True)
    return {name: Style(value, hex_color(color)) for name, value, color in entries}


def assign_styles(
    names: Iterable[str], *tables: Mapping[str, Style], color: Array | None = None
) -> dict[str, Style]:
    """Give each name a style, with distinct values.

    Parameters
    ----------
    names : iterable of str
        The class names in use.
    *tables : mapping
        Known styles by name. Where two disagree, or claim one value, the earlier table wins.
    color : ndarray of shape (3,), optional
        The colour for a new name, such as that of the cluster that is being named. A common name
        such as "water" gets its conventional colour all the same.
    """
    names = list(dict.fromkeys(names))
    styles: dict[str, Style] = {}
    taken: set[int] = set()
    for table, name in itertools.product(tables, names):
        if name in table and name not in styles and table[name].value not in taken:
            styles[name] = table[name]
            taken.add(table[name].value)
    free = (value for value in itertools.count(1) if value not in taken)
    for name in names:
        if name not in styles:
            known = next((table[name].color for table in tables if name in table), None)
            styles[name] = Style(next(free), known or _new_color(name, styles.values(), color))
    return {name: styles[name] for name in names}


def with_styles(result: Result, styles: Mapping[str, Style]) -> Result:
    """Apply styles to a result. Clusters with no style take values that no class has."""
    if not any(name in styles for name in result.names):
        return result
    taken = {style.value for style in styles.values()}
    free = (value for value in itertools.count(1) if value not in taken)
    legend = {
        name: styles.get(name) or Style(next(free), own.color)
        for name, own in styles_of(result).items()
    }
    if legend == styles_of(result):
        return result
    return result.with_legend({name: (value, color) for name, (value, color) in legend.items()})


def _new_color(name: str, others: Iterable[Style], wanted: Array | None) -> str:
    taken = np.array([list(bytes.fromhex(style.color[1:])) for style in others], np.uint8)
    plain = palette(len(taken) + 1)[-1] if wanted is None else wanted
    color = conventional_colors([name], plain[None])[0]
    return hex_color(distinct_color(color, taken, keeps_hue=True) if len(taken) else color)
