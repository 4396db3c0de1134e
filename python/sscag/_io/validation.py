"""The checks, limits and errors that all readers share."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

MAX_PIXELS = 2**40
MAX_BANDS = 2**16
MAX_INFLATION = 1100  # Deflate cannot shrink data further than this.
COPY_AGAIN = "The file is damaged or cut short: copy or download it again."


class DamagedFileError(OSError):
    """A file that contradicts itself."""


class MissingPartError(OSError):
    """A sound file that needs another file, or a library, which is not here."""


class FetchError(OSError):
    """An address whose server failed, or whose file changed while it was being read."""


class BoundedReader(io.BufferedReader):
    """A file for scipy, in which a damaged length cannot become an allocation of that size."""

    def __init__(self, path: Path) -> None:
        self.length = path.stat().st_size
        super().__init__(io.FileIO(path))

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self.length))


def dimensions(shape: Sequence[int]) -> str:
    """Write a shape as "3 x 4 x 5"."""
    return " x ".join(map(str, shape))


def check_real(name: str, dtype: np.dtype[Any]) -> None:
    """Refuse a type that is not boolean, integer or real."""
    if dtype.kind == "c":
        raise ValueError(f"{name} holds complex numbers. Save their magnitude and use that.")
    if dtype.kind not in "biuf":
        raise ValueError(f"{name} holds {dtype} values, but a scene needs real numbers.")


def check_cube(name: str, shape: Sequence[int], dtype: np.dtype[Any]) -> None:
    """Refuse a (rows, columns, bands) cube that nothing could cluster."""
    check_real(name, dtype)
    if min(shape) < 1:
        raise ValueError(f"{name} is empty: its shape is {dimensions(shape)}.")
    if shape[0] * shape[1] > MAX_PIXELS or shape[2] > MAX_BANDS:
        raise ValueError(
            f"{name} claims {dimensions(shape[:2])} pixels and {shape[2]} bands; the limits are "
            f"2**40 pixels and {MAX_BANDS} bands. Check its header and its axis order."
        )


def check_length(path: Path, expected: int, reason: str, actual: int | None = None) -> None:
    """Refuse a file of fewer than `expected` bytes. `actual` is its length, if not that on disk."""
    actual = path.stat().st_size if actual is None else actual
    if actual < expected:
        raise DamagedFileError(
            f"{path} has {actual} bytes, but {reason} needs {expected} bytes. Either the file "
            "was cut short (copy it again) or the header is wrong."
        )


@contextmanager
def decoding(path: Path | str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into one clear error."""
    try:
        yield
    except (DamagedFileError, FetchError, MissingPartError, FileNotFoundError, PermissionError):
        raise
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        cause = str(error.__cause__ or error).rstrip(".") or type(error).__name__
        raise DamagedFileError(f"Cannot read {path} as {kind}: {cause}. {COPY_AGAIN}") from error
