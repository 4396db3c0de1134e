"""Times rivals side by side, and names the machine."""

from __future__ import annotations

import platform
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sscag import _core, _system

REPEATS = 5


def rest() -> None:
    """The last rival's threads spin for a while, and would slow the next."""
    time.sleep(0.3)


def timed(task: Callable[[], object]) -> float:
    rest()
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def median_seconds(*rivals: Callable[[int], object]) -> list[float]:
    """Each rival gets the round's number. They take turns, after a round that is not counted."""
    rounds = [
        [timed(partial(rival, number)) for rival in rivals] for number in [0, *range(REPEATS)]
    ]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    cpu = names[0] if names else platform.processor() or platform.machine()
    return f"{cpu}, {_core.simd_level()}, {_system.thread_count(None)} threads"
