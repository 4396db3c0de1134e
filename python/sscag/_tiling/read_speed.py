"""Speeds up the reads of one run, with threads, a reused buffer and a cache of decoded blocks.

Lazy arrays hold no resources themselves. They find these in `read_settings`, a context variable
that `fast_reading` sets for as long as the run lasts.
"""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from .._base.types import Array
from .._io.lazy import ReadSettings, read_settings
from .._system import free_address_space
from .block_cache import BlockCache

_MOST_READER_THREADS = 4
_LEAST_REUSED_BYTES = 1 << 20


@contextmanager
def fast_reading(n_pixels: int, n_threads: int, is_loaded_once: bool) -> Iterator[None]:
    """Speed up the calling thread's reads inside the block. The values that they give are the same.

    Parameters
    ----------
    n_pixels : int
        The size of the map, which may need the same temporary disk as the cache.
    n_threads : int
        The threads of the run.
    is_loaded_once : bool
        Whether the scene is loaded into memory. A block that is read whole is then not needed
        again, and is not cached.
    """
    # Under `ulimit -v`, the plan has reserved address space for the kernels' threads alone.
    n_threads = min(n_threads, _MOST_READER_THREADS) if free_address_space() is None else 1
    previous = read_settings.get()
    with closing(BlockCache(n_pixels, keeps_whole_reads=not is_loaded_once)) as cache:
        read_settings.set(ReadSettings(n_threads, cache.read, _ReusedBuffer().empty))
        try:
            yield
        finally:
            read_settings.set(previous)


class _ReusedBuffer:
    """One buffer that serves tile after tile.

    The system must map and zero the pages of each new array, which can cost as much as reading
    into them.
    """

    def __init__(self) -> None:
        self._memory = np.empty(0, np.uint8)
        self._borrower: weakref.ref[Array] | None = None
        self._thread = threading.get_ident()

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        """Act as `np.empty`, but use the buffer if no view of its last use is still alive."""
        count = math.prod(shape)
        n_bytes = count * dtype.itemsize
        is_in_use = self._borrower is not None and self._borrower() is not None
        if is_in_use or n_bytes < _LEAST_REUSED_BYTES or threading.get_ident() != self._thread:
            return np.empty(shape, dtype)
        # The buffer also shrinks, so that a small array that is kept never pins a large buffer.
        if not n_bytes <= len(self._memory) <= 2 * n_bytes:
            # The margin suits later tiles, whose halo is not cut off by the scene's edge.
            self._memory = np.empty(n_bytes + n_bytes // 8, np.uint8)
        # NumPy makes the array of a memoryview the base of all its views, so that it outlives them.
        borrower = np.frombuffer(self._memory.data, dtype, count)
        self._borrower = weakref.ref(borrower)
        return borrower.reshape(shape)
