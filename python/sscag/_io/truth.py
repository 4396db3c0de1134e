"""Lays ground truth, or reference data, on the pixels of a map.

A raster of class numbers is read by window, so it may be of any size. Every other form that answers
take (points, polygons, tables, mappings) is read whole, and then served as if it were a raster.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.class_names import normalize_class_name
from .._base.errors import AssumptionWarning, warn
from .._base.rasters import DerivedRaster
from .._base.types import Array, Raster
from .answers.entries import Entries, Label, are_inside, check_count
from .answers.fields import FieldChoice
from .answers.forms import entries_in, is_table_path
from .answers.numbering import number_alphabetically
from .answers.raster_answers import zero_is_class
from .answers.voting import vote
from .maps import CLASSES, FOREIGN, StoredMap, may_have_coordinates, open_map
from .masks.vectors import is_vector_file
from .resampling import Resampled
from .scene import Scene
from .warp import can_be_warped, locate

_CODE = re.compile("[0-9]{1,10}")


class ClassEntry(NamedTuple):
    """One class of a map or of a truth."""

    value: int
    name: str | None
    has_user_value: bool
    """Whether a person chose the value, so that it means the same in another file."""

    @property
    def title(self) -> str:
        """The name, or else the value as text."""
        return self.name or str(self.value)

    @property
    def number(self) -> int:
        """The number to compare with another file's: a name such as "311", or else the value."""
        return int(self.title) if _CODE.fullmatch(self.title) else self.value

    @property
    def has_user_number(self) -> bool:
        """Whether a person chose `number`."""
        return self.has_user_value or bool(self.name and _CODE.fullmatch(self.name))


