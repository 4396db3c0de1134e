"""Times the stages of a run, and shows its progress.

A `Monitor` turns the stages into one fraction of the whole run. A `Reporter` shows that fraction:
as a bar in a terminal or notebook, as occasional lines in a log, or through the user's function.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from time import monotonic, perf_counter
from typing import TextIO

STATS_STAGE = "survey"  # Programs look this name up in `result.timings`.
LAST_STAGE = "labelling"
QUIET_SECONDS = 2.0
"""By default, a run shows its progress only once it has lasted this long."""
_UNFORESEEN_SHARE = 0.02
"""The share of the remaining progress that goes to a short or unexpected stage."""
_KERNEL_SHARES = {"filter": 0.03, "neighbours": 0.95}
"""The share of its enclosing stage that each long kernel takes."""
_BAR_SECONDS = 0.1
_LINE_SECONDS = 30.0
_BAR_CELLS = 24


class Reporter:
    """Receives the progress of a run. This base class shows only messages."""

    def update(self, stage: str, fraction: float) -> None:
        """Say that `fraction` (0 to 1) of the whole run is done, and what it is doing."""

    def note(self, message: str) -> None:
        """Tell the user something that should not wait for the end of the run."""
        self.alert(message)

    def alert(self, message: str) -> None:
        """Show a message even with progress off, since a run that waits must say why."""
        self.close()
        _write(f"sscag: {message}\n")

    def close(self) -> None:
        """Leave the terminal ready for other output."""


def make_reporter(progress: bool | Callable[[str, float], None] | None) -> Reporter:
    """Choose the reporter for the `progress` argument of `sscag.fit`."""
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
    """Writes progress to standard error, once the run has lasted `delay` seconds."""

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
        """Tell whether to show progress again, given the seconds and progress since the last."""
        raise NotImplementedError

    def _show(self, stage: str, fraction: float, times: str) -> None:
        raise NotImplementedError


class _Lines(_Display):
    """Writes an occasional line, which suits a log."""

    def _is_due(self, waited: float, gained: float, fraction: float) -> bool:
        if fraction == 1:
            return gained > 0
        return waited >= _LINE_SECONDS or (waited >= 2 and gained >= 0.15)

    def _show(self, stage: str, fraction: float, times: str) -> None:
        _write(f"sscag: {stage}, {int(100 * fraction)}% of the run ({times})\n")


class _Bar(_Display):
    """Redraws one line, which suits a terminal or a notebook."""

    _drawn = 0

    def _is_due(self, waited: float, gained: float, fraction: float) -> bool:
        return waited >= _BAR_SECONDS

    def _show(self, stage: str, fraction: float, times: str) -> None:
        bar = "#" * int(fraction * _BAR_CELLS)
        line = f"[{bar:-<{_BAR_CELLS}}] {int(100 * fraction):3}% {stage} ({times})"
        # A line that wraps cannot be redrawn.
        line = line[: _columns() - 1]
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


class Monitor:
    """Times the stages of a run, and reports the progress of the whole.

    Stages may nest, and time counts toward the innermost one alone. Each stage takes its share of
    the progress that remains, so the progress never goes back, whatever stages are needed.
    """

    def __init__(self, reporter: Reporter | None = None) -> None:
        self.reporter = reporter or Reporter()
        self.timings: dict[str, float] = {}
        self.follows_kernels = False
        """Set when the scene is one tile, so that only the kernels can show progress."""
        self._open: list[str] = []
        self._since = perf_counter()
        self._ahead = {STATS_STAGE: 1.0, LAST_STAGE: 3.0}
        self._done = self._start = self._span = 0.0

    def expect(self, costs: Mapping[str, float]) -> None:
        """Announce the long stages that lie ahead, with their rough relative costs."""
        self._ahead = dict(costs)

    @contextmanager
    def stage(self, name: str) -> Iterator[Callable[[float], None] | None]:
        """Time the block, and yield the progress callback for its kernel."""
        self._charge_open_stage()
        if not self._open:
            total = sum(self._ahead.values())
            share = self._ahead.pop(name) / total if name in self._ahead else _UNFORESEEN_SHARE
            self._start = self._done
            self._span = (1 - self._done) * (1 if name == LAST_STAGE else share)
            self.advance(name, 0.0)
        self._open.append(name)
        try:
            yield partial(self._follow, name) if self.follows_kernels else None
        finally:
            self._charge_open_stage()
            self._open.pop()
        if not self._open:
            self.advance(name, 1.0)

    def advance(self, name: str, fraction: float) -> None:
        """Say how much of the outermost stage is done."""
        self._done = max(self._done, self._start + self._span * fraction)
        self.reporter.update(name, 1.0 if (name, fraction) == (LAST_STAGE, 1) else self._done)

    def _follow(self, name: str, fraction: float) -> None:
        self.advance(name, fraction * _KERNEL_SHARES.get(name, 0))

    def _charge_open_stage(self) -> None:
        now = perf_counter()
        if self._open:
            name = self._open[-1]
            self.timings[name] = self.timings.get(name, 0.0) + now - self._since
        self._since = now
