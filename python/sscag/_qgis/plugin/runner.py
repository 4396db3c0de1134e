"""Runs the `sscag` command in a process of its own, with no shell, and passes on what it says."""

from __future__ import annotations

import json
import os
import queue
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

_PROGRESS = re.compile(r"sscag: (.+), (\d+)% of the run")
_POLL_SECONDS = 0.1
_STOPPING_SECONDS = 10
_MOST_OTHER_LINES = 20


class CommandError(Exception):
    """The command could not start, or it failed. The message is for the user."""


def run_command(arguments: Sequence[str], feedback: Any) -> None:
    """Run `sscag` to its end, or until the user cancels.

    Parameters
    ----------
    arguments : sequence of str
        The words after `sscag`.
    feedback : QgsProcessingFeedback
        It gets the progress, the warnings and the summary.

    Raises
    ------
    CommandError
        With sscag's own message, if the command failed.
    """
    # The summary goes to a file, so that the command never waits for a full pipe to be read.
    with tempfile.TemporaryFile() as summary:
        with _start(arguments, summary) as process:
            messages = _pass_on(_lines_until_done(process, feedback), feedback)
        if feedback.isCanceled():
            return
        if process.returncode:
            raise CommandError(messages or f"sscag stopped with the status {process.returncode}.")
        summary.seek(0)
        # The log is HTML, in which plain spaces would not keep the columns in line.
        text = summary.read().decode("utf-8", "replace")
        feedback.pushConsoleInfo(re.sub(" (?= )|(?<=\n) ", "\N{NO-BREAK SPACE}", text))


def _start(arguments: Sequence[str], output: IO[bytes]) -> subprocess.Popen[str]:
    """Start the installation of sscag that wrote this plugin."""
    installation = json.loads(Path(__file__).with_name("installation.json").read_text("utf-8"))
    settings = {"PYTHONIOENCODING": "utf-8", "PYTHONSAFEPATH": "1", "MPLBACKEND": "agg"}
    environment = {**os.environ, **installation["environment"], **settings}
    try:
        return subprocess.Popen(
            [installation["python"], "-m", "sscag", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            env={name: value for name, value in environment.items() if value is not None},
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise CommandError(
            f"Cannot start sscag with {installation['python']}: {error.strerror}. If sscag has "
            "moved, run 'sscag qgis-plugin' where it is now, and install that plugin."
        ) from error


def _lines_until_done(process: subprocess.Popen[str], feedback: Any) -> Iterator[str]:
    """Yield the lines of standard error as they come, and stop the process if the user cancels."""
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read() -> None:
        for line in process.stderr or ():
            lines.put(line.rstrip("\n"))
        lines.put(None)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    while not feedback.isCanceled():
        try:
            line = lines.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        if line is None:
            return
        yield line
    process.terminate()  # On this signal sscag removes its unfinished files.
    try:
        process.wait(_STOPPING_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
    reader.join(_STOPPING_SECONDS)


def _pass_on(lines: Iterator[str], feedback: Any) -> str:
    """Show the progress and the warnings. Give the error, or else the last other lines."""
    error: list[str] = []
    others: list[str] = []
    for line in lines:
        if error or line.startswith("sscag: error: "):
            error.append(line.removeprefix("sscag: error: "))
        elif line.startswith("sscag: warning: "):
            feedback.pushWarning(line.removeprefix("sscag: warning: "))
        elif progress := _PROGRESS.match(line):
            feedback.setProgress(int(progress[2]))
        else:
            others.append(line)
            feedback.pushInfo(line)
    return "\n".join(error or others[-_MOST_OTHER_LINES:])
