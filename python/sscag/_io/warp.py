"""Laying one raster on the pixels of another: by place if both have one, else pixel for pixel."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import require
from .._base.types import Array
from .offline import offline
from .resampling import Locator, Scaled, pixel_centres, pixel_indices
from .scene import Scene

_LATTICE = 16
_TOLERANCE = 0.01  # Of a source pixel.
_PROBES = 96


class NoOverlapError(ValueError):
    """Two rasters that share no ground."""


@dataclass(frozen=True, eq=False)
class _Grid:
    transform: Any
    crs: Any
    shape: tuple[int, ...]

    def position(self, x: Array, y: Array, crs: Any) -> Array:
        """The rows and columns of points, stacked."""
        x, y = reproject(x, y, crs, self.crs)
        if self.crs and self.crs.is_geographic:  # Longitudes may run to 180 or to 360.
            middle = apply(self.transform, self.shape[1] / 2, self.shape[0] / 2)[0]
            x = x - 360 * np.round((x - middle) / 360)
        return np.stack(apply(~self.transform, x, y)[::-1])


@dataclass(frozen=True, eq=False)
class _Warped:
    """Between any two grids. PROJ is slow, so it is interpolated wherever that is accurate.

    The lattice is fixed to the grid, and so a pixel's answer does not depend on the window.
    """

    own: _Grid
    other: _Grid

    def __call__(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        down, across = pixel_centres(rows, cols)
        i, j = (down[:, 0] // _LATTICE).astype(int), (across[0] // _LATTICE).astype(int)
        y = np.arange(i[0], i[-1] + 2)[:, None] * _LATTICE
        x = np.arange(j[0], j[-1] + 2)[None] * _LATTICE
        i, j = i - i[0], j - j[0]
        nodes = self.exact(y, x)
        middles = self.exact(y[:-1] + _LATTICE / 2, x[:, :-1] + _LATTICE / 2)
        edges = self.exact(y[:-1], x[:, :-1] + _LATTICE / 2)
        tops, bottoms = (
            (each[..., :-1] + each[..., 1:]) / 2 for each in (nodes[:, :-1], nodes[:, 1:])
        )
        error = np.maximum(np.abs((tops + bottoms) / 2 - middles), np.abs(tops - edges))
        is_rough = ~(error < _TOLERANCE).all(axis=0)
        lines = nodes[:, :, j] + np.diff(nodes, axis=2)[:, :, j] * (across / _LATTICE % 1)
        found = lines[:, i] + np.diff(lines, axis=1)[:, i] * (down / _LATTICE % 1)
        if is_rough.any():
            r, c = np.nonzero(is_rough[i][:, j])
            found[:, r, c] = self.exact(down[r, 0], across[0, c])
        return found[0], found[1]

    def exact(self, down: Array, across: Array) -> Array:
        x, y = apply(self.own.transform, across, down)
        return self.other.position(x, y, self.own.crs)


@dataclass(frozen=True, eq=False)
class _FromSwath:
    geolocation: Any
    other: _Grid

    def __call__(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        x, y = self.geolocation.centres(rows, cols)
        found = self.other.position(x, y, self.geolocation.crs)
        return found[0], found[1]


def apply(transform: Any, x: Any, y: Any) -> tuple[Array, Array]:
    """An affine transform of points. Its own operator differs between the library's versions."""
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def earth_crs(scene: Scene) -> Any:
    """The scene's CRS, unless it is a local one that cannot be converted."""
    crs = scene.crs
    return crs if crs and (crs.is_projected or crs.is_geographic) else None


def is_located_swath(scene: Scene) -> bool:
    return scene.transform is None and getattr(scene.metadata.geolocation, "has_centres", False)


def has_common_place(scene: Scene, other: Scene) -> bool:
    """Whether `other` can be laid on `scene` by place."""
    if other.transform is None:
        return False
    return scene.transform is not None or (is_located_swath(scene) and bool(earth_crs(other)))


