"""Lists and reads the arrays in NumPy's .npy and .npz files. Nothing is ever unpickled."""

from __future__ import annotations

import math
import struct
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._base.types import Array
from ..lazy import LazyArray, LoadedArray, RawArray, Transposed
from ..validation import MAX_INFLATION, check_length, decoding, dimensions
from .container import Container, Variable


def open_npy(path: Path) -> Container:
    """List the one array of a .npy file, after checking the file's length against its header."""
    with path.open("rb") as file, decoding(path, "a NumPy array"):
        shape, is_fortran, dtype = _header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise ValueError(
            f"{path} holds pickled Python objects, which are unsafe to load. "
            "Save the cube as a plain numeric array."
        )
    if dtype.kind not in "biufc" or 0 in shape:
        raise ValueError(f"{path} holds no numbers: it is {dimensions(shape)} of {dtype}.")
    needed = offset + math.prod(shape) * dtype.itemsize
    check_length(path, needed, f"its header ({dimensions(shape)} {dtype.name})")
    return Container(
        path, "NumPy", [Variable("array", _raw(path, offset, shape, is_fortran, dtype))]
    )


def open_npz(path: Path) -> Container | None:
    """List the numeric arrays of a .npz file, or give None for a zip file with no arrays."""
    with decoding(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        arrays = {member.filename[:-4]: _member(path, archive, member) for member in members}
    variables = [Variable(name, stored) for name, stored in arrays.items() if stored]
    return Container(path, "NumPy archive", variables) if members else None


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Read a .npy header, and give the shape, whether the order is Fortran's, and the type."""
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0
    if major != 1:
        read = np.lib.format.read_array_header_2_0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy warns of headers that Python 2 wrote.
        shape, is_fortran, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape, is_fortran, dtype


def _raw(
    path: Path, offset: int, shape: tuple[int, ...], is_fortran: bool, dtype: Any
) -> LazyArray:
    if is_fortran:
        return Transposed(RawArray(path, offset, shape[::-1], dtype))
    return RawArray(path, offset, shape, dtype)


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> LazyArray | None:
    """Make the lazy array of an archive's member, or give None if it holds no numbers."""
    with archive.open(member) as file:
        shape, is_fortran, dtype = _header(file)
        header_length = file.tell()
    if dtype.kind not in "biufc" or 0 in shape:
        return None
    needed = header_length + math.prod(shape) * dtype.itemsize
    is_compressed = member.compress_type != zipfile.ZIP_STORED
    most_bytes = min(member.compress_size, path.stat().st_size) * (
        MAX_INFLATION if is_compressed else 1
    )
    if needed != member.file_size or needed > most_bytes:
        raise ValueError(f"{member.filename} does not hold the {needed} bytes that it claims")
    if is_compressed:
        return LoadedArray(partial(_load, path, member.filename), shape, dtype)
    with path.open("rb") as file:
        # A member's zip header has 30 bytes, which end with the lengths of two more fields.
        file.seek(member.header_offset + 26)
        start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    return _raw(path, start + header_length, shape, is_fortran, dtype)


def _load(path: Path, name: str) -> Array:
    with (
        decoding(path, "a NumPy archive"),
        zipfile.ZipFile(path) as archive,
        archive.open(name) as file,
    ):
        return np.lib.format.read_array(file, allow_pickle=False)
