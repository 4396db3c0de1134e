"""The names, answers and reference labels that a list of edits adds up to (event sourcing).

The edits are all that a session stores, so undoing a change only takes an edit off the list. Each
edit is a JSON object with a unique "id" and one of these kinds:

- "name" gives "name" to the "leaves" of the cluster tree. An empty name removes theirs.
- "answer" has "pixels", a list of [row, column, name]. An empty name marks a skipped question, and
  null forgets the pixel's answer.
- "draw" has the "name" and the "runs" of a brush stroke or polygon. A null name erases.
- "load" has the "pixels" and "shapes" from the files named by "source". It replaces an earlier
  load from that source, and lies beneath all that was answered in the page.
- "forget" removes the shape whose id is "shape".
- "rename" changes the class "old" to "name", also in its "leaves". An empty name removes the class.
- "style" only carries "styles".
- "sample" has the "pixels" of an accuracy assessment, and the "mode" and "clusters" of its map.
- "reference" gives "name" to the sample's pixel at "index". Empty skips it, and null forgets it.

Any edit may also have "styles", which maps class names to [value, colour].
"""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._base.class_names import normalize_class_name
from .._base.types import Array
from .class_styles import Style
from .drawing import pixel_keys, pixels_of_runs

Json: TypeAlias = dict[str, Any]
Edit: TypeAlias = Json
Pixel: TypeAlias = tuple[int, int]

MAX_NAME_LENGTH = 100
SKIPPED = ""


@dataclass(frozen=True, eq=False)
class Shape:
    """An answer that covers several pixels: a brush stroke, a polygon or a patch of a raster."""

    id: str
    name: str | None
    """None where answers were erased."""
    pixels: Array
    """(n, 2) rows and columns."""
    source: str | None = None
    """The files that the shape was loaded from, or None if it was drawn in the page."""


@dataclass(eq=False)
class Sample:
    """The pixels of an accuracy assessment, and the reference labels given to them so far."""

    pixels: list[Pixel]
    mode: str
    n_clusters: int
    n_earlier_edits: int
    """With `mode` and `n_clusters`, this tells which map the pixels were drawn from."""
    labels: dict[int, str] = field(default_factory=dict)
    """By index into `pixels`."""


