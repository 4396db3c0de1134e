"""Tells the form of each source of answers, and hands the source to the reader of that form."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._base.types import Array
from ..conventions.choice import LABEL_NAMES
from ..dispatch import open_one, open_plane
from ..masks.vectors import from_geo_interface, is_vector_file, load_vectors
from ..scene import Scene
from .coordinates import locate_answers
from .csv_table import frame_as_table
from .entries import Entries, Target, label_of
from .fields import FieldChoice
from .points import TableAnswers, load_points
from .raster_answers import RasterAnswers, read_array
from .records import Records
from .shapes import ShapeAnswers

Reader: TypeAlias = Callable[[Target], Entries]
"""One source of answers, loaded, as a function that locates the answers on a scene."""

_RASTER_NAMES = f"answers?|train.*|{LABEL_NAMES}"
_TABLE_SUFFIXES = (".xlsx", ".xls", ".ods", ".csv", ".tsv", ".txt")


def entries_in(
    answers: Any,
    scene: Scene,
    given: Array | None = None,
    choice: FieldChoice | None = None,
    max_memory: int | str | None = None,
) -> list[Entries]:
    """Read each source of `answers` on one scene, with no numbering and no voting.

    `given` has the coordinates of each pixel, if the scene is a table of pixels.
    """
    readers = open_sources(sources_in(answers), choice or FieldChoice(), max_memory)
    return [read(Target(scene, given)) for read in readers]


def sources_in(answers: Any) -> list[Any]:
    """List the sources. A list holds several, unless it holds values and so is a raster itself."""
    if not is_list_of_sources(answers):
        if isinstance(answers, list | tuple):
            return [np.asarray(answers)]
        return [] if answers is None else [answers]
    return [source for item in answers for source in sources_in(item)]


def is_list_of_sources(answers: Any) -> bool:
    """Tell a list of files, mappings and arrays from a list of each pixel's class."""
    if not isinstance(answers, list | tuple):
        return False
    if any(item is None or (isinstance(item, str) and not item) for item in answers):
        return _is_source(answers)
    return all(map(_is_source, answers))


def open_sources(
    sources: list[Any], choice: FieldChoice, max_memory: int | str | None, n_scenes: int = 1
) -> list[Reader]:
    """Load each source, and find its classes.

    Raises
    ------
    ValueError
        If a source cannot be read, or if `choice` names a field or layer that none can have.
    """
    for keyword, name in choice._asdict().items():
        applies = _is_vector_path if keyword == "layer" else _has_fields
        if name is not None and sources and not any(map(applies, sources)):
            what = "layers" if keyword == "layer" else "fields"
            raise ValueError(
                f"{keyword}= (--{keyword.replace('_', '-')}) is {name!r}, but these answers have "
                f"no {what}. Leave it out."
            )
    return [_open(one, choice, max_memory, len(sources) > 1, n_scenes) for one in sources]


def _is_source(item: Any) -> bool:
    if isinstance(item, list | tuple):
        # Texts with no ending such as .csv are class names.
        texts = [one for one in item if isinstance(one, str)]
        return all(map(_is_source, item)) and all(Path(text).suffix for text in texts)
    is_known = isinstance(item, str | os.PathLike | Mapping | Scene)
    return item is None or is_known or _ndim(item) > 0 or _is_geometry(item)


def _ndim(value: Any) -> int:
    return int(getattr(value, "ndim", 0))


def _is_geometry(source: Any) -> bool:
    is_geojson = isinstance(source, dict) and "type" in source
    return is_geojson or hasattr(type(source), "__geo_interface__")


def _is_frame(source: Any) -> bool:
    return hasattr(source, "columns") and hasattr(source, "notna")


def _is_table_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _TABLE_SUFFIXES


def _is_vector_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and is_vector_file(source)


def _has_fields(source: Any) -> bool:
    return any(test(source) for test in (_is_geometry, _is_frame, _is_table_path, _is_vector_path))


def _open(
    source: Any,
    choice: FieldChoice,
    max_memory: int | str | None,
    is_one_of_several: bool,
    n_scenes: int,
) -> Reader:
    def for_raster(raster: Scene) -> Reader:
        found = RasterAnswers.read(raster, max_memory)
        return lambda target: found.on_scene(
            target.scene if target.given is None else None, must_overlap=n_scenes == 1
        )

    if _is_geometry(source):
        vectors = from_geo_interface(source, "The answers")
        shapes = ShapeAnswers.read(vectors, "the answers", choice, None, max_memory)
        return partial(_locate_shapes, shapes)
    if isinstance(source, Mapping):
        entries = _read_mapping(source)
        return lambda target: entries
    if _is_frame(source):
        frame = TableAnswers.read(frame_as_table(source), choice, None, max_memory)
        return lambda target: locate_answers(frame.on_scene, target.scene)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.exists():
            raise FileNotFoundError(f"There is no file of answers at {path}.")
        name = path.stem if is_one_of_several else None
        if _is_table_path(path):
            table = TableAnswers.read(
                load_points(path, choice, max_memory), choice, name, max_memory
            )
            return lambda target: locate_answers(table.on_scene, target.scene)
        if is_vector_file(path):
            vectors = load_vectors(path, choice.layer, "layer= (--layer)", max_memory)
            shapes = ShapeAnswers.read(vectors, str(path), choice, name, max_memory)
            return partial(_locate_shapes, shapes)
        return for_raster(open_plane(path, None, "the answers", _RASTER_NAMES))
    if isinstance(source, Scene):
        return for_raster(source)
    if hasattr(source, "dims") and _ndim(source) > 1 and len(source.coords):
        return for_raster(open_one(source))
    if not _ndim(source):
        raise ValueError(
            f"answers cannot be a {type(source).__name__}. Pass an array with 0 for unknown, a "
            "mapping {(row, column): class}, the path of a file, or a list of these."
        )
    array = source.toarray() if hasattr(source, "toarray") else np.asanyarray(source)
    return partial(_locate_array, array[:, :, 0] if array.shape[2:] == (1,) else array, max_memory)


def _locate_shapes(shapes: ShapeAnswers, target: Target) -> Entries:
    if target.given is not None:
        raise ValueError(
            "A table of pixels has no map to draw answers on. Pass a class or 0 for each row, "
            "a mapping {(row, column): class}, or a CSV file with the columns row and column."
        )
    return locate_answers(shapes.on_scene, target.scene)


def _locate_array(array: Array, max_memory: int | str | None, target: Target) -> Entries:
    given = target.given
    if given is not None and array.shape == given.shape[:1]:
        entries = read_array(array[:, None], max_memory)
        return replace(entries, places=given[entries.places[:, 0]])
    wanted = target.scene.shape[:2] if given is None else given.shape[:1]
    if array.shape != wanted and (given is None or array.ndim != 2):
        hint = " They may be transposed." if array.shape == wanted[::-1] else ""
        raise ValueError(
            f"The answers have shape {array.shape}, but the map has shape {wanted}.{hint} Give "
            "each pixel a class or 0, or pass a mapping {(row, column): class}."
        )
    return read_array(array, max_memory)


def _read_mapping(answers: Mapping[Any, Any]) -> Entries:
    try:
        places = np.array([(row, column) for row, column in answers], float).reshape(-1, 2)
    except (TypeError, ValueError):
        raise ValueError(
            'The keys of answers must be (row, column) pairs, as in {(10, 42): "water"}. To name '
            "whole clusters, use named."
        ) from None
    labels, records = list(map(label_of, answers.values())), Records("the mapping", "pixel", places)
    return Entries(places, np.arange(len(places)), labels, "points", records)
