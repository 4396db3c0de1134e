"""A map to sample, assess or compare, the same whether it came from a result or from a file."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._algorithms.class_matching import has_names
from .._algorithms.map_scoring import as_stored_map, class_entry
from .._algorithms.metrics import distinct
from .._base import checks
from .._base.class_names import normalize_class_name
from .._base.legend import Legend
from .._base.rasters import STRIP_VALUES, DerivedRaster, strips
from .._base.types import Array, PathLike, Raster
from .._io.answers.names import read_legend_lines
from .._io.maps import CLASSES, CLUSTERS, USER_VALUES, StoredMap, open_map
from .._io.scene import Scene
from .._io.stored_legend import StoredLegend
from .._io.truth import ClassEntry, blank_scene
from .._output.class_colors import conventional_colors
from .._output.cluster_map import ClusterMap
from .._output.colors import palette
from .._output.layer import Layer
from .._output.map_geometry import Georeference, PixelAreas
from .._output.map_picture import MapPicture
from .._system.memory import check_memory

# The temporary arrays for one strip of rows take at most this much for each of its pixels.
_WORKING_BYTES_PER_PIXEL = 96


@dataclass(frozen=True, eq=False)
class ClassMap:
    """A map with its legend and the size of each class. `open_class_map` makes one."""

    labels: Raster
    """(rows, columns): each pixel's index in `classes`, or -1."""
    classes: list[ClassEntry]
    colors: Array
    """(classes, 3) uint8."""
    sizes: Array
    """The pixels of each class."""
    scene: Scene
    """A scene with the map's grid. Its values are not used."""
    title: str
    """The name of the map's file, or of its scene's, or an empty string."""
    is_clusters: bool
    settings: dict[str, Any]
    """How sscag made the map."""
    training: Array
    """The increasing row-major positions of the pixels that are known to have taught the map."""
    has_lost_training: bool
    """Whether the map was taught, but was then cropped or warped so that `training` is unknown."""
    files: tuple[PathLike, ...]
    """The files that no output may replace."""
    is_cached: bool
    """Whether `labels` is read through a cache, which counting the classes has already filled."""
    user_names: dict[int, str]
    """The name of each of the user's class numbers, from the legend that the user gave."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and columns."""
        return self.labels.shape

    @property
    def names(self) -> list[str]:
        """Each class's name, or its value as text."""
        return [entry.title for entry in self.classes]

    @cached_property
    def pixel_areas(self) -> PixelAreas | None:
        """The area of each pixel on the ground, or None if the map has no known scale."""
        return PixelAreas.of(Georeference.of(self.scene), self.shape)

    @cached_property
    def areas(self) -> Array:
        """The square metres of each class, which are NaN if the map has no known scale."""
        if self.pixel_areas is None:
            return np.full(len(self.sizes), np.nan)
        return self.pixel_areas.class_areas(self.labels, self.sizes)

    def with_user_name(self, entry: ClassEntry) -> ClassEntry:
        """Name a class of the reference that has only a number, if the user's legend lists it."""
        return entry if entry.name else entry._replace(name=self.user_names.get(entry.value))

    def list_values(self) -> str:
        """List the first few classes with their values, for a message."""
        listed = ", ".join(f"{entry.value} = {entry.title}" for entry in self.classes[:8])
        return listed + ", ..." * (len(self.classes) > 8)

    def picture(self) -> MapPicture:
        """Read a reduced copy of the map, for figures."""
        values = np.array([entry.value for entry in self.classes])
        legend = Legend(tuple(self.names), values, self.colors)
        georeference = Georeference.of(self.scene)
        return MapPicture.of(self.labels, legend, self.sizes, self.areas, georeference)


