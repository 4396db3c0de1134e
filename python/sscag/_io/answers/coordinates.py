"""Converts map coordinates to a scene's rows and columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.types import Array
from ..masks.vectors import is_below_x_axis
from ..scene import Scene
from ..warp import apply, earth_crs, reproject
from .entries import Entries, are_inside


class NotGeoreferencedError(ValueError):
    """Answers have coordinates on the earth, but the scene is on no map grid."""


def pixels_at(scene: Scene, x: Array, y: Array, crs: Any = None) -> Array:
    """Give the (row, column) under each point, or NaN where the scene's CRS cannot express it."""
    # A point on a corner belongs to the pixel that starts there, despite rounding.
    return np.floor(in_pixels(scene, *reproject(x, y, crs, earth_crs(scene)))[:, ::-1] + 1e-6)


def in_pixels(scene: Scene, x: Array, y: Array) -> Array:
    """Give (n, 2) columns and rows, with fractions, for points in the scene's CRS."""
    if scene.transform is None:
        return np.column_stack([x, -y if is_below_x_axis(y) else y])
    if scene.crs and scene.crs.is_geographic:  # Longitudes may run to 180 or to 360.
        middle = apply(scene.transform, scene.shape[1] / 2, scene.shape[0] / 2)[0]
        x = x - 360 * np.round((x - middle) / 360)
    return np.column_stack(apply(~scene.transform, x, y))


def locate_answers(on_scene: Callable[[Scene], Entries], scene: Scene) -> Entries:
    """Call `on_scene(scene)`, in a way that also finds map coordinates on a swath.

    A swath has a latitude and a longitude for each pixel instead of a transform. The answers are
    then found on a map grid, whose lookup table leads back to the swath's pixels.
    """
    try:
        return on_scene(scene)
    except NotGeoreferencedError:
        if scene.metadata.geolocation is None:
            raise
    lookup = scene.metadata.geolocation.lookup()
    blank = np.broadcast_to(np.uint8(0), lookup.shape)
    entries = on_scene(Scene(blank, transform=lookup.transform, crs=lookup.crs))
    pixels, inside = np.full(entries.pixels.shape, -1), are_inside(entries.pixels, lookup.shape)
    rows, columns = np.where(inside[:, None], entries.pixels, -1).astype(np.int64).T
    for row in np.unique(rows[inside]).tolist():
        line = np.vstack(lookup.indices(slice(row, row + 1)))
        pixels[rows == row] = line[:, columns[rows == row]].T
    return replace(entries, pixels=pixels)
