"""The memory in use, and the memory left.

The memory left for work on a finished map.
"""

from __future__ import annotations

import os
import resource
import subprocess

from .._base import checks
from . import cgroups

THREAD_ADDRESSES = 72 << 20  # A thread's stack, and the arena that malloc reserves for it.


def resident_memory() -> int:
    """The bytes of this process that are in RAM, mapped files included."""
    kibibytes = cgroups.read_counters(cgroups.PROC / "self/status").get("VmRSS")
    if kibibytes is None:  # macOS has no /proc.
        kibibytes = int(subprocess.check_output(["/bin/ps", "-o", "rss=", "-p", str(os.getpid())]))
    return kibibytes * 1024


def free_address_space(n_threads: int = 1) -> int | None:
    """The bytes that a run may take under `ulimit -v` and `ulimit -d`; None if neither is set."""
    rooms = []
    for kind, counter in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit == resource.RLIM_INFINITY:
            continue
        # Without /proc, as on macOS, the limits are not enforced either.
        if used := cgroups.read_counters(cgroups.PROC / "self/status").get(counter):
            rooms.append(limit - used * 1024)
    if not rooms:
        return None
    # Unlike a bound on resident memory, these also count pages that are never touched.
    return max(0, min(rooms) - (n_threads - 1) * THREAD_ADDRESSES) * 7 // 8


def available_memory() -> int:
    """The bytes that this process can still take without swapping or being killed."""
    kibibytes = cgroups.read_counters(cgroups.PROC / "meminfo").get("MemAvailable")
    if kibibytes is None:
        # macOS keeps its memory full of caches and compressed pages, so "free" says little.
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    else:
        free = kibibytes * 1024
    room = cgroups.memory_room()
    return free if room is None else min(free, room)


def check_memory(needed: int, max_memory: int | str | None, task: str) -> int:
    """The bytes that this process may still take. Raise if they are fewer than `needed`."""
    used = resident_memory()
    bound = used + available_memory()
    if max_memory is not None:
        bound = checks.byte_count(max_memory)
    remedy = "Raise max_memory (--max-memory)."
    if (addresses := free_address_space()) is not None and used + addresses < bound:
        bound, remedy = used + addresses, "Raise the process's limit (ulimit -v or -d)."
    if used + needed > bound:
        # A little over, since the next process will not start at quite the same size.
        total = (used + needed >> 20) + 8
        raise ValueError(
            f"{task} needs about {total} MiB of memory, but may use {bound >> 20} MiB. {remedy}"
        )
    return bound - used
