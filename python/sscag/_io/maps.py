"""Opens a finished map, from sscag or from another program, with all that its file says of it.

Two kinds of number describe a pixel. Its *value* is what a raster file stores. Its *id* counts the
classes from 0, as `Result.labels` does. Both are -1 here where a pixel has no class.
"""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.rasters import DerivedRaster
from .._base.types import Array, Raster
from .._base.values import fill_values
from .class_raster import class_raster, whole_numbers
from .conventions.choice import LABEL_NAMES
from .dispatch import open_one, open_plane
from .formats.georeference import parse_crs
from .masks.vectors import is_vector_file
from .scene import Scene, as_nodata
from .stored_legend import StoredLegend, legend_from_lists, read_stored_legend
from .training_pixels import decode_training
from .validation import decoding

# The kinds of map, as a file's `sscag_kind` spells them.
CLUSTERS = "clusters"
CLASSES = "classes"  # Named classes, which sscag numbered.
USER_VALUES = "user_values"  # Classes with the user's numbers.
FOREIGN = "foreign"  # A raster from another program, which may hold any of these.

_NO_CLASS = re.compile(
    "un(classified|labell?ed|assigned|known|defined)|background|no[ _]?data", re.I
)
_LEGEND_KEYS = ("classes", "names", "colors")


@dataclass(frozen=True, eq=False)
class StoredMap:
    """A map as a file or an array holds it. The pixels are read as they are sliced."""

    values: Raster
    """Each pixel's value, or -1."""
    ids: Raster
    """Each pixel's id, or -1."""
    kind: str = CLUSTERS
    scene: Scene | None = None
    """The file as a scene of one band, or None for a plain array."""
    is_plain_array: bool = False
    """Whether the file only holds an array, and so has no georeferencing or orientation."""
    classes: Array | None = None
    """The value of each id, if sscag listed them. Otherwise a value is its id + `first_value`."""
    first_value: int = 0
    legend: StoredLegend = field(default_factory=StoredLegend)
    settings: dict[str, Any] = field(default_factory=dict)
    """How sscag made the map."""
    training: Array | None = None
    """(n, 2): the rows and columns of the pixels that taught the map, if they are known."""
    has_lost_training: bool = False
    """Whether the file lists such pixels, but for the grid that it had before a crop or a warp."""
    resident_bytes: int = 0
    """The memory that reading the map holds."""

    @property
    def grid_scene(self) -> Scene | None:
        """The scene with the map's grid, or None if the map is only an array."""
        return None if self.is_plain_array else self.scene

    def value_of(self, class_id: int) -> int:
        """Give the value that a raster file stores for an id."""
        if self.classes is None or _counts_up(self.classes, self.first_value):
            return class_id + self.first_value
        n_listed = len(self.classes)
        return int(self.classes[class_id]) if class_id < n_listed else class_id - n_listed