@dataclass(frozen=True, eq=False)
class Truth:
    """The true class of some of a map's pixels. It can be sliced like its `codes`."""

    codes: Raster
    """In the shape of the map: 0 where the class is unknown, and otherwise a code for `entry`."""
    form: str = "raster"
    """"raster", "points", or "shapes" if there is any line or polygon."""
    entries: Mapping[int, ClassEntry] = field(default_factory=dict)
    """The class of each code. A code that is not listed is a number with no name."""
    code_of_zero: int = 0
    """What was added to such a number to make its code: 1 if 0 is a class, and otherwise 0."""
    leaves_out_zero: bool = False
    """Whether this is a raster in which 0 means unknown only by default."""
    blanks: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The row-major positions of the points that have no class."""
    n_outside: int = 0
    """The points and polygons that lie outside the map."""
    n_conflicting: int = 0
    """The pixels that were left out because they were given several classes equally often."""
    files: tuple[Path, ...] = ()
    resident_bytes: int = 0
    """The memory that reading `codes` holds."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the map."""
        return self.codes.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the codes."""
        return self.codes.dtype

    def entry(self, code: int) -> ClassEntry:
        """Give the class that a code stands for."""
        return self.entries.get(code) or ClassEntry(code - self.code_of_zero, None, True)

    def __getitem__(self, key: Any) -> Array:
        return self.codes[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.codes[:], dtype)


def load_truth(
    truth: Any,
    shape: tuple[int, ...],
    variable: str | None = None,
    scene: Scene | None = None,
    fields: FieldChoice | None = None,
    max_memory: int | str | None = None,
) -> Truth:
    """Put a truth on a map's grid: by coordinates if both have them, or else pixel for pixel.

    Parameters
    ----------
    truth : array, path, mapping or list
        A raster of class numbers, or any other form that answers take.
    shape : tuple of int
        The shape of the map.
    variable : str, optional
        The array to use, in a file that holds several.
    scene : Scene, optional
        A scene with the map's grid.
    fields : FieldChoice, optional
        The fields and the layer to use in a vector file or a table.
    max_memory : int or str, optional
        A bound on the memory of the whole process, which a vector file must fit in.

    Raises
    ------
    ValueError, OSError
        If the truth cannot be read, or does not fit the map.
    """
    if isinstance(truth, Truth) and truth.shape == shape:
        return truth
    scene = scene if scene is not None and scene.shape[:2] == shape else None
    fields = fields or FieldChoice()
    if _is_raster(truth, shape):
        if fields != FieldChoice():
            raise ValueError("A raster has no fields or layers: leave out field= (--field).")
        return _from_raster(truth, shape, variable, scene)
    if len(shape) != 2:
        raise ValueError(
            "The map is a list of pixels, so the truth must be an array with a class for each."
        )
    parts = entries_in(truth, scene or blank_scene(shape), None, fields, max_memory)
    check_count(sum(len(part.label_ids) for part in parts), max_memory)
    return _from_entries(parts, shape)


def blank_scene(shape: tuple[int, ...]) -> Scene:
    """Make a scene that has a shape but no georeferencing, and takes no memory."""
    return Scene(np.broadcast_to(np.uint8(0), (*shape, 1)))


def _is_raster(truth: Any, shape: tuple[int, ...]) -> bool:
    if isinstance(truth, str | os.PathLike):
        path = Path(truth).expanduser()
        return not path.exists() or not (is_table_path(path) or is_vector_file(path))
    if may_have_coordinates(truth):
        return True
    if isinstance(truth, Mapping) or hasattr(type(truth), "__geo_interface__"):
        return False
    if len(shape) != 2:
        return True
    if isinstance(truth, list | tuple):  # It is a raster if it lists rows of numbers.
        return all(np.ndim(row) == 1 and _holds_numbers(np.asarray(row)) for row in truth[:1])
    if hasattr(truth, "columns"):  # A data frame of points has titles for its columns.
        return not any(isinstance(title, str) for title in truth.columns)
    return not hasattr(truth, "toarray") and _holds_numbers(truth)


def _holds_numbers(array: Any) -> bool:
    return getattr(getattr(array, "dtype", None), "kind", "") in ("b", "i", "u", "f")


def _from_raster(
    source: Any, shape: tuple[int, ...], variable: str | None, scene: Scene | None
) -> Truth:
    is_path = isinstance(source, str | os.PathLike)
    name = f"the truth {os.fspath(source)}" if is_path else "the truth"
    stored = open_map(source, variable, role="truth")
    code_of_zero = int(_is_zero_a_class(stored))
    convert = partial(_codes_of, code_of_zero)
    codes = DerivedRaster(convert, (stored.values,), np.dtype(np.int64))
    has_user_values = stored.kind != CLASSES
    entries = {
        value + code_of_zero: ClassEntry(value, normalize_class_name(text), has_user_values)
        for value, text in stored.legend.names.items()
        if text != str(value)
    }
    return Truth(
        _on_grid(codes, stored.scene, shape, scene, name),
        entries=entries,
        code_of_zero=code_of_zero,
        leaves_out_zero=not code_of_zero and not stored.first_value,
        files=stored.scene.metadata.files if stored.scene else (),
        resident_bytes=stored.resident_bytes,
    )


def _is_zero_a_class(stored: StoredMap) -> bool:
    if stored.kind != FOREIGN or stored.scene is None:
        return stored.classes is not None and 0 in stored.classes
    return stored.first_value == 0 and zero_is_class(stored.scene)


def _codes_of(code_of_zero: int, values: Array) -> Array:
    return np.asarray(np.maximum(values.astype(np.int64) + code_of_zero, 0))


def _on_grid(
    codes: Raster, source: Scene | None, shape: tuple[int, ...], scene: Scene | None, name: str
) -> Raster:
    """Resample `codes` from the grid of `source` to the map's grid, which `scene` has."""
    is_warpable = scene is not None and source is not None and can_be_warped(scene, source)
    crop = None if scene is None else scene.metadata.crop
    is_uncropped = crop is not None and codes.shape == crop.whole_shape
    if not is_warpable and not is_uncropped and codes.shape != shape:
        return _reshaped(codes, shape)
    if scene is None:
        if source is not None and source.metadata.is_flipped:
            warn(
                f"The rows of {name} are stored from south to north and were turned, but the map "
                "is not georeferenced: took it to be north up. Score the Result or its saved map "
                "instead.",
                AssumptionWarning,
            )
        return codes
    if source is None and not is_uncropped and not scene.metadata.is_flipped:
        return codes
    assume = partial(warn, category=AssumptionWarning)
    locator, _ = locate(scene, source or blank_scene(codes.shape), ("the map", name), assume)
    window = Resampled(lambda *box: codes[box], codes.shape, locator, np.int64(0))
    return _ResampledRaster(window, shape)


