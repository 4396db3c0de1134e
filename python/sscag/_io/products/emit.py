"""EMIT L2A (and L1B radiance): a swath with a lookup table, and its flags in a separate file."""

from __future__ import annotations

import glob
import re
from functools import partial
from pathlib import Path

import numpy as np

from ..._base.types import Array
from ..conventions.assembly import scene_of
from ..formats.container import Container
from ..formats.files import open_container
from ..formats.georeference import from_gdal_terms, parse_crs
from ..geolocation import LookupTable, geolocate
from ..lazy import LazyArray, LazyCube, Slices
from ..scene import Scene, add_warning, copy_scene
from ..stacks.selection import with_bands
from .quality_layers import kind_of

FLAGS = "emit_flags"
MASK_FORMAT = "EMIT mask"

_FILE = re.compile(r"(?P<start>.*?)(?P<kind>L2A_RFL|L1B_RAD)(_\d{3})?(?P<end>[_.].*)")
_COMPANION = re.compile(r"EMIT_(L2A_MASK|L2A_RFLUNCERT|L1B_OBS)_")
_SPECTRA = ("reflectance", "radiance")
_NOT_SPECTRA = {"mask": "cloud masks", "obs": "viewing angles"}


class _Flags(LazyArray):
    """The mask file's layers of 0 and 1 as the bits of one number."""

    def __init__(self, layers: LazyArray, indices: list[int]) -> None:
        self.layers, self.indices, self.shape = layers, indices, layers.shape[:2]
        self.dtype, self.resident_bytes = np.dtype(np.int64), layers.resident_bytes

    def read(self, box: Slices) -> Array:
        values = self.layers.read((*box, slice(0, self.layers.shape[2])))
        return np.asarray((values[:, :, self.indices] == 1) @ (1 << np.arange(len(self.indices))))


def files(path: Path) -> list[Path]:
    """List the reflectance and radiance files of a folder, without their masks and angles."""
    found = sorted(path.glob("EMIT_*.nc")) if path.is_dir() else []
    return [each for each in found if _FILE.fullmatch(each.name)]


def is_companion(path: Path) -> bool:
    """Tell whether a file is named as the masks, angles or uncertainty of an EMIT cube."""
    return bool(_COMPANION.match(path.name))


def read(container: Container, variable: str | None) -> Scene | None:
    """Read a swath of EMIT with its lookup table and flags. Give None for any other file."""
    variables = {each.name: each for each in container.variables}
    names = [variable] if variable else [*_SPECTRA]
    if not variable and "location/glt_x" in variables:
        names += _NOT_SPECTRA
    cube = next((variables[name] for name in names if name in variables), None)
    if cube is None or len(cube.shape) != 3 or container.path is None:
        return None
    if "location/glt_x" not in variables and cube.dims[:2] != ("downtrack", "crosstrack"):
        return None
    if cube.dims and cube.dims[0] != "downtrack":
        return None  # Orthorectified already.
    scene = scene_of(container, cube, "rows,columns,bands")
    scene.format, scene.notes[0] = "EMIT", f"Read {cube}."
    scene.transform = scene.crs = None  # The file's grid is that of the lookup table.
    grid = from_gdal_terms(container.attributes.get("geotransform"))
    tables = variables.get("location/glt_y"), variables.get("location/glt_x")
    if grid and tables[0] and tables[1] and tables[0].shape == tables[1].shape:
        crs = parse_crs(container.attributes.get("spatialref", 4326), scene.notes)
        geolocate(scene, LookupTable(tables[0].stored, tables[1].stored, scene.shape, grid, crs))
    if cube.name not in _NOT_SPECTRA:
        _adopt_mask_file(scene, container.path)
    elif variable is None:
        add_warning(
            scene,
            f"{container.path.name} holds {_NOT_SPECTRA[cube.name]}, not spectra. The scene is "
            "the product's L2A_RFL or L1B_RAD file.",
        )
    return scene


def open_mask_file(path: Path) -> Scene | None:
    """Open an L2A_MASK file as one band of flags, with named layers. Give None for any other."""
    container = open_container(path) if path.suffix.lower() == ".nc" and path.is_file() else None
    if container is None:
        return None
    names = list(container.texts.get("sensor_band_parameters/mask_bands", ()))
    cube = next((each for each in container.variables if each.name == "mask"), None)
    if cube is None or cube.shape[2:] != (len(names),):
        return None
    # Versions differ in their layers and in the order.
    indices = [i for i, name in enumerate(names) if not re.search("(?i)aod|h2o|prob|dist", name)]
    indices = indices[:62]  # They must fit the bits of an int64.
    flags = Scene(LazyCube(_Flags(cube.stored, indices), (0, 1, None)))
    flags.path, flags.format, flags.metadata.files = path, MASK_FORMAT, (path,)
    words = [re.sub(r"\W+", "_", names[i].strip().lower()).removesuffix("_flag") for i in indices]
    flags.metadata.attributes = {
        "flagmeanings": " ".join(words),
        "flagmasks": 1 << np.arange(len(words)),
    }
    layers = Scene(LazyCube(cube.stored, (0, 1, 2)), nodata=-9999)
    flags.metadata.layers = {name: partial(with_bands, layers, [i]) for i, name in enumerate(names)}
    return flags


def _adopt_mask_file(scene: Scene, path: Path) -> None:
    """Add the flags of the mask file beside a cube to the scene's layers."""
    name = re.sub(r"L1B_RAD(?=_|\.)", "L2A_RFL", path.name).replace("RFL", "MASK")
    beside = path.with_name(name)
    if not beside.exists() and (parts := _FILE.fullmatch(path.name)):
        # The masks have been reprocessed without the cubes, so the newest version serves.
        pattern = (
            f"{glob.escape(parts['start'])}L2A_MASK_[0-9][0-9][0-9]{glob.escape(parts['end'])}"
        )
        beside = max(path.parent.glob(pattern), default=beside)
    try:
        flags = open_mask_file(beside) if beside != path else None
    except (OSError, ValueError) as error:  # The cube is of use without it.
        scene.notes.append(f"Ignored the mask file: {error}")
        return
    if flags and flags.shape[:2] == scene.shape[:2]:
        scene.metadata.layers |= {FLAGS: partial(copy_scene, flags), **flags.metadata.layers}
        scene.metadata.files += (beside,)
    elif kind := kind_of(FLAGS):
        scene.notes.append(
            "The cloud flags are in the product's L2A_MASK file. To apply them, add --mask "
            f"{name if beside != path else 'FILE'} --mask-bits {kind.flagged}"
        )
