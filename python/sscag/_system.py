"""The threads and memory that this process may use."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator

from . import _checks


def thread_count(n_threads: int | None) -> int:
    if n_threads is not None:
        return _checks.whole_number("n_threads", n_threads, 1, 4096)
    return int(os.environ.get("OMP_NUM_THREADS") or len(os.sched_getaffinity(0)))


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def resident_memory() -> int:
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def available_memory() -> int:
    return os.sysconf("SC_AVPHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
