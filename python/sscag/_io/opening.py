"""One file or object as a scene: which container and conventions it needs."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from .._base.types import PathLike
from .containers.container import Container, Variable
from .containers.envi import describe_from_sidecar, read_pair
from .containers.gdal import open_tiff_pages, read_gdal
from .containers.hdf5 import open_hdf5
from .containers.header import header_of, may_be_raw
from .containers.matlab import open_mat4, open_mat5
from .containers.netcdf3 import open_netcdf3
from .containers.numpy_files import open_npy, open_npz
from .conventions.attributes import adopt_valid_mask, describe, spatial_dims, turn_north_up
from .conventions.choice import by_name, find_cube, find_map
from .conventions.dataarray import from_dataarray, is_dataarray
from .conventions.layout import Layout, arrange, arrange_map
from .errors import check_cube, check_real
from .scene import Scene

VariableChoice: TypeAlias = str | Sequence[str] | None

_HDF5 = b"\x89HDF\r\n\x1a\n"
_TIFF = (b"II", b"MM")
_SELF_DESCRIBING = (b"EHFA_HEADER_TAG", b"HEAD74", b"\x89PNG\r\n", b"II*\0\x08\0\0\0")


def open_one(source: Any, variable: VariableChoice = None, axes: str | None = None) -> Scene:
    """A new scene of one path, array, Scene or object that another library has opened."""
    if isinstance(source, Scene):
        return source._copy()
    if not isinstance(source, str | bytes | os.PathLike):
        scene = from_dataarray(source) if is_dataarray(source) else None
        return scene or Scene(source)
    file = local_file(os.fsdecode(source))
    container = open_container(file)
    if (
        variable is None
        and file.suffix.lower() in (".tif", ".tiff")
        and _signature(file)[:2] in _TIFF
    ):
        container = open_tiff_pages(file)
    if container:
        return scene_of(container, variable, axes)
    scene = _read_raster(file, None if variable is None else str(variable))
    if axes is not None:
        raise ValueError(
            f"{file} is {scene.format}, which states its own axes: leave out axes= (--axes)."
        )
    return scene


def scene_of(
    container: Container, variable: Variable | VariableChoice = None, axes: str | None = None
) -> Scene:
    """The scene of a container's variable, of several as its bands, or of its evident cube."""
    notes: list[str] = []
    if isinstance(variable, Variable):
        chosen = variable
    else:
        chosen = (
            find_cube(container, notes) if variable is None else by_name(container, str(variable))
        )
    check_real(f"{chosen.name} in {container.label}", chosen.stored.dtype)
    scene = _scene_of(container, chosen, arrange(container, chosen, axes))
    scene.notes += notes
    adopt_valid_mask(scene, container, chosen)
    return scene


def plane_of(container: Container, variable: Variable) -> Scene:
    """The scene of a variable with one value for each pixel."""
    return _scene_of(container, variable, arrange_map(variable))


def is_store(path: Path) -> bool:
    """Whether a folder is one Zarr store, and so no folder of band files."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def local_file(path: PathLike) -> Path:
    # Absolute, so that workers find it from any folder and GDAL never takes it for an address.
    file = Path(os.path.expanduser(os.fsdecode(path))).absolute()
    if not file.exists():
        advice = " Only local files are read: download it first." if "://" in str(path) else ""
        raise FileNotFoundError(f"There is no file {os.fsdecode(path)}.{advice}")
    if not file.is_dir() and not file.is_file():
        raise ValueError(f"{file} is a pipe or a device. Save its contents to a file first.")
    return file


def _signature(file: Path) -> bytes:
    if file.is_dir():
        return b""
    with file.open("rb") as stream:
        return stream.read(2056)


def open_container(file: Path) -> Container | None:
    """The variables of a file that has them, told by its contents and not by its name."""
    head, suffix = _signature(file), file.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return open_npy(file)
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return open_hdf5(file, is_matlab=head.startswith(b"MATLAB"))
    if may_be_raw(file) and header_of(file):
        return None  # Raw values could spell one of the short signatures below.
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return open_mat5(file)
    if head.startswith((b"CDF\1", b"CDF\2")):
        return open_netcdf3(file)
    if head.startswith(b"PK\3\4"):
        return open_npz(file)
    if not head and file.is_file():
        raise ValueError(f"{file} is empty. Copy or download it again.")
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{file} is only a Git LFS pointer. Fetch the file with `git lfs pull`.")
    if suffix == ".mat" and not head.startswith(b"MATLAB"):
        return open_mat4(file)
    if suffix in (".mat", ".npy", ".npz", ".h5", ".hdf5", ".he5"):
        raise ValueError(
            f"{file} does not start as a {suffix} file does. It is damaged or cut short, or it is "
            "something else, such as a pickle or a web page, under that name."
        )
    return None


def _read_raster(file: Path, variable: str | None) -> Scene:
    header = header_of(file) if file.is_file() else None
    if file.suffix.lower() == ".hdr":
        scene = read_pair(file, None)
    elif header and may_be_raw(file) and not _signature(file).startswith(_SELF_DESCRIBING):
        scene = read_pair(header, file)
    else:
        scene, variable = read_gdal(file, variable), None
        if header:
            describe_from_sidecar(scene, header)
    if variable is not None:
        raise ValueError(f"{file} holds a single image, so variable= (--variable) does not apply.")
    scene.path = file
    scene._files = tuple(dict.fromkeys((file, *scene._files)))
    return scene


def _scene_of(container: Container, variable: Variable, layout: Layout) -> Scene:
    check_cube(f"{variable.name} in {container.label}", layout.cube.shape, layout.cube.dtype)
    scene = Scene(layout.cube)
    scene.path, scene._files = container.path, (Path(container.label),)
    scene.notes.append(f"Read {variable} as {layout.summary}.")
    describe(scene, container, variable, spatial_dims(variable, layout.cube))
    if container.format.startswith("netCDF"):
        turn_north_up(scene)
    return scene


def open_plane(path: PathLike, variable: str | None, purpose: str, names: str) -> Scene:
    """A file with one value for each pixel."""
    file = local_file(path)
    container = open_container(file)
    if container is None:
        return _read_raster(file, variable)
    chosen = by_name(container, variable) if variable else find_map(container, purpose, names)
    if len(chosen.shape) < 2 or len(chosen.long_axes) > 2:
        raise ValueError(f"{file}: {chosen} cannot be {purpose}, which needs (rows, columns).")
    return _scene_of(container, chosen, arrange_map(chosen))
