"""The limits that Linux control groups (cgroups, version 1 or 2) put on this process.

Containers and schedulers limit CPU time and memory this way. A limit may be set on any ancestor of
the process's group: SLURM sets it on the job, and runs the process in a step below the job.
"""

from __future__ import annotations

import functools
import os
import re
from pathlib import Path, PurePosixPath

PROC = Path("/proc")


def cpu_quota() -> float | None:
    """Give the CPU time allowed, as a number of cores, or None if there is no quota."""
    quotas = []
    for folder in _folders("cpu"):
        version_2 = _numbers(folder, "cpu.max")
        match version_2 or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period] if quota and period:
                quotas.append(quota / period)
    return min(quotas, default=None)


def free_memory() -> int | None:
    """Give the bytes left below the tightest memory limit, or None if there is no limit."""
    remaining = []
    for folder in _folders("memory"):
        stat = read_counters(folder / "memory.stat")
        limits = _numbers(folder, "memory.max", "memory.high", "memory.limit_in_bytes")
        if "hierarchical_memory_limit" in stat:  # Covers ancestors that a container cannot see.
            limits.append(stat["hierarchical_memory_limit"])
        if limits:
            used = sum(_numbers(folder, "memory.current", "memory.usage_in_bytes"))
            # Cached files count as free, since the kernel drops them before it kills a process.
            # In version 1, only the counters named "total_" include the group's children.
            cached = sum(
                stat.get(f"total_{name}", stat.get(name, 0))
                for name in ("active_file", "inactive_file")
            )
            remaining.append(max(0, min(limits) - max(0, used - cached)))
    return min(remaining, default=None)


def read_counters(path: Path) -> dict[str, int]:
    """Parse the "name number" lines of a kernel file. An unreadable file has none."""
    lines = re.findall(r"^(\w+):?\s+(\d+)", read_text(path), re.MULTILINE)
    return {name: int(number) for name, number in lines}


def read_text(path: Path) -> str:
    """Read a kernel file, or give "" if this system has no such file."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _numbers(folder: Path, *names: str) -> list[int]:
    """Read the numbers in the named files, skipping "max" and "-1", which mean no limit."""
    words = (word for name in names for word in read_text(folder / name).split())
    return [int(word) for word in words if word.isdecimal()]


def _folders(controller: str) -> tuple[Path, ...]:
    """Give the folders of this process's group and of its visible ancestors."""
    # The memberships are not cached, since a scheduler may move the process to another group.
    return _locate(controller, read_text(PROC / "self/cgroup"), PROC / "self/mountinfo")


@functools.lru_cache(maxsize=4)
def _locate(controller: str, memberships: str, mountinfo: Path) -> tuple[Path, ...]:
    """Find a controller's folders, given the text of /proc/self/cgroup and the table of mounts."""
    groups = {
        name: PurePosixPath(group)
        for names, group in re.findall(r"^\d+:([^:]*):(.*)$", memberships, re.MULTILINE)
        for name in names.split(",")
    }
    is_version_1 = controller in groups
    group = groups.get(controller if is_version_1 else "")
    if group is None:
        return ()
    folders: list[Path] = []
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, point, kind, options in re.findall(mounts, read_text(mountinfo), re.MULTILINE):
        serves = controller in options.split(",") if is_version_1 else kind == "cgroup2"
        if serves and group.is_relative_to(_unescape(root)) and ".." not in group.parts:
            inner = group.relative_to(_unescape(root))
            folders += [Path(_unescape(point), part) for part in (inner, *inner.parents)]
    return tuple(folders)


def _unescape(path: str) -> str:
    """Decode the octal escapes that the table of mounts uses for spaces and the like."""
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
