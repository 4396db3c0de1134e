"""A list or a folder of files: which are bands, which are layers about them, and in what order."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..bands import wavelengths_in_names
from ..containers.header import header_of
from ..conventions.choice import MASK_NAMES
from ..names import natural_key
from ..opening import is_store, open_plane
from ..scene import Scene
from . import naming
from .selection import with_bands
from .stacking import some, stack

Opener = Callable[[Path], Scene]

_IMAGES = [
    ".tif",
    ".tiff",
    ".jp2",
    ".png",
    ".pgm",
    ".bmp",
    ".jpg",
    ".jpeg",
    ".img",
    ".hdr",
    ".vrt",
    ".nc",
    ".nc4",
    ".h5",
    ".he5",
    ".hdf5",
    ".hspy",
    ".npy",
    ".npz",
    ".mat",
    ".lan",
    ".fits",
    ".fit",
    ".bil",
    ".bsq",
    ".bip",
    ".asc",
    ".zarr",
]
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp")
_MOST_FOLDERS = 200


def images_in(folder: Path) -> list[Path]:
    """A folder's images, or else those of its nearest subfolders that have any."""
    level, pictures = [folder], list[Path]()
    for _ in range(3):
        entries = [each for one in level for each in one.iterdir() if each.name[0] not in "._"]
        found = [each for each in entries if each.suffix.lower() in _IMAGES]
        found = [each for each in found if each.is_file() or is_store(each)]
        level = [each for each in entries if each.is_dir() and each not in found]
        # A camera may put a few pictures above the folder that has its capture.
        is_cover = len(found) < 8 and all(each.suffix.lower() in _PICTURES for each in found)
        if found and not (is_cover and level):
            return sorted(found, key=lambda path: natural_key(str(path)))
        pictures = pictures or found
        if len(level) > _MOST_FOLDERS:
            break
    if not pictures:
        raise ValueError(f"{folder} is a folder with no image in it. Give the path of the image.")
    return sorted(pictures, key=lambda path: natural_key(str(path)))


def without_sidecars(paths: Sequence[Path]) -> list[Path]:
    """Each image once: a shell's `*` also brings headers, world files and metadata."""
    images = [
        path
        for path in dict.fromkeys(paths)
        if path.is_dir() or not naming.SIDECARS.search(path.name)
    ]
    headers = {
        header_of(path) for path in images if path.suffix.lower() != ".hdr" and path.is_file()
    }
    return [path for path in images if path not in headers]


def open_files(paths: Sequence[Path], open_file: Opener, folder: Path | None = None) -> Scene:
    """One scene of these files. What was only found in `folder` is judged more strictly."""
    where = str(folder or some([str(path) for path in paths], 4))
    paths = without_sidecars(paths)
    if not paths:
        raise ValueError(f"There is no image among {where}.")
    # The names without what all share, so that a word in the scene's own name misleads nothing.
    full = naming.distinct_names(paths)
    names = dict(zip(paths, full, strict=True))
    short = dict(zip(paths, naming.without_shared_start(full), strict=True))
    previews = [path for path in paths if naming.is_preview(short[path])]
    references = [path for path in paths if folder and naming.reference_kind(short[path])]
    layers = [path for path in paths if naming.is_layer(short[path]) and path not in previews]
    candidates = [path for path in paths if path not in {*previews, *references, *layers}]
    if not candidates:
        raise ValueError(
            f"By their names, {some([path.name for path in paths])} are quality layers, previews "
            "or references, and no bands. Add the band files, or open one file by itself."
        )
    opened = {path: open_file(path) for path in candidates}
    bands = _bands_among(opened, folder) if folder else candidates
    passed_over = previews + [path for path in candidates if path not in bands]
    odd = set(naming.strays([names[path] for path in bands])) if folder else set()
    bands, strays = (
        [path for path in bands if (names[path] in odd) == flag] for flag in (False, True)
    )
    members = _finest_of_each({path: opened[path] for path in bands}, names)
    if len(members) == 1 and next(iter(members.values())).good_bands.sum() > 1:
        scene = next(iter(members.values()))
    else:
        scene = _stack_in_order(members)
        scene.path = folder or scene.path
    for path in sorted(layers + strays, key=lambda path: natural_key(path.stem)):  # 20m before 60m.
        if path not in scene._files:
            load = partial(open_plane, path, None, "the mask", MASK_NAMES)
            scene._layers.setdefault(short[path], load)
    scene._files += (*layers, *strays, *references)
    if layers:
        listed = some(list(dict.fromkeys(short[path] for path in layers)))
        scene.notes.append(f"Left out of the bands, as layers about them: {listed}.")
    if passed_over:
        scene.notes.append(f"Passed over {some([path.name for path in passed_over])}.")
    if strays:
        scene._assume(
            f"Left out {some([path.name for path in strays])}: not named like the other bands. "
            "List the files to choose for yourself."
        )
    if references:
        options = " ".join(
            f"--{naming.reference_kind(short[path])} {path}" for path in references[:2]
        )
        scene.notes.append(f"The folder has reference frames. To apply them, add {options}")
    return scene


