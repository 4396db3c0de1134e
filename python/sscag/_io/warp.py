"""Matches the pixels of two rasters: by georeferencing if both have it, else pixel for pixel.

`locate` gives a `Locator`, with which `resampling.Resampled` does nearest-neighbour warping.
Between coordinate systems the positions come from PROJ, through pyproj.

`rasterio.warp.reproject` is not used, because GDAL interpolates between the ends of each line of
the requested window. A pixel's value would then depend on the size of the tiles.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._base.errors import require
from .._base.types import Array
from .resampling import Locator, Scaled, pixel_centres, pixel_indices
from .scene import Scene

_NODE_SPACING = 16  # Pixels between the nodes whose positions PROJ computes.
_TOLERANCE = 0.01  # The largest error of interpolation, in pixels of the raster that is read.
_PROBES = 96  # Points along each axis, to estimate how far two rasters overlap.
_network_lock = threading.RLock()


class NoOverlapError(ValueError):
    """Raised when two georeferenced inputs have no ground in common."""


@dataclass(frozen=True, eq=False)
class _Grid:
    """A raster's affine transform, CRS and shape."""

    transform: Any
    crs: Any
    shape: tuple[int, ...]

    def position(self, x: Array, y: Array, crs: Any) -> Array:
        """Give the fractional rows and columns of points in `crs`, as one (2, ...) array."""
        x, y = reproject(x, y, crs, self.crs)
        if self.crs and self.crs.is_geographic:  # Longitudes may run to 180 or to 360.
            middle = apply(self.transform, self.shape[1] / 2, self.shape[0] / 2)[0]
            x = x - 360 * np.round((x - middle) / 360)
        return np.stack(apply(~self.transform, x, y)[::-1])


