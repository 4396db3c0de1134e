"""Reads ENVI cubes: a raw binary file that a text header (.hdr) describes.

ESRI's BIL, BIP and BSQ files have a header with the same suffix, and are passed on to GDAL.
"""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..bands import to_nanometres
from ..lazy import GzippedArray, LazyCube, RawArray
from ..scene import Scene, add_warning
from ..validation import MAX_INFLATION, check_cube, check_length, decoding, dimensions
from .envi_header import (
    DATA_TYPES,
    LAYOUT_KEYS,
    PICTURE_SUFFIXES,
    data_of,
    header_text,
    is_envi,
    is_esri,
    parse_envi,
    split_numbers,
)
from .envi_metadata import describe_envi
from .gdal import adopt_sidecars, opened, read_gdal

# Where the rows, columns and bands are among the stored axes.
_INTERLEAVES = {"bsq": (1, 2, 0), "bil": (0, 2, 1), "bip": (0, 1, 2)}


def read_pair(header: Path, data: Path | None) -> Scene:
    """Read the scene of a .hdr file and its data file, which is searched for if it is None."""
    text = header_text(header)
    if is_esri(text) and not is_envi(text):
        scene = _read_esri(text, data or data_of(header, None))
    elif is_envi(text):
        scene = _read_envi(parse_envi(text, header), header, data)
    elif data is not None:
        scene = read_gdal(data)
    else:
        raise ValueError(
            f'{header} is not an ENVI or ESRI header: it has no "samples =" or "NCOLS" line. '
            "If it belongs to another format, give the data file's path."
        )
    scene.metadata.files += (header,)
    return scene


def describe_from_sidecar(scene: Scene, header: Path, data: Path) -> None:
    """Add to a TIFF or JPEG 2000 scene what an ENVI header beside it says, if the two match."""
    try:
        fields = parse_envi(header_text(header), header)
    except ValueError:
        return
    shape = tuple(fields.get(key) for key in ("lines", "samples", "bands"))
    if _describes_picture(fields, header, data) and shape == tuple(map(str, scene.shape)):
        describe_envi(scene, fields, str(header))
        scene.metadata.files += (header,)


def _describes_picture(fields: dict[str, str], header: Path, picture: Path) -> bool:
    """Tell whether a header belongs to this picture, and not to a raw file of the same name."""
    kind = "tif" if picture.suffix.lower().startswith(".tif") else "jp|j2k"
    return header.stem == picture.name or bool(re.search(kind, fields.get("file type", "").lower()))


def _read_envi(fields: dict[str, str], header: Path, data: Path | None) -> Scene:
    if "spectral library" in fields.get("file type", "").lower():
        raise ValueError(f"{header} describes a spectral library, not an image.")
    shape = tuple(_whole_number(fields, key, header) for key in ("lines", "samples", "bands"))
    offset = _whole_number(fields, "header offset", header, default=0)
    dtype = _stored_dtype(fields, header)
    check_cube(str(header), shape, dtype)
    expected = offset + math.prod(shape) * dtype.itemsize
    data = data or data_of(header, expected)
    if data.suffix.lower() in PICTURE_SUFFIXES:
        if not _describes_picture(fields, header, data):
            raise FileNotFoundError(
                f"The raw data file of {header} is not beside it. To read {data.name}, give its "
                "path."
            )
        scene = read_gdal(data)
    elif _is_set(fields, "major frame offsets") or _is_set(fields, "minor frame offsets"):
        scene = _read_framed(fields, header, data, expected)
    else:
        scene = _read_raw(fields, header, data, shape, dtype, offset)
    describe_envi(scene, fields, str(header))
    if scene.format.startswith("ENVI "):
        adopt_sidecars(scene, data)
    return scene


