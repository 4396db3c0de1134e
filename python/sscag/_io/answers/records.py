"""Names a polygon, a point or a line of a table in messages, so that the user can find it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Literal

import numpy as np

from ..._base.formatting import join_words, plural
from ..._base.types import Array

_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Records:
    """The features of one vector layer, the lines of one table, or the items of one mapping."""

    source: str
    """The file's path, or words such as "the DataFrame"."""
    noun: Literal["feature", "line", "row", "pixel"]
    keys: Array
    """(n,): each feature's id as a GIS shows it, each line's number from 1, or each row's index
    from 0. For the pixels of a mapping, (n, 2) rows and columns."""
    layer: str | None = None

    def __len__(self) -> int:
        return len(self.keys)

    def describe(self, indices: Sequence[int] | Array) -> str:
        """Name some records, as in "lines 4 and 9 of plots.csv". A long list is cut short."""
        shown = self.keys[np.asarray(indices[:_MOST_LISTED], np.intp)].tolist()
        if self.noun == "pixel":
            words = [f"({row:.10g}, {column:.10g})" for row, column in shown]
        else:
            words = list(map(str, shown))
        if len(indices) > len(words):
            words.append(f"{len(indices) - len(words):,} more")
        listed = f"{plural(self.noun, len(indices))} {join_words(words)}"
        if self.noun == "pixel":
            return listed
        return f"{listed} of {self.source}" + (f" (layer {self.layer})" if self.layer else "")

    def describe_left_out(self, indices: Sequence[int] | Array) -> str:
        """End a sentence with, for example, "line 4 of plots.csv, which was left out."."""
        return f"{self.describe(indices)}, which {'was' if len(indices) == 1 else 'were'} left out."


@dataclass(frozen=True, eq=False)
class Features:
    """The records of all sources, numbered consecutively from 0. Each is called a feature."""

    sources: tuple[Records, ...]

    def __len__(self) -> int:
        return sum(map(len, self.sources))

    def describe(self, features: Iterable[int]) -> str:
        """Name some features, source by source."""
        found = [self._find(feature) for feature in sorted(features)]
        return "; ".join(
            records.describe([index for _, index in group])
            for records, group in groupby(found, key=lambda pair: pair[0])
        )

    def identify(self, feature: int) -> dict[str, Any]:
        """Give a feature's `source`, `layer`, `index` from 0, and `id` as `describe` shows it."""
        records, index = self._find(feature)
        key = None if records.noun == "pixel" else int(records.keys[index])
        return {"source": records.source, "layer": records.layer, "index": index, "id": key}

    def _find(self, feature: int) -> tuple[Records, int]:
        index = int(feature)
        for records in self.sources:
            if 0 <= index < len(records):
                return records, index
            index -= len(records)
        raise IndexError(f"The answers have no feature {feature}.")
