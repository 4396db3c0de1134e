"""Searches a folder for images, breadth first, so that those nearest the top come first."""

from __future__ import annotations

import os
from collections.abc import Container, Iterator
from pathlib import Path

import numpy as np

from ..band_names import natural_key
from ..formats.zarr_store import is_store
from ..scene import Scene

_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")
_IMAGE_SUFFIXES = (
    *_PICTURE_SUFFIXES, ".tif", ".tiff", ".geotiff", ".jp2", ".pgm", ".img", ".hdr", ".vrt", ".nc",
    ".nc4", ".h5", ".he5", ".hdf5", ".hspy", ".npy", ".npz", ".mat", ".lan", ".fits", ".fit",
    ".bil", ".bsq", ".bip", ".asc", ".zarr",
)  # fmt: skip
_MOST_LEVELS = 8
_MOST_FOLDERS_IN_A_LEVEL = 200


def is_picture(path: Path) -> bool:
    """Tell whether a file's format is one for looking at, such as PNG."""
    return path.suffix.lower() in _PICTURE_SUFFIXES


def looks_like_picture(scene: Scene) -> bool:
    """Tell whether a scene is a picture by its content: 8-bit grey or colour, and nothing more."""
    is_bare = scene.wavelengths is None and scene.transform is None
    return bool(is_bare and scene.data.dtype == np.uint8 and scene.good_bands.sum() <= 3)


def folder_levels(folder: Path, skipped: Container[Path] = ()) -> Iterator[list[Path]]:
    """Yield the folder, then its subfolders, then theirs, and so on.

    Nothing below a folder in `skipped` is visited. The caller may add to `skipped` as it goes.
    """
    level = [folder]
    for _ in range(_MOST_LEVELS):
        yield level
        entries = [each for one in level if one not in skipped for each in _entries(one)]
        level = [each for each in entries if _is_open_folder(each)]
        if not 0 < len(level) <= _MOST_FOLDERS_IN_A_LEVEL:
            return


def image_levels(folder: Path) -> Iterator[tuple[int, list[Path]]]:
    """Yield each depth of a folder at which there are images, with the images in natural order."""
    for depth, level in enumerate(folder_levels(folder)):
        # Specim's cameras keep the scan in "capture", and what they derive from it beside that.
        captures = [each for each in level if depth and each.name.lower() == "capture"]
        entries = [each for one in captures or level for each in _entries(one)]
        images = [each for each in entries if _is_image(each)]
        has_capture = any(each.name.lower() == "capture" and each.is_dir() for each in entries)
        if images and not (has_capture and all(map(is_picture, images))):
            yield depth, sorted(images, key=lambda path: natural_key(str(path)))


def _entries(folder: Path) -> list[Path]:
    """List a folder without hidden files and the likes of __MACOSX."""
    return sorted(each for each in folder.iterdir() if each.name[0] not in "._")


def _is_image(path: Path) -> bool:
    return path.suffix.lower() in _IMAGE_SUFFIXES and (path.is_file() or is_store(path))


def _is_open_folder(path: Path) -> bool:
    """Tell whether a path is a folder that may be listed, and is no Zarr store."""
    return path.is_dir() and os.access(path, os.R_OK | os.X_OK) and not is_store(path)
