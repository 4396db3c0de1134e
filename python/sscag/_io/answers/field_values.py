"""`Field`: one column of a table or a vector layer, and what its values look like."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from .csv_table import heading
from .entries import Label, is_missing_mark, label_of, text_of
from .names import parse_color

_FRACTION = re.compile(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?", re.IGNORECASE)
_YES_OR_NO = {"yes", "no", "y", "n", "true", "false"}
_MOST_TITLES = 30


@dataclass(eq=False)
class Field:
    """A field's name as the file spells it, and its value in each record."""

    title: str
    cells: Sequence[Any]

    @cached_property
    def key(self) -> str:
        """The name in lower case and with underscores."""
        return heading(self.title)

    @cached_property
    def labels(self) -> list[Label | None]:
        """Each record's value as a class, or None if it is blank or a word such as NA."""

        @cache
        def read(text: str) -> Label | None:
            label = label_of(text)
            return None if is_missing_mark(label) else label

        return [read(cell if isinstance(cell, str) else text_of(cell)) for cell in self.cells]

    @cached_property
    def classes(self) -> list[Label]:
        """The different values, in the order in which they first occur."""
        return [label for label in dict.fromkeys(self.labels) if label]

    @cached_property
    def n_filled(self) -> int:
        """The number of records that have a value."""
        return len(self.labels) - self.labels.count(None)

    @cached_property
    def is_text(self) -> bool:
        """Whether any value is not a number."""
        return any(one.name and not _FRACTION.fullmatch(one.name) for one in self.classes)

    @property
    def is_whole_numbers(self) -> bool:
        """Whether every value is a whole number."""
        return all(label.name is None for label in self.classes)

    @property
    def is_colors(self) -> bool:
        """Whether every value is a colour such as "#0064c8" or "0, 100, 200"."""
        return self.is_text and all(parse_color(label.name or "") for label in self.classes)

    @property
    def is_yes_or_no(self) -> bool:
        """Whether every value is a word such as "yes" or "false"."""
        return all(str(label.name).casefold() in _YES_OR_NO for label in self.classes)

    @property
    def is_identifier(self) -> bool:
        """Whether nearly every record has a different value, as with "plot 1", "plot 2"..."""
        if self.n_filled < 4 or len(self.classes) <= 0.8 * self.n_filled:
            return False
        n_numbered = sum(bool(re.search(r"\d", label.name or "0")) for label in self.classes)
        return self.n_filled >= 30 or 2 * n_numbered > len(self.classes)

    @property
    def is_unlikely(self) -> bool:
        """Whether the values look like identifiers or measurements rather than classes."""
        # The codes of a legend with several levels, such as 1.2, only look like measurements.
        is_measured = not (self.is_text or self.is_whole_numbers or "code" in self.key)
        return self.is_identifier or is_measured

    def pairs_with(self, other: Field) -> set[tuple[Label | None, Label | None]]:
        """Give the different pairs of values in the records where both fields are filled."""
        return {pair for pair in zip(self.labels, other.labels, strict=True) if all(pair)}

    def agrees_with(self, other: Field) -> bool:
        """Tell whether two fields group the records in the same way, wherever both are filled."""
        pairs = self.pairs_with(other)
        return len(pairs) == len({one for one, _ in pairs}) == len({two for _, two in pairs})

    def __str__(self) -> str:
        examples = [(label.name or str(label.number))[:30] for label in self.classes[:3]]
        more = ", ..." if len(self.classes) > 3 else ""
        return f"{self.title!r} ({len(self.classes):,} different: {', '.join(examples)}{more})"


def fields_of(columns: Mapping[str, Sequence[Any]]) -> list[Field]:
    """Make the fields. Merged layers may fill "class" and "Class" in turn, so these are joined."""
    fields: list[Field] = []
    for title, cells in columns.items():
        new = Field(title, cells)
        for index, old in enumerate(fields):
            is_namesake = old.title.casefold().strip() == title.casefold().strip()
            if is_namesake and all(one == two for one, two in old.pairs_with(new)):
                merged = [old.cells[i] if one else cells[i] for i, one in enumerate(old.labels)]
                fields[index] = Field(old.title, merged)
                break
        else:
            fields.append(new)
    return fields


def list_fields(fields: Sequence[Field]) -> str:
    """List the fields' names for a message."""
    titles = [field.title for field in fields]
    return ", ".join(titles[:_MOST_TITLES] + ["..."] * (len(titles) > _MOST_TITLES)) or "none"
