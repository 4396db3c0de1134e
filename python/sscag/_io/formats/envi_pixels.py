"""The pixels of an ENVI file, read by GDAL from a layout that we have checked.

GDAL misreads untidy headers, and is slow on files of many bands. So it is shown the lines of one
window as a one-band image under a clean header, which it reads straight into the array.
"""

from __future__ import annotations

import html
import math
import os
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from .. import lazy
from ..lazy import LazyArray, Slices, extent, native
from ..validation import check_length, decoding
from .gdal import load_rasterio, opened

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"}
DATA_TYPES |= {12: "u2", 13: "u4", 14: "i8", 15: "u8"}

_MOST_PIECES = 64  # GDAL opens the file again for each.
_MOST_LINES = 1 << 30


class EnviArray(LazyArray):
    """Three axes in the file's own order: planes of lines of values."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self.path, self.offset, self.shape, self.dtype = path, offset, shape, native(dtype)
        self.is_big_endian = np.dtype(dtype).str.startswith(">")

    def read(self, box: Slices) -> Array:
        planes, lines, values = box
        line_bytes = self.shape[2] * self.dtype.itemsize
        # GDAL pads a file that has shrunk with zeros.
        check_length(self.path, self.offset + math.prod(self.shape[:2]) * line_bytes, "its header")
        window = np.empty(extent(box), self.dtype)
        n_lines = window.shape[1]
        step = _MOST_PIECES if n_lines < self.shape[1] else max(1, _MOST_LINES // n_lines)
        if not 0 < line_bytes - window[0, 0].nbytes < lazy.SEEK_WORTH_BYTES:
            for start in range(0, len(window), step):
                self._fill(window[start : start + step], planes.start + start, lines.start, values)
            return window
        height = min(n_lines, max(1, lazy.SCRATCH_BYTES // line_bytes))
        step = min(step, len(window), max(1, lazy.SCRATCH_BYTES // (height * line_bytes)))
        scratch = np.empty((step, height, self.shape[2]), self.dtype)
        for start in range(0, len(window), step):
            for top in range(0, n_lines, height):
                part = window[start : start + step, top : top + height]
                whole = scratch[: len(part), : part.shape[1]]
                self._fill(whole, planes.start + start, lines.start + top, slice(0, self.shape[2]))
                part[:] = whole[:, :, values]
        return window

    def _fill(self, out: Array, first_plane: int, first_line: int, values: slice) -> None:
        """Read into `out`, which is contiguous."""
        n_planes, n_lines, _ = out.shape
        line_bytes = self.shape[2] * self.dtype.itemsize
        plane_bytes = self.shape[1] * line_bytes
        start = self.offset + first_plane * plane_bytes + first_line * line_bytes
        if n_lines == self.shape[1]:
            pixels = _pieces_of(self.path, [start], n_planes * plane_bytes)
        else:
            starts = [start + plane * plane_bytes for plane in range(n_planes)]
            pixels = _pieces_of(self.path, starts, n_lines * line_bytes)
        code = next(code for code, name in DATA_TYPES.items() if self.dtype == name)
        header = (
            f"ENVI\nsamples = {self.shape[2]}\nlines = {n_planes * n_lines}\nbands = 1\n"
            f"data type = {code}\nbyte order = {self.is_big_endian:d}\ninterleave = bsq\n"
        ).encode()
        with decoding(self.path, "ENVI"), ExitStack() as stack:
            folder = uuid.uuid4().hex

            def in_memory(name: str, content: bytes) -> str:
                file = load_rasterio().MemoryFile(content, dirname=folder, filename=name)
                return str(stack.enter_context(file).name)

            # GDAL seeks the header beside the data, so that must be a file of pieces too.
            in_memory("lines.hdr", _pieces_of(in_memory("header", header), [0], len(header)))
            name = f"/vsisparse/{in_memory('lines', pixels)}"
            with opened(name, "ENVI", GDAL_ONE_BIG_READ="YES") as dataset:
                window = (0, dataset.height), (values.start, values.stop)
                dataset.read(1, window=window, out=out.reshape(dataset.height, -1))


def _pieces_of(path: Path | str, starts: list[int], length: int) -> bytes:
    """What GDAL calls a sparse file: pieces of another, end to end. It is opened read-only."""
    name = html.escape(os.fspath(path), quote=False)
    regions = "".join(
        f"<SubfileRegion><Filename>{name}</Filename><SourceOffset>{start}</SourceOffset>"
        f"<DestinationOffset>{index * length}</DestinationOffset>"
        f"<RegionLength>{length}</RegionLength></SubfileRegion>"
        for index, start in enumerate(starts)
    )
    return os.fsencode(
        f"<VSISparseFile><Length>{len(starts) * length}</Length>{regions}</VSISparseFile>"
    )
