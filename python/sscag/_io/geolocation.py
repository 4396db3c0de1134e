"""Locates the pixels of a swath, and finds which of them each cell of a map grid shows.

A product may bring a geometric lookup table (GLT). Otherwise one is made from the latitudes and
longitudes by nearest-neighbour search in a k-d tree.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._base.types import Array
from .._base.values import missing_values
from .adapters import read_window
from .formats.container import normalize_name
from .formats.georeference import from_gdal_terms, parse_crs
from .lazy import LazyArray
from .scene import Scene, with_single_nodata
from .warp import apply, reproject

_MOST_CELLS_PER_PIXEL = 16
_POLAR_LATITUDE = 80
_QUERY_CELLS = 1 << 18


class Lookup(Protocol):
    """A map grid, with the pixel of a swath that each of its cells shows."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def transform(self) -> Any: ...

    @property
    def crs(self) -> Any: ...

    def indices(self, rows: slice) -> tuple[Array, Array]:
        """Give the swath's row and column for each cell in these rows of the map, or -1."""


@dataclass(frozen=True, eq=False)
class LookupTable:
    """The lookup table of a product. Its rows and columns count from 1, and 0 means empty."""

    rows: LazyArray
    columns: LazyArray
    swath_shape: tuple[int, ...]
    transform: Any
    crs: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape

    def indices(self, rows: slice) -> tuple[Array, Array]:
        box = slice(*rows.indices(self.shape[0])[:2]), slice(0, self.shape[1])
        down, across = (
            np.nan_to_num(each.read(box)).astype(np.int64) - 1 for each in (self.rows, self.columns)
        )
        is_empty = (down < 0) | (down >= self.swath_shape[0])
        is_empty |= (across < 0) | (across >= self.swath_shape[1])
        return np.where(is_empty, -1, down), np.where(is_empty, -1, across)


