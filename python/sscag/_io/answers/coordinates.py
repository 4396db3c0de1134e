"""From map coordinates to a scene's rows and columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.types import Array
from ..scene import Scene
from ..warp import apply, earth_crs, reproject
from .entries import Entries


class NoPlaceError(ValueError):
    """Answers with coordinates on the earth, for a scene that is on no map grid."""


def pixels_at(scene: Scene, x: Array, y: Array, crs: Any = None) -> Array:
    """The (row, column) under each point, NaN if it has no place in the scene's CRS."""
    # A point on a corner belongs to the pixel that starts there, despite rounding.
    return np.floor(in_pixels(scene, *reproject(x, y, crs, earth_crs(scene)))[:, ::-1] + 1e-6)


def in_pixels(scene: Scene, x: Array, y: Array) -> Array:
    """(n, 2) columns and rows, as fractions, of points in the scene's own CRS."""
    if scene.transform is None:
        # QGIS draws such an image below the x axis, and GDAL has it above.
        return np.column_stack([x, -y if (y < 0).sum() > (y > 0).sum() else y])
    if scene.crs and scene.crs.is_geographic:  # Longitudes may run to 180 or to 360.
        middle = apply(scene.transform, scene.shape[1] / 2, scene.shape[0] / 2)[0]
        x = x - 360 * np.round((x - middle) / 360)
    return np.column_stack(apply(~scene.transform, x, y))


def read_placed(read: Callable[[Scene], Entries], scene: Scene) -> Entries:
    """Read answers onto a scene. A swath takes those on the earth through its map grid."""
    try:
        return read(scene)
    except NoPlaceError:
        if scene.metadata.geolocation is None:
            raise
    lookup = scene.metadata.geolocation.lookup()
    blank = np.broadcast_to(np.uint8(0), lookup.shape)
    entries = read(Scene(blank, transform=lookup.transform, crs=lookup.crs))
    places, inside = np.full(entries.places.shape, -1), are_inside(entries.places, lookup.shape)
    rows, columns = np.where(inside[:, None], entries.places, -1).astype(np.int64).T
    for row in np.unique(rows[inside]).tolist():
        line = np.vstack(lookup.indices(slice(row, row + 1)))
        places[rows == row] = line[:, columns[rows == row]].T
    return replace(entries, places=places)


def are_inside(places: Array, shape: tuple[int, ...]) -> Array:
    return np.asarray(((places >= 0) & (places < shape[:2])).all(axis=1))
