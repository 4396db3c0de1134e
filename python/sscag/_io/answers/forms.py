"""Tells the form of each source of answers, and hands it to its reader."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..conventions.choice import LABEL_NAMES
from ..dispatch import open_one, open_plane
from ..masks.vectors import Vectors, is_vector_file, load_vectors
from ..scene import Scene
from .coordinates import read_placed
from .csv_table import frame_as_table
from .entries import Entries, label_of
from .points import load_points, read_points
from .raster_answers import read_array, read_raster
from .shapes import read_shapes, shapes_of

_RASTER_NAMES = f"answers?|train.*|{LABEL_NAMES}"


def entries_in(answers: Any, scene: Scene, given: Array | None) -> list[Entries]:
    """`given` has the coordinates of each pixel, if the scene is a table of pixels."""
    return [_entries(source, scene, given) for source in _flattened(answers)]


def _flattened(answers: Any) -> Iterator[Any]:
    """A list holds several sources, unless it holds numbers and so is a raster itself."""
    if not isinstance(answers, list | tuple):
        if answers is not None:
            yield answers
    elif all(isinstance(one, str | os.PathLike | Mapping | Scene) or _ndim(one) for one in answers):
        yield from answers
    else:
        yield np.asarray(answers)


def _ndim(value: Any) -> int:
    return int(getattr(value, "ndim", 0))


def _entries(source: Any, scene: Scene, given: Array | None) -> Entries:
    grid = scene if given is None else None

    def from_shapes(vectors: Vectors, name: str) -> Entries:
        if grid is None:
            raise ValueError(
                "A table of pixels has no map to draw answers on. Pass a class or 0 for each row, "
                "a mapping {(row, column): class}, or a CSV file with the columns row and column."
            )
        return read_placed(partial(read_shapes, vectors, name), grid)

    if hasattr(type(source), "__geo_interface__") or (
        isinstance(source, dict) and "type" in source
    ):
        return from_shapes(shapes_of(source), "answers")
    if isinstance(source, Mapping):
        return _from_mapping(source)
    if hasattr(source, "columns") and hasattr(source, "notna"):
        return read_placed(partial(read_points, frame_as_table(source)), scene)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.exists():
            raise FileNotFoundError(f"There is no file of answers at {path}.")
        if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".csv", ".tsv", ".txt"):
            return read_placed(partial(read_points, load_points(path)), scene)
        if is_vector_file(path):
            return from_shapes(load_vectors(path), str(path))
        return read_raster(open_plane(path, None, "the answers", _RASTER_NAMES), grid)
    if isinstance(source, Scene):
        return read_raster(source, grid)
    if hasattr(source, "dims") and _ndim(source) > 1 and len(source.coords):
        return read_raster(open_one(source), grid)
    if not _ndim(source):
        raise ValueError(
            f"answers cannot be a {type(source).__name__}. Pass an array with 0 for unknown, a "
            "mapping {(row, column): class}, the path of a file, or a list of these."
        )
    array = source.toarray() if hasattr(source, "toarray") else np.asanyarray(source)
    array = array[:, :, 0] if array.shape[2:] == (1,) else array
    if given is not None and array.shape == given.shape[:1]:
        rows = read_array(array[:, None])
        return Entries(given[rows.places[:, 0]], rows.which, rows.labels)
    wanted = scene.shape[:2] if given is None else given.shape[:1]
    if array.shape != wanted and (given is None or array.ndim != 2):
        hint = " They may be transposed." if array.shape == wanted[::-1] else ""
        raise ValueError(
            f"The answers have shape {array.shape}, but the map has shape {wanted}.{hint} Give "
            "each pixel a class or 0, or pass a mapping {(row, column): class}."
        )
    return read_array(array)


def _from_mapping(answers: Mapping[Any, Any]) -> Entries:
    try:
        places = np.array([(row, column) for row, column in answers], float).reshape(-1, 2)
    except (TypeError, ValueError):
        raise ValueError(
            'The keys of answers must be (row, column) pairs, as in {(10, 42): "water"}. To name '
            "whole clusters, use named."
        ) from None
    return Entries(places, np.arange(len(places)), list(map(label_of, answers.values())))
