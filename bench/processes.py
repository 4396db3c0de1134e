"""Runs Python in a fresh process and measures it. Linux only."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

# ru_maxrss would include the parent's size at the fork; VmHWM starts afresh.
_REPORT = """
import atexit, sys, time
def report():
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    read = open("/proc/self/io").read().split()[1]
    print(f"\\n{peak.split()[1]} {time.process_time()} {read}", file=sys.stderr)
atexit.register(report)
"""
# Starting a Dask cluster later changes the threads and the allocator in os.environ.
_ENVIRONMENT = dict(os.environ)
_ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
_COMMAND = "from sscag._cli import main; sys.exit(main())"


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    """The peak resident size, mapped pages included."""
    read_bytes: int
    """Asked of the system by read calls, its own code included. Mapped pages do not count."""
    record: dict[str, Any]
    """The JSON that the process printed."""


def run_python(code: str, *arguments: object) -> Measured:
    start = time.perf_counter()
    command = [sys.executable, "-c", _REPORT + code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=_ENVIRONMENT)
    seconds = time.perf_counter() - start
    if not done.stdout:
        raise RuntimeError(f"The process failed:\n{done.stderr}")
    kibibytes, cpu_seconds, read_bytes = done.stderr.split()[-3:]
    figures = float(cpu_seconds), int(kibibytes) << 10, int(read_bytes)
    return Measured(seconds, *figures, json.loads(done.stdout))


def run_sscag(*arguments: object) -> Measured:
    return run_python(_COMMAND, *arguments, "--json", "--quiet", "--overwrite")
