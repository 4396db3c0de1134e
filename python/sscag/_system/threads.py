"""How many threads a run takes."""

from __future__ import annotations

import math
import os
import re

from .._base import checks
from . import cgroups, openmp

_MAX_THREADS = 4096


def thread_count(n_threads: int | None) -> int:
    """The threads to use, after making sure that the calling thread can reach their cores."""
    return threads_and_reason(n_threads)[0]


def threads_and_reason(n_threads: int | None) -> tuple[int, str]:
    openmp.undo_pinning()
    openmp.warn_if_confined()
    if n_threads is not None:
        return checks.whole_number("n_threads", n_threads, 1, _MAX_THREADS), "n_threads"
    # A list gives the threads of each nested level. Like libgomp, we pass over other text.
    outermost = re.match(r"\s*\+?(\d{1,18})\s*(,|$)", os.environ.get("OMP_NUM_THREADS", ""))
    if outermost and int(outermost[1]):
        return min(int(outermost[1]), _MAX_THREADS), "OMP_NUM_THREADS"
    if hasattr(os, "sched_getaffinity"):
        cores, reason = len(os.sched_getaffinity(0)), "CPU affinity"
    else:
        cores, reason = os.cpu_count() or 1, "CPU count"
    quota = cgroups.cpu_quota()
    if quota is not None and math.ceil(quota) < cores:
        return math.ceil(quota), "cgroup CPU quota"
    return cores, reason
