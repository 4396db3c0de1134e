"""Rules for which values of a raster mask mark a pixel: non-zero, classes or bit flags."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..._base.types import Array
from ..._base.values import Nodata, fill_values, missing_values
from ..products.quality_layers import flag_key, meanings
from ..scene import Scene

Choice: TypeAlias = str | float | Iterable[str | float]

VALUES, BITS = "mask_values= (--mask-values)", "mask_bits= (--mask-bits)"


@dataclass(frozen=True)
class Rule:
    """A function from a mask's values and its nodata to booleans of the same shape.

    With no classes and no flags, every value other than zero and nodata is marked.
    """

    spans: tuple[tuple[float, float], ...] = ()
    """The inclusive ranges of the classes that are marked."""
    flags: tuple[tuple[int, int | None], ...] = ()
    """For each flag, a bit mask and the masked value that sets the flag (None for any but 0)."""
    is_exclusion: bool = False
    """If True, the pixels with a flag set are marked. If False, those with none set are."""

    def __call__(self, values: Array, nodata: Nodata) -> Array:
        if self.spans:  # A class that is asked for counts even if it is the file's nodata.
            marked = np.zeros(values.shape, bool)
            for low, high in self.spans:
                marked |= (values >= low) & (values <= high)
        elif self.flags:  # Zero is "no flag", whatever the file says.
            marked = ~missing_values(values, tuple(fill for fill in fill_values(nodata) if fill))
        else:
            return np.asarray((values != 0) & ~missing_values(values, nodata))
        if not self.flags:
            return marked
        if values.dtype.kind == "f":
            values = np.where(marked, values, 0)
        bits, flagged = values.astype(np.int64), np.zeros(values.shape, bool)
        for mask, value in self.flags:
            flagged |= bits & mask != 0 if value is None else bits & mask == value
        return np.asarray(marked & (flagged == self.is_exclusion))


def make_rule(
    layer: Scene, name: str, values: Choice | None, bits: Choice | None, is_exclusion: bool
) -> Rule:
    """Make the rule for the user's mask_values and mask_bits, given as numbers, ranges or names.

    `layer` supplies the names of its classes and flags, and messages call it `name`. Raises
    ValueError for an unknown name, or a bit that the layer's type does not have.
    """
    classes, flags = meanings(layer, name)
    spans = []
    for item in listed(values, VALUES):
        spans.append(_span(item) or (_named(item, classes, name, VALUES),) * 2)
    dtype, chosen = layer.data.dtype, []
    n_bits = 53 if dtype.kind == "f" else min(8 * dtype.itemsize, 63)
    for item in listed(bits, BITS):
        if (span := _span(item)) is None:
            chosen.append(
                _named(item, flags or {k: (-1, v) for k, v in classes.items()}, name, BITS)
            )
        elif not 0 <= span[0] <= span[1] < n_bits or span[0] % 1:
            raise ValueError(
                f"{BITS} takes the positions of bits, from 0 to {n_bits - 1} for {name}, "
                f"not {item}. Bit 3 has the value 8."
            )
        else:
            chosen += [(1 << bit, None) for bit in range(int(span[0]), int(span[1]) + 1)]
    return Rule(tuple(spans), tuple(chosen), is_exclusion)


def listed(choice: Any, option: str) -> list[Any]:
    """Give the items of a list, of comma-separated text or of one value, for the named option."""
    if choice is None:
        return []
    items = []
    for item in [choice] if isinstance(choice, str) or not np.iterable(choice) else choice:
        parts = [part.strip() for part in item.split(",")] if isinstance(item, str) else [item]
        items += [part for part in parts if not isinstance(part, str) or part]
    if not items:
        raise ValueError(f"{option} is empty. List what it should choose, or leave it out.")
    return items


def _span(item: Any) -> tuple[float, float] | None:
    """Parse a number or a range such as "4-6" as (low, high), or give None for a name."""
    if isinstance(item, str) and (match := re.fullmatch(r"(\d+)-(\d+)", item)):
        return float(match[1]), float(match[2])
    try:
        return float(item), float(item)
    except (TypeError, ValueError):
        return None


def _named(item: Any, known: dict[str, Any], name: str, option: str) -> Any:
    """Look up a class or flag by name, ignoring case and punctuation."""
    for meaning, value in known.items():
        if flag_key(meaning) == flag_key(str(item)):
            return value
    names = f"or these names: {', '.join(known)}" if known else "since it names none for it"
    raise ValueError(f'{option} has "{item}", but for {name} it takes numbers, {names}.')
