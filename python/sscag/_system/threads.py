"""How many threads a run takes."""

from __future__ import annotations

import math
import os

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
    if (room := memory.address_room()) is not None:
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
