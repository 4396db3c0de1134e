"""The number of threads of a run, and the limit of one thread on BLAS while a run lasts.

BLAS results vary with the number of threads, and maps must not. threadpoolctl's context manager is
not enough when runs in two threads overlap: the limit is process-wide in some libraries, so the
first run to end would lift it under the other. `serial_blas` therefore counts its users.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import math
import os
import threading
from collections.abc import Iterator
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from .._base import checks
from . import cgroups, memory, openmp

_MAX_THREADS = 4096


def thread_count(n_threads: int | None) -> int:
    """Give the number of threads to use, and let the calling thread reach their cores."""
    return threads_and_reason(n_threads)[0]


def threads_and_reason(n_threads: int | None) -> tuple[int, str]:
    """Give `thread_count(n_threads)`, and the name of the setting that decided it."""
    openmp.undo_pinning()
    openmp.warn_if_confined()
    if n_threads is not None:
        return checks.whole_number("n_threads", n_threads, 1, _MAX_THREADS), "n_threads"
    count, reason = _offered()
    if (limit := openmp.lowered_limit()) is not None and limit < count:
        count, reason = limit, "threadpoolctl"
    # The runtime ends the process if it cannot start a thread.
    if (addresses := memory.free_address_space()) is not None:
        most = 1 + addresses // (4 * memory.THREAD_ADDRESSES)
        count, reason = (most, "ulimit") if most < count else (count, reason)
    return count, reason


def _offered() -> tuple[int, str]:
    """Give the threads that the environment offers, and the name of the setting that says so."""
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
"""The thread of each `serial_blas` block that is under way."""
_shared_limits: dict[Any, int] = {}
"""The original limit of each library whose limit is process-wide. The last holder restores it."""


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread inside the block. Blocks may nest, and overlap across threads."""
    holder = threading.get_ident()
    with _lock:
        libraries = blas_libraries()
        before = {library: library.get_num_threads() or 1 for library in libraries}
        if not _holders:
            _shared_limits.update(before)
        else:
            # If another holder's limit does not show here, the library has a limit per thread.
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
    """Give threadpoolctl's controllers of numpy's and scipy's BLAS, which are slow to find."""
    from threadpoolctl import ThreadpoolController

    _load_scipy_blas()
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _load_scipy_blas() -> None:
    """Load scipy's BLAS, so that it is limited even if scipy is first imported during a run.

    Importing `scipy.linalg` takes longer than a small fit, and the default method does not need it.
    So only the extension module that links to the library is loaded, without being imported.
    """
    folder = Path(import_module("scipy").__path__[0], "linalg")
    for suffix in EXTENSION_SUFFIXES:
        with contextlib.suppress(OSError):
            ctypes.CDLL(str(folder / f"_fblas{suffix}"))
            return
    import_module("scipy.linalg")


def _set_limits(limits: dict[Any, int]) -> None:
    for library, limit in limits.items():
        if library.get_num_threads() != limit:
            library.set_num_threads(limit)
            # Without this call, recent threadpoolctl ignores every other thread from now on.
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread()


def _restore_if_unheld() -> None:
    if not _holders:
        _set_limits(_shared_limits)
        _shared_limits.clear()


def _forget_other_threads() -> None:
    """Drop the holders that a fork left behind: the child has only the forking thread."""
    _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]
    _lock.release()
    _restore_if_unheld()


os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_other_threads
)