def reproject(x: Array, y: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """Points in another CRS, NaN where they have no place in it. No CRS means the same one."""
    if not source or not target or source == target:
        return x, y
    warp = require("rasterio.warp", "files", "Converting coordinates")
    rasterio = require("rasterio", "files", "Converting coordinates")
    x, y = np.broadcast_arrays(x, y)
    points = np.stack([x.ravel(), y.ravel()])
    found = np.full(points.shape, np.nan)
    known = np.flatnonzero(np.isfinite(points).all(axis=0))
    pending = np.array_split(known, len(known) // 65536 + 1)
    with offline():
        while pending:
            part = pending.pop()
            try:
                found[:, part] = warp.transform(source, target, *points[:, part].tolist())
            except rasterio._err.CPLE_BaseError:  # One bad point fails the whole call.
                pending += np.array_split(part, min(len(part), 8)) if len(part) > 1 else []
    found[:, ~np.isfinite(found).all(axis=0)] = np.nan
    return found[0].reshape(x.shape), found[1].reshape(x.shape)


def locate(
    scene: Scene, other: Scene, names: tuple[str, str], assume: Callable[[str], None]
) -> tuple[Locator, float]:
    """Where the pixels of `scene` lie in `other`, and about what share of them it covers.

    `names` are theirs in messages, and `assume` is told whatever had to be guessed.
    """
    locator = _by_place(scene, other)
    if locator is None:
        return _pixel_for_pixel(scene, other, names, assume), 1.0
    if share := _covered(scene, other, locator):
        return locator, share
    problem = (
        f"{sentence(names[1])} ({extent_of(other)}) does not overlap {names[0]} "
        f"({extent_of(scene)})"
    )
    is_certain = earth_crs(other) and (earth_crs(scene) or scene.transform is None)
    if is_certain or scene.shape[:2] != other.shape[:2]:
        raise NoOverlapError(f"{problem}. Check that they belong together, and their CRS.")
    assume(f"{problem}. A CRS is missing and the sizes agree: matched them pixel for pixel.")
    return Scaled(), 1.0


def extent_of(scene: Scene) -> str:
    if scene.transform is None:
        return "a swath"
    x, y = corners(scene)
    return describe_bounds((x.min(), y.min(), x.max(), y.max()), scene.crs)


def describe_bounds(bounds: Any, crs: Any) -> str:
    system = crs.to_string()[:40] if crs else "no CRS"
    return "x {0:.8g} to {2:.8g}, y {1:.8g} to {3:.8g}, ".format(*bounds) + system


def corners(scene: Scene) -> tuple[Array, Array]:
    height, width = scene.shape[:2]
    return apply(scene.transform, np.array([0, width, width, 0]), np.array([0, 0, height, height]))


def sentence(text: str) -> str:
    return f"T{text[1:]}" if text.startswith("the ") else text


def _by_place(scene: Scene, other: Scene) -> Locator | None:
    if not has_common_place(scene, other):
        return None
    grid = _Grid(other.transform, earth_crs(other), other.shape)
    if scene.transform is None:
        return _FromSwath(scene.metadata.geolocation, grid)
    own = _Grid(scene.transform, earth_crs(scene), scene.shape)
    warped = _Warped(own, grid)
    if own.crs and grid.crs and own.crs != grid.crs:
        return warped
    (a, b, c), (d, e, f), _ = _matrix(~other.transform) @ _matrix(scene.transform)
    scaled, (height, width) = Scaled((f, e), (c, a)), scene.shape[:2]
    # The far corners show a rotation, and longitudes that wrap.
    down, across = np.array([0.5, height - 0.5])[:, None], np.array([0.5, width - 0.5])
    expected = np.broadcast_arrays(f + e * down, c + a * across)
    is_parallel = abs(b) * height + abs(d) * width < 1e-4
    return (
        scaled
        if is_parallel and np.allclose(warped.exact(down, across), expected, 0, 1e-3)
        else warped
    )


def _pixel_for_pixel(
    scene: Scene, other: Scene, names: tuple[str, str], assume: Callable[[str], None]
) -> Locator:
    if scene.shape[:2] != other.shape[:2]:
        hint = " One may be transposed." if scene.shape[:2] == other.shape[1::-1] else ""
        raise ValueError(
            f"{sentence(names[1])} has shape {other.shape[:2]}, but {names[0]} has "
            f"{scene.shape[:2]} pixels. They must cover the same pixels, unless both have a "
            f"place on the map.{hint}"
        )
    if scene.metadata.is_flipped == other.metadata.is_flipped:
        return Scaled()
    if (
        other.metadata.is_flipped
        or any(other.metadata.dimension_names)
        or other.format.startswith(("netCDF", "HDF5", "Zarr"))
    ):
        return Scaled(rows=(scene.shape[0], -1))
    # An array or a picture is as likely to come from the turned scene or its map.
    assume(
        f"The rows of {names[0]} are stored from south to north and were turned, but {names[1]} "
        "has no place: took it to be north up, like the map. If it is in the stored order, flip "
        "its rows or give it as netCDF or a DataArray."
    )
    return Scaled()


def _covered(scene: Scene, other: Scene, locator: Locator) -> float:
    height, width = scene.shape[:2]
    if isinstance(locator, Scaled):
        found = map(pixel_indices, locator(slice(0, height), slice(0, width)), other.shape)
        return math.prod(float(np.mean(indices >= 0)) for indices in found)
    if isinstance(locator, _Warped):
        rows, columns = map(pixel_indices, locator.exact(*_probes(scene)), other.shape)
        if share := float(np.mean((rows >= 0) & (columns >= 0))):
            return share
        # A small raster can lie between the probes.
        back = _Warped(locator.other, locator.own).exact(*_probes(other))
        rows, columns = map(pixel_indices, back, scene.shape)
        return float(((rows >= 0) & (columns >= 0)).any()) / _PROBES**2
    count, step = 0, max(1, (1 << 18) // width)
    for top in range(0, height, step):
        found = locator(slice(top, min(top + step, height)), slice(0, width))  # type: ignore[assignment]
        rows, columns = map(pixel_indices, found, other.shape)
        count += int(np.count_nonzero((rows >= 0) & (columns >= 0)))
    return count / (height * width)


def _matrix(transform: Any) -> Array:
    return np.reshape((*transform[:6], 0, 0, 1), (3, 3))


def _probes(scene: Scene) -> tuple[Array, Array]:
    down, across = (np.linspace(0.5, n - 0.5, min(n, _PROBES)) for n in scene.shape[:2])
    return down[:, None], across[None]
