"""Where a map's pixels lie on the ground, and how large they are there.

Areas are true areas on the ellipsoid. They are measured at a lattice of pixels and interpolated
bilinearly, unless the projection is so nearly true to scale that all pixels count alike.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.rasters import strips
from .._base.types import Array, Raster
from .._io import Scene
from .._io.warp import apply, reproject
from .gdal_env import gdal_env

# UTM and national grids distort areas by less than this, and users expect their nominal areas.
_TRUE_TO_SCALE = 0.005
_WGS84_RADII = 6378137.0, 6356752.314
_NODES = 129
_SWATH_NODES = 33
_SWATH_STEP_PIXELS = 8
_STEP_METRES = 10.0


@dataclass(frozen=True)
class Georeference:
    """A map's georeferencing. Any part of it may be unknown."""

    transform: tuple[float, ...] | None = None
    """The six terms in rasterio's order."""
    crs: Any = None
    swath: Any = None
    """The longitude and latitude of each pixel, for a map that is on no grid."""

    @classmethod
    def of(cls, scene: Scene | None) -> Georeference:
        """Take the georeferencing of a scene."""
        if scene is None:
            return cls()
        terms = None if scene.transform is None else tuple(map(float, tuple(scene.transform)[:6]))
        swath = scene.metadata.geolocation
        return cls(terms, scene.crs or None, swath if swath and swath.has_centres else None)

    @property
    def is_on_ground(self) -> bool:
        """Whether pixels have a longitude and latitude, on whichever planet."""
        has_both = self.transform is not None and self.crs is not None
        return has_both and bool(self.crs.is_projected or self.crs.is_geographic)

    @property
    def is_on_earth(self) -> bool:
        """Whether pixels have a longitude and latitude on an ellipsoid of the Earth's size."""
        return self.is_on_ground and abs(self.ellipsoid()[0] / 6.371e6 - 1) < 0.01

    @property
    def transform_or_identity(self) -> tuple[float, ...]:
        """The transform, or for a map with no grid the one that keeps columns and rows."""
        return self.transform or (1, 0, 0, 0, 1, 0)

    def xy(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Give the map coordinates of points, counted in pixels from the map's first corner."""
        return apply(self.transform_or_identity, columns, rows)

    def ellipsoid(self) -> tuple[float, float]:
        """Give the equatorial and the polar radius of the CRS, in metres."""
        with gdal_env():
            found = re.search(
                r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([^,]+),([^,\]]+)', self.crs.to_wkt()
            )
        radius, inverse_flattening = map(float, found.groups()) if found else (np.nan, 0)
        return radius, radius * (1 - 1 / inverse_flattening if inverse_flattening else 1)

    def nominal_area(self) -> float:
        """Give a pixel's square metres at the grid's scale, or for degrees at the equator."""
        a, b, _, d, e, _ = self.transform or (0,) * 6
        with gdal_env():
            unit = self.crs.units_factor[1] * (self.ellipsoid()[0] if self.crs.is_geographic else 1)
        return float(abs(a * e - b * d) * unit**2)

    def metres_per_x_unit(self, x: float, y: float) -> float:
        """Measure a unit of the x coordinate on the ground at a point. It is NaN if unknown."""
        if not self.is_on_ground:
            return np.nan
        a, b, _, d, e, _ = self.transform or (0,) * 6
        nominal = (self.nominal_area() / abs(a * e - b * d)) ** 0.5
        step = _STEP_METRES / nominal
        ends = _geocentric(
            *_angles(self, np.array([x, x + step]), np.array([y, y])), *self.ellipsoid()
        )
        measured = float(np.linalg.norm(ends[1] - ends[0]) / step)
        return float(nominal if abs(measured / nominal - 1) < _TRUE_TO_SCALE else measured)


@dataclass(frozen=True, eq=False)
class PixelAreas:
    """Square metres on the ground, measured on a lattice of pixels and interpolated between."""

    shape: tuple[int, ...]
    lattice: Array

    @classmethod
    def of(cls, georeference: Georeference, shape: tuple[int, ...]) -> PixelAreas | None:
        """Measure the pixels of a map of `shape`. Give None if the grid's unit is unknown."""
        if georeference.is_on_ground and (nominal := georeference.nominal_area()) > 0:
            errors = np.abs(_measure_grid(georeference, shape, 5) / nominal - 1)
            if georeference.crs.is_projected and (errors < _TRUE_TO_SCALE).all():
                return cls(shape, np.full((1, 1), nominal))
            lattice = _measure_grid(georeference, shape, _NODES)
        elif georeference.swath is not None and min(shape) > 1:
            lattice = _measure_swath(georeference.swath, shape)
        else:
            return None
        if (unknown := np.isnan(lattice)).all():
            return None
        if unknown.any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
            lattice = lattice[tuple(nearest)]
        return cls(shape, lattice)

    def totals(self, groups: Array, top: int, n_groups: int) -> Array:
        """Sum the area of each group in a strip of rows that starts at `top`. -1 is no group."""
        flat = groups.ravel() + 1
        if self.lattice.size == 1:
            return np.asarray(np.bincount(flat, minlength=n_groups + 1)[1:] * self.lattice.item())
        return np.bincount(flat, self._strip(top, len(groups)).ravel(), n_groups + 1)[1:]

    def class_areas(self, labels: Raster, sizes: Array) -> Array:
        """Give the area of each class of a whole map, whose pixel counts are `sizes`."""
        if self.lattice.size == 1:
            return np.asarray(sizes * self.lattice.item())
        parts = (self.totals(strip, top, len(sizes)) for top, strip in strips(labels))
        return sum(parts, np.zeros(len(sizes)))

    def at(self, top: int, height: int, positions: Array) -> Array:
        """Give the areas at some row-major positions within a strip of rows."""
        if self.lattice.size == 1:
            return np.full(len(positions), self.lattice.item())
        return np.asarray(self._strip(top, height).ravel()[positions])

    def _strip(self, top: int, height: int) -> Array:
        areas = _interpolate_rows(self.lattice, np.arange(top, top + height), self.shape[0])
        return _interpolate_rows(areas.T, np.arange(self.shape[1]), self.shape[1]).T


