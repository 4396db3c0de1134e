"""Runs Python in a fresh process, and measures its time, memory and reads. Linux only."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import release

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
    """The costs of one process, from its start to its end."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    """The peak resident size, mapped pages included."""
    read_bytes: int
    """The bytes of all read calls, Python's modules included. Mapped pages do not count."""
    record: dict[str, Any]
    """The JSON that the process printed."""


def run_python(code: str, *arguments: object, of_release: bool = False) -> Measured:
    """Run code that prints one JSON object, with this checkout's sscag or the last release."""
    python, environment = [sys.executable], _ENVIRONMENT
    if of_release:
        python, of_the_release = release.python_command()
        environment = {**_ENVIRONMENT, "PYTHONPATH": of_the_release["PYTHONPATH"]}
    start = time.perf_counter()
    command = [*python, "-c", _REPORT + code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    seconds = time.perf_counter() - start
    if not done.stdout:
        raise RuntimeError(f"The process failed:\n{done.stderr}")
    kibibytes, cpu_seconds, read_bytes = done.stderr.split()[-3:]
    figures = float(cpu_seconds), int(kibibytes) << 10, int(read_bytes)
    return Measured(seconds, *figures, json.loads(done.stdout))


def run_sscag(*arguments: object, of_release: bool = False) -> Measured:
    """Run the sscag command with these arguments."""
    flags = "--json", "--quiet", "--overwrite"
    return run_python(_COMMAND, *arguments, *flags, of_release=of_release)


@contextmanager
def data_folder(kept: str | None) -> Iterator[Path]:
    """Give the folder `kept`, whose files stay for later runs, or else a temporary folder."""
    if kept:
        Path(kept).mkdir(parents=True, exist_ok=True)
        yield Path(kept)
        return
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)
