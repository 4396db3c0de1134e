"""Reads answers from points, lines and polygons, by rasterising them on the scene's grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.errors import AnswerWarning, require, warn
from ..._base.rasters import STRIP_VALUES
from ..._base.types import Array
from ..formats.georeference import parse_crs
from ..masks.vectors import Vectors, in_crs, load_shapely
from ..scene import Scene
from ..warp import earth_crs
from .coordinates import NotGeoreferencedError, in_pixels
from .csv_table import heading
from .entries import Entries, check_count, label_of
from .fields import Classes, FieldChoice, read_classes
from .records import Records

_POINT = 0  # Shapely's number for that type.
_PIXELS_BETWEEN_CHECKS = 50_000


@dataclass(frozen=True, eq=False)
class ShapeAnswers:
    """Vector features with their classes, ready to be located on any number of scenes."""

    vectors: Vectors
    records: Records
    classes: Classes
    max_memory: int | str | None

    @classmethod
    def read(
        cls,
        vectors: Vectors,
        source: str,
        choice: FieldChoice,
        layer_name: str | None,
        max_memory: int | str | None,
    ) -> ShapeAnswers:
        """Find each feature's class. `source` names the features in messages."""
        ids = np.arange(len(vectors.geometries)) if vectors.ids is None else vectors.ids
        records = Records(source, "feature", ids, vectors.layer if choice.layer else None)
        fields = {title: values.tolist() for title, values in vectors.fields.items()}
        return cls(vectors, records, read_classes(fields, records, choice, layer_name), max_memory)

    def on_scene(self, scene: Scene) -> Entries:
        """Find the pixels of each feature. Of the features with no class, only points are kept."""
        shapely, crs, source = load_shapely(), earth_crs(scene), self.records.source
        vectors = self._with_crs(scene)
        is_answered = np.array([label is not None for label in self.classes.labels], bool)
        is_empty = shapely.is_missing(vectors.geometries) | shapely.is_empty(vectors.geometries)

        # The questions that sscag writes also have their pixel in the fields row and column.
        is_unusable = is_empty | (bool(vectors.crs) and scene.transform is None)
        indices = self._indices(is_unusable)
        by_index = ~np.isnan(indices).any(axis=1)
        if (is_answered & is_unusable & ~is_empty & ~by_index).any():
            raise NotGeoreferencedError(
                f"The scene is not georeferenced, so {source} cannot be found on it. Give each "
                "answer the fields row and column (from 0), or draw the answers over the image "
                "with no CRS."
            )
        if len(lost := np.flatnonzero(is_answered & is_empty & ~by_index)):
            listed = self.records.describe_left_out(lost)
            warn(f"There is no valid geometry in {listed}", AnswerWarning)
        # In a field trial, the row and the column are those of a plot.
        is_foreign = "question" not in vectors.fields and not is_unusable.all()
        if is_foreign and len(guessed := np.flatnonzero(is_answered & by_index)):
            warn(
                f"There is no valid geometry in {self.records.describe(guessed)}, so the fields "
                "row and column were taken for the pixel. If they mean something else, draw or "
                "remove the feature.",
                AnswerWarning,
            )

        has_extent = shapely.get_dimensions(vectors.geometries) > 0
        drawn = np.flatnonzero(~is_unusable & (is_answered | ~has_extent))
        shapes = in_crs(vectors.geometries[drawn], vectors.crs, crs)
        shapes = shapely.transform(shapes, lambda points: in_pixels(scene, *points.T))
        pixels, owners = _rasterize(shapes, scene.shape, self.max_memory)
        label_ids = np.concatenate([np.flatnonzero(by_index), drawn[owners]])
        return Entries(
            np.vstack([indices[by_index], pixels]),
            label_ids,
            self.classes.labels,
            "shapes" if has_extent[drawn].any() else "points",
            self.records,
            np.setdiff1d(drawn[is_answered[drawn]], label_ids).tolist(),
            vectors.files,
            self.classes.field,
            is_georeferenced=scene.transform is not None and not (by_index & is_answered).any(),
        )

    def _with_crs(self, scene: Scene) -> Vectors:
        """Give the features, with a likely CRS if they state none and the scene has one."""
        vectors, crs = self.vectors, earth_crs(scene)
        if vectors.crs or not crs:
            return vectors

        def tell(assumption: str) -> None:
            warn(assumption, AnswerWarning)

        if vectors.is_geojson or (likely := likely_crs(vectors, scene)) == crs:
            return vectors.for_crs(crs, self.records.source, tell)
        tell(f"Took {self.records.source}, which states no CRS, to be in longitude and latitude.")
        return replace(vectors, crs=likely)

    def _indices(self, is_wanted: Array) -> Array:
        """Give (n, 2) values of the fields row and column, with NaN where unwanted or missing."""
        fields = {heading(title): values for title, values in self.vectors.fields.items()}
        indices = np.full((len(is_wanted), 2), np.nan)
        for axis, name in enumerate(("row", "column")):
            if name in fields:
                labels = map(label_of, fields[name][is_wanted])
                indices[is_wanted, axis] = np.array([one and one.number for one in labels], float)
        return indices


def likely_crs(vectors: Vectors, scene: Scene) -> Any:
    """Choose the scene's CRS for features that state none, unless they can only be in degrees."""
    shapely, crs = load_shapely(), earth_crs(scene)
    if not crs or crs.is_geographic or scene.transform is None:
        return crs
    points = shapely.get_coordinates(vectors.geometries)
    if not len(points) or (np.abs(points) > (360, 90)).any():
        return crs
    # A local grid may well have such small coordinates.
    extent = shapely.multipoints(in_pixels(scene, *points.T)).envelope
    is_on_scene = extent.intersects(shapely.box(0, 0, scene.shape[1], scene.shape[0]))
    return crs if is_on_scene else parse_crs(4326, [])


def _rasterize(
    shapes: Array, size: tuple[int, ...], max_memory: int | str | None
) -> tuple[Array, Array]:
    """Give the (row, column) of each pixel under shapes in pixel units, and its shape's index."""
    shapely = load_shapely()
    parts, owner_of_part = shapely.get_parts(shapes, return_index=True)
    is_point = shapely.get_type_id(parts) == _POINT
    points, part_of_point = shapely.get_coordinates(parts[is_point], return_index=True)
    pixels, owners = [np.floor(points[:, ::-1] + 1e-6)], [owner_of_part[is_point][part_of_point]]
    count, checked = len(points), 0
    for part, owner in zip(parts[~is_point], owner_of_part[~is_point], strict=True):
        for covered in _covered_pixels(part, size):
            if (count := count + len(covered)) > checked + _PIXELS_BETWEEN_CHECKS:
                check_count(checked := count, max_memory)
            pixels.append(covered)
            owners.append(np.full(len(covered), owner))
    return np.vstack(pixels), np.concatenate(owners)


def _covered_pixels(shape: Any, size: tuple[int, ...]) -> Iterator[Array]:
    """Yield the pixels whose centres a shape covers, or else the pixels that it touches."""
    features = require("rasterio.features", "files", "Rasterising polygons")
    affine = require("rasterio.transform", "files", "Rasterising polygons").Affine
    if shape.is_empty or not np.isfinite(shape.bounds).all():
        return
    left, top, right, bottom = map(math.floor, shape.bounds)
    left, right = max(left, 0), min(right + 1, size[1])
    top, bottom = max(top, 0), min(bottom + 1, size[0])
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
