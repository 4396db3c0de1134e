"""Planet Tanager: HDF-EOS5, on a grid or as a swath."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..._base.types import Array, Raster
from ..conventions.assembly import scene_of
from ..formats.container import Container
from ..formats.georeference import from_gdal_terms, parse_crs
from ..scene import Scene
from .product_xml import number

_CUBE = re.compile(r"HDFEOS/(GRIDS|SWATHS)/HYP/Data Fields/(surface_reflectance|toa_radiance)")


@dataclass(frozen=True, eq=False)
class _HasData:
    """The mask of the pixels that the layer nodata_pixels does not flag."""

    flags: Raster

    def __call__(self, rows: slice, cols: slice) -> Array:
        clear: Array = self.flags[rows, cols, 0] != 1
        return clear


def read(container: Container, variable: str | None) -> Scene | None:
    """Read a Tanager cube with its wavelengths. Give None for any other file."""
    cubes = sorted(each.name for each in container.variables if _CUBE.fullmatch(each.name))
    cubes = [name for name in cubes if name.endswith(variable or "")]
    if not cubes:
        return None
    scene = scene_of(container, cubes[0], "bands,rows,columns")
    scene.format, scene.notes[0] = "Tanager", f"Read {cubes[0].rpartition('/')[2]}."
    scene.nodata = -9999.0 if scene.nodata is None else scene.nodata
    if "nodata_pixels" in scene.metadata.layers:
        scene.metadata.masks.append(_HasData(scene.metadata.layers["nodata_pixels"]().data))
    if "/GRIDS/" in cubes[0]:
        _georeference(scene, container)
    return scene


def _georeference(scene: Scene, container: Container) -> None:
    """Take the grid from the outer corners in HDF-EOS's structural metadata."""
    text = "".join(container.texts.get("HDFEOS INFORMATION/StructMetadata.0", ""))
    corners = [
        number(value)
        for key in ("UpperLeftPointMtrs", "LowerRightMtrs")
        for pair in re.findall(rf"{key}\s*=\s*\(([^,]*),([^)]*)\)", text)[:1]
        for value in pair
    ]
    if len(known := [value for value in corners if value is not None]) != 4:
        scene.notes.append("StructMetadata.0 gives no corners: maps are not georeferenced.")
        return
    left, top, right, bottom = known
    height, width = scene.shape[:2]
    scene.transform = from_gdal_terms(
        [left, (right - left) / width, 0, top, 0, (bottom - top) / height]
    )
    code = container.groups.get("HDFEOS/GRIDS/HYP", {}).get("epsgcode")
    if not code and (zone := re.search(r"ZoneCode\s*=\s*(-?)(\d+)", text)):
        code = (32700 if zone[1] else 32600) + int(zone[2])
    scene.crs = parse_crs(code, scene.notes) if code else None
