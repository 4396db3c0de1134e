"""Which product, stack or plain file a path is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from ..dispatch import VariableChoice, is_store, open_container, open_one
from ..scene import Scene
from ..stacks.band_files import images_in, open_files
from . import emit, enmap, hyperspy, landsat, pace, prisma, sentinel2, tanager

_IN_HDF5 = (prisma.read, tanager.read, pace.read, emit.read, hyperspy.read)
_IN_SEVERAL_FILES = (sentinel2.files, landsat.files, enmap.files)
_BAND_FILES = {sentinel2.NAME: sentinel2.describe_band, landsat.NAME: landsat.describe_band}


def open_path(path: Path, variable: VariableChoice = None, axes: str | None = None) -> Scene:
    """A file, a folder, or a product by either."""
    is_folder = path.is_dir() and not is_store(path) and not (path / "hdr.adf").is_file()
    is_subdataset = path.name.startswith("MTD_") and re.fullmatch(r"\d+|EPSG_\d+", str(variable))
    if is_subdataset or (path.is_dir() and not is_folder):  # As GDAL or Zarr has it.
        return open_one(path, variable, axes)
    for find in _IN_SEVERAL_FILES:
        if files := find(path):
            # Every Sentinel-2 product's main file has the same name.
            is_named = path.is_dir() or find is not sentinel2.files
            return open_paths(files, variable, axes, path if is_named else path.parent)
    if path.name.lower().endswith((".safe.zip", ".tar", ".tar.gz")) or (
        path.suffix.lower() == ".zip" and re.match("S2[A-D]_|ENMAP|PRS_|L[COTE]0", path.name)
    ):
        raise ValueError(f"{path} is an archive. Unpack it, and give the folder.")
    if is_folder:
        return open_paths(images_in(path), variable, axes, path)
    scene = _open_hdf5_product(path, variable) if axes is None else None
    scene = scene or open_one(path, variable, axes)
    enmap.describe(scene, path)
    return scene


def open_paths(
    paths: Sequence[Path], variable: VariableChoice, axes: str | None, folder: Path | None = None
) -> Scene:
    """Several files as one scene. Band files of a known sensor get its description."""
    sensors: set[str] = set()

    def open_file(path: Path) -> Scene:
        scene = open_member(path, variable, axes)
        if scene.shape[2] == 1:
            sensors.update(name for name, describe in _BAND_FILES.items() if describe(scene, path))
        return scene

    scene = open_files(paths, open_file, folder)
    if len(sensors) == 1:
        scene.format = sensors.pop()
    scene.metadata.files = tuple(dict.fromkeys(scene.metadata.files))
    if variable is not None and _has_no_variables(scene.metadata.files[0]):
        scene = open_one(scene, variable)  # It names bands.
    return scene


def open_member(path: Path, variable: VariableChoice, axes: str | None) -> Scene:
    return open_path(path, None if _has_no_variables(path) else variable, axes)


def is_product_file(path: Path) -> bool:
    """Whether it is the metadata file that stands for a whole product."""
    return path.is_file() and any(find(path) for find in _IN_SEVERAL_FILES)


def _has_no_variables(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff", ".jp2", ".png", ".jpg", ".hdr", ".img")


def _open_hdf5_product(path: Path, variable: VariableChoice) -> Scene | None:
    with path.open("rb") as file:
        is_hdf5 = file.read(4) == b"\x89HDF"
    container = open_container(path) if is_hdf5 else None
    if container is None or not isinstance(variable, str | None):
        return None
    return next(filter(None, (read(container, variable) for read in _IN_HDF5)), None)
