"""Where a map's pixels lie on the ground, and how large they are there."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Array
from .._io import Scene
from .._io.warp import reproject
from .gdal_env import gdal_env

WGS84 = "EPSG:4326"
_TRUE_TO_SCALE = 0.005  # UTM and national grids keep within this, and maps quote their areas.
_WGS84_RADII = 6378137.0, 6356752.314
_NODES = 129
_SWATH_NODES = 33
_REACH = 8
_STEP_METRES = 10.0


@dataclass(frozen=True)
class Georeference:
    transform: tuple[float, ...] | None = None
    """The six terms in rasterio's order."""
    crs: Any = None
    swath: Any = None
    """In place of those: the longitude and latitude of each pixel."""

    @classmethod
    def of(cls, scene: Scene | None) -> Georeference:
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
        return self.is_on_ground and abs(self.ellipsoid()[0] / 6.371e6 - 1) < 0.01

    def xy(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Map coordinates of points counted from the first pixel's outer corner."""
        a, b, c, d, e, f = self.transform or (1, 0, 0, 0, 1, 0)
        return a * columns + b * rows + c, d * columns + e * rows + f

    def ellipsoid(self) -> tuple[float, float]:
        """The two radii in metres."""
        with gdal_env():
            found = re.search(
                r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([^,]+),([^,\]]+)', self.crs.to_wkt()
            )
        radius, inverse_flattening = map(float, found.groups()) if found else (np.nan, 0)
        return radius, radius * (1 - 1 / inverse_flattening if inverse_flattening else 1)

    def nominal_area(self) -> float:
        """A pixel's square metres at the scale of the grid, or for degrees at the equator."""
        a, b, _, d, e, _ = self.transform or (0,) * 6
        with gdal_env():
            unit = self.crs.units_factor[1] * (self.ellipsoid()[0] if self.crs.is_geographic else 1)
        return float(abs(a * e - b * d) * unit**2)


@dataclass(frozen=True, eq=False)
class PixelAreas:
    """Square metres on the ground, measured on a lattice of pixels and interpolated between."""

    shape: tuple[int, ...]
    lattice: Array

    @classmethod
    def of(cls, georeference: Georeference, shape: tuple[int, ...]) -> PixelAreas | None:
        """None when the grid's unit is unknown."""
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
        """The area of each group in the rows that start at `top`. -1 is in no group."""
        flat = groups.ravel() + 1
        if self.lattice.size == 1:
            return np.asarray(np.bincount(flat, minlength=n_groups + 1)[1:] * self.lattice.item())
        areas = _stretch(self.lattice, np.arange(top, top + len(groups)), self.shape[0])
        areas = _stretch(areas.T, np.arange(self.shape[1]), self.shape[1]).T
        return np.bincount(flat, areas.ravel(), n_groups + 1)[1:]


def _stretch(nodes: Array, at: Array, length: int) -> Array:
    """Rows `at` of the `length` over which the rows of `nodes` are spread evenly."""
    position = at * ((len(nodes) - 1) / max(1, length - 1))
    before = position.astype(int)
    share = (position - before)[:, None]
    after = np.minimum(before + 1, len(nodes) - 1)
    return np.asarray(nodes[before] * (1 - share) + nodes[after] * share)


def _measure_grid(georeference: Georeference, shape: tuple[int, ...], n_nodes: int) -> Array:
    """Pixel areas from two short steps in space, to which poles and the date line are nothing."""
    axes = [np.linspace(0.5, length - 0.5, min(length, n_nodes)) for length in shape]
    rows, columns = np.meshgrid(*axes, indexing="ij")
    step = _STEP_METRES / georeference.nominal_area() ** 0.5
    offsets = step / 2 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])[:, :, None, None]
    x, y = georeference.xy(rows + offsets[0], columns + offsets[1])
    major, minor = georeference.ellipsoid()
    with gdal_env():
        is_angles, unit = georeference.crs.is_geographic, georeference.crs.units_factor[1]
    if is_angles:
        longitude, latitude = x * unit, y * unit
    else:
        angles = f"+proj=longlat +a={major!r} +b={minor!r}"
        longitude, latitude = np.radians(reproject(x, y, georeference.crs, angles))
    return np.asarray(_spanned_area(longitude, latitude, major, minor) / step**2)


def _measure_swath(swath: Any, shape: tuple[int, ...]) -> Array:
    """Pixel areas from the places of neighbours, far enough apart to outweigh rounding."""
    rows, columns = (np.linspace(0, n - 1, min(n, _SWATH_NODES)).round().astype(int) for n in shape)
    left, right = np.maximum(columns - _REACH, 0), np.minimum(columns + _REACH, shape[1] - 1)
    lattice = []
    for row in rows.tolist():
        top, bottom = max(row - _REACH, 0), min(row + _REACH, shape[0] - 1)
        x, y = (
            np.radians(
                [each[0, columns], each[-1, columns], each[row - top, left], each[row - top, right]]
            )
            for each in swath.centres(slice(top, bottom + 1), slice(0, shape[1]))
        )
        lattice.append(_spanned_area(x, y, *_WGS84_RADII) / ((bottom - top) * (right - left)))
    return np.array(lattice)


def _spanned_area(longitude: Array, latitude: Array, major: float, minor: float) -> Array:
    """Of the parallelogram on two steps: between the first two points, and the last two."""
    cos, sin = np.cos(latitude), np.sin(latitude)
    points = np.stack(
        [major**2 * cos * np.cos(longitude), major**2 * cos * np.sin(longitude), minor**2 * sin], -1
    )
    points /= np.hypot(major * cos, minor * sin)[..., None]
    spanned = np.cross(points[0] - points[1], points[2] - points[3])
    return np.asarray(np.linalg.norm(spanned, axis=-1))
