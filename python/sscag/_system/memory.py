"""The memory in use, and the memory left."""

from __future__ import annotations

import os
import subprocess

from . import cgroups


def resident_memory() -> int:
    """The bytes of this process that are in RAM, mapped files included."""
    kibibytes = cgroups.read_counters(cgroups.PROC / "self/status").get("VmRSS")
    if kibibytes is None:  # macOS has no /proc.
        kibibytes = int(subprocess.check_output(["/bin/ps", "-o", "rss=", "-p", str(os.getpid())]))
    return kibibytes * 1024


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