def open_class_map(
    source: Any,
    *,
    variable: str | None = None,
    nodata: Any = None,
    legend: Any = None,
    max_memory: int | str | None = None,
    keeps_names: bool = False,
) -> ClassMap:
    """Open a result, a map file or an array, and count the pixels of each class.

    The keywords are those of `sscag.sample`. With `keeps_names`, `legend` is applied only if the
    map has no names yet.

    Raises
    ------
    ValueError, OSError
        If the source is no map with rows and columns, or cannot be read within `max_memory`.
    """
    clusters = cluster_map_of(source)
    stored = open_map(source, variable, nodata) if clusters is None else _as_stored(clusters)
    shape = stored.values.shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(
            f"A map must have rows and columns, but this one has shape {shape}. Save the result of "
            "a table of pixels as a .tif, and pass that file."
        )
    check_map_memory(shape, stored.resident_bytes, max_memory, "Reading this map")
    files = [*(stored.scene.metadata.files if stored.scene else ())]
    files += [Path(legend).expanduser()] if isinstance(legend, str | os.PathLike) else []
    user_legend = _read_user_legend(legend)
    if user_legend.names:
        stored = _with_legend(stored, user_legend, keeps_names)

    if clusters is None:
        counts = _count_values(stored.values)
    else:
        counts = dict(zip(clusters.legend.classes.tolist(), clusters.sizes.tolist(), strict=True))
    if not any(counts.values()):
        raise ValueError("No pixel of the map has a class. Check the file, and its nodata.")
    # Values that share a name are one class, which is listed where the first of them was.
    entries = [class_entry(stored, value) for value in _in_legend_order(stored, counts)]
    classes = list({entry.title: entry for entry in reversed(entries)}.values())
    classes.sort(key=entries.index)
    id_of_title = {entry.title: i for i, entry in enumerate(classes)}
    values = np.array([entry.value for entry in entries])
    ids = np.array([id_of_title[entry.title] for entry in entries], np.int32)
    sizes = np.zeros(len(classes), np.int64)
    np.add.at(sizes, ids, [counts.get(value, 0) for value in values.tolist()])

    training = np.empty((0, 2), np.int64) if stored.training is None else stored.training
    return ClassMap(
        labels=DerivedRaster(_lookup(values, ids), (stored.values,), np.dtype(np.int32)),
        classes=classes,
        colors=_colors_of(classes, stored.legend),
        sizes=sizes,
        scene=stored.grid_scene or blank_scene(shape),
        title=stored.scene.path.name if stored.scene and stored.scene.path else "",
        is_clusters=stored.kind == CLUSTERS and stored.grid_scene is not None,
        settings=stored.settings,
        training=np.unique(np.asarray(training, np.int64) @ np.array([shape[1], 1])),
        has_lost_training=stored.has_lost_training,
        files=(*files, *(clusters.input_files() if clusters else ())),
        is_cached=stored.resident_bytes > 0,
        user_names=user_legend.names,
    )


def cluster_map_of(source: Any) -> ClusterMap | None:
    """Give the map of a `Result` or a `Change`, or None for any other source."""
    return source.cluster_map if hasattr(type(source), "cluster_map") else None


def check_map_memory(
    shape: tuple[int, ...], resident_bytes: int, max_memory: int | str | None, task: str
) -> None:
    """Raise a ValueError unless there is memory to go through a map in strips of rows."""
    if max_memory is not None:
        strip_pixels = min(int(np.prod(shape)), max(STRIP_VALUES, shape[-1]))
        check_memory(resident_bytes + strip_pixels * _WORKING_BYTES_PER_PIXEL, max_memory, task)


def _as_stored(clusters: ClusterMap) -> StoredMap:
    stored, legend = as_stored_map(clusters.labels, clusters.legend), clusters.legend
    colors = zip(legend.classes.tolist(), map(tuple, legend.colors.tolist()), strict=True)
    settings = Layer(clusters, is_map=True).settings()
    return replace(
        stored,
        scene=clusters.scene,
        legend=StoredLegend(stored.legend.names, dict(colors)),
        settings={key: settings[key] for key in settings if key not in ("training", "kind")},
        training=clusters.training,
    )


