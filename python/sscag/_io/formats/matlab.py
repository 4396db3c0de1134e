"""Lists and reads the variables of MATLAB files up to version 7. Version 7.3 is HDF5.

A version 5 to 7 file is a sequence of "data elements", each a tag (type and length) and its bytes,
as MathWorks' "MAT-File Format" describes. The tags are parsed here, so that an uncompressed array
can be read by window. scipy loads everything else.
"""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..lazy import LazyArray, LoadedArray, RawArray, Transposed
from ..validation import MAX_INFLATION, BoundedReader, check_length, decoding
from .container import Container, Variable

_KIND = "a MATLAB file"
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _CHAR_CLASS, _SPARSE_CLASS, _NUMERIC_CLASSES = 2, 4, 5, range(6, 16)
_COMPLEX_FLAG, _TEXT_TYPES = 0x800, (16, 17, 18)
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_STORAGE |= {12: "i8", 13: "u8"}
_HEAD_BYTES = 1024  # Enough for a variable's flags, dimensions, name and the tag of its values.
_SMALL_STRUCT_BYTES = 1 << 16


class _Element(NamedTuple):
    """One top-level variable of the file."""

    start: int  # The offset in the file of the bytes after the tag.
    length: int
    is_compressed: bool
    head: bytes  # The first of those bytes, decompressed.


def open_mat5(path: Path) -> Container:
    """List the variables of a version 5 to 7 file from their headers.

    scipy cannot tell a variable's stored type or size without loading it. It also trusts the
    headers, so a damaged one would crash the process.
    """
    variables, structs = [], {}
    with path.open("rb") as file, decoding(path, _KIND):
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        for element in _elements(path, file, order):
            head = io.BytesIO(element.head)
            flags = struct.unpack(order + "II", _field(head, order))[0]
            if flags & 0xFF not in (_STRUCT_CLASS, *_NUMERIC_CLASSES):
                continue
            shape = tuple(np.frombuffer(_field(head, order), order + "u4").tolist())
            name = _field(head, order).decode("latin-1")
            if not name or 0 in shape:
                continue
            if flags & 0xFF == _STRUCT_CLASS:
                structs[name] = element
            else:
                stored = _values(path, element, head, order, name, shape, flags)
                variables.append(Variable(name, stored))
    # A struct can only be loaded whole. So it is skipped unless it is small, like metadata, or
    # large enough to hold the cube.
    largest = max((each.size * each.stored.dtype.itemsize for each in variables), default=0)
    for name, element in structs.items():
        if element.length < _SMALL_STRUCT_BYTES or element.length > largest // 8:
            with decoding(path, _KIND):
                _check_nested(_contents(path, element), order)
            variables += _loaded_variables(path, name)
    return Container(path, "MATLAB", variables)


def open_mat4(path: Path) -> Container:
    """Load the variables of a version 4 file, which has no signature but a plausible header."""
    with path.open("rb") as file:
        head = file.read(20).ljust(20, b"\xff")
    for order in "<>":
        kind, n_rows, n_columns, is_complex, name_length = struct.unpack(order + "5I", head)
        is_plausible = kind < 1053 and is_complex < 2 and 0 < name_length <= 64
        if is_plausible and n_rows * n_columns < path.stat().st_size:
            return Container(path, "MATLAB v4", _loaded_variables(path, None))
    raise ValueError(
        f"{path} is not a binary MATLAB file. Save it again with save(..., '-v7'); in Octave, "
        "the default is a text format."
    )


def _elements(path: Path, file: IO[bytes], order: str) -> Iterator[_Element]:
    """Yield the top-level variables. `order` is the byte order, as "<" or ">"."""
    while tag := file.read(8):
        kind, length = struct.unpack(order + "II", tag)
        start = file.tell()
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no variable starts at byte {start - 8}")
        check_length(path, start + length, "its last variable")
        head = file.read(min(length, 4 * _HEAD_BYTES))
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, _HEAD_BYTES)[8:]
        if head:
            yield _Element(start, length, kind == _COMPRESSED, head)
        file.seek(start + length)


def _tag(head: IO[bytes], order: str) -> tuple[int, int]:
    """Read the (type, length) of the next field. A short field packs both into four bytes."""
    (word,) = struct.unpack(order + "I", head.read(4))
    if word >> 16:
        return word & 0xFFFF, word >> 16
    return word, struct.unpack(order + "I", head.read(4))[0]


