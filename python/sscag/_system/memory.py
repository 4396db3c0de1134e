"""The memory that this process uses, and the bound that it must stay under.

The bound is the user's `max_memory`, or else what the machine and the control group have free. A
limit on the address space (`ulimit -v`) can lower either.
"""

from __future__ import annotations

import os
import resource
import subprocess
from typing import NamedTuple

from .._base import checks
from . import cgroups

THREAD_ADDRESSES = 72 << 20  # A thread's stack, and the arena that malloc reserves for it.


class MemoryBound(NamedTuple):
    """The limit on this process's resident size."""

    used: int
    """The bytes that the process holds already."""
    limit: int
    """The most bytes that it may hold."""
    remedy: str
    """How the user can raise the limit, as the start of a sentence."""


def memory_bound(
    max_memory: int | str | None, n_threads: int = 1, pending_bytes: int = 0
) -> MemoryBound:
    """Find the limit on the resident size of a task.

    Parameters
    ----------
    max_memory : int, str or None
        The user's bound, in bytes or as text such as "2G". None stands for all free memory.
    n_threads : int
        The threads that the task will start, each of which takes address space.
    pending_bytes : int
        Pages that are mapped already and will become resident. They count as used.
    """
    used = resident_memory() + pending_bytes
    limit = used + available_memory() if max_memory is None else checks.byte_count(max_memory)
    addresses = free_address_space(n_threads)
    if addresses is not None and used + addresses < limit:
        return MemoryBound(used, used + addresses, "Raise the process's limit (ulimit -v or -d)")
    return MemoryBound(used, limit, "Raise max_memory (--max-memory)")


def memory_refusal(task: str, needed: int, limit: int, remedy: str) -> ValueError:
    """Make the error for a task whose peak of `needed` bytes would pass `limit`."""
    # The figure is rounded up, since the user's next process will not start at quite the same size.
    needed += 8 << 20
    amount = f"{needed / 2**30 + 0.05:,.1f} GiB" if needed >= 2**30 else f"{needed >> 20} MiB"
    allowed = f"{limit / 2**30:,.1f} GiB" if limit >= 2**30 else f"{limit / 2**20:.4g} MiB"
    return ValueError(
        f"{task} needs about {amount} of memory, but may use {allowed}. "
        f"{remedy[0].upper()}{remedy[1:]}"
    )


def resident_memory() -> int:
    """Give the bytes of this process that are in RAM, mapped files included."""
    kibibytes = cgroups.read_counters(cgroups.PROC / "self/status").get("VmRSS")
    if kibibytes is None:  # macOS has no /proc.
        kibibytes = int(subprocess.check_output(["/bin/ps", "-o", "rss=", "-p", str(os.getpid())]))
    return kibibytes * 1024


def free_address_space(n_threads: int = 1) -> int | None:
    """Give the bytes that `ulimit -v` and `ulimit -d` leave a run, or None if neither is set."""
    remaining = []
    for kind, counter in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit == resource.RLIM_INFINITY:
            continue
        # Without /proc, as on macOS, the limits are not enforced either.
        if used := cgroups.read_counters(cgroups.PROC / "self/status").get(counter):
            remaining.append(limit - used * 1024)
    if not remaining:
        return None
    # Unlike a bound on resident memory, these also count pages that are never touched.
    return max(0, min(remaining) - (n_threads - 1) * THREAD_ADDRESSES) * 7 // 8


def available_memory() -> int:
    """Give the bytes that this process can still take without swapping or being killed."""
    kibibytes = cgroups.read_counters(cgroups.PROC / "meminfo").get("MemAvailable")
    if kibibytes is None:
        # macOS keeps its memory full of caches and compressed pages, so "free" says little.
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    else:
        free = kibibytes * 1024
    allowed = cgroups.free_memory()
    return free if allowed is None else min(free, allowed)


def check_memory(needed: int, max_memory: int | str | None, task: str) -> int:
    """Give the bytes that this process may still take, if they are at least `needed`.

    Otherwise raise a ValueError whose message starts with `task`, such as "Sieving this map".
    """
    bound = memory_bound(max_memory)
    if bound.used + needed > bound.limit:
        raise memory_refusal(task, bound.used + needed, bound.limit, f"{bound.remedy}.")
    return bound.limit - bound.used


def is_memory_backed(folder: str) -> bool:
    """Tell whether a folder's files lie in RAM, as those in /tmp do on many cluster nodes."""
    path = os.path.realpath(folder)
    mounts = [line.split() for line in cgroups.read_text(cgroups.PROC / "mounts").splitlines()]
    kinds = {point: kind for _, point, kind, *_ in mounts}
    while path not in kinds and path != os.path.dirname(path):
        path = os.path.dirname(path)
    return kinds.get(path) in ("tmpfs", "ramfs")
