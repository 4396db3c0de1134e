"""Sorts a list of files into bands, quality layers and references, and stacks the bands."""

from __future__ import annotations

import math
import os
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..._base.formatting import list_first
from ..band_names import is_band_name, natural_key
from ..bands import wavelengths_in_names
from ..conventions.choice import MASK_NAMES
from ..dispatch import open_plane
from ..formats.envi_header import data_of, header_of, may_be_raw
from ..scene import Scene, add_warning
from . import naming
from .folders import is_picture, looks_like_picture
from .selection import with_bands
from .stacking import stack

Opener = Callable[[Path], Scene]


class NoBandsError(ValueError):
    """Raised when all the images in a list are quality layers, previews or references."""


def without_sidecars(paths: Sequence[Path]) -> list[Path]:
    """List each image once. A shell's `*` also brings headers, world files and metadata."""
    images = [
        path
        for path in dict.fromkeys(paths)
        if path.is_dir() or not naming.SIDECARS.search(path.name)
    ]
    repeats = set()
    for image in images:
        if image.suffix.lower() != ".hdr" and image.is_file() and (header := header_of(image)):
            data = _raw_data_of(header)
            if may_be_raw(image) or data is None:
                repeats.add(header)
            elif is_picture(image) and (header in images or data in images):
                repeats.add(image)  # It is the raw cube's preview.
    return [path for path in images if path not in repeats]


def _raw_data_of(header: Path) -> Path | None:
    """Find the raw file that an ENVI header describes. A header may also describe a TIFF."""
    try:
        data = data_of(header, None)
    except (OSError, ValueError):
        return None
    return data if may_be_raw(data) else None


def are_band_files(paths: Sequence[Path], open_file: Opener) -> bool:
    """Tell whether the files are the bands of one scene, and not a scene each."""
    if not paths or any(path.is_dir() for path in paths):
        return False
    candidates, n_planes = _Listing(paths, is_found=False).candidates, 0
    for path in candidates:
        if open_file(path).good_bands.sum() == 1:
            n_planes += 1
        elif not is_picture(path):
            return False
    return n_planes > 1 or n_planes == len(candidates)


def open_files(paths: Sequence[Path], open_file: Opener, folder: Path | None = None) -> Scene:
    """Stack files into one scene.

    Parameters
    ----------
    paths : sequence of Path
        The files, which may include metadata, previews and quality layers.
    open_file : callable
        Opens one of the files as a scene.
    folder : Path, optional
        The folder in which the files were found, if the user did not list them. A found file that
        does not fit among the bands is left out, whereas a listed one is always used.
    """
    if not (images := without_sidecars(paths)):
        raise ValueError(f"There is no image among {_some_files(paths)}.")
    listing = _Listing(images, is_found=folder is not None)
    if not listing.candidates:
        raise NoBandsError(
            f"By their names, {_some_files(images)} are quality layers, previews or references, "
            "and no bands. Add the band files, or open one file by itself."
        )
    opened = _open_each(listing.candidates, open_file, folder)
    bands = _bands_among(opened, folder)
    listing.passed_over += [path for path in listing.candidates if path not in bands]
    if folder:
        odd = naming.strays([listing.names[path] for path in bands])
        listing.strays = [path for path in bands if listing.names[path] in odd]
    kept = {path: opened[path] for path in bands if path not in listing.strays}
    members = _finest_of_each(kept, listing.names)
    scene = next(iter(members.values()))
    if len(members) > 1 or scene.good_bands.sum() == 1:
        scene = _stack_in_order(members)
        scene.path = folder or scene.path
    listing.add_to(scene)
    return scene


class _Listing:
    """Files sorted by what their names say that they are."""

    def __init__(self, paths: Sequence[Path], is_found: bool) -> None:
        names = naming.distinct_names(paths)
        self.names = dict(zip(paths, names, strict=True))
        # The scene's name is cut off, since a word such as "cloud" in it says nothing of a file.
        self.endings = dict(zip(paths, naming.without_shared_start(names), strict=True))
        self.candidates: list[Path] = []
        self.layers: list[Path] = []
        self.strays: list[Path] = []
        self.passed_over: list[Path] = []
        self.references: dict[str, list[Path]] = {}
        for path, name in self.endings.items():
            if naming.is_preview(name):
                self.passed_over.append(path)
            elif is_found and (kind := naming.reference_kind(name)):
                self.references.setdefault(kind, []).append(path)
            else:
                (self.layers if naming.is_layer(name) else self.candidates).append(path)

    def add_to(self, scene: Scene) -> None:
        """Make the files that are no bands into the scene's layers, and note what was left out."""
        # A product's reader may have taken some of them already.
        self.layers = [path for path in self.layers if path not in scene.metadata.files]
        # In natural order, a layer at 20m comes before the same at 60m.
        for path in sorted(self.layers + self.strays, key=lambda path: natural_key(path.stem)):
            load = partial(open_plane, path, None, "the mask", MASK_NAMES)
            scene.metadata.layers.setdefault(self.endings[path], load)
        references = [path for paths in self.references.values() for path in paths]
        scene.metadata.files += (*self.layers, *self.strays, *references)
        if layers := list(dict.fromkeys(self.endings[path] for path in self.layers)):
            may_be_bands = not any(map(is_band_name, scene.band_names or ["B1"]))
            is_doubtful = may_be_bands and not all(map(naming.is_surely_layer, layers))
            tell = partial(add_warning, scene) if is_doubtful else scene.notes.append
            tell(f"Left out of the bands, as quality layers by their names: {list_first(layers)}.")
        if self.passed_over:
            scene.notes.append(f"Passed over {_some_files(self.passed_over)}.")
        if self.strays:
            add_warning(
                scene,
                f"Left out {_some_files(self.strays)}: not named like the other bands. List the "
                "files to choose for yourself.",
            )
        if self.references:
            options = [
                f"--{kind} {shlex.quote(str(paths[0])) if len(paths) == 1 else 'FILE_OR_FOLDER'}"
                for kind, paths in sorted(self.references.items(), reverse=True)
                if kind in ("white", "dark")
            ]
            listed = _some_files(references)
            scene.notes.append(f"To apply the references {listed}, add {' '.join(options)}")


