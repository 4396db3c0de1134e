"""Stage times and progress of one run."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from time import perf_counter

from .progress import Reporter

LAST_STAGE = "labelling"
_UNFORESEEN = 0.02  # Of what is left, for a stage that is short or was not expected.
_KERNEL_SHARES = {"filter": 0.03, "neighbours": 0.95}  # Of the stage that they run in.


class Monitor:
    """Times stages, which may nest: a second counts toward the innermost stage alone.

    Progress is that of the whole run. Each stage takes its share of what is left, so it never
    goes back, whatever stages turn out to be needed.
    """

    def __init__(self, reporter: Reporter | None = None) -> None:
        self.reporter = reporter or Reporter()
        self.timings: dict[str, float] = {}
        self.follows_kernels = False
        """Set when the scene is one tile, so that only the kernels can show progress."""
        self._open: list[str] = []
        self._since = perf_counter()
        self._ahead = {"survey": 1.0, LAST_STAGE: 3.0}
        self._done = self._start = self._span = 0.0

    def expect(self, costs: Mapping[str, float]) -> None:
        """The long stages that lie ahead, with their rough costs."""
        self._ahead = dict(costs)

    @contextmanager
    def stage(self, name: str) -> Iterator[Callable[[float], None] | None]:
        """Time the block, and yield the progress callback for its kernel."""
        self._settle()
        if not self._open:
            total = sum(self._ahead.values())
            share = self._ahead.pop(name) / total if name in self._ahead else _UNFORESEEN
            self._start = self._done
            self._span = (1 - self._done) * (1 if name == LAST_STAGE else share)
            self.advance(name, 0.0)
        self._open.append(name)
        try:
            yield partial(self._follow, name) if self.follows_kernels else None
        finally:
            self._settle()
            self._open.pop()
        if not self._open:
            self.advance(name, 1.0)

    def advance(self, name: str, fraction: float) -> None:
        """Say how much of the outermost stage is done."""
        self._done = max(self._done, self._start + self._span * fraction)
        self.reporter.update(name, 1.0 if (name, fraction) == (LAST_STAGE, 1) else self._done)

    def _follow(self, name: str, fraction: float) -> None:
        self.advance(name, fraction * _KERNEL_SHARES.get(name, 0))

    def _settle(self) -> None:
        now = perf_counter()
        if self._open:
            name = self._open[-1]
            self.timings[name] = self.timings.get(name, 0.0) + now - self._since
        self._since = now
