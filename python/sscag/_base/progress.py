"""Progress on standard error: a bar for people, sparse lines for logs."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable
from time import monotonic
from typing import TextIO

QUIET_SECONDS = 2.0
_BAR_SECONDS = 0.1
_LINE_SECONDS = 30.0
_BAR_CELLS = 24


class Reporter:
    """Takes the progress of a run, and shows none of it."""

    def update(self, stage: str, fraction: float) -> None:
        """Say that `fraction` (0 to 1) of the whole run is done, and what it is doing."""

    def note(self, message: str) -> None:
        """Tell the user something that should not wait for the end of the run."""
        self.alert(message)

    def alert(self, message: str) -> None:
        """A note that shows even with progress off: a run that waits for ever must say why."""
        self.close()
        _write(f"sscag: {message}\n")

    def close(self) -> None:
        """Leave the terminal ready for other output."""


def make_reporter(progress: bool | Callable[[str, float], None] | None) -> Reporter:
    """False is silent, True always shows, None shows on long runs, and a function is called."""
    if callable(progress):
        return _Callback(progress)
    if progress not in (None, True, False):
        raise ValueError(
            f"progress must be True, False, None or a function of (stage, fraction), "
            f"not {progress!r}."
        )
    if progress is not None and not progress:
        return _Silent()
    display = _Bar if _can_redraw(sys.stderr) else _Lines
    return display(delay=0.0 if progress else QUIET_SECONDS)


class _Silent(Reporter):
    def note(self, message: str) -> None:
        pass


class _Callback(Reporter):
    def __init__(self, function: Callable[[str, float], None]) -> None:
        self._function = function

    def update(self, stage: str, fraction: float) -> None:
        self._function(stage, _clamp(fraction))


class _Display(Reporter):
    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._start = self._last_shown = monotonic()
        self._fraction: float | None = None

    def update(self, stage: str, fraction: float) -> None:
        now, fraction = monotonic(), _clamp(fraction)
        spent = now - self._start
        if spent < self._delay or (self._fraction is None and self._delay and fraction > 0.9):
            return
        if self._fraction is None or self._is_due(
            now - self._last_shown, fraction - self._fraction, fraction
        ):
            self._last_shown, self._fraction, times = now, fraction, _clock(spent)
            if spent > 1 and 0.02 < fraction < 1:
                times += f", about {_clock(spent * (1 - fraction) / fraction)} left"
            self._show(stage, fraction, times)

    def _is_due(self, waited: float, gained: float, fraction: float) -> bool:
        raise NotImplementedError

    def _show(self, stage: str, fraction: float, times: str) -> None:
        raise NotImplementedError


class _Lines(_Display):
    def _is_due(self, waited: float, gained: float, fraction: float) -> bool:
        if fraction == 1:
            return gained > 0
        return waited >= _LINE_SECONDS or (waited >= 2 and gained >= 0.15)

    def _show(self, stage: str, fraction: float, times: str) -> None:
        _write(f"sscag: {stage}, {int(100 * fraction)}% of the run ({times})\n")


class _Bar(_Display):
    _drawn = 0

    def _is_due(self, waited: float, gained: float, fraction: float) -> bool:
        return waited >= _BAR_SECONDS

    def _show(self, stage: str, fraction: float, times: str) -> None:
        bar = "#" * int(fraction * _BAR_CELLS)
        # A line that wraps cannot be redrawn.
        line = f"[{bar:-<{_BAR_CELLS}}] {int(100 * fraction):3}% {stage} ({times})"[
            : _columns() - 1
        ]
        _write("\r" + line.ljust(self._drawn))
        self._drawn = len(line)

    def close(self) -> None:
        if self._drawn:
            _write("\r" + " " * self._drawn + "\r")
        self._drawn = 0


def _can_redraw(stream: TextIO | None) -> bool:
    if type(stream).__module__.startswith("ipykernel"):
        return True
    try:
        return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"
    except (AttributeError, ValueError):
        return False


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 100
    except (AttributeError, OSError, ValueError):
        return 100


def _write(text: str) -> None:
    # A closed or full log is no reason to lose the run.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _clamp(fraction: float) -> float:
    return min(1.0, max(0.0, float(fraction)))


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )
