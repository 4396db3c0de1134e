"""Opens one local file or object as a scene, by choosing the reader for its format."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._base.addresses import as_url
from .._base.types import PathLike
from .conventions.assembly import plane_of, scene_of
from .conventions.choice import VariableChoice, by_name, find_map
from .conventions.layout import parse_axes
from .formats.container import Container, Variable
from .formats.envi import describe_from_sidecar, read_pair
from .formats.envi_header import header_of, may_be_raw
from .formats.files import open_container, signature
from .formats.gdal import dataset_name, open_tiff_pages, read_gdal, read_held
from .objects import (
    checked_for_axes,
    container_of,
    library_of,
    read_array,
    read_spectral,
)
from .quality import QUALITY, set_quality_bands_aside
from .scene import Scene, copy_scene, drop_bands

_TIFF = (b"II", b"MM")
_SELF_DESCRIBING = (
    b"EHFA_HEADER_TAG",
    b"HEAD74",
    b"\x89PNG\r\n",
    b"II*\0\x08\0\0\0",
    b"SQLite format 3\0",
    b"%PDF-1.",
)


def open_one(source: Any, variable: VariableChoice = None, axes: str | None = None) -> Scene:
    """Make a new scene of one path, array, Scene or object that another library has opened."""
    if isinstance(source, Scene):
        return _reopen(copy_scene(source), variable, axes)
    if found := _variables_of(source, with_pages=variable is None):
        container, itself = found
        if itself is None or variable is None:
            return scene_of(container, itself or variable, axes)
        return _pick_bands(scene_of(container, itself, axes), variable)
    if not _is_raster(source):
        return _pick_bands(read_array(source, axes), variable)
    scene = _open_raster(source, variable)
    if axes is not None:
        raise ValueError(
            f"{scene.path or 'The image'} is {scene.format}, which states its axes: leave out "
            "axes= (--axes)."
        )
    return scene


def open_plane(source: Any, variable: str | None, purpose: str, names: str) -> Scene:
    """Open a file or object that has one value for each pixel, such as a mask.

    `purpose` names it in messages. `names` is a regular expression for the variables that
    usually serve that purpose, and is used if `variable` is None.
    """
    if isinstance(source, Scene):
        return _pick_bands(copy_scene(source), variable)
    if not (found := _variables_of(source, with_pages=False)):
        return _open_raster(source, variable) if _is_raster(source) else Scene(source)
    container, chosen = found
    if chosen is None:
        chosen = by_name(container, variable) if variable else find_map(container, purpose, names)
    if len(chosen.shape) < 2 or len(chosen.long_axes) > 2:
        raise ValueError(
            f"{container.label}: {chosen} cannot be {purpose}, which needs (rows, columns)."
        )
    return plane_of(container, chosen)


def local_file(path: PathLike) -> Path:
    """Check that a file or folder exists, and make its path absolute.

    Workers then find it from any folder, and GDAL never takes it for an address.
    """
    file = Path(os.path.expanduser(os.fsdecode(path))).absolute()
    if not file.exists():
        advice = ""
        if "://" in str(path) or as_url(path):
            advice = (
                " Only local files are read, except that a scene may be an http or https address. "
                "Download it first."
            )
        raise FileNotFoundError(f"There is no file {os.fsdecode(path)}.{advice}")
    if not file.is_dir() and not file.is_file():
        raise ValueError(f"{file} is a pipe or a device. Save its contents to a file first.")
    return file


def _is_path(source: Any) -> bool:
    return isinstance(source, str | bytes | os.PathLike)


def _is_raster(source: Any) -> bool:
    return _is_path(source) or library_of(source) in ("rasterio", "spectral")


def _variables_of(source: Any, with_pages: bool) -> tuple[Container, Variable | None] | None:
    """List the variables of a source that has any. If the source is one of them, give that too."""
    if not _is_path(source):
        return container_of(source)
    file = local_file(os.fsdecode(source))
    container = open_container(file)
    if with_pages and file.suffix.lower() in (".tif", ".tiff") and signature(file)[:2] in _TIFF:
        container = open_tiff_pages(file)
    return (container, None) if container else None


def _reopen(scene: Scene, variable: VariableChoice, axes: str | None) -> Scene:
    if axes is not None:
        if parse_axes(axes)[0] != ["rows", "columns", "bands"]:
            raise ValueError(
                "A Scene is (rows, columns, bands) already. Give axes= with its array or file."
            )
        scene.metadata.has_known_axes = True
    return _pick_bands(checked_for_axes(scene), variable)


def _open_raster(source: Any, variable: VariableChoice) -> Scene:
    if _is_path(source):
        scene, variable = _read_file(local_file(os.fsdecode(source)), variable)
    else:
        scene = (
            read_spectral(source) if library_of(source) == "spectral" else _read_rasterio(source)
        )
    if variable is None:
        set_quality_bands_aside(scene, scene.band_names)
    return _pick_bands(scene, variable)


def _read_file(file: Path, variable: VariableChoice) -> tuple[Scene, VariableChoice]:
    """Read a raster file. Give `variable` back too, unless it chose among the file's images."""
    header = header_of(file) if file.is_file() else None
    if file.suffix.lower() == ".hdr":
        scene = read_pair(file, None)
    elif header and may_be_raw(file) and not signature(file).startswith(_SELF_DESCRIBING):
        scene = read_pair(header, file)
    else:
        name = dataset_name(file, ",".join(_as_names(variable)) or None)
        scene, variable = read_gdal(file, name), variable if name == str(file) else None
        if header:
            describe_from_sidecar(scene, header, file)
    scene.path = file
    scene.metadata.files = tuple(dict.fromkeys((file, *scene.metadata.files)))
    return scene, variable


def _read_rasterio(dataset: Any) -> Scene:
    dataset = dataset.open() if hasattr(dataset, "getbuffer") else dataset  # A MemoryFile.
    is_file = type(dataset).__name__ == "DatasetReader" and os.path.isfile(dataset.name)
    # Unlike the handle, the file serves other processes too. But open options would be lost.
    if is_file and not dataset.options and dataset.driver not in ("netCDF", "HDF5Image"):
        with suppress(ValueError):  # The handle may be the first page of several.
            return _read_file(local_file(dataset.name), None)[0]
    if dataset.closed or dataset.mode == "w":
        raise ValueError(
            f"{dataset.name} is not open for reading. Open it again, or give its path."
        )
    scene = read_held(dataset)
    scene.metadata.files = tuple(
        Path(name).absolute() for name in dataset.files if os.path.isfile(name)
    )
    return scene


def _as_names(variable: VariableChoice) -> list[str]:
    if variable is None:
        return []
    return [str(variable)] if isinstance(variable, str | int) else list(map(str, variable))


def _pick_bands(scene: Scene, variable: VariableChoice) -> Scene:
    """Narrow the good bands of a single image to those that `variable` names."""
    if variable is None:
        return scene
    known = [name.casefold() for name in scene.band_names or ()]
    wanted = [name.casefold() for name in _as_names(variable)]
    if len(wanted) == 1 and wanted[0] not in known:
        wanted = [name.strip() for name in wanted[0].split(",")]
    if not wanted or not set(wanted) <= set(known):
        listed = ", ".join(filter(None, (scene.band_names or [])[:40]))
        raise ValueError(
            f"{scene.path or 'The input'} holds a single image, so variable= (--variable) "
            + (f"can only name its bands: {listed}." if listed else "does not apply.")
        )
    is_wanted = np.isin(known, wanted)
    for band in np.flatnonzero(is_wanted).tolist():
        if scene.metadata.band_reasons.get(band) == QUALITY:
            scene.good_bands[band] = True
            del scene.metadata.band_reasons[band]
    drop_bands(scene, ~is_wanted, "not selected")
    return scene