def _reshaped(raster: Raster, shape: tuple[int, ...]) -> Raster:
    if [n for n in raster.shape if n != 1] == [n for n in shape if n != 1]:
        return np.asanyarray(raster[:]).reshape(shape)
    hint = " One of them may be transposed." if raster.shape == shape[::-1] else ""
    raise ValueError(
        f"The truth has shape {raster.shape} but the map has shape {shape}. They must cover the "
        f"same pixels, unless both are georeferenced.{hint}"
    )


def _from_entries(parts: Sequence[Entries], shape: tuple[int, ...]) -> Truth:
    used = {part.labels[i] for part in parts for i in np.unique(part.label_ids).tolist()}
    entry_of = _entries_of({label for label in used if label is not None})
    code_of = {entry: code for code, entry in enumerate(sorted(set(entry_of.values())), 1)}

    found, n_outside = [np.empty((3, 0), np.int64)], 0
    n_groups = 0
    for part in parts:
        table = [code_of[entry_of[label]] if label in entry_of else 0 for label in part.labels]
        codes, inside = np.array(table, np.int64)[part.label_ids], are_inside(part.pixels, shape)
        n_outside += part.n_outside + int(np.count_nonzero(codes[~inside]))
        rows, columns = part.pixels[inside].astype(np.int64).T
        # In a vote, each feature is one group, and so is each whole raster.
        is_raster = part.records is None
        groups = n_groups + (np.zeros_like(rows) if is_raster else part.label_ids[inside])
        n_groups += len(part.labels)
        found.append(np.array([rows * shape[1] + columns, codes[inside], groups]))
    answers = np.hstack(found)
    is_blank = answers[1] == 0
    positions, codes, groups = answers[:, ~is_blank]
    winners, disputed = vote(positions, codes, groups)

    forms = {part.kind for part in parts if len(part.label_ids)}
    return Truth(
        _SparseRaster(positions[winners], codes[winners], shape),
        form=next((form for form in ("shapes", "raster") if form in forms), "points"),
        entries={code: entry for entry, code in code_of.items()},
        blanks=np.setdiff1d(answers[0, is_blank], positions),
        n_outside=n_outside,
        n_conflicting=len(np.setdiff1d(disputed, positions[winners])),
        files=tuple(file for part in parts for file in part.files),
    )


def _entries_of(labels: set[Label]) -> dict[Label, ClassEntry]:
    """Give each label both a number and a name, where other labels pair the two."""
    number_of: dict[str, int] = {}
    name_of: dict[int, str] = {}
    pairs = [(one.number, one.name) for one in labels if one.name and one.number is not None]
    for number, name in sorted(pairs):
        if number not in name_of and name not in number_of:
            number_of[name], name_of[number] = number, name
    taken = {label.number for label in labels if label.number is not None}
    bare = {label.name for label in labels if label.name and label.name not in number_of}
    assigned = number_alphabetically(bare, taken)

    def complete(label: Label) -> ClassEntry:
        if not label.name:
            return ClassEntry(label.number or 0, name_of.get(label.number or 0), True)
        if label.name in number_of:
            return ClassEntry(number_of[label.name], label.name, True)
        return ClassEntry(assigned[label.name], label.name, False)

    return {label: complete(label) for label in labels}


@dataclass(frozen=True, eq=False)
class _SparseRaster:
    """A raster of zeros with codes at some increasing row-major positions, sliced by rows."""

    positions: Array
    codes: Array
    shape: tuple[int, ...]
    dtype: np.dtype[Any] = field(default=np.dtype(np.int64))

    def __getitem__(self, key: slice) -> Array:
        top, bottom, _ = key.indices(self.shape[0])
        width = self.shape[1]
        first, last = np.searchsorted(self.positions, [top * width, bottom * width])
        strip = np.zeros((bottom - top) * width, self.dtype)
        strip[self.positions[first:last] - top * width] = self.codes[first:last]
        return strip.reshape(-1, width)


@dataclass(frozen=True, eq=False)
class _ResampledRaster:
    """A raster that is read from another grid, sliced by rows."""

    window: Resampled
    shape: tuple[int, ...]
    dtype: np.dtype[Any] = field(default=np.dtype(np.int64))

    def __getitem__(self, key: slice) -> Array:
        top, bottom, _ = key.indices(self.shape[0])
        return self.window(slice(top, bottom), slice(0, self.shape[1]))
