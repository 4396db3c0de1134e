"""Adds an item to the XML metadata that GDAL keeps inside a TIFF file.

From version 3.12 on, GDAL reads a raster attribute table from that metadata. rasterio has no call
that writes one, so this module appends the longer text to the file and points the TIFF tag at it.
"""

from __future__ import annotations

import errno
import os
import struct
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

_GDAL_METADATA_TAG = 42112
_END = b"</GDALMetadata>"
_BIGTIFF_VERSION = 43


def add_metadata_item(path: Path, item: Element) -> None:
    """Add an `<Item>` element to a TIFF or BigTIFF that GDAL wrote with some metadata."""
    with path.open("rb+") as file:
        order = "<" if file.read(2) == b"II" else ">"

        def read(layout: str) -> tuple[int, ...]:
            size = struct.calcsize(order + layout)
            if len(raw := file.read(size)) < size:  # Older versions of GDAL hide a full disk.
                raise OSError(errno.ENOSPC, "the file was cut short, so the disk may be full")
            return struct.unpack(order + layout, raw)

        is_big = read("H") == (_BIGTIFF_VERSION,)
        offset_type = "Q" if is_big else "I"
        file.seek(8 if is_big else 4)
        file.seek(read(offset_type)[0])  # The first image file directory, which lists the tags.
        for _ in range(read("Q" if is_big else "H")[0]):
            tag, _ = read("HH")
            pointer = file.tell()
            length, offset = read(2 * offset_type)
            if tag == _GDAL_METADATA_TAG:
                file.seek(offset)
                text = file.read(length).replace(_END, tostring(item) + _END)
                end = file.seek(0, os.SEEK_END)
                file.write(b"\0" * (end % 2) + text)  # A TIFF's values start at even offsets.
                file.seek(pointer)
                file.write(struct.pack(order + 2 * offset_type, len(text), end + end % 2))
                return