def _field(head: IO[bytes], order: str) -> bytes:
    """Read the next field's bytes, and skip the padding after them."""
    contents = head.read(min(_tag(head, order)[1], _HEAD_BYTES))
    head.seek(-head.tell() % 8, io.SEEK_CUR)
    return contents


def _values(
    path: Path,
    element: _Element,
    head: IO[bytes],
    order: str,
    name: str,
    shape: tuple[int, ...],
    flags: int,
) -> LazyArray:
    """Make the lazy array of a numeric variable, with `head` at the tag of its values."""
    storage, length = _tag(head, order)
    if storage not in _STORAGE:
        raise ValueError(f"{name} has the unknown type {storage}")
    dtype = np.dtype(order + _STORAGE[storage])
    most_bytes = (
        element.length * MAX_INFLATION if element.is_compressed else element.length - head.tell()
    )
    if (
        length != math.prod(shape) * dtype.itemsize
        or length > most_bytes
        or not 2 <= len(shape) <= 32
    ):
        raise ValueError(f"{name} does not hold the values that its shape {shape[:32]} needs")
    if flags & _COMPLEX_FLAG:
        return LoadedArray(partial(_load, path, name), shape, np.complex128)
    if element.is_compressed:
        return LoadedArray(partial(_load, path, name), shape, dtype)
    return Transposed(RawArray(path, element.start + head.tell(), shape[::-1], dtype))


def _contents(path: Path, element: _Element) -> memoryview:
    """Read all the bytes of a variable, decompressed."""
    with path.open("rb") as file:
        file.seek(element.start)
        contents = file.read(element.length)
    return (
        memoryview(zlib.decompress(contents))[8:] if element.is_compressed else memoryview(contents)
    )


def _check_nested(matrix: memoryview, order: str) -> None:
    """Raise ValueError unless a struct's fields, at any depth, are as long as they claim."""
    parts, at = [], 0
    while at < len(matrix):
        tag = io.BytesIO(matrix[at : at + 8])
        kind, length = _tag(tag, order)
        at += tag.tell()
        if kind not in (*_STORAGE, *_TEXT_TYPES, _MATRIX) or at + length > len(matrix):
            raise ValueError("a struct has a broken field")
        parts.append((kind, matrix[at : at + length]))
        at += length + -(at + length) % 8
    nested = [part for kind, part in parts if kind == _MATRIX]
    flags = struct.unpack(order + "II", parts[0][1])[0] if parts else 0
    if 0 < flags & 0xFF <= _NUMERIC_CLASSES[-1]:
        array_class = flags & 0xFF
        count = math.prod(np.frombuffer(parts[1][1], order + "u4").tolist())
        n_value_parts = (array_class == _SPARSE_CLASS) * 2 + 1 + bool(flags & _COMPLEX_FLAG)
        if array_class >= _CHAR_CLASS and (nested or len(parts) != 3 + n_value_parts):
            raise ValueError("a struct has a field without its values")
        if len(parts[1][1]) < 8 or (array_class != _SPARSE_CLASS and count > len(matrix)):
            raise ValueError(f"a struct has a field that claims {count} values")
    for part in nested:
        _check_nested(part, order)


def _load_all(path: Path, name: str | None) -> dict[str, Any]:
    """Load the named top-level variable with scipy, or all of them if `name` is None."""
    from scipy.io import loadmat

    with decoding(path, _KIND), BoundedReader(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scipy warns of objects, which are skipped anyway.
        return dict(loadmat(file, variable_names=name and [name]))


def _load(path: Path, name: str) -> Array:
    """Load a variable, or a struct's field that is named as "struct.field"."""
    top, *fields = name.split(".")
    contents = _load_all(path, top)
    with decoding(path, _KIND):
        value = contents[top]
        for field in fields:
            value = value[field].flat[0]
        return np.asarray(value)


def _loaded_variables(path: Path, name: str | None) -> list[Variable]:
    """Load like `_load_all`, and list the numeric arrays, including the fields of structs."""
    variables = []
    pending = list(_load_all(path, name).items())
    while pending:
        name, value = pending.pop(0)
        if not isinstance(value, np.ndarray) or not value.size or name.startswith("__"):
            continue
        if value.dtype.names and value.size == 1:
            pending += [(f"{name}.{field}", value[field].flat[0]) for field in value.dtype.names]
        elif value.dtype.kind in "biufc":
            stored = LoadedArray(partial(_load, path, name), value.shape, value.dtype)
            stored.values = value
            variables.append(Variable(name, stored))
    return variables
