"""Holds BLAS at one thread while any run is under way.

threadpoolctl's own context cannot do this when the runs of two threads overlap: with a
process-wide limit, the first one out would lift it under the other.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from importlib import import_module
from typing import Any

_lock = threading.RLock()
_holders: list[int] = []
_shared_limits: dict[Any, int] = {}
"""What the last holder restores, for each library whose limit is process-wide."""


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread inside the block, which may nest and may overlap with other threads'."""
    holder = threading.get_ident()
    with _lock:
        libraries = blas_libraries()
        before = {library: library.get_num_threads() or 1 for library in libraries}
        if not _holders:
            _shared_limits.update(before)
        else:
            # A library that the other holders have not limited for us has a limit for each thread.
            for library in libraries:
                if before[library] != 1:
                    _shared_limits.pop(library, None)
        _set_limits(dict.fromkeys(libraries, 1))
        _holders.append(holder)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            _set_limits({lib: before[lib] for lib in libraries if lib not in _shared_limits})
            _restore_if_unheld()


@functools.cache
def blas_libraries() -> list[Any]:
    """threadpoolctl's controllers of numpy's and scipy's BLAS. Finding them is slow."""
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # Only libraries that are loaded can be found.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_limits(limits: dict[Any, int]) -> None:
    for library, limit in limits.items():
        if library.get_num_threads() != limit:
            library.set_num_threads(limit)
            # Else recent threadpoolctl ignores every other thread from now on.
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()


def _restore_if_unheld() -> None:
    if not _holders:
        _set_limits(_shared_limits)
        _shared_limits.clear()


def _forget_other_threads() -> None:
    _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]
    _lock.release()
    _restore_if_unheld()


os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
)
