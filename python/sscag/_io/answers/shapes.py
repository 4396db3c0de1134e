"""Answers as points, lines and polygons."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import AnswerWarning, require, warn
from ..._base.rasters import STRIP_VALUES
from ..._base.types import Array
from ..formats.georeference import parse_crs
from ..masks.vectors import Vectors, from_geojson, in_crs, load_shapely
from ..scene import Scene
from ..warp import earth_crs
from .coordinates import NoPlaceError, in_pixels
from .csv_table import heading
from .entries import Entries, check_count, label_of, labels_in

_POINT = 0  # Shapely's number for that type.


def shapes_of(features: Any) -> Vectors:
    """From GeoJSON in memory, or a GeoDataFrame."""
    vectors = from_geojson(getattr(features, "__geo_interface__", features), "answers")
    crs = getattr(features, "crs", None)
    return replace(vectors, crs=parse_crs(crs.to_wkt(), [])) if crs else vectors


def read_shapes(vectors: Vectors, name: str, scene: Scene) -> Entries:
    shapely, crs = load_shapely(), earth_crs(scene)
    vectors = vectors.for_crs(crs, name, partial(warn, category=AnswerWarning))
    labels = labels_in(vectors.fields, name) if len(vectors.geometries) else []
    answered = np.array([label is not None for label in labels], bool)

    # The questions about a scene with no place on a map carry their rows and columns.
    indices = _indices(vectors.fields, len(labels))
    is_blank = shapely.is_missing(vectors.geometries) | shapely.is_empty(vectors.geometries)
    is_placeless = bool(vectors.crs) and scene.transform is None
    by_index = answered & (is_blank | is_placeless)
    if np.isnan(indices[by_index]).any():
        problem = "The scene has no place on a map" if is_placeless else "An answer has no geometry"
        raise (NoPlaceError if is_placeless else ValueError)(
            f"{problem}, so {name} cannot be laid on the scene. Give each answer the fields row "
            "and column (from 0), or draw the answers over the image with no CRS."
        )
    drawn = np.flatnonzero(answered & ~by_index)
    shapes = in_crs(vectors.geometries[drawn], vectors.crs, crs)
    shapes = shapely.transform(shapes, lambda points: in_pixels(scene, *points.T))
    n_outside = int(shapely.is_missing(shapes).sum())
    parts, owners = shapely.get_parts(shapes, return_index=True)
    owners, is_point = drawn[owners], shapely.get_type_id(parts) == _POINT

    points, of_part = shapely.get_coordinates(parts[is_point], return_index=True)
    places = [indices[by_index], np.floor(points[:, ::-1] + 1e-6)]
    which, count = [np.flatnonzero(by_index), owners[is_point][of_part]], len(points)
    for part, owner in zip(parts[~is_point], owners[~is_point], strict=True):
        before = count
        for pixels in _covered(part, scene.shape):
            check_count(count := count + len(pixels))
            places.append(pixels)
            which.append(np.full(len(pixels), owner))
        n_outside += count == before
    return Entries(np.vstack(places), np.concatenate(which), labels, n_outside, vectors.files)


def _indices(fields: dict[str, Array], n_features: int) -> Array:
    found = {heading(name): values for name, values in fields.items()}
    columns = [map(label_of, found.get(name, [None] * n_features)) for name in ("row", "column")]
    return np.array([[one and one.number for one in column] for column in columns], float).T


def _covered(shape: Any, size: tuple[int, ...]) -> Iterator[Array]:
    """The pixels whose centres a shape covers, or if there are none, those that it touches."""
    features = require("rasterio.features", "files", "Laying polygons on a scene")
    affine = require("rasterio.transform", "files", "Laying polygons on a scene").Affine
    if shape.is_empty:
        return
    left, top, right, bottom = map(math.floor, shape.bounds)
    left, top, right, bottom = (
        max(left, 0),
        max(top, 0),
        min(right + 1, size[1]),
        min(bottom + 1, size[0]),
    )
    if left >= right:
        return
    step = max(1, STRIP_VALUES // (right - left))
    for all_touched in (False, True):
        is_found = False
        for start in range(top, bottom, step):
            window = (min(step, bottom - start), right - left)
            inside = features.geometry_mask(
                [shape], window, affine.translation(left, start), all_touched, invert=True
            )
            is_found |= bool(inside.any())
            yield np.argwhere(inside) + np.array([start, left])
        if is_found:
            return
