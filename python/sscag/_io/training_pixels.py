"""The pixels that a map was trained on, as a line of text for the map file's metadata.

An accuracy assessment must not use training pixels, so a taught map records them. The text is
`VERSION:ROWSxCOLUMNS:DATA`. DATA holds the gaps between the pixels' row-major positions (delta
encoding) as little-endian 64-bit integers, compressed with zlib and written in base64.
"""

from __future__ import annotations

import base64
import re
import zlib

import numpy as np

from .._base.types import Array

FORMAT_VERSION = 1
_MOST_BYTES = 1 << 27  # Far more than the answers of one scene can fill.


def encode_training(pixels: Array, shape: tuple[int, ...]) -> str:
    """Encode (n, 2) rows and columns of a map of `shape` as one line of ASCII text."""
    height, width = shape[:2]
    rows, columns = np.asarray(pixels, np.int64).reshape(-1, 2).T
    gaps = np.diff(np.unique(rows * width + columns), prepend=0).astype("<i8")
    data = base64.b64encode(zlib.compress(gaps.tobytes())).decode().rstrip("=")
    return f"{FORMAT_VERSION}:{height}x{width}:{data}"


def decode_training(text: object, shape: tuple[int, ...]) -> Array | None:
    """Decode the (n, 2) rows and columns that `encode_training` wrote.

    Spaces, commas and braces are ignored, so that an ENVI header may break the text into lines.

    Returns
    -------
    ndarray of shape (n, 2) or None
        None if the text is damaged, is of a later version, or belongs to a map of another shape,
        as happens when another program crops a map and copies its metadata.
    """
    height, width = shape[:2]
    header, _, data = re.sub(r"[\s,{}]", "", str(text)).rpartition(":")
    if header != f"{FORMAT_VERSION}:{height}x{width}":
        return None
    try:
        packed = base64.b64decode(data + "=" * (-len(data) % 4))
        gaps = np.frombuffer(zlib.decompressobj().decompress(packed, _MOST_BYTES), "<i8")
    except (ValueError, zlib.error):
        return None
    positions = np.cumsum(gaps)
    if ((positions < 0) | (positions >= height * width)).any():
        return None
    return np.column_stack(np.divmod(positions, width))
