"""A reduced copy of a map, with the frame, ticks and scale bar that any drawing of it needs.

The figure that matplotlib draws and the picture in an HTML report both start from here.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from .._base.legend import Legend
from .._base.types import Array, Raster
from .cluster_map import ClusterMap
from .gdal_env import gdal_env
from .map_geometry import Georeference, measure_classes

LONGEST_SIDE = 1600
_SCALE_BAR_SHARE = 0.3  # The bar takes at most this much of the frame's width.


@dataclass(frozen=True, eq=False)
class MapPicture:
    """Every `step`-th row and column of a map, with its legend and georeferencing."""

    ids: Array
    """The ids of the kept pixels, with -1 for no class."""
    step: int
    shape: tuple[int, ...]
    """The rows and columns of the whole map."""
    legend: Legend
    sizes: Array
    """The pixels of each class in the whole map."""
    areas: Array
    """The square metres of each class in the whole map, or NaN."""
    georeference: Georeference

    @classmethod
    def of(
        cls,
        labels: Raster,
        legend: Legend,
        sizes: Array,
        areas: Array,
        georeference: Georeference,
        longest_side: int = LONGEST_SIDE,
    ) -> MapPicture:
        """Reduce (rows, columns) ids to at most `longest_side` pixels each way."""
        step = math.ceil(max(labels.shape) / longest_side)
        ids = every_nth_pixel(labels, step).astype(np.int32, copy=False)
        return cls(ids, step, labels.shape, legend, sizes, areas, georeference)

    @classmethod
    def of_map(cls, clusters: ClusterMap, longest_side: int = LONGEST_SIDE) -> MapPicture:
        """Reduce the map of a result."""
        labels, georeference = clusters.label_raster(), clusters.georeference
        areas = measure_classes(georeference, labels, clusters.sizes)
        return cls.of(labels, clusters.legend, clusters.sizes, areas, georeference, longest_side)

    def rgba(self) -> Array:
        """Paint the picture as (rows, columns, 4) bytes, transparent where there is no class."""
        return paint(self.ids, self.legend.colors)

    def png(self) -> bytes:
        """Encode the picture as a PNG file, which needs no imaging library."""
        rgba = self.rgba()
        height, width = rgba.shape[:2]
        # Each line of a PNG starts with the number of its filter, which is 0 for none.
        lines = np.pad(rgba.reshape(height, -1), ((0, 0), (1, 0)))
        chunks = (
            b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
            b"IDAT" + zlib.compress(lines.tobytes()),
            b"IEND",
        )
        return b"\x89PNG\r\n\x1a\n" + b"".join(
            struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
            for chunk in chunks
        )


@dataclass(frozen=True)
class MapFrame:
    """The rectangle of map coordinates around a map, or of columns and rows if it has no grid."""

    left: float
    right: float
    bottom: float
    top: float
    aspect: float
    """The frame's height over its width, when distances on the ground are true to scale."""
    metres_per_x_unit: float
    """At the centre of the frame. It is NaN if the scale is unknown."""
    x_title: str
    y_title: str
    crs_title: str

    @classmethod
    def of(cls, picture: MapPicture) -> MapFrame:
        """Frame a picture, with north up if it has a grid."""
        (height, width), georeference = picture.shape, picture.georeference
        if georeference.transform is None:
            return cls(0, width, height, 0, height / width, math.nan, "Column", "Row", "")
        x, y = georeference.xy(np.array([0, 0, height, height]), np.array([0, width, 0, width]))
        aspect, titles, crs_title = float(np.ptp(y) / np.ptp(x)), ("x", "y"), ""
        if georeference.is_on_ground:
            with gdal_env():
                crs_title, unit = _crs_title(georeference), georeference.crs.units_factor[0]
            unit = "m" if unit in ("metre", "meter") else unit
            titles = f"Easting ({unit})", f"Northing ({unit})"
            if georeference.crs.is_geographic:
                titles = "Longitude (°)", "Latitude (°)"
                aspect /= max(0.05, math.cos(math.radians(y.mean())))
        scale = georeference.metres_per_x_unit(x.mean(), y.mean())
        return cls(x.min(), x.max(), y.min(), y.max(), aspect, scale, *titles, crs_title)

    def scale_bar(self) -> tuple[float, str] | None:
        """Choose a round length. Give its share of the frame's width and its text, if known."""
        width = (self.right - self.left) * self.metres_per_x_unit
        if not width > 0:
            return None
        metres = _round_down(_SCALE_BAR_SHARE * width)
        return metres / width, f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"


def ticks(one_end: float, other_end: float, most: int) -> dict[float, str]:
    """Choose at most `most` round coordinates between two ends, and give each its text."""
    low, high = sorted((one_end, other_end))
    step = _round_down((high - low) / most)
    while math.floor(high / step) - math.ceil(low / step) + 1 > most:
        step = _round_down(2.6 * step)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    values = (i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1))
    return {value: f"{value:,.{decimals}f}" for value in values}


@dataclass(frozen=True)
class AreaUnit:
    """A unit in which a set of areas reads well."""

    name: str
    square_metres: float
    decimals: int

    @classmethod
    def for_areas(cls, areas: Array) -> AreaUnit:
        """Choose from the total of some areas in square metres. If it is NaN, choose pixels."""
        total = float(np.sum(areas))
        if not total > 0:
            return cls("pixels", 1, 0)
        name, size = ("km²", 1e6) if total >= 1e11 else ("ha", 1e4) if total >= 1e5 else ("m²", 1)
        return cls(name, size, max(0, 3 - math.floor(math.log10(total / size))))

    def number(self, square_metres: float, pixels: float) -> str:
        """Write an area, which is given both ways, without the unit's name."""
        value = pixels if self.name == "pixels" else square_metres / self.square_metres
        # A class that exists must not read as having no area.
        decimals = self.decimals if not 0 < value < 1 else -math.floor(math.log10(value))
        return f"{value:,.{max(decimals, self.decimals)}f}"


def every_nth_pixel(raster: Raster, step: int) -> Array:
    """Read every `step`-th row and column of a raster, one row at a time."""
    if step == 1:
        return np.asarray(raster[:])
    # Each row is copied, so that the pixels between those that are kept can be freed.
    rows = range(0, raster.shape[0], step)
    return np.concatenate([np.array(raster[row : row + 1][:, ::step]) for row in rows])


def paint(ids: Array, colors: Array) -> Array:
    """Give each id its colour, as RGBA bytes. The id -1 is transparent."""
    table = np.zeros((len(colors) + 1, 4), np.uint8)
    table[:-1, :3], table[:-1, 3] = colors, 255
    return np.asarray(table[ids])


def _round_down(value: float) -> float:
    """Give the largest number that is 1, 2 or 5 times a power of ten and at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max((digit * power for digit in (2, 5) if digit * power <= value), default=power)


def _crs_title(georeference: Georeference) -> str:
    wkt = georeference.crs.to_wkt()
    # A CRS that has no name is described by its projection.
    names = re.findall(r'(?:^\w+|PROJECTION|METHOD)\["([^"]*)"', wkt)
    title = next((name for name in names if name.lower() not in ("unknown", "unnamed", "")), "")
    code = re.search(r'(?:AUTHORITY|ID)\["(\w+)","?(\d+)"?\]\]$', wkt)
    return title.replace("_", " ") + (f" ({code[1]}:{code[2]})" if code else "")
