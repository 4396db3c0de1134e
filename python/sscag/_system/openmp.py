"""Loads the compiled core so that its OpenMP threads can use every core of the process.

When OMP_PROC_BIND is set, GCC's OpenMP runtime (libgomp) records the cores of the thread that loads
it, which OpenMP calls "places". It then pins that thread to the first place. Many wheels bundle a
private copy of the runtime, so the next copy to load finds only one core, and so do new threads and
child processes. This module undoes the pinning, using the places that the first copy recorded.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY")

_this_thread = threading.local()


@functools.cache
def load_core() -> ModuleType:
    """Import the compiled core, undoing any pinning before and after its runtime loads."""
    undo_pinning()
    with _brief_spinning():
        core = import_module("sscag._core")
    undo_pinning()
    _runtime_as_loaded()
    return core


def requested_threads() -> int | None:
    """Give the number of threads that OMP_NUM_THREADS asks for, or None."""
    # A list gives the threads of each nested level. libgomp ignores other text too.
    outermost = re.match(r"\s*\+?(\d{1,18})\s*(,|$)", os.environ.get("OMP_NUM_THREADS", ""))
    return (outermost and int(outermost[1])) or None


def lowered_limit() -> int | None:
    """Give the calling thread's limit under `threadpool_limits`, or None if none is in force."""
    load_core()
    library, usual = _runtime_as_loaded()
    if not usual:
        return None
    return limit if (limit := int(library.omp_get_max_threads())) < usual else None


@functools.cache
def _runtime_as_loaded() -> tuple[ctypes.CDLL, int]:
    """Give the core's library, and its runtime's number of threads at loading (0 if unknown)."""
    library = ctypes.CDLL(import_module("sscag._core").__file__)
    if not hasattr(library, "omp_get_max_threads"):  # Static linking may hide the function.
        return library, 0
    return library, requested_threads() or int(library.omp_get_num_procs())


def undo_pinning() -> None:
    """Give the calling thread back the cores that an OpenMP runtime took from it."""
    if not _binding_requested():
        return
    # A runtime pins a thread once. If it is pinned again, the user did that.
    undone = vars(_this_thread).setdefault("undone", set())
    places = {found.filepath: _places(found) for found in _runtimes()}
    current = os.sched_getaffinity(0)
    pinners = {path for path in places.keys() - undone if places[path][:1] == [current]}
    if pinners:
        undone |= pinners
        os.sched_setaffinity(0, {core for path in pinners for p in places[path] for core in p})


def warn_if_confined() -> None:
    """Warn if the core's runtime was loaded on a pinned thread, which cannot be undone."""
    if not _binding_requested() or (runtime := own_runtime()) is None:
        return
    usable = set().union(*_places(runtime))
    cores = os.sched_getaffinity(0)
    if usable and usable < cores and any(cores <= set().union(*_places(r)) for r in _runtimes()):
        warnings.warn(
            f"OpenMP binds sscag's threads to {len(usable)} of {len(cores)} cores, because another "
            f"package loaded {runtime.filepath} while the process was pinned. Unset "
            f"{' and '.join(name for name in BINDING_VARIABLES if name in os.environ)}, or put "
            "`from sscag import fit` before the other imports.",
            RuntimeWarning,
            stacklevel=1,
        )


def own_runtime() -> Any:
    """Give threadpoolctl's controller of the core's runtime, or None if linked statically."""

    def address(library: ctypes.CDLL) -> int | None:
        return ctypes.cast(getattr(library, "omp_get_thread_num", 0), ctypes.c_void_p).value

    wanted = address(ctypes.CDLL(load_core().__file__))
    return next((found for found in _runtimes() if address(found.dynlib) == wanted), None)


@contextlib.contextmanager
def _brief_spinning() -> Iterator[None]:
    """Make idle threads sleep soon, in any runtime that is loaded inside the block.

    By default libgomp's idle threads spin for milliseconds, which on a busy node starves the
    working ones. It reads the setting only while it loads, so other runtimes and child processes
    are not affected.
    """
    if "OMP_WAIT_POLICY" in os.environ or "GOMP_SPINCOUNT" in os.environ:
        yield
        return
    os.environ["GOMP_SPINCOUNT"] = "10000"
    try:
        yield
    finally:
        os.environ.pop("GOMP_SPINCOUNT", None)


def _binding_requested() -> bool:
    return hasattr(os, "sched_setaffinity") and any(map(os.environ.get, BINDING_VARIABLES))


def _runtimes() -> list[Any]:
    return _find_runtimes(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _find_runtimes(n_modules: int) -> list[Any]:
    """Search for the loaded runtimes. `n_modules` keys the cache: only an import adds one."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="openmp").lib_controllers)


def _places(runtime: Any) -> list[set[int]]:
    """Give the sets of cores that a runtime binds its threads to, or [] if it binds none."""
    library, places = runtime.dynlib, []
    if hasattr(library, "omp_get_num_places"):  # Since OpenMP 4.5.
        for place in range(library.omp_get_num_places()):
            cores = (ctypes.c_int * library.omp_get_place_num_procs(place))()
            library.omp_get_place_proc_ids(place, cores)
            places.append(set(cores))
    return places
