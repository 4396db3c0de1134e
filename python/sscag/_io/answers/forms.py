"""Tells the form of each source of answers, and hands the source to the reader of that form."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._base.types import Array
from ..dispatch import open_one
from ..masks.vectors import from_geo_interface, is_vector_file, layer_names, load_vectors
from ..scene import Scene
from .coordinates import locate_answers
from .csv_table import frame_as_table
from .entries import Entries, Target, label_of
from .fields import FieldChoice
from .points import TableAnswers, load_points
from .raster_answers import RasterAnswers, open_raster_answers, read_array
from .records import Records
from .shapes import ShapeAnswers

Reader: TypeAlias = Callable[[Target], Entries]
"""One source of answers, loaded, as a function that locates the answers on a scene."""

_TABLE_SUFFIXES = (".xlsx", ".xls", ".ods", ".csv", ".tsv", ".txt")
_ALL_LAYERS = "*"
_LAYER_OPTION = f"layer= (--layer), or several as 'a,b', or all as '{_ALL_LAYERS}'"


@dataclass(frozen=True)
class _Layer:
    """One of several layers that the user chose from a file."""

    path: Path
    name: str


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
    choice = choice or FieldChoice()
    readers = open_sources(sources_in(answers, choice.layer), choice, max_memory)
    return [read(Target(scene, given)) for read in readers]


def sources_in(answers: Any, layer: str | None = None) -> list[Any]:
    """List the sources. A list holds several, unless it holds values and so is a raster itself.

    A file holds several if `layer` is "*", or lists layers with commas between them.
    """
    if is_list_of_sources(answers):
        return [source for item in answers for source in sources_in(item, layer)]
    if isinstance(answers, list | tuple):
        return [np.asarray(answers)]
    if isinstance(layer, str) and _is_vector_path(answers):
        path, names = Path(answers).expanduser(), layer_names(answers)
        if layer not in names and len(names) > 1 and (layer == _ALL_LAYERS or "," in layer):
            chosen = names if layer == _ALL_LAYERS else map(str.strip, layer.split(","))
            return [_Layer(path, name) for name in chosen]
    return [] if answers is None else [answers]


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
        applies = _has_layers if keyword == "layer" else _has_fields
        if name is not None and not isinstance(name, str):
            raise ValueError(f"{keyword} must be a name, as text, and not {name!r}.")
        if name is not None and sources and not any(map(applies, sources)):
            what = "layers" if keyword == "layer" else "fields"
            raise ValueError(
                f"{keyword}= (--{keyword.replace('_', '-')}) is {name!r}, but these answers have "
                f"no {what}. Leave it out."
            )
    choices = [choice._replace(layer=layer) for layer in _layer_of_each(sources, choice.layer)]
    return [
        _open(source, its_choice, max_memory, len(sources) > 1, n_scenes)
        for source, its_choice in zip(sources, choices, strict=True)
    ]


def _layer_of_each(sources: list[Any], layer: str | None) -> list[str | None]:
    """Give the layer to read from each source.

    If some file has several layers, `layer` is meant for that file, and not for one with a single
    layer, such as the questions that `suggest` wrote.
    """
    if layer is None:
        return [None] * len(sources)
    names = [layer_names(one) if _is_vector_path(one) else [] for one in sources]
    is_explained = (
        layer == _ALL_LAYERS
        or any(isinstance(one, _Layer) for one in sources)
        or any(len(layers) > 1 or layer in layers for layers in names)
    )
    chosen = [None if is_explained and len(layers) == 1 else layer for layers in names]
    return [
        source.name if isinstance(source, _Layer) else name
        for source, name in zip(sources, chosen, strict=True)
    ]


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


def is_table_path(source: Any) -> bool:
    """Tell whether a source is the path of a CSV file or a workbook."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _TABLE_SUFFIXES


def _is_vector_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and is_vector_file(source)


def _has_layers(source: Any) -> bool:
    return isinstance(source, _Layer) or _is_vector_path(source)


def _has_fields(source: Any) -> bool:
    return any(test(source) for test in (_is_geometry, _is_frame, is_table_path, _has_layers))


def _open(
    source: Any,
    choice: FieldChoice,
    max_memory: int | str | None,
    is_one_of_several: bool,
    n_scenes: int,
) -> Reader:
    def for_raster(found: RasterAnswers) -> Reader:
        return lambda target: found.on_scene(
            target.scene if target.given is None else None, must_overlap=n_scenes == 1
        )

    if _is_geometry(source):
        vectors = from_geo_interface(source, "The answers")
        shapes = ShapeAnswers.read(vectors, "the answers", choice, None, max_memory)
        return partial(_locate_shapes, shapes)
    if hasattr(source, "dims") and _ndim(source) > 1 and len(source.coords):
        return for_raster(RasterAnswers.read(open_one(source), max_memory))
    if isinstance(source, Mapping):
        entries = _read_mapping(source)
        return lambda target: entries
    if _is_frame(source):
        frame = TableAnswers.read(frame_as_table(source), choice, None, max_memory)
        return lambda target: locate_answers(frame.on_scene, target.scene)
    if isinstance(source, _Layer):
        vectors = load_vectors(source.path, source.name, _LAYER_OPTION, max_memory)
        title = Path(source.name).name
        shapes = ShapeAnswers.read(vectors, str(source.path), choice, title, max_memory)
        return partial(_locate_shapes, shapes)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if not path.exists():
            raise FileNotFoundError(f"There is no file of answers at {path}.")
        name = path.stem if is_one_of_several else None
        if is_table_path(path):
            table = TableAnswers.read(
                load_points(path, choice, max_memory), choice, name, max_memory
            )
            return lambda target: locate_answers(table.on_scene, target.scene)
        if is_vector_file(path):
            vectors = load_vectors(path, choice.layer, _LAYER_OPTION, max_memory)
            shapes = ShapeAnswers.read(vectors, str(path), choice, name, max_memory)
            return partial(_locate_shapes, shapes)
        return for_raster(open_raster_answers(path, max_memory))
    if isinstance(source, Scene):
        return for_raster(RasterAnswers.read(source, max_memory))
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
        return replace(entries, pixels=given[entries.pixels[:, 0]])
    if (crop := target.scene.metadata.crop) and array.shape == crop.whole_shape:
        array = array[crop.rows, crop.columns]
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
        pixels = np.array([(row, column) for row, column in answers], float).reshape(-1, 2)
    except (TypeError, ValueError):
        raise ValueError(
            'The keys of answers must be (row, column) pairs, as in {(10, 42): "water"}. To name '
            "whole clusters, use named."
        ) from None
    labels, records = list(map(label_of, answers.values())), Records("the mapping", "pixel", pixels)
    return Entries(pixels, np.arange(len(pixels)), labels, "points", records)
