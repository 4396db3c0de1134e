"""Loads the kernels so that their OpenMP runtime shares the cores with others.

Under OMP_PROC_BIND, libgomp notes the cores of the thread that loads it as its "places", and then
pins that thread to the first. Wheels each bundle a copy, so the next copy finds one core, as do new
threads and child processes. The first copy's places still tell what the process was given.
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
    """Import the kernels so that their runtime sees every core, and leaves them all to the next."""
    undo_pinning()
    with _brief_spinning():
        core = import_module("sscag._core")
    undo_pinning()
    _runtime_as_loaded()
    return core


def requested_threads() -> int | None:
    """What OMP_NUM_THREADS asks for."""
    # A list gives the threads of each nested level. Like libgomp, we pass over other text.
    outermost = re.match(r"\s*\+?(\d{1,18})\s*(,|$)", os.environ.get("OMP_NUM_THREADS", ""))
    return (outermost and int(outermost[1])) or None


def lowered_limit() -> int | None:
    """The threads that `threadpool_limits` allows the calling thread, if it is in force."""
    load_core()
    library, usual = _runtime_as_loaded()
    if not usual:
        return None
    return limit if (limit := int(library.omp_get_max_threads())) < usual else None


@functools.cache
def _runtime_as_loaded() -> tuple[ctypes.CDLL, int]:
    """The kernels' library, and the threads that its runtime took when it read the environment."""
    library = ctypes.CDLL(import_module("sscag._core").__file__)
    if not hasattr(library, "omp_get_max_threads"):  # A runtime that is linked in may be hidden.
        return library, 0
    return library, requested_threads() or int(library.omp_get_num_procs())


def undo_pinning() -> None:
    """Give the calling thread back the cores that a runtime took from it."""
    if not _binding_requested():
        return
    # A runtime pins a thread once. If it is pinned again, the user did that.
    undone = vars(_this_thread).setdefault("undone", set())
    places = {found.filepath: _places(found) for found in _runtimes()}
    current = os.sched_getaffinity(0)
    culprits = {path for path in places.keys() - undone if places[path][:1] == [current]}
    if culprits:
        undone |= culprits
        os.sched_setaffinity(0, {core for path in culprits for p in places[path] for core in p})


def warn_if_confined() -> None:
    """A runtime that another package loaded for us too late cannot be given more places."""
    if not _binding_requested() or (runtime := own_runtime()) is None:
        return
    ours = set().union(*_places(runtime))
    cores = os.sched_getaffinity(0)
    if ours and ours < cores and any(cores <= set().union(*_places(r)) for r in _runtimes()):
        warnings.warn(
            f"OpenMP binds sscag's threads to {len(ours)} of {len(cores)} cores, because another "
            f"package loaded {runtime.filepath} while the process was pinned. Unset "
            f"{' and '.join(name for name in BINDING_VARIABLES if name in os.environ)}, or put "
            "`from sscag import fit` before the other imports.",
            RuntimeWarning,
            stacklevel=1,
        )


def own_runtime() -> Any:
    """threadpoolctl's controller of the runtime that the kernels use. None if it is linked in."""

    def address(library: ctypes.CDLL) -> int | None:
        return ctypes.cast(getattr(library, "omp_get_thread_num", 0), ctypes.c_void_p).value

    ours = address(ctypes.CDLL(load_core().__file__))
    return next((found for found in _runtimes() if address(found.dynlib) == ours), None)


@contextlib.contextmanager
def _brief_spinning() -> Iterator[None]:
    """libgomp's idle threads spin for milliseconds, which on a busy node starves the working ones.

    It reads the setting only while it loads, so other runtimes and child processes never see ours.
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
    """The search is slow, and only an import brings a new runtime."""
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="openmp").lib_controllers)


def _places(runtime: Any) -> list[set[int]]:
    """The sets of cores that a runtime binds its threads to. Empty if it does not bind them."""
    library, places = runtime.dynlib, []
    if hasattr(library, "omp_get_num_places"):  # Since OpenMP 4.5.
        for place in range(library.omp_get_num_places()):
            cores = (ctypes.c_int * library.omp_get_place_num_procs(place))()
            library.omp_get_place_proc_ids(place, cores)
            places.append(set(cores))
    return places
