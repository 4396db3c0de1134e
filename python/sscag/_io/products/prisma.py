"""PRISMA L1 and L2: a cube for each of two detectors, with bands in falling order."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array, Raster
from ..bands import widths_in_nanometres
from ..conventions.assembly import scene_of
from ..formats.container import Container, Variable
from ..formats.georeference import from_gdal_terms, parse_crs
from ..scene import Scene, add_warning
from ..stacks.selection import with_bands
from ..stacks.stacking import stack
from .product_xml import holds_counts, number, set_scale_offset

_CUBE = re.compile(r"HDFEOS/SWATHS/PRS_(L\w+)_HCO/Data Fields/(VNIR|SWIR)_Cube")
_PIXEL = 30
_CHECKED_VALUES = 1 << 21


@dataclass(frozen=True, eq=False)
class _HasSignal:
    """The mask of pixels that are not 0 in every band. A 0 in only some bands is a dark value."""

    cube: Raster

    def __call__(self, rows: slice, cols: slice) -> Array:
        n_bands, top = self.cube.shape[2], rows.indices(self.cube.shape[0])[0]
        shown: Array = self.cube[rows, cols, n_bands // 6] != 0
        step = max(1, _CHECKED_VALUES // (max(1, shown.shape[1]) * n_bands))
        for start in range(0, len(shown), step):
            if not (strip := shown[start : start + step]).all():
                strip[:] = self.cube[top + start : top + start + len(strip), cols].any(axis=2)
        return shown


def read(container: Container, variable: str | None) -> Scene | None:
    """Read the two detectors of a PRISMA file as one scene. Give None for any other file."""
    cubes = {
        match[2]: (match[1], each)
        for each in container.variables
        if (match := _CUBE.fullmatch(each.name))
    }
    if not cubes or variable is not None:
        return None
    names = sorted(cubes, reverse=True)
    level = cubes[names[0]][0]
    scene = stack([_detector(container, cubes[name][1], name.lower()) for name in names], names)
    if scene.wavelengths is not None:
        scene = with_bands(scene, np.argsort(scene.wavelengths, kind="stable"))
    scene.format, scene.metadata.files = f"PRISMA {level}", scene.metadata.files[:1]
    scene.notes = [
        *scene.metadata.warnings,
        f"Joined {' and '.join(names)} by rising wavelength, without their unused bands.",
    ]
    scene.notes.append(
        "To leave out cloud, add --mask-variable Cloud_Mask --mask-values 0"
        if "Cloud_Mask" in scene.metadata.layers
        else "The product has no cloud layer: give your own with --exclude."
    )
    scene.metadata.masks.append(_HasSignal(scene.data))
    x, y, code = (
        number(container.attributes.get(key))
        for key in ("productulcornereasting", "productulcornernorthing", "epsgcode")
    )
    if level == "L2D" and x is not None and y is not None:  # The centre of the first pixel.
        scene.transform = from_gdal_terms([x - _PIXEL / 2, _PIXEL, 0, y + _PIXEL / 2, 0, -_PIXEL])
        scene.crs = parse_crs(int(code), scene.notes) if code else None
    return scene


def _detector(container: Container, cube: Variable, name: str) -> Scene:
    """Read one detector's cube, without the unused bands, whose wavelength is 0."""
    scene, attributes = scene_of(container, cube, "rows,bands,columns"), container.attributes
    if holds_counts(scene):
        _set_gain(scene, container, name)
    centres = np.ravel(attributes.get(f"listcw{name}", ())).astype(float)
    if len(centres) != scene.shape[2] or not (centres > 0).any():
        return scene
    scene.wavelengths = centres
    scene.fwhm = widths_in_nanometres(attributes.get(f"listfwhm{name}", ()), centres, centres)
    return with_bands(scene, np.flatnonzero(centres > 0))


def _set_gain(scene: Scene, container: Container, name: str) -> None:
    """Set a detector's gain: L2 states the range of its values, and L1 a divisor."""
    low, high, divisor, offset = (
        number(container.attributes.get(key))
        for key in (f"l2scale{name}min", f"l2scale{name}max", f"scalefactor{name}", f"offset{name}")
    )
    if low is not None and high is not None:
        set_scale_offset(scene, (high - low) / 65535, low)
    elif divisor:
        set_scale_offset(scene, 1 / divisor, -(offset or 0))
    else:
        add_warning(scene, f"The file states no gain for {name.upper()}: its values stay counts.")
