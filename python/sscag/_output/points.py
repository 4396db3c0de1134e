"""Writes pixels as points with a field `class`: questions to fill in, or the answers to them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.strict_json import to_json
from .._base.types import Array, PathLike
from .._io import Scene
from .._io.warp import reproject
from .atomic import atomic_paths, check_all_writable
from .escaping import writable
from .map_geometry import Georeference
from .qgis_style import point_style
from .table import write_csv
from .vectors import (
    GEOPACKAGE_SIDECARS,
    SUFFIXES,
    Features,
    check_vector_file,
    load_shapely,
    wgs84,
    write_features,
)

FORMAT_VERSION = 1


def check_points_file(
    path: Path, scene: Scene | None, overwrite: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """Raise now whatever error would stop `write_points`."""
    if path.suffix.lower() in SUFFIXES:
        check_vector_file(path, Georeference.of(scene))
    elif path.suffix.lower() != ".csv":
        raise ValueError(f"Cannot write points as {path}. End its name in .geojson, .gpkg or .csv.")
    scene_files = scene.metadata.files if scene else ()
    check_all_writable([path, *_sidecars(path)], overwrite, [*scene_files, *inputs])


def write_points(
    path: PathLike,
    pixels: Array,
    scene: Scene | None,
    classes: Sequence[str] | None = None,
    *,
    numbers: Sequence[int | None] = (),
    guesses: Sequence[str] = (),
    choices: Sequence[str] = (),
    overwrite: bool = False,
    inputs: Iterable[PathLike] = (),
) -> None:
    """Write points in a form that `teach` and `assess` read back.

    Parameters
    ----------
    path : path
        A file that ends in .gpkg, .geojson or .csv.
    pixels : ndarray of shape (n, 2)
        The rows and columns.
    scene : Scene or None
        The scene whose georeferencing gives the map coordinates.
    classes : sequence of str, optional
        Each pixel's answer, or "" for a question.
    numbers : sequence of int or None
        Each answer's class number, or None if it has none.
    guesses : sequence of str
        What the map calls each pixel now.
    choices : sequence of str
        The classes that QGIS offers in a drop-down list. Only a GeoPackage can hold them.
    overwrite : bool
        Whether an existing file may be replaced.
    inputs : iterable of paths
        Files that must not be replaced in any case.
    """
    path, georeference = Path(path).expanduser(), Georeference.of(scene)
    check_points_file(path, scene, overwrite, inputs)
    rows, columns = np.asarray(pixels, np.int64).reshape(-1, 2).T
    fields: dict[str, Any] = {"question": np.arange(1, len(rows) + 1)}
    fields["class"] = _texts([""] * len(rows) if classes is None else classes)
    if any(number is not None for number in numbers):
        fields["class_number"] = _texts(
            ["" if number is None else str(number) for number in numbers]
        )
    if len(guesses):
        fields["guess"] = _texts(guesses)
    fields.update(row=rows, column=columns)
    x, y = georeference.xy(rows + 0.5, columns + 0.5)
    if georeference.transform is None:
        y = -y  # QGIS draws an image with no georeferencing below the x axis.
    else:
        fields.update(x=x, y=y)
    if georeference.is_on_earth:
        fields["lon"], fields["lat"] = reproject(x, y, georeference.crs, wgs84())
    with atomic_paths([path], overwrite, sidecars=_sidecars(path)) as staged:
        if path.suffix.lower() == ".csv":
            fields["sscag_format"] = np.full(len(rows), FORMAT_VERSION)
            records = zip(*map(to_json, fields.values()), strict=True)
            write_csv(
                staged[path], list(fields), (dict(zip(fields, r, strict=True)) for r in records)
            )
        else:
            points = Features(load_shapely().points(x, y), fields)
            tags = {"sscag_format": str(FORMAT_VERSION)}
            style = point_style("class", choices) if len(choices) else None
            write_features(staged[path], [points], "Point", georeference, tags, style)


def _texts(texts: Sequence[str]) -> Array:
    return np.array([writable(str(text)) for text in texts], object)


def _sidecars(path: Path) -> list[Path]:
    endings = GEOPACKAGE_SIDECARS if path.suffix.lower() == ".gpkg" else ()
    return [Path(f"{path}{ending}") for ending in endings]