@dataclass(frozen=True, eq=False)
class Geolocation:
    """Where the pixels of a swath lie: by latitude and longitude, by a lookup table, or both."""

    shape: tuple[int, ...]
    arrays: tuple[Callable[[], Scene], Callable[[], Scene]] | None
    """The functions that open the layers of longitude and of latitude."""
    table: LookupTable | None = None

    @property
    def has_centres(self) -> bool:
        return self.arrays is not None

    @property
    def crs(self) -> Any:
        return parse_crs(4326, [])

    def centres(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        """Read a window's longitudes and latitudes, with NaN where they are unknown."""
        x, y = (_degrees(load(), rows, cols) for load in self.arrays or ())
        is_known = (np.abs(x) <= 360) & (np.abs(y) <= 90)
        return np.where(is_known, x, np.nan), np.where(is_known, y, np.nan)

    def lookup(self) -> Lookup:
        """Give the product's lookup table, or else compute one."""
        return self.table or _Nearest(
            *self.centres(slice(0, self.shape[0]), slice(0, self.shape[1]))
        )


class _Nearest:
    """A grid about as fine as the swath, whose cells show the nearest pixel that reaches them."""

    def __init__(self, x: Array, y: Array) -> None:
        from scipy.spatial import KDTree

        points = _on_sphere(x, y)
        down, across = _spacing(points, 0), _spacing(points, 1)
        down, across = (
            np.where(np.isnan(down), across, down),
            np.where(np.isnan(across), down, across),
        )
        reach = 0.55 * np.hypot(down, across)  # A little over half the diagonal of a pixel.
        known = np.isfinite(x) & (reach > 0)
        if not known.any():
            raise ValueError(
                "The scene's latitudes and longitudes are missing or all alike, so it cannot be "
                "put on a map grid. Leave out ortho= (--ortho)."
            )
        self.pixels, self.n_columns, self.reach = np.flatnonzero(known), x.shape[1], reach[known]
        self.tree = KDTree(points[known], balanced_tree=False)
        steps = [float(np.median(each[known])) for each in (down, across)]
        self._choose_grid(
            x[known], y[known], math.degrees(min(steps) or max(steps) or self.reach.min())
        )

    def _choose_grid(self, x: Array, y: Array, step: float) -> None:
        """Choose a CRS and a grid that covers the points, with cells of about `step` degrees."""
        if np.abs(y).max() > _POLAR_LATITUDE:
            self.crs = parse_crs(3413 if y.mean() > 0 else 3031, [])  # Polar stereographic.
            x, y = reproject(x, y, parse_crs(4326, []), self.crs)
            dx = dy = step * 111_000
        else:
            self.crs = parse_crs(4326, [])
            x = min((x + 180) % 360 - 180, x % 360, key=lambda each: round(np.ptp(each), 6))
            dx, dy = step / math.cos(math.radians(float(np.median(y)))), step
        n_cells = (np.ptp(x) / dx + 1) * (np.ptp(y) / dy + 1)
        coarser = max(1, math.sqrt(n_cells / (_MOST_CELLS_PER_PIXEL * max(len(x), 4096))))
        # A whole number of steps between the outer centres reproduces a regular grid.
        counts = [
            max(1, round(np.ptp(each) / (size * coarser))) for each, size in ((x, dx), (y, dy))
        ]
        dx, dy = float(np.ptp(x) / counts[0]) or dx, float(np.ptp(y) / counts[1]) or dy
        self.shape = counts[1] + 1, counts[0] + 1
        self.transform = from_gdal_terms([x.min() - dx / 2, dx, 0, y.max() + dy / 2, 0, -dy])

    def indices(self, rows: slice) -> tuple[Array, Array]:
        down, across = np.arange(self.shape[0])[rows] + 0.5, np.arange(self.shape[1]) + 0.5
        pixels = np.full((len(down), len(across)), -1)
        step, bound = max(1, _QUERY_CELLS // len(across)), np.quantile(self.reach, 0.999) * 1.5
        for top in range(0, len(down), step):
            x, y = apply(self.transform, across, down[top : top + step, None])
            cells = np.nan_to_num(_on_sphere(*reproject(x, y, self.crs, parse_crs(4326, []))))
            distance, nearest = self.tree.query(cells, distance_upper_bound=bound)
            nearest = nearest.clip(max=len(self.pixels) - 1)
            is_reached = distance <= self.reach[nearest]
            pixels[top : top + step] = np.where(is_reached, self.pixels[nearest], -1)
        return pixels // self.n_columns, np.where(pixels < 0, -1, pixels % self.n_columns)


def geolocate(scene: Scene, table: LookupTable | None = None) -> None:
    """Locate a scene that has no grid, by a lookup table or its latitude and longitude layers."""
    if scene.transform is not None or scene.metadata.geolocation is not None:
        return
    x, y = (
        next(
            (
                load
                for name, load in scene.metadata.layers.items()
                if re.fullmatch(names, normalize_name(name))
            ),
            None,
        )
        for names in (r"(nav|x)?lon(g|gitudes?|s)?(vnir)?", r"(nav|x)?lat(itudes?|s)?(vnir)?")
    )
    arrays = (x, y) if x and y else None
    if arrays or table:
        scene.metadata.geolocation = Geolocation(scene.shape[:2], arrays, table)
        source = "a lookup table" if table else "latitudes and longitudes"
        scene.notes = [note for note in scene.notes if "is a swath" not in note]
        scene.notes.append(
            f"The scene is a swath with {source}. To write the map on a map grid, add --ortho "
            "(ortho=True in save)."
        )


def _degrees(layer: Scene, rows: slice, cols: slice) -> Array:
    layer = with_single_nodata(layer)
    stored = read_window(layer.data, (rows, cols))[:, :, 0]
    scale, offset = layer.metadata.scale_offset or (1, 0)
    return np.where(
        missing_values(stored, layer.nodata), np.nan, stored.astype(float) * scale + offset
    )


def _on_sphere(x: Array, y: Array) -> Array:
    x, y = np.radians(x), np.radians(y)
    return np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], axis=-1)


def _spacing(points: Array, axis: int) -> Array:
    """Measure the distance to the nearer neighbour along an axis. The other may be a scan away."""
    steps = np.linalg.norm(np.diff(points, axis=axis, prepend=np.nan, append=np.nan), axis=2)
    steps = np.moveaxis(np.where(steps > 0, steps, np.nan), axis, 0)
    return np.moveaxis(np.fmin(steps[:-1], steps[1:]), 0, axis)