def _open_each(paths: list[Path], open_file: Opener, folder: Path | None) -> dict[Path, Scene]:
    """Open the files. One that fails is an error, unless it cannot be a band of the folder."""
    [(usual, count)] = Counter(path.suffix.lower() for path in paths).most_common(1)
    opened = {}
    for path in paths:
        try:
            opened[path] = open_file(path)
        except (OSError, ValueError):
            if not folder or count < 2 or path.suffix.lower() == usual or is_band_name(path.stem):
                raise
    return opened


def _bands_among(opened: dict[Path, Scene], folder: Path | None) -> list[Path]:
    """Pick the band files or the cubes, and leave out pictures and the maps of earlier runs."""
    images = [path for path, scene in opened.items() if not is_our_output(scene)] or list(opened)
    planes = [path for path in images if opened[path].good_bands.sum() == 1]
    cubes = [path for path in images if path not in planes]
    if len(planes) > 1 or not all(map(is_picture, images)):
        cubes = [path for path in cubes if not is_picture(path)]
    if not folder:
        return [path for path in images if path in planes or path in cubes]
    if not all(map(is_picture, planes + cubes)):
        pictures = list(filter(is_picture, planes))
        if len(pictures) < 3 or len(pictures) <= len(planes) / 2:
            planes = [path for path in planes if path not in pictures]
    cubes = [path for path in cubes if not looks_like_picture(opened[path])] or cubes
    if len(planes) > 1:  # A colour composite is no rival to them.
        cubes = [path for path in cubes if opened[path].good_bands.sum() > 3]
    if len(cubes) == 1 and len(planes) < 2:
        return cubes
    if planes and not cubes:
        return planes
    listed = list_first(
        [f"{path.name} ({opened[path].shape[2]} bands)" for path in cubes + planes], 6
    )
    raise ValueError(
        f"{folder} is a folder of several images, not of one scene's bands: {listed}. Name the "
        "file or list the band files. For a map of each, give them all to fit_scenes or to the "
        "command."
    )


def is_our_output(scene: Scene) -> bool:
    """Tell whether a scene is a map that sscag wrote."""
    if scene.path and (record := Path(f"{scene.path}.json")).is_file():
        return b'"sscag"' in record.read_bytes()
    return "sscagversion" in scene.metadata.attributes


def _some_files(paths: Sequence[Path]) -> str:
    return list_first([path.name for path in paths])


def _finest_of_each(opened: dict[Path, Scene], names: dict[Path, str]) -> dict[str, Scene]:
    """Give the files by band name. Of a band at several resolutions, keep the finest."""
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
            inner = scene.band_names or map(str, range(scene.shape[2]))
            scene.band_names = [f"{name} {band}" for band in inner]
            continue
        if scene.shape[2] > 1:
            scene = scenes[index] = with_bands(scene, np.flatnonzero(scene.good_bands))
        scene.band_names = [name]
        if scene.wavelengths is None and wavelengths is not None:
            scene.wavelengths = wavelengths[index : index + 1]
    stacked = stack(scenes, labels)
    if is_one_band:
        stacked.notes.insert(
            0, f"Stacked {len(scenes)} files: {list_first(stacked.band_names or [])}."
        )
    else:
        add_warning(
            stacked,
            f"Stacked all the bands of {list_first(labels)} as one scene. For a map of each, use "
            "fit_scenes.",
        )
    return stacked


def _labels(scenes: list[Scene]) -> list[str]:
    """Name the files for messages, with as much of their folders as tells them apart."""
    paths = [Path(scene.path or "") for scene in scenes]
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    return [os.path.relpath(path, os.path.commonpath(paths)) for path in paths]