def open_map(
    source: Any, variable: str | None = None, nodata: Any = None, role: str = "map"
) -> StoredMap:
    """Open a map without loading its pixels.

    Parameters
    ----------
    source : path, array, DataArray or Scene
        The map. In an array, negative, NaN and masked values mean no class.
    variable : str, optional
        The array to use, in a file that holds several.
    nodata : float or sequence of float, optional
        Values that mean no class, in place of those that the file declares.
    role : str, default "map"
        What errors call the map.

    Raises
    ------
    ValueError, OSError
        If the source cannot be read, or is not one band of whole numbers.
    """
    if not isinstance(source, str | os.PathLike):
        if may_have_coordinates(source):
            return _from_scene(_open_band(source, variable), nodata, role)
        is_sliceable = getattr(source, "shape", ()) and hasattr(source, "dtype")
        array = source if is_sliceable else np.atleast_1d(source)
        if not is_sliceable and array.dtype.kind == "O" and np.ndim(source) == 0:
            raise ValueError(
                f"The {role} must be a result, a path or an array, not a {type(source).__name__}."
            )
        convert = partial(_array_ids, role, fill_values(as_nodata(nodata)))
        ids = DerivedRaster(convert, (array,), np.dtype(np.int64))
        return StoredMap(ids, ids)

    path = Path(source).expanduser()
    if path.is_file() and is_vector_file(path):
        raise ValueError(
            f"{path} holds points or polygons, but the {role} must be a raster, such as a .tif. "
            "Check the order of the arguments, or save the map as a raster."
        )
    record = _stored_metadata(path) if variable is None else {}
    # NumPy and MATLAB files may hold a plain list of labels, which is no scene.
    if path.suffix.lower() == ".npy" and path.is_file():
        with decoding(path, "a NumPy array"):
            labels = np.lib.format.open_memmap(path, "r")
        if labels.ndim == 1:
            return _from_ids(open_map(labels, None, nodata, role).ids, None, record)
        scene = open_one(path, variable, "rows,columns" if labels.ndim == 2 else None)
    elif record:
        from scipy.io import loadmat

        with decoding(path, "a MATLAB file"):
            scene = Scene(np.asarray(loadmat(path, variable_names=["labels"])["labels"]))
        scene.path, scene.metadata.files = path.absolute(), (path.absolute(),)
    else:
        scene = _open_band(path, variable)
    if record:
        return _from_ids(class_raster(scene, role), scene, record)
    return _from_scene(scene, nodata, role, path.suffix.lower() in (".npy", ".npz", ".mat"))


def may_have_coordinates(source: Any) -> bool:
    """Tell whether an object is an image that may have coordinates, and not a plain array."""
    if hasattr(source, "dims"):
        return hasattr(source, "data_vars") or (source.ndim >= 2 and len(source.coords) > 0)
    return isinstance(source, Scene) or hasattr(source, "read_masks")


def _open_band(source: Any, variable: str | None) -> Scene:
    return open_plane(source, variable, "the label map", LABEL_NAMES)


def _array_ids(role: str, fills: tuple[float, ...], values: Array) -> Array:
    ids = whole_numbers(values, role, -1)
    return np.where(np.isin(ids, fills), -1, ids) if fills else ids


def _from_scene(scene: Scene, nodata: Any, role: str, is_plain_array: bool = False) -> StoredMap:
    """Describe a raster that stores values, whose tags say whether sscag wrote it."""
    attributes, legend = scene.metadata.attributes, read_stored_legend(scene)
    tags = {key[5:]: text for key, text in attributes.items() if key.startswith("sscag")}
    classes = None
    with suppress(KeyError, TypeError, ValueError):
        classes = np.array(str(tags["classes"]).strip("[]{} ").split(","), np.int64)
    if nodata is not None:
        scene.nodata = as_nodata(nodata)
    elif (not tags and _NO_CLASS.fullmatch(legend.names.get(0, ""))) or (
        classes is not None and 0 not in classes
    ):
        scene.metadata.implied_fills += (0.0,)
    scene.metadata.is_flipped |= tags.get("flipped") == "rows"

    values = class_raster(scene, role)
    first_value = int(0 in (*fill_values(scene.nodata), *scene.metadata.implied_fills))
    ids = DerivedRaster(partial(_ids_of, classes, first_value), (values,), np.dtype(np.int64))
    training = decode_training(tags.get("training"), scene.shape)
    untagged_kind = CLUSTERS if is_plain_array else FOREIGN
    return StoredMap(
        values=values,
        ids=ids,
        kind=_kind_of(tags, classes, legend) if tags else untagged_kind,
        scene=scene,
        is_plain_array=is_plain_array,
        classes=classes,
        first_value=first_value,
        legend=legend,
        settings={_with_underscore(key): text for key, text in _settings_among(tags).items()},
        training=training,
        has_lost_training=training is None and "training" in tags,
        resident_bytes=values.resident_bytes,
    )


