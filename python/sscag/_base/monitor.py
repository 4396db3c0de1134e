"""Stage times and progress of one run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter

from .progress import Reporter


class Monitor:
    """Times stages, which may nest: a second counts toward the innermost stage alone."""

    def __init__(self, reporter: Reporter | None = None) -> None:
        self.reporter = reporter or Reporter()
        self.timings: dict[str, float] = {}
        self.follows_kernels = False
        """Set when the scene is one tile, so that only the kernels can show progress."""
        self._open: list[str] = []
        self._since = perf_counter()

    @contextmanager
    def stage(self, name: str) -> Iterator[Callable[[float], None] | None]:
        """Time the block, and yield the progress callback for its kernel."""
        self._settle()
        if not self._open:
            self.reporter.update(name, 0.0)
        self._open.append(name)
        try:
            yield partial(self.reporter.update, name) if self.follows_kernels else None
        finally:
            self._settle()
            self._open.pop()
        if not self._open:
            self.reporter.update(name, 1.0)

    def _settle(self) -> None:
        now = perf_counter()
        if self._open:
            name = self._open[-1]
            self.timings[name] = self.timings.get(name, 0.0) + now - self._since
        self._since = now
