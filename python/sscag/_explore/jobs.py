"""Slow work, one piece at a time, on the thread that Ctrl-C reaches."""

from __future__ import annotations

import queue
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NoReturn, TypeVar

T = TypeVar("T")


class Jobs:
    """One at a time, since each plans its memory as if it were alone."""

    def __init__(self) -> None:
        self.progress: tuple[str, float] | None = None
        self.warnings: list[str] = []
        """Of the job in hand."""
        self._waiting: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
        self._waiting = queue.SimpleQueue()

    def report(self, stage: str, fraction: float) -> None:
        self.progress = stage, fraction

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._waiting.put((job, future))
        return future

    def work(self) -> NoReturn:
        while True:
            self.progress = None
            self._do(*self._waiting.get())

    def _do(self, job: Callable[[], T], future: Future[T]) -> None:
        self.warnings = []
        try:
            future.set_result(job())
        except Exception as error:  # The request that waits for it reports it.
            future.set_exception(error)