def _from_ids(ids: Raster, scene: Scene | None, record: dict[str, Any]) -> StoredMap:
    """Describe a NumPy or MATLAB file, which stores ids and keeps the rest in `record`."""
    if not record:
        return StoredMap(ids, ids)
    settings, training = record["sscag"], None
    classes = np.array(record["classes"], np.int64) if record.get("classes") else None
    legend = legend_from_lists(*(record.get(key, ()) for key in _LEGEND_KEYS))
    if scene is not None:
        if "transform" in record:
            scene.transform = Scene(np.zeros((1, 1)), transform=record["transform"]).transform
            scene.crs = parse_crs(record["crs"], []) if "crs" in record else None
        scene.metadata.is_flipped |= settings.get("flipped") == "rows"
        training = decode_training(settings.get("training"), scene.shape)
    return StoredMap(
        values=DerivedRaster(partial(_values_of, classes), (ids,), np.dtype(np.int64)),
        ids=ids,
        kind=_kind_of(settings, classes, legend),
        scene=scene,
        classes=classes,
        first_value=1,
        legend=legend,
        settings=_settings_among(settings),
        training=training,
        resident_bytes=getattr(ids, "resident_bytes", 0),
    )


def _counts_up(classes: Array, first_value: int) -> bool:
    return np.array_equal(classes, np.arange(len(classes)) + first_value)


def _ids_of(classes: Array | None, first_value: int, values: Array) -> Array:
    """Turn values into ids. A value that was painted in later gets an id past the listed ones."""
    if classes is None or _counts_up(classes, first_value):
        return np.asarray(np.maximum(values - first_value, -1))
    order = np.argsort(classes)
    ids = order[np.searchsorted(classes[order], values).clip(max=len(order) - 1)]
    unlisted_ids = np.where(values < 0, -1, values.astype(np.int64) + len(classes))
    return np.where(classes[ids] == values, ids, unlisted_ids)


def _values_of(classes: Array | None, ids: Array) -> Array:
    if classes is None:
        return np.where(ids >= 0, ids + 1, -1)
    return np.asarray(np.append(classes, -1)[np.minimum(ids, len(classes))])


def _kind_of(settings: dict[str, Any], classes: Array | None, legend: StoredLegend) -> str:
    """Read the kind of one of sscag's maps, or infer it if the file does not state it."""
    if settings.get("kind") in (CLUSTERS, CLASSES, USER_VALUES):
        return str(settings["kind"])
    if classes is not None and not _counts_up(classes, 1):
        return USER_VALUES
    names = [(value, name) for value, name in legend.names.items() if value]
    if any(name == str(value) for value, name in names):
        return USER_VALUES
    return CLASSES if any(name != f"Cluster {value - 1}" for value, name in names) else CLUSTERS


def _settings_among(tags: dict[str, Any]) -> dict[str, Any]:
    others = (*_LEGEND_KEYS, "kind", "training", "flipped")
    return {key: value for key, value in tags.items() if key not in others}


def _with_underscore(key: str) -> str:
    """Restore a key such as "n_clusters", from which the readers of tags drop the underscore."""
    return re.sub("^(n(?!o)|min|dropped)(?=.)", r"\1_", key)


def _stored_metadata(path: Path) -> dict[str, Any]:
    """Read what sscag keeps beside the array in a NumPy or MATLAB file. Other files have none."""
    with suppress(Exception):  # If the file is damaged, the reader of its pixels will say so.
        if path.suffix.lower() == ".npy":
            record = dict(json.loads(Path(f"{path}.json").read_bytes()))
            return record if isinstance(record.get("sscag"), dict) else {}
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat, whosmat

            if {"sscag", "labels"} <= {name for name, _, _ in whosmat(path)}:
                keys = ["sscag", "transform", "crs", *_LEGEND_KEYS]
                found = loadmat(path, variable_names=keys, squeeze_me=True)
                record = {key: np.ravel(found[key]).tolist() for key in keys if key in found}
                record |= {key: record[key][0] for key in ("sscag", "crs") if key in record}
                return record | {"sscag": json.loads(record["sscag"])}
    return {}
