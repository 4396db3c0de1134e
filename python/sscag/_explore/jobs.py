"""A queue that runs the page's slow work, one job at a time.

Each job plans its memory as if it were alone, so two may not overlap. The command runs the queue on
the main thread, which is the one that Ctrl-C reaches. A notebook runs it on a thread of its own.
"""

from __future__ import annotations

import queue
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from .._base.errors import SscagWarning

T = TypeVar("T")

_QUIET_SECONDS = 0.5
"""Background work waits this long after a job, since one request soon brings another."""


class Jobs:
    """The queue.

    Attributes
    ----------
    progress : tuple of (str, float), or None
        The stage of the running job, and the fraction of it that is done.
    """

    def __init__(self) -> None:
        self.progress: tuple[str, float] | None = None
        self._waiting: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._waiting = queue.SimpleQueue()

    def report(self, stage: str, fraction: float) -> None:
        """Record the running job's progress. This is a `progress` function for `sscag.fit`."""
        self.progress = stage, fraction

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """Queue a job, from any thread."""
        future: Future[T] = Future()
        self._waiting.put((job, future))
        return future

    def stop(self) -> None:
        """Make `work` return, once the jobs that are queued now are done."""
        self._waiting.put(None)

    def work(self, background_step: Callable[[], bool]) -> None:
        """Run jobs until `stop` is called.

        Parameters
        ----------
        background_step : callable
            Does a short piece of work that nobody waits for, and says whether more remains. It is
            called whenever no job is queued.
        """
        timeout: float | None = _QUIET_SECONDS
        while True:
            self.progress = None
            try:
                queued = self._waiting.get(timeout=timeout)
            except queue.Empty:
                timeout = 0 if background_step() else None
                continue
            if queued is None:
                return
            _run(*queued)
            timeout = _QUIET_SECONDS
            del queued  # The job's result may be large, and belongs to its request now.


def _run(job: Callable[[], T], future: Future[T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(job())
        except Exception as error:  # The request that waits for the job reports the error.
            future.set_exception(error)


@contextmanager
def collected_warnings(also_show: bool = False) -> Iterator[list[str]]:
    """Collect the distinct warnings of this thread, and leave those of a notebook's cells alone."""
    messages: list[str] = []
    thread, show = threading.current_thread(), warnings.showwarning

    def collect(message: Warning | str, *details: Any, **others: Any) -> None:
        is_ours = threading.current_thread() is thread
        if is_ours and str(message) not in messages:
            messages.append(str(message))
        if also_show or not is_ours:
            show(message, *details, **others)

    with warnings.catch_warnings():
        if not also_show:
            warnings.simplefilter("always", SscagWarning)
        warnings.showwarning = collect
        yield messages