def _read_raw(
    fields: dict[str, str],
    header: Path,
    data: Path,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    offset: int,
) -> Scene:
    """Make the lazy scene of a raw or gzipped data file, with warnings for what was assumed."""
    expected = offset + math.prod(shape) * dtype.itemsize
    layout = f"{dimensions(shape)} values of {dtype.name} after {offset} header bytes"
    is_gzipped = _is_set(fields, "file compression")
    least = expected // MAX_INFLATION if is_gzipped else expected
    check_length(data, least, f"{header.name} ({layout})")
    stated = fields.get("interleave", "").strip("\"'").lower()
    if stated and stated not in _INTERLEAVES:
        raise ValueError(f'{header}: "interleave = {stated[:40]}" must be bsq, bil or bip.')
    suffix = data.suffix[1:].lower()
    interleave = stated or (suffix if suffix in _INTERLEAVES else "bsq")
    axes = _INTERLEAVES[interleave]
    stored_shape = tuple(shape[axes.index(axis)] for axis in range(3))
    stored = (GzippedArray if is_gzipped else RawArray)(data, offset, stored_shape, dtype)
    scene = Scene(LazyCube(stored, axes))
    scene.format, scene.metadata.files = f"ENVI {interleave.upper()}", (data,)
    if "byte order" not in fields and dtype.itemsize > 1:
        add_warning(
            scene,
            'The header has no "byte order": assumed little-endian. Add "byte order = 0" to '
            'confirm that, or "byte order = 1" if it is wrong.',
        )
    if not is_gzipped and (surplus := data.stat().st_size - expected):
        add_warning(
            scene,
            f"{data.name} has {surplus} bytes more than its header describes ({layout}). "
            "If the map looks scrambled, check the header.",
        )
    if not stated and interleave == suffix:
        scene.notes.append(
            f'The header has no "interleave": took {suffix.upper()} from the extension.'
        )
    elif not stated and shape[2] > 1:
        add_warning(
            scene, 'The header has no "interleave": assumed BSQ. Add the key if that is wrong.'
        )
    return scene


def _is_set(fields: dict[str, str], key: str) -> bool:
    """Tell whether a key is present and holds a number other than zero."""
    return bool(re.search("[1-9]", fields.get(key, "")))


def _read_framed(fields: dict[str, str], header: Path, data: Path, unframed_bytes: int) -> Scene:
    """Read a file with extra bytes around each line ("frame offsets"), which GDAL skips."""
    gaps = re.findall("[0-9]{1,9}", fields.get("major frame offsets", ""))
    needed = unframed_bytes + sum(map(int, gaps)) * _whole_number(fields, "lines", header)
    check_length(data, needed, header.name)
    with decoding(data, "ENVI"), opened(str(data), "ENVI") as dataset:
        seen = {key.lower().replace("_", " ") for key in dataset.tags(ns="ENVI")}
    missed = (fields.keys() - seen) & {*LAYOUT_KEYS, "major frame offsets"}
    if missed or _is_set(fields, "minor frame offsets"):
        raise ValueError(
            f"{header} puts gaps between frames in a way that GDAL would misread. Only "
            '"major frame offsets" are supported, in a header with no indented keys.'
        )
    return read_gdal(data)


def _whole_number(
    fields: dict[str, str], key: str, header: Path, default: int | None = None
) -> int:
    """Parse a key's value as a whole number. The key is required unless it has a default."""
    if key not in fields:
        if default is None:
            raise ValueError(f'{header} has no "{key} = ..." line. Add it to the header.')
        return default
    match = re.fullmatch(r"\+?([0-9]{1,18})(\.0*)?", fields[key].strip("\"'"))
    if not match:
        raise ValueError(f'{header}: "{key} = {fields[key][:40]}" must be a whole number from 0.')
    return int(match[1])


def _stored_dtype(fields: dict[str, str], header: Path) -> np.dtype[Any]:
    code = _whole_number(fields, "data type", header)
    if code not in DATA_TYPES:
        raise ValueError(f'{header}: "data type = {code}" is not one of 1-5 and 12-15.')
    order = _whole_number(fields, "byte order", header, default=0)
    if order > 1:
        raise ValueError(f'{header}: "byte order = {order}" must be 0 (little-endian) or 1.')
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _read_esri(text: str, data: Path) -> Scene:
    """Read a file with an ESRI header through GDAL, adding the wavelengths that GDAL ignores."""
    scene = read_gdal(data)
    _, found, rest = text.upper().partition("\nWAVELENGTHS\n")
    if found:
        centres = split_numbers(rest.partition("WAVELENGTHS_END")[0])
        scene.wavelengths = to_nanometres(centres, "", scene.shape[2], scene.notes)
    # GDAL invents a grid of unit pixels for a header that gives no origin.
    if not re.search("ULXMAP|XLLC", text.upper()) and scene.transform and scene.crs is None:
        scene.transform = None if abs(scene.transform.a) == 1 else scene.transform
    return scene