def measure_classes(georeference: Georeference, labels: Raster, sizes: Array) -> Array:
    """Give each class's square metres, or NaN if the map's scale is unknown.

    `sizes` has the number of pixels of each class.
    """
    pixel_areas = PixelAreas.of(georeference, labels.shape)
    if pixel_areas is None:
        return np.full(len(sizes), np.nan)
    return pixel_areas.class_areas(labels, sizes)


def _interpolate_rows(nodes: Array, at: Array, length: int) -> Array:
    """Interpolate the rows `at` of an array of `length` rows, from evenly spaced rows `nodes`."""
    position = at * ((len(nodes) - 1) / max(1, length - 1))
    before = position.astype(int)
    share = (position - before)[:, None]
    after = np.minimum(before + 1, len(nodes) - 1)
    return np.asarray(nodes[before] * (1 - share) + nodes[after] * share)


def _measure_grid(georeference: Georeference, shape: tuple[int, ...], n_nodes: int) -> Array:
    """Measure pixel areas from a short step along each axis.

    The steps are vectors in three dimensions, so the poles and the date line need no special care.
    """
    axes = [np.linspace(0.5, length - 0.5, min(length, n_nodes)) for length in shape]
    rows, columns = np.meshgrid(*axes, indexing="ij")
    step = _STEP_METRES / georeference.nominal_area() ** 0.5
    offsets = step / 2 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, :, None, None]
    x, y = georeference.xy(rows + offsets[0], columns + offsets[1])
    longitude, latitude = _angles(georeference, x, y)
    return np.asarray(_spanned_area(longitude, latitude, *georeference.ellipsoid()) / step**2)


def _angles(georeference: Georeference, x: Array, y: Array) -> tuple[Array, Array]:
    """Convert map coordinates to longitude and latitude in radians, on the map's ellipsoid."""
    with gdal_env():
        is_angles, unit = georeference.crs.is_geographic, georeference.crs.units_factor[1]
    if is_angles:
        return x * unit, y * unit
    major, minor = georeference.ellipsoid()
    with gdal_env() as rasterio:
        angles = rasterio.crs.CRS.from_proj4(f"+proj=longlat +a={major!r} +b={minor!r}")
    longitude, latitude = np.radians(reproject(x, y, georeference.crs, angles))
    return longitude, latitude


def _measure_swath(swath: Any, shape: tuple[int, ...]) -> Array:
    """Measure pixel areas from the coordinates of pixels far enough apart to outweigh rounding."""
    rows, columns = (np.linspace(0, n - 1, min(n, _SWATH_NODES)).round().astype(int) for n in shape)
    left, right = (
        np.maximum(columns - _SWATH_STEP_PIXELS, 0),
        np.minimum(columns + _SWATH_STEP_PIXELS, shape[1] - 1),
    )
    lattice = []
    for row in rows.tolist():
        top, bottom = max(row - _SWATH_STEP_PIXELS, 0), min(row + _SWATH_STEP_PIXELS, shape[0] - 1)
        x, y = (
            np.radians(
                [each[0, columns], each[-1, columns], each[row - top, left], each[row - top, right]]
            )
            for each in swath.centres(slice(top, bottom + 1), slice(0, shape[1]))
        )
        lattice.append(_spanned_area(x, y, *_WGS84_RADII) / ((bottom - top) * (right - left)))
    return np.array(lattice)


def _spanned_area(longitude: Array, latitude: Array, major: float, minor: float) -> Array:
    """Give the area of the parallelogram whose sides join points 0 and 1, and points 2 and 3."""
    points = _geocentric(longitude, latitude, major, minor)
    spanned = np.cross(points[0] - points[1], points[2] - points[3])
    return np.asarray(np.linalg.norm(spanned, axis=-1))


def _geocentric(longitude: Array, latitude: Array, major: float, minor: float) -> Array:
    """Give the geocentric x, y and z, on a last axis, of points on an ellipsoid."""
    cos, sin = np.cos(latitude), np.sin(latitude)
    points = np.stack(
        [major**2 * cos * np.cos(longitude), major**2 * cos * np.sin(longitude), minor**2 * sin], -1
    )
    return np.asarray(points / np.hypot(major * cos, minor * sin)[..., None])