def is_sscag_output(scene: Scene) -> bool:
    is_array = scene.path and scene.path.suffix == ".npy" and Path(f"{scene.path}.json").is_file()
    return "sscagversion" in getattr(scene, "_attributes", {}) or bool(
        is_array and b'"sscag"' in Path(f"{scene.path}.json").read_bytes()
    )


def _bands_among(opened: dict[Path, Scene], folder: Path) -> list[Path]:
    """A folder's band files or its one cube, without pictures and the maps of earlier runs."""
    images = [path for path, scene in opened.items() if not is_sscag_output(scene)]
    planes = [path for path in images if opened[path].good_bands.sum() == 1]
    cubes = [path for path in images if path not in planes]
    if any(path.suffix.lower() not in _PICTURES for path in images):
        if (
            sum(path.suffix.lower() in _PICTURES for path in planes) <= len(planes) / 2
            or len(planes) < 3
        ):
            planes = [path for path in planes if path.suffix.lower() not in _PICTURES]
        cubes = [path for path in cubes if path.suffix.lower() not in _PICTURES]
    if len(planes) > 1:
        cubes = [path for path in cubes if opened[path].good_bands.sum() > 3]
    if len(cubes) == 1 and len(planes) < 2:
        return cubes
    if planes and not cubes:
        return planes
    listed = some([f"{path.name} ({opened[path].shape[2]} bands)" for path in cubes + planes], 6)
    raise ValueError(
        f"{folder} is a folder of several images, not of one scene's bands: "
        f"{listed or 'only maps'}. Name the file or list the band files. For a map of each, give "
        "them all to fit_scenes or to the command."
    )


def _finest_of_each(opened: dict[Path, Scene], names: dict[Path, str]) -> dict[str, Scene]:
    """A band that comes at several resolutions is taken once."""
    members: dict[str, Scene] = {}
    for path, scene in opened.items():
        name = names[path]
        if name in members and members[name].shape[:2] == scene.shape[:2]:
            name = path.name if path.name not in members else str(path)
        if name not in members or math.prod(scene.shape[:2]) > math.prod(members[name].shape[:2]):
            members[name] = scene
    return members


def _stack_in_order(members: dict[str, Scene]) -> Scene:
    is_one_band = all(scene.good_bands.sum() == 1 for scene in members.values())
    names = list(members)
    if is_one_band:
        names = [names[index] for index in naming.file_order(names)]
    scenes, labels = [members[name] for name in names], _labels([members[name] for name in names])
    wavelengths = wavelengths_in_names([name.replace("_", " ") for name in names])
    for index, name in enumerate(naming.band_names(names)):
        scene = scenes[index]
        if scene.good_bands.sum() > 1:
            own = scene.band_names or map(str, range(scene.shape[2]))
            scene.band_names = [f"{name} {band}" for band in own]
            continue
        if scene.shape[2] > 1:
            scene = scenes[index] = with_bands(scene, np.flatnonzero(scene.good_bands))
        scene.band_names = [name]
        if scene.wavelengths is None and wavelengths is not None:
            scene.wavelengths = wavelengths[index : index + 1]
    stacked = stack(scenes, labels)
    if is_one_band:
        stacked.notes.insert(0, f"Stacked {len(scenes)} files: {some(stacked.band_names or [])}.")
    else:
        stacked._assume(
            f"Stacked all the bands of {some(labels)} as one scene. For a map of each, use "
            "fit_scenes."
        )
    return stacked


def _labels(scenes: list[Scene]) -> list[str]:
    paths = [Path(scene.path or "") for scene in scenes]
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    return [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]
