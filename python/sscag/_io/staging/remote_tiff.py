"""Reads a TIFF at an address by window, through a sparse local copy.

The copy has the length of the real file, but at first only its directories (IFDs) are filled in.
Before GDAL reads a window, the tiles or strips under that window are fetched into the copy.
A second file records which pages of the copy are filled, so no byte is fetched twice, whichever
thread or process asks.
"""

from __future__ import annotations

import re
import struct
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from ..._base.types import Array
from ..lazy import Slices
from ..validation import COPY_AGAIN, DamagedFileError
from .http_ranges import RemoteFile

PAGE_BYTES = 512

# The tags and the sizes of the field types, from TIFF 6.0 and BigTIFF.
_WIDTH, _HEIGHT, _SAMPLES, _ROWS_PER_STRIP, _PLANAR = 256, 257, 277, 278, 284
_TILE_WIDTH, _TILE_HEIGHT = 322, 323
_TILE_TABLES, _STRIP_TABLES = (324, 325), (273, 279)
_TYPE_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_MOST_DIRECTORIES = 1 << 16
_MOST_TAG_BYTES = 64 << 20


@dataclass(frozen=True)
class _Field:
    """Where the values of one tag lie in the file."""

    start: int
    count: int
    item_bytes: int


@dataclass(frozen=True)
class _Image:
    """One directory of the TIFF: a page, an overview or a mask."""

    shape: tuple[int, int]
    block_shape: tuple[int, int]
    n_planes: int
    """The number of bands if each has separate blocks, and otherwise 1."""
    offsets: _Field
    lengths: _Field

    def blocks_under(self, box: Slices) -> Array:
        """Number the blocks of a (bands, rows, columns) window, as the TIFF's tables do."""
        counts = [-(-size // step) for size, step in zip(self.shape, self.block_shape, strict=True)]
        rows, columns = (
            np.arange(part.start // step, (part.stop - 1) // step + 1)
            for part, step in zip(box[1:], self.block_shape, strict=True)
        )
        planes = np.arange(self.n_planes)[box[0] if self.n_planes > 1 else slice(1)]
        return np.ravel((planes[:, None, None] * counts[0] + rows[:, None]) * counts[1] + columns)


@dataclass(frozen=True)
class RemoteTiff:
    """A TIFF at an address. Its methods take the path of its sparse copy."""

    remote: RemoteFile
    size: int
    byte_order: str
    images: tuple[_Image, ...] = ()

    @classmethod
    def start(cls, remote: RemoteFile, head: bytes, copy: Path) -> RemoteTiff:
        """Create the sparse copy from the file's first whole pages, and fetch its directories."""
        tiff = cls(remote, remote.size or 0, "<" if head.startswith(b"II") else ">")
        with copy.open("wb") as file:
            file.write(head)
            file.truncate(tiff.size)
        with _record_of(copy).open("wb") as record:
            record.write(b"\1" * -(-len(head) // PAGE_BYTES))
            record.truncate(-(-tiff.size // PAGE_BYTES))
        images = tiff._read_directories(copy, is_big=b"+" in head[2:4])
        return replace(tiff, images=tuple(images))

    def gdal_name(self, placeholder: Path) -> str:
        return str(placeholder)

    def prepare(self, placeholder: Path, shape: tuple[int, ...], box: Slices) -> None:
        """Fetch the blocks under a (bands, rows, columns) window, and those of its mask."""
        for image in self.images:
            if image.shape != shape[1:] or not len(blocks := image.blocks_under(box)):
                continue
            offsets, lengths = (
                self._numbers(placeholder, table, blocks)
                for table in (image.offsets, image.lengths)
            )
            self._fetch(placeholder, zip(offsets, lengths, strict=True))

    def _read_directories(self, copy: Path, is_big: bool) -> list[_Image]:
        """Follow the chain of directories, and fetch what their tags point to."""
        word, count_bytes = (8, 8) if is_big else (4, 2)
        entry = struct.Struct(self.byte_order + ("HHQQ" if is_big else "HHII"))
        images: dict[int, _Image] = {}
        at = self._number(copy, _Field(word, 1, word))
        while at and at not in images and len(images) < _MOST_DIRECTORIES:
            n_bytes = min(self._number(copy, _Field(at, 1, count_bytes)), 1 << 16) * entry.size
            first, fields = at + count_bytes, {}
            table = self._bytes(copy, first, n_bytes + word)[:n_bytes]
            for index, (tag, kind, count, pointer) in enumerate(entry.iter_unpack(table)):
                item_bytes = _TYPE_BYTES.get(kind, 1)
                if count * item_bytes <= word:  # Short values stand in place of the pointer.
                    pointer = first + (index + 1) * entry.size - word
                fields[tag] = _Field(pointer, count, item_bytes)
            # The tables of blocks can be large, and only the entries of a window are needed.
            most = dict.fromkeys((*_TILE_TABLES, *_STRIP_TABLES), 64)
            spans = [
                (each.start, min(each.count * each.item_bytes, most.get(tag, _MOST_TAG_BYTES)))
                for tag, each in fields.items()
            ]
            self._fetch(copy, spans)
            images[at] = self._image_of(copy, fields)
            at = self._number(copy, _Field(first + n_bytes, 1, word))
        return list(images.values())

    def _image_of(self, copy: Path, fields: dict[int, _Field]) -> _Image:
        def value(tag: int, default: int) -> int:
            return (self._number(copy, fields[tag]) if tag in fields else 0) or default

        tables = _TILE_TABLES if _TILE_TABLES[0] in fields else _STRIP_TABLES
        if not {_WIDTH, _HEIGHT, *tables} <= set(fields):
            raise DamagedFileError(f"{copy} is a TIFF with no table of blocks. {COPY_AGAIN}")
        shape = value(_HEIGHT, 1), value(_WIDTH, 1)
        block = value(_TILE_HEIGHT, value(_ROWS_PER_STRIP, shape[0])), value(_TILE_WIDTH, shape[1])
        n_planes = value(_SAMPLES, 1) if value(_PLANAR, 1) == 2 else 1
        return _Image(shape, block, n_planes, fields[tables[0]], fields[tables[1]])

    def _number(self, copy: Path, field: _Field) -> int:
        return self._numbers(copy, field, np.zeros(1, int))[0]

    def _numbers(self, copy: Path, field: _Field, indices: Array) -> list[int]:
        """Read some of a field's unsigned integers."""
        if indices.max() >= field.count:
            raise DamagedFileError(f"{copy} lists fewer blocks than its size needs. {COPY_AGAIN}")
        starts = [field.start + index * field.item_bytes for index in indices.tolist()]
        self._fetch(copy, ((start, field.item_bytes) for start in starts))
        numbers = []
        with copy.open("rb") as file:
            for start in starts:
                file.seek(start)
                stored = file.read(field.item_bytes)
                numbers.append(
                    int.from_bytes(stored, "big" if self.byte_order == ">" else "little")
                )
        return numbers

    def _bytes(self, copy: Path, start: int, length: int) -> bytes:
        self._fetch(copy, [(start, length)])
        with copy.open("rb") as file:
            file.seek(start)
            return file.read(length)

    def _fetch(self, copy: Path, spans: Iterable[tuple[int, int]]) -> None:
        """Fill in the pages under each (start, length), with one request for each missing run."""
        runs: list[list[int]] = []
        for start, length in sorted(span for span in spans if span[1]):
            if start + length > self.size:
                raise DamagedFileError(
                    f"{copy} has {self.size} bytes, but its header points to byte "
                    f"{start + length}. The server's copy is damaged or cut short."
                )
            first, stop = start // PAGE_BYTES, -(-(start + length) // PAGE_BYTES)
            if runs and first <= runs[-1][1]:
                runs[-1][1] = max(runs[-1][1], stop)
            else:
                runs.append([first, stop])
        with _locked_record(copy) as record, copy.open("r+b") as file:
            for first, stop in runs:
                record.seek(first)
                for gap in re.finditer(b"\0+", record.read(stop - first)):
                    start, end = ((first + page) * PAGE_BYTES for page in gap.span())
                    self.remote.copy_range(start, min(end, self.size), file)
                    file.flush()  # Another process must see the bytes before the record of them.
                    record.seek(first + gap.start())
                    record.write(b"\1" * len(gap[0]))


@contextmanager
def _locked_record(copy: Path) -> Iterator[IO[bytes]]:
    """Open the record of pages, and make other threads and processes wait for their turn."""
    with _record_of(copy).open("r+b", buffering=0) as record:
        if sys.platform == "win32":  # With no lock, a block may be fetched twice, but no worse.
            yield record
            return
        import fcntl

        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(record, fcntl.LOCK_EX)
        try:
            yield record
        finally:
            with suppress(OSError):  # Closing is not enough if a fork has copied the descriptor.
                fcntl.flock(record, fcntl.LOCK_UN)


def _record_of(copy: Path) -> Path:
    """Name the file that has a 1 for each page of the copy that is filled in."""
    return copy.with_name(f".{copy.name}.pages")
