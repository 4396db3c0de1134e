"""Holds BLAS at one thread while any run is under way."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from importlib import import_module
from typing import Any

# The limit is process-wide, so the first run in sets it and the last one out lifts it.
_lock = threading.RLock()
_holders: list[int] = []
_limit = contextlib.ExitStack()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread inside the block, which may nest and may overlap with other threads'."""
    libraries, holder = blas_libraries(), threading.get_ident()
    with _lock:
        if not _holders:
            _limit.enter_context(libraries.limit(limits=1))
        _holders.append(holder)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limit.close()


@functools.cache
def blas_libraries() -> Any:
    """The controller of numpy's and scipy's BLAS. Finding them takes milliseconds."""
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # Only libraries that are loaded can be found.
    return ThreadpoolController().select(user_api="blas")


def _forget_other_threads() -> None:
    _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]
    if not _holders:
        _limit.close()
    _lock.release()


os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
)
