"""`sscag.show_config`, which prints what this installation runs on."""

from __future__ import annotations

import os
import platform
from importlib import metadata
from typing import Any

from .. import __version__, _core
from .._system import available_memory, openmp
from .._system.threads import blas_libraries, threads_and_reason

_REQUIRED = ("numpy", "scipy", "threadpoolctl")
_OPTIONAL = (
    *("rasterio", "pyproj", "h5py", "pyogrio", "shapely", "zarr", "xarray", "matplotlib"),
    *("tensorly", "scikit-learn", "dask", "distributed", "tornado"),
)


def show_config() -> None:
    """Print the versions, instruction set, threads, memory, OpenMP runtime and BLAS in use.

    Include this output in a bug report, or in the log of a batch job.
    """
    n_threads, reason = threads_and_reason(None)
    runtime = openmp.own_runtime()
    binding = [f"{n}={os.environ[n]}" for n in openmp.BINDING_VARIABLES if n in os.environ]
    blas = dict.fromkeys(_describe_blas(library.info()) for library in blas_libraries())
    facts = {
        "sscag": __version__,
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "Instruction set": f"{_core.simd_level()} (available: {', '.join(_core.simd_levels())})",
        "Threads": f"{n_threads} (from {reason})",
        "Memory available": f"{available_memory() / 2**30:,.1f} GiB",
        "OpenMP runtime": f"{runtime.filepath if runtime else 'linked in'} "
        f"(specification {_core.openmp_version()})",
        "OpenMP binding": ", ".join(binding) or "none",
        "BLAS": f"{', '.join(blas)}; one thread during a fit" if blas else "not controllable",
        "Required": ", ".join(map(_describe_package, _REQUIRED)),
        "Optional": ", ".join(map(_describe_package, _OPTIONAL)),
    }
    width = max(map(len, facts)) + 1
    for name, value in facts.items():
        print(f"{name + ':':<{width}} {value}")


def _describe_blas(library: dict[str, Any]) -> str:
    parts = (library.get(key) for key in ("internal_api", "version", "architecture"))
    return " ".join(filter(None, parts))


def _describe_package(name: str) -> str:
    try:
        return f"{name} {metadata.version(name)}"
    except metadata.PackageNotFoundError:
        return f"{name} (not installed)"
