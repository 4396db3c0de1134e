"""The limits that Linux control groups, version 1 or 2, put on this process.

A limit may sit on any ancestor: SLURM puts it on the job, and the process in a step below that.
"""

from __future__ import annotations

import functools
import os
import re
from pathlib import Path, PurePosixPath

PROC = Path("/proc")


def cpu_quota() -> float | None:
    """The cores' worth of time allowed, or None if there is no quota."""
    quotas = []
    for folder in _folders("cpu"):
        match _numbers(folder, "cpu.max") or _numbers(
            folder, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            case [quota, period] if quota and period:
                quotas.append(quota / period)
    return min(quotas, default=None)


def memory_room() -> int | None:
    """The bytes left below the nearest limit, or None if there is no limit."""
    rooms = []
    for folder in _folders("memory"):
        stat = read_counters(folder / "memory.stat")
        limits = _numbers(folder, "memory.max", "memory.high", "memory.limit_in_bytes")
        if "hierarchical_memory_limit" in stat:  # Covers ancestors that a container cannot see.
            limits.append(stat["hierarchical_memory_limit"])
        if limits:
            used = sum(_numbers(folder, "memory.current", "memory.usage_in_bytes"))
            # The kernel drops cached files before it kills. Version 1 sums children in "total_".
            cached = sum(
                stat.get(f"total_{name}", stat.get(name, 0))
                for name in ("active_file", "inactive_file")
            )
            rooms.append(max(0, min(limits) - max(0, used - cached)))
    return min(rooms, default=None)


def read_counters(path: Path) -> dict[str, int]:
    """The "name number" lines of a kernel file. Empty if it cannot be read."""
    lines = re.findall(r"^(\w+):?\s+(\d+)", _read(path), re.MULTILINE)
    return {name: int(number) for name, number in lines}


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in those of the files that exist. "max" and "-1" mean no limit."""
    words = (word for name in names for word in _read(folder / name).split())
    return [int(word) for word in words if word.isdecimal()]


def _folders(controller: str) -> tuple[Path, ...]:
    """This process's group and its visible ancestors."""
    # Read anew each time, since a scheduler may move the process to another group.
    return _locate(controller, _read(PROC / "self/cgroup"), PROC / "self/mountinfo")


@functools.lru_cache(maxsize=4)
def _locate(controller: str, memberships: str, mountinfo: Path) -> tuple[Path, ...]:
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
    for root, point, kind, options in re.findall(mounts, _read(mountinfo), re.MULTILINE):
        serves = controller in options.split(",") if is_version_1 else kind == "cgroup2"
        if serves and group.is_relative_to(_unescape(root)) and ".." not in group.parts:
            inner = group.relative_to(_unescape(root))
            folders += [Path(_unescape(point), part) for part in (inner, *inner.parents)]
    return tuple(folders)


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
