"""Decides whether a path is a sensor's product, a stack of band files or a plain image.

A sensor's module offers some of three things: `files`, which lists the images of a product that
comes as several files; `describe_band`, for one of those images; and `read`, for a product in
one HDF5 or netCDF file.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..._base.formatting import list_first
from ..conventions.choice import VariableChoice
from ..dispatch import open_one
from ..formats.files import open_container
from ..formats.zarr_store import is_store
from ..scene import Scene, add_warning
from ..stacks.band_files import NoBandsError, is_our_output, open_files
from ..stacks.folders import folder_levels, image_levels, is_picture, looks_like_picture
from . import emit, enmap, hyperspy, landsat, pace, prisma, sentinel2, tanager

_IN_HDF5 = (prisma.read, tanager.read, pace.read, emit.read, hyperspy.read)
_IN_SEVERAL_FILES = (sentinel2.files, landsat.files, enmap.files, emit.files)
_BAND_DESCRIBERS = (sentinel2.describe_band, landsat.describe_band)
_WITHOUT_VARIABLES = (".tif", ".tiff", ".geotiff", ".jp2", ".png", ".jpg", ".hdr", ".img")


def open_path(path: Path, variable: VariableChoice = None, axes: str | None = None) -> Scene:
    """Open a file, a folder, or a product by its folder or its metadata file."""
    if path.is_dir():
        is_one_image = is_store(path) or (path / "hdr.adf").is_file()  # Zarr, or an ESRI grid.
        return (open_one if is_one_image else _open_folder)(path, variable, axes)
    if path.name.startswith("MTD_") and re.fullmatch(r"\d+|EPSG_\d+", str(variable)):
        return open_one(path, variable, axes)  # One of GDAL's subdatasets of Sentinel-2.
    for find in _IN_SEVERAL_FILES:
        if files := find(path):
            # Every Sentinel-2 product's main file has the same name, so its folder names it.
            return open_paths(
                files, variable, axes, path.parent if find is sentinel2.files else path
            )
    scene = _open_hdf5_product(path, variable) if axes is None else None
    scene = scene or open_one(path, variable, axes)
    enmap.describe(scene, path)
    return scene


def open_paths(
    paths: Sequence[Path], variable: VariableChoice, axes: str | None, folder: Path | None = None
) -> Scene:
    """Open several files as one scene. Give `folder` if they were found there, and not listed."""
    kinds: set[str | None] = set()

    def open_file(path: Path) -> Scene:
        scene = open_member(path, variable, axes)
        if scene.shape[2] == 1:
            kinds.update(describe(scene, path) for describe in _BAND_DESCRIBERS)
        return scene

    scene = open_files(paths, open_file, folder)
    if len(known := list(filter(None, kinds))) == 1:
        scene.format = known[0]
    elif kinds == {None}:
        landsat.warn_of_unused_metadata(scene, paths[0].parent)
    scene.metadata.files = tuple(dict.fromkeys(scene.metadata.files))
    if variable is not None and _has_no_variables(scene.metadata.files[0]):
        scene = open_one(scene, variable)  # It names bands.
    return scene


def open_member(path: Path, variable: VariableChoice, axes: str | None) -> Scene:
    """Open one file of a stack. `variable` applies only if its format has variables."""
    return open_path(path, None if _has_no_variables(path) else variable, axes)


def is_product_file(path: Path) -> bool:
    """Tell whether a file is the metadata that stands for a whole product."""
    return path.is_file() and any(find(path) for find in _IN_SEVERAL_FILES)


def _open_folder(folder: Path, variable: VariableChoice, axes: str | None) -> Scene:
    """Open the images nearest the top of a folder, or the product that lies anywhere in it.

    A picture or one of sscag's maps is taken only if there is nothing else.
    """
    product, product_depth = _find_product(folder)
    fallback: Scene | ValueError | None = None
    for depth, images in image_levels(folder):
        if product and depth >= product_depth:
            break
        try:
            scene = open_paths(images, variable, axes, folder)
        except ValueError as error:
            if not (product or isinstance(error, NoBandsError) or all(map(is_picture, images))):
                raise
            fallback = fallback or error
            continue
        is_colour_picture = scene.path in images and is_picture(Path(scene.path or ""))
        is_single_band = scene.shape[2] == 1 and (product or all(map(is_picture, images)))
        if is_colour_picture or is_single_band or looks_like_picture(scene) or is_our_output(scene):
            fallback = fallback or scene
            continue
        if product:
            add_warning(scene, f"Passed over the product in {product[0].parent}: give its folder.")
        return scene
    if product:
        return open_paths(product, variable, axes, folder)
    if isinstance(fallback, Scene):
        return fallback
    raise fallback or ValueError(
        f"{folder} is a folder with no image in it. Give the path of the image."
    )


def _find_product(folder: Path) -> tuple[list[Path], int]:
    """List the images of the products in a folder, and give the depth of the nearest product."""
    found: dict[Path, list[Path]] = {}
    sensors, depths, incomplete = set(), [], None
    for depth, level in enumerate(folder_levels(folder, skipped=found)):
        for each in level:
            for find in _IN_SEVERAL_FILES:
                try:
                    files = find(each)
                except ValueError as error:  # There is metadata, but no image beside it.
                    files, incomplete = [], incomplete or error
                if files:
                    found.setdefault(each, []).extend(files)
                    sensors.add(find)
                    depths.append(depth)
    if incomplete and not found and not any(image_levels(folder)):
        raise incomplete
    if len(sensors) > 1:
        names = [os.path.relpath(files[0], folder) for files in found.values()]
        raise ValueError(
            f"{folder} holds products of several sensors: {list_first(names, 6)}. Give one "
            "product's folder or metadata file."
        )
    return [file for files in found.values() for file in files], min(depths, default=0)


def _has_no_variables(path: Path) -> bool:
    return path.suffix.lower() in _WITHOUT_VARIABLES


def _open_hdf5_product(path: Path, variable: VariableChoice) -> Scene | None:
    with path.open("rb") as file:
        is_hdf5 = file.read(4) == b"\x89HDF"
    container = open_container(path) if is_hdf5 else None
    if container is None or not isinstance(variable, str | None):
        return None
    return next(filter(None, (read(container, variable) for read in _IN_HDF5)), None)