@dataclass(frozen=True, eq=False)
class _Warped:
    """A `Locator` of the pixels of the grid `target` in any `other` grid.

    PROJ is slow, so it transforms only a coarse mesh of nodes, between which positions are
    interpolated bilinearly. Cells in which that is inaccurate are transformed exactly. The mesh is
    fixed to the grid, so a pixel's position does not depend on the window.
    """

    target: _Grid
    other: _Grid

    def __call__(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        down, across = pixel_centres(rows, cols)
        cell_rows = (down[:, 0] // _NODE_SPACING).astype(int)
        cell_columns = (across[0] // _NODE_SPACING).astype(int)
        y = np.arange(cell_rows[0], cell_rows[-1] + 2)[:, None] * _NODE_SPACING
        x = np.arange(cell_columns[0], cell_columns[-1] + 2)[None] * _NODE_SPACING
        i, j = cell_rows - cell_rows[0], cell_columns - cell_columns[0]
        nodes = self.exact(y, x)

        # The error of a cell is measured at its centre, and at the middle of its top edge.
        centres = self.exact(y[:-1] + _NODE_SPACING / 2, x[:, :-1] + _NODE_SPACING / 2)
        top_edges = self.exact(y[:-1], x[:, :-1] + _NODE_SPACING / 2)
        halfway = (nodes[..., :-1] + nodes[..., 1:]) / 2
        tops, bottoms = halfway[:, :-1], halfway[:, 1:]
        error = np.maximum(np.abs((tops + bottoms) / 2 - centres), np.abs(tops - top_edges))
        is_rough = ~(error < _TOLERANCE).all(axis=0)

        lines = nodes[:, :, j] + np.diff(nodes, axis=2)[:, :, j] * (across / _NODE_SPACING % 1)
        found = lines[:, i] + np.diff(lines, axis=1)[:, i] * (down / _NODE_SPACING % 1)
        if is_rough.any():
            r, c = np.nonzero(is_rough[i][:, j])
            found[:, r, c] = self.exact(down[r, 0], across[0, c])
        return found[0], found[1]

    def exact(self, down: Array, across: Array) -> Array:
        """Transform fractional rows and columns of `target` to those of `other`, with PROJ."""
        x, y = apply(self.target.transform, across, down)
        return self.other.position(x, y, self.target.crs)


@dataclass(frozen=True, eq=False)
class _FromSwath:
    """A `Locator` of a swath's pixels, each of which has a longitude and latitude, in a grid."""

    geolocation: Any
    other: _Grid

    def __call__(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        x, y = self.geolocation.centres(rows, cols)
        found = self.other.position(x, y, self.geolocation.crs)
        return found[0], found[1]


def apply(transform: Any, x: Any, y: Any) -> tuple[Array, Array]:
    """Apply an affine transform to arrays of points, which not every version of `affine` can do."""
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def earth_crs(scene: Scene) -> Any:
    """Give the scene's CRS, or None if it has none or a local one that cannot be converted."""
    crs = scene.crs
    return crs if crs and (crs.is_projected or crs.is_geographic) else None


def is_located_swath(scene: Scene) -> bool:
    """Tell whether a scene has no map grid, but has the coordinates of each pixel."""
    return scene.transform is None and getattr(scene.metadata.geolocation, "has_centres", False)


def can_be_warped(scene: Scene, other: Scene) -> bool:
    """Tell whether `other` can be warped onto `scene` by their georeferencing."""
    if other.transform is None:
        return False
    return scene.transform is not None or (is_located_swath(scene) and bool(earth_crs(other)))


def load_pyproj() -> Any:
    """Import pyproj, or say which extra brings it."""
    return require("pyproj", "files", "Converting coordinates")


def reproject(x: Array, y: Array, source: Any, target: Any) -> tuple[Array, Array]:
    """Convert points from one CRS to another, without using the network.

    Each CRS is rasterio's, or a code such as "EPSG:4326". x is the easting or the longitude,
    whatever order the CRS declares. Points outside the domain of either CRS become NaN. If either
    CRS is None, the points are returned as they are.
    """
    if not source or not target or source == target:
        return x, y
    x, y = np.broadcast_arrays(x, y)
    found = np.full((2, x.size), np.nan)
    systems = [
        crs if isinstance(crs, str) else crs.to_wkt(version="WKT2_2019") for crs in (source, target)
    ]
    # ProjError means that no conversion exists, as between two planets.
    with _no_grid_downloads(), suppress(load_pyproj().exceptions.ProjError):
        # pyproj takes an array of one point for a number, which NumPy deprecates.
        points = (x.item(), y.item()) if x.size == 1 else (x.ravel(), y.ravel())
        found[0], found[1] = _transformer(*systems).transform(*points)
    found[:, ~np.isfinite(found).all(axis=0)] = np.nan
    return found[0].reshape(x.shape), found[1].reshape(x.shape)


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    return load_pyproj().Transformer.from_crs(source, target, always_xy=True)


@contextmanager
def _no_grid_downloads() -> Iterator[None]:
    """Stop pyproj from fetching datum grids, as it would in conda's environments."""
    network = load_pyproj().network
    with _network_lock:
        if network.is_network_enabled():
            network.set_network_enabled(False)
            try:
                yield
            finally:
                network.set_network_enabled(True)
            return
    yield


def locate(
    scene: Scene, other: Scene, names: tuple[str, str], assume: Callable[[str], None]
) -> tuple[Locator, float]:
    """Find where the pixels of `scene` lie in `other`.

    Parameters
    ----------
    scene, other : Scene
        The raster whose grid is wanted, and the raster that is to be read on that grid.
    names : (str, str)
        What messages call the two, such as ("the scene", "the mask").
    assume : callable
        Called with a message for anything that had to be guessed.

    Returns
    -------
    locator : Locator
        Gives the positions in `other` for any window of `scene`.
    fraction : float
        About how much of `scene` is covered by `other`, from 0 to 1.

    Raises
    ------
    NoOverlapError
        If both are georeferenced and do not overlap.
    ValueError
        If they must be matched pixel for pixel, and their sizes differ.
    """
    locator = _by_georeferencing(scene, other)
    if locator is None:
        return _pixel_for_pixel(scene, other, names, assume), 1.0
    if fraction := _covered_fraction(scene, other, locator):
        return locator, fraction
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
    """Describe a scene's bounds and CRS, for a message."""
    if scene.transform is None:
        return "a swath"
    x, y = corners(scene)
    return describe_bounds((x.min(), y.min(), x.max(), y.max()), scene.crs)


def describe_bounds(bounds: Any, crs: Any) -> str:
    """Describe (left, bottom, right, top) and their CRS, for a message."""
    system = crs.to_string()[:40] if crs else "no CRS"
    return "x {0:.8g} to {2:.8g}, y {1:.8g} to {3:.8g}, ".format(*bounds) + system


def corners(scene: Scene) -> tuple[Array, Array]:
    """Give the map coordinates (x, y) of a scene's four outer corners."""
    height, width = scene.shape[:2]
    return apply(scene.transform, np.array([0, width, width, 0]), np.array([0, 0, height, height]))


def sentence(text: str) -> str:
    """Capitalise a name such as "the mask" to start a sentence. A file's name stays as it is."""
    return f"T{text[1:]}" if text.startswith("the ") else text


def _by_georeferencing(scene: Scene, other: Scene) -> Locator | None:
    """Give the cheapest accurate locator, or None if either raster is not georeferenced."""
    if not can_be_warped(scene, other):
        return None
    grid = _Grid(other.transform, earth_crs(other), other.shape)
    if scene.transform is None:
        return _FromSwath(scene.metadata.geolocation, grid)
    target = _Grid(scene.transform, earth_crs(scene), scene.shape)
    warped = _Warped(target, grid)
    if target.crs and grid.crs and target.crs != grid.crs:
        return warped
    (a, b, c), (d, e, f), _ = _matrix(~other.transform) @ _matrix(scene.transform)
    scaled, (height, width) = Scaled((f, e), (c, a)), scene.shape[:2]
    # Scaling is enough unless the corners disagree, as with a rotation or longitudes that wrap.
    down, across = np.array([0.5, height - 0.5])[:, None], np.array([0.5, width - 0.5])
    expected = np.broadcast_arrays(f + e * down, c + a * across)
    is_parallel = abs(b) * height + abs(d) * width < 1e-4
    if is_parallel and np.allclose(warped.exact(down, across), expected, rtol=0, atol=1e-3):
        return scaled
    return warped


def _pixel_for_pixel(
    scene: Scene, other: Scene, names: tuple[str, str], assume: Callable[[str], None]
) -> Locator:
    """Match two rasters of one size by row and column, allowing for rows that were flipped.

    If `scene` was cropped to an area, `other` may have the size that it had before.
    """
    n_rows, top, left = scene.shape[0], 0, 0
    if (crop := scene.metadata.crop) and other.shape[:2] == crop.whole_shape:
        n_rows, top, left = crop.whole_shape[0], crop.rows.start, crop.columns.start
    elif scene.shape[:2] != other.shape[:2]:
        hint = " One may be transposed." if scene.shape[:2] == other.shape[1::-1] else ""
        raise ValueError(
            f"{sentence(names[1])} has shape {other.shape[:2]}, but {names[0]} has "
            f"{scene.shape[:2]} pixels. They must cover the same pixels, unless both are "
            f"georeferenced.{hint}"
        )
    if scene.metadata.is_flipped == other.metadata.is_flipped:
        return Scaled((top, 1), (left, 1))
    if (
        other.metadata.is_flipped
        or any(other.metadata.dimension_names)
        or other.format.startswith(("netCDF", "HDF5", "Zarr"))
    ):
        return Scaled((n_rows - top, -1), (left, 1))
    # An array or a picture does not say whether it follows the stored or the flipped rows.
    assume(
        f"The rows of {names[0]} are stored from south to north and were turned, but {names[1]} "
        "is not georeferenced: took it to be north up, like the map. If it is in the stored order, "
        "flip its rows or give it as netCDF or a DataArray."
    )
    return Scaled((top, 1), (left, 1))


def _covered_fraction(scene: Scene, other: Scene, locator: Locator) -> float:
    """Estimate the fraction of the pixels of `scene` that lie inside `other`."""
    height, width = scene.shape[:2]
    if isinstance(locator, Scaled):
        found = map(pixel_indices, locator(slice(0, height), slice(0, width)), other.shape)
        return math.prod(float(np.mean(indices >= 0)) for indices in found)
    if isinstance(locator, _Warped):
        rows, columns = map(pixel_indices, locator.exact(*_probes(scene)), other.shape)
        if fraction := float(np.mean((rows >= 0) & (columns >= 0))):
            return fraction
        # A small raster can lie between the probes.
        back = _Warped(locator.other, locator.target).exact(*_probes(other))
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
    """Give the rows (n, 1) and columns (1, m) of points spread evenly over a scene."""
    down, across = (np.linspace(0.5, n - 0.5, min(n, _PROBES)) for n in scene.shape[:2])
    return down[:, None], across[None]