class Annotations:
    """All that a person has said about a scene, as of one revision of the session.

    Parameters
    ----------
    edits : sequence of dict
        The edits, oldest first.
    revision : int
        The number by which a browser tab refers to this state.

    Attributes
    ----------
    names : dict
        The cluster names by leaf of the tree, so that they hold at every number of clusters.
    points : dict
        The answer at each single (row, column), which is `SKIPPED` for a skipped question.
    styles : dict
        The map value and colour of each class name.
    sample : Sample or None
        The accuracy assessment. Its labels are kept apart from the answers, and never teach.

    Raises
    ------
    ValueError, KeyError, TypeError
        If an edit is malformed.
    """

    def __init__(self, edits: Sequence[Edit] = (), revision: int = 0) -> None:
        self.edits, self.revision = list(edits), revision
        self.names: dict[int, str] = {}
        self.points: dict[Pixel, str] = {}
        self.styles: dict[str, Style] = {}
        self.sample: Sample | None = None
        self._layers: list[Shape] = []  # From the bottom. They may overlap.
        self._source_of_point: dict[Pixel, str] = {}
        self._first_uses: list[str] = []
        for index, edit in enumerate(self.edits):
            self._apply(edit, index)

    @cached_property
    def shapes(self) -> list[Shape]:
        """The shapes with a class, each without the pixels that a later shape covers."""
        if not self._layers:
            return []
        keys = np.concatenate([pixel_keys(shape.pixels) for shape in self._layers])
        is_on_top = np.zeros(len(keys), bool)
        is_on_top[len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]] = True
        ends = np.cumsum([len(shape.pixels) for shape in self._layers])
        return [
            replace(shape, pixels=shape.pixels[kept])
            for shape, kept in zip(self._layers, np.split(is_on_top, ends[:-1]), strict=True)
            if shape.name and kept.any()
        ]

    @cached_property
    def answer_counts(self) -> Counter[str]:
        """The number of points and shapes of each class that has any."""
        names = [*self.points.values(), *(shape.name for shape in self.shapes)]
        return Counter(name for name in names if name)

    def in_order_of_use(self, names: Iterable[str]) -> list[str]:
        """Sort names by first use, so that each keeps its number key as others are added."""
        rank = {name: i for i, name in enumerate(dict.fromkeys(self._first_uses))}
        return sorted(dict.fromkeys(names), key=lambda name: rank.get(name, -1))

    def shape_at(self, pixel: Pixel) -> Shape | None:
        """Find the shape that covers a pixel."""
        return next((one for one in self.shapes if (one.pixels == pixel).all(axis=1).any()), None)

    def _apply(self, edit: Edit, index: int) -> None:
        kind = edit["kind"]
        if kind == "name":
            self._name(edit["leaves"], self._used(edit["name"]))
        elif kind == "answer":
            for row, column, name in edit["pixels"]:
                self._answer((int(row), int(column)), name and self._used(name))
        elif kind == "draw":
            name = edit["name"] and self._used(edit["name"])
            self._draw(Shape(str(edit["id"]), name, pixels_of_runs(edit["runs"])))
        elif kind == "load":
            self._load(edit)
        elif kind == "forget":
            self._layers = [
                replace(shape, name=None) if shape.id == edit["shape"] else shape
                for shape in self._layers
            ]
        elif kind == "rename":
            self._rename(edit["old"], checked_name(edit["name"]), edit.get("leaves", ()))
        elif kind == "sample":
            pixels = [(int(row), int(column)) for row, column in edit["pixels"]]
            self._start_sample(Sample(pixels, edit["mode"], int(edit["clusters"]), index))
        elif kind == "reference":
            self._label_reference(int(edit["index"]), edit["name"])
        elif kind != "style":
            raise ValueError(f"There is no edit of the kind {kind!r}.")
        for name, (value, color) in edit.get("styles", {}).items():
            # A class that is no longer used gives up its value.
            self.styles = {other: one for other, one in self.styles.items() if one.value != value}
            self.styles[checked_name(name)] = Style.checked(value, color)

    def _used(self, name: Any) -> str:
        self._first_uses.append(name := checked_name(name))
        return str(name)

    def _name(self, leaves: Iterable[int], name: str) -> None:
        for leaf in leaves:
            self.names.pop(leaf, None)
            if name:
                self.names[int(leaf)] = name

    def _answer(self, pixel: Pixel, name: str | None) -> None:
        self.points.pop(pixel, None)
        self._source_of_point.pop(pixel, None)
        if name is not None:
            self.points[pixel] = name

    def _draw(self, shape: Shape) -> None:
        self._layers.append(shape)
        points = list(self.points)
        for i in np.flatnonzero(np.isin(pixel_keys(points), pixel_keys(shape.pixels))):
            self._answer(points[i], None)

    def _load(self, edit: Edit) -> None:
        source = str(edit["source"])
        for pixel in [pixel for pixel, one in self._source_of_point.items() if one == source]:
            self._answer(pixel, None)
        for row, column, name in edit["pixels"]:
            if (pixel := (int(row), int(column))) not in self.points:
                self.points[pixel], self._source_of_point[pixel] = self._used(name), source
        loaded = [
            Shape(f"{edit['id']}.{i}", self._used(name), pixels_of_runs(runs), source)
            for i, (name, runs) in enumerate(edit["shapes"])
        ]
        self._layers = [*loaded, *(shape for shape in self._layers if shape.source != source)]

    def _rename(self, old: str, name: str, leaves: Iterable[int]) -> None:
        if old in self._first_uses:
            self._first_uses.insert(self._first_uses.index(old), name)
        self._name(leaves, name)
        for pixel in [pixel for pixel, given in self.points.items() if given == old]:
            if name:
                self.points[pixel] = name
            else:
                self._answer(pixel, None)
        self._layers = [
            replace(shape, name=name or None) if shape.name == old else shape
            for shape in self._layers
        ]
        if name and self.sample:
            labels = self.sample.labels
            labels.update({index: name for index, given in labels.items() if given == old})

    def _start_sample(self, sample: Sample) -> None:
        """Replace the sample, and keep the labels of the pixels that were drawn again."""
        if earlier := self.sample:
            known = {earlier.pixels[index]: name for index, name in earlier.labels.items()}
            sample.labels = {i: known[one] for i, one in enumerate(sample.pixels) if one in known}
        self.sample = sample

    def _label_reference(self, index: int, name: str | None) -> None:
        if self.sample is None or not 0 <= index < len(self.sample.pixels):
            raise ValueError(f"The sample has no point {index + 1}.")
        self.sample.labels.pop(index, None)
        if name is not None:
            self.sample.labels[index] = self._used(name)


def checked_name(name: Any) -> str:
    """Give a name as it is stored: on one line, and with one spelling for each accented letter.

    Raises
    ------
    ValueError
        If the name is not text, is too long, or holds a control character.
    """
    if not isinstance(name, str):
        raise ValueError(f"A name must be text, not {name!r}.")
    text = normalize_class_name(name)
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"A name may have {MAX_NAME_LENGTH} characters. Shorten this one.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ValueError("This name holds a character that cannot be written. Type it again.")
    return text
