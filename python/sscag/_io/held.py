"""Arrays behind a handle that another library holds open."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array
from .borrowed import Borrowed
from .lazy import Box, Stored, native

_locks: dict[int, threading.RLock] = {}


def handle_lock() -> threading.RLock:
    """These handles serve one thread at a time. A fork may copy a held lock, so gets its own."""
    return _locks.setdefault(os.getpid(), threading.RLock())


class Held(Stored):
    """A handle cannot go to another process, so this pickles as its values."""

    def __init__(
        self, read: Callable[[Box], Any], shape: Any, dtype: Any, chunks: Any = None
    ) -> None:
        self.read_held, self.shape, self.dtype = read, tuple(shape), native(dtype)
        self.chunks = chunks and tuple(chunks)

    def __reduce__(self) -> tuple[Any, ...]:
        return Borrowed, (self.read_all(),)

    def read(self, box: Box) -> Array:
        try:
            with handle_lock():
                return np.asarray(self.read_held(box), self.dtype)
        except (OSError, RuntimeError, ValueError) as error:
            raise OSError(
                f"Cannot read the open dataset: {str(error).rstrip('.')}. Keep it open for reading "
                "while its scene or result is in use, or give a file's path."
            ) from error
