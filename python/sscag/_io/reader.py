"""From a path to a scene: which reader a file needs, and the options common to all."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Array, PathLike
from .._base.validity import missing_values
from .bands import BandChoice, WavelengthRanges, choose_bands, choose_wavelengths
from .choice import LABEL_NAMES, MASK_NAMES, by_name, find_cube, find_map
from .container import Container, Variable
from .conventions import adopt_valid_mask, describe, spatial_dims, turn_north_up
from .dataarray import from_dataarray, is_dataarray
from .envi import describe_from_sidecar, read_pair
from .errors import check_cube, check_real, dimensions
from .gdal import open_tiff_pages, read_gdal
from .hdf5 import open_hdf5
from .header import header_of, may_be_raw
from .layout import Layout, arrange, arrange_map
from .matlab import open_mat4, open_mat5
from .netcdf3 import open_netcdf3
from .numpy_files import open_npy, open_npz
from .scene import Scene, SceneMask, as_nodata

_HDF5 = b"\x89HDF\r\n\x1a\n"
_TIFF = (b"II", b"MM")
_SELF_DESCRIBING = (b"EHFA_HEADER_TAG", b"HEAD74", b"\x89PNG\r\n", b"II*\0\x08\0\0\0")


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | None = None,
    bands: BandChoice | None = None,
    wavelength_range: WavelengthRanges | None = None,
    mask: PathLike | ArrayLike | None = None,
    nodata: float | None = None,
) -> Scene:
    """Open a scene. Its values stay on disk until they are used.

    Args:
        path: a local ENVI (header or data), GeoTIFF, MATLAB, HDF5, netCDF, .npy or .npz file, or
            any other raster that GDAL opens.
        variable: the array to read, in a file that holds several.
        axes: the order of that array's axes, such as "bands,rows,columns". For a matrix of pixels
            add the image's size if the file lacks it: "bands,columns=340,rows=610".
        bands: the bands to use: indices from 0, booleans, a slice, or "0-99,120-150" (inclusive).
        wavelength_range: (low, high) in nanometres, or a list of such. Like `bands`, it narrows
            `good_bands` and leaves `data` whole.
        mask: a file or an array of (rows, columns), non-zero where a pixel counts.
        nodata: the value that means "missing", in place of the one that the file declares.

    Raises:
        ValueError: the file is ambiguous or holds no scene, or an option does not fit it.
        OSError: the file is missing, unreadable or damaged.
    """
    file = _local_file(path)
    container = _open_container(file)
    if (
        variable is None
        and file.suffix.lower() in (".tif", ".tiff")
        and _signature(file)[:2] in _TIFF
    ):
        container = open_tiff_pages(file)
    if container:
        notes: list[str] = []
        chosen = find_cube(container, notes) if variable is None else by_name(container, variable)
        check_real(f"{chosen.name} in {file}", chosen.stored.dtype)
        scene = _scene_of(container, chosen, arrange(container, chosen, axes))
        scene.notes += notes
        adopt_valid_mask(scene, container, chosen)
    else:
        scene = _read_raster(file, variable)
        if axes is not None:
            raise ValueError(
                f"{file} is {scene.format}, which states its own axes: leave out axes= (--axes)."
            )
    if nodata is not None:
        scene.nodata = as_nodata(nodata)
    _select_bands(scene, bands, wavelength_range)
    if isinstance(mask, str | os.PathLike):
        add_mask_file(scene, mask)
    elif mask is not None:
        scene._add_mask_array(mask)
    return scene


def as_scene(obj: Any) -> Scene | None:
    """The scene of a Scene, a path or a DataArray; None for anything else."""
    if isinstance(obj, Scene):
        return obj
    if isinstance(obj, str | os.PathLike):
        return read(obj)
    return from_dataarray(obj) if is_dataarray(obj) else None


def read_labels(path: PathLike, variable: str | None = None) -> Array:
    """A map of whole numbers, (rows, columns), as stored, with 0 for nodata and masked pixels."""
    scene = _read_map(path, variable, "the label map", LABEL_NAMES)
    if scene.good_bands.sum() != 1:
        raise ValueError(
            f"{scene.path} has {scene.shape[2]} bands, but a label map has one, of class numbers."
        )
    values = np.array(scene.data[:, :, int(scene.good_bands.argmax())], order="C")
    values[missing_values(values, scene.nodata)] = 0
    shown = scene._stored_mask(slice(0, scene.shape[0]), slice(0, scene.shape[1]))
    if shown is not None:
        values[~shown] = 0
    if values.dtype.kind in "iu":
        return values
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int32)
    if (wrong := labels != values).any():
        raise ValueError(
            f"{scene.path} is no label map: it holds {values[wrong][0]:g}, which is not a class "
            "number."
        )
    return labels


def _local_file(path: PathLike) -> Path:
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


def _open_container(file: Path) -> Container | None:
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


def _read_map(path: PathLike, variable: str | None, purpose: str, names: str) -> Scene:
    """A file with one value for each pixel."""
    file = _local_file(path)
    container = _open_container(file)
    if container is None:
        return _read_raster(file, variable)
    chosen = by_name(container, variable) if variable else find_map(container, purpose, names)
    if len(chosen.shape) < 2 or len(chosen.long_axes) > 2:
        raise ValueError(f"{file}: {chosen} cannot be {purpose}, which needs (rows, columns).")
    return _scene_of(container, chosen, arrange_map(chosen))


def _select_bands(scene: Scene, bands: BandChoice | None, ranges: WavelengthRanges | None) -> None:
    if bands is not None:
        scene._drop_bands(~choose_bands(bands, scene.shape[2]), "not selected")
    if ranges is not None:
        outside = ~choose_wavelengths(ranges, scene.wavelengths)
        scene._drop_bands(outside, "outside the wavelength range")
    if not scene.good_bands.any():
        reasons = " or ".join(sorted(set(scene._band_reasons.values())))
        raise ValueError(
            f"No band of {scene.path} is left: each is {reasons}. Widen bands= (--bands) or "
            "wavelength_range= (--wavelengths)."
        )


def add_mask_file(scene: Scene, path: PathLike) -> None:
    mask = _read_map(path, None, "the mask", MASK_NAMES)
    is_picture = mask.good_bands.sum() == 3 and mask.data.dtype == np.uint8
    if mask.good_bands.sum() != 1 and not is_picture:
        raise ValueError(
            f"The mask {mask.path} is {dimensions(mask.shape)}, but mask= (--mask) takes one band, "
            "non-zero where a pixel counts."
        )
    scene._add_mask(SceneMask(mask), mask.shape[:2], f"The mask {mask.path}")
    scene._mask_resident_bytes += mask._resident_bytes
    scene._files += mask._files
    if scene.transform is not None and mask.transform is not None:
        pixel = abs(scene.transform.determinant) ** 0.5
        shift = np.subtract(scene.transform[:6], mask.transform[:6]).reshape(2, 3)
        if (np.abs(shift) @ (scene.shape[1], scene.shape[0], 1)).max() > pixel:
            scene.notes.append("The mask lies elsewhere on the map: applied it pixel for pixel.")