def _read_user_legend(legend: Any) -> StoredLegend:
    """Read names and colours by value, from a CSV file or a mapping between values and names."""
    found = StoredLegend()
    if isinstance(legend, str | os.PathLike):
        for line, (name, value, color) in read_legend_lines(legend):
            if value is None:
                raise ValueError(f"{legend} gives {name!r} no value. Add it under 'map_value'.")
            if found.names.setdefault(value, name) != name:
                raise ValueError(
                    f"{legend}, line {line} calls the value {value} {name!r}, but an earlier line "
                    f"calls it {found.names[value]!r}. Give each value one name."
                )
            found.colors.update({value: tuple(color)} if color else {})
    elif isinstance(legend, Mapping):
        for key, item in legend.items():
            number, text = (item, key) if isinstance(key, str) else (key, item)
            if not isinstance(text, str) or not text.strip():
                raise ValueError(f"legend must pair each value with a name, not {key!r}: {item!r}.")
            number = checks.whole_number("A value in legend", number, 0)
            found.names[number] = normalize_class_name(text)
    elif legend is not None:
        raise ValueError('legend must be a CSV file or a mapping such as {10: "forest"}.')
    return found


def _with_legend(stored: StoredMap, legend: StoredLegend, keeps_names: bool) -> StoredMap:
    """Apply the user's legend to a map."""
    current = stored.legend
    value_of_name = {name.casefold(): value for value, name in current.names.items()}
    is_named = has_names(class_entry(stored, value) for value in current.names if value)
    shares_names = any(name.casefold() in value_of_name for name in legend.names.values())
    # Where sscag numbered the classes, a legend of the same names describes the reference.
    if (keeps_names and is_named) or (stored.kind == CLASSES and shares_names):
        colors = {
            value_of_name[name.casefold()]: legend.colors[value]
            for value, name in legend.names.items()
            if name.casefold() in value_of_name and value in legend.colors
        }
        return replace(stored, legend=StoredLegend(current.names, current.colors | colors))
    named = StoredLegend(current.names | legend.names, current.colors | legend.colors)
    return replace(stored, legend=named, kind=CLASSES if stored.kind == CLASSES else USER_VALUES)


def _count_values(values: Raster) -> dict[int, int]:
    counts: Counter[int] = Counter()
    for _, strip in strips(values):
        found, index = distinct(strip.ravel())
        counts.update(dict(zip(found.tolist(), np.bincount(index).tolist(), strict=True)))
        counts.pop(-1, None)
        if len(counts) > checks.MAX_CLUSTERS:
            raise ValueError(
                f"The map has more than {checks.MAX_CLUSTERS:,} different values, which is the "
                "limit for classes. Is it an image, and not a map?"
            )
    return counts


def _in_legend_order(stored: StoredMap, counts: Mapping[int, int]) -> list[int]:
    """List the values that sscag's legend has, and then any others that occur."""
    listed = [] if stored.classes is None else stored.classes.tolist()
    return [*listed, *sorted(counts.keys() - set(listed))]


def _lookup(values: Array, ids: Array) -> partial[Array]:
    """Make the function that turns an array of values into ids, and keeps -1."""
    if values.max() < 1 << 20:
        table = np.full(values.max() + 2, -1, np.int32)
        table[values] = ids
        return partial(np.take, table)
    order = np.argsort(values)
    return partial(_search, values[order], ids[order])


def _search(values: Array, ids: Array, wanted: Array) -> Array:
    return np.where(wanted < 0, -1, ids[np.searchsorted(values, wanted)])


def _colors_of(classes: list[ClassEntry], legend: StoredLegend) -> Array:
    colors = conventional_colors([entry.title for entry in classes], palette(len(classes)))
    for i, entry in enumerate(classes):
        if len(stored := legend.colors.get(entry.value, ())) == 3:
            colors[i] = np.clip(stored, 0, 255)
    return colors
