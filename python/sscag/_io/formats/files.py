"""Recognises the formats that hold named variables, by the first bytes of a file."""

from __future__ import annotations

from pathlib import Path

from .container import Container
from .envi_header import header_of, may_be_raw
from .hdf5 import open_hdf5
from .matlab import open_mat4, open_mat5
from .netcdf3 import open_netcdf3
from .numpy_files import open_npy, open_npz
from .zarr_store import is_store, open_zarr

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def signature(file: Path) -> bytes:
    """Read the start of a file, far enough to hold the signature of any format."""
    if file.is_dir():
        return b""
    with file.open("rb") as stream:
        return stream.read(2056)


def open_container(file: Path) -> Container | None:
    """List a file's variables, or give None if its format has none."""
    if file.name in ("zarr.json", ".zgroup", ".zarray", ".zmetadata") or is_store(file):
        return open_zarr(file if file.is_dir() else file.parent)
    head, suffix = signature(file), file.suffix.lower()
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
