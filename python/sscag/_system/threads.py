"""How many threads a run takes.

Holds BLAS at one thread while any run is under way.

threadpoolctl's own context cannot do this when the runs of two threads overlap: with a
process-wide limit, the first one out would lift it under the other.
"""

from __future__ import annotations

import contextlib
import functools
import math
import os
import threading
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from .._base import checks
from . import cgroups, memory, openmp

_MAX_THREADS = 4096


def thread_count(n_threads: int | None) -> int:
    """The threads to use, after making sure that the calling thread can reach their cores."""
    return threads_and_reason(n_threads)[0]


def threads_and_reason(n_threads: int | None) -> tuple[int, str]:
    openmp.undo_pinning()
    openmp.warn_if_confined()
    if n_threads is not None:
        return checks.whole_number("n_threads", n_threads, 1, _MAX_THREADS), "n_threads"
    count, reason = _offered()
    if (limit := openmp.lowered_limit()) is not None and limit < count:
        count, reason = limit, "threadpoolctl"
    # The runtime ends the process if it cannot start a thread.
    if (room := memory.free_address_space()) is not None:
        most = 1 + room // (4 * memory.THREAD_ADDRESSES)
        count, reason = (most, "ulimit") if most < count else (count, reason)
    return count, reason


def _offered() -> tuple[int, str]:
    if requested := openmp.requested_threads():
        return min(requested, _MAX_THREADS), "OMP_NUM_THREADS"
    if hasattr(os, "sched_getaffinity"):
        cores, reason = len(os.sched_getaffinity(0)), "CPU affinity"
    else:
        cores, reason = os.cpu_count() or 1, "CPU count"
    quota = cgroups.cpu_quota()
    if quota is not None and math.ceil(quota) < cores:
        return math.ceil(quota), "cgroup CPU quota"
    return cores, reason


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
