"""Tells the user when no Dask worker can take a task, which Dask itself waits out in silence."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LOOK_SECONDS = 4.0


def list_workers(client: Any) -> list[dict[str, Any]]:
    try:
        info = client.scheduler_info(n_workers=-1)
    except TypeError:  # Older versions list every worker unasked.
        info = client.scheduler_info()
    return list(info["workers"].values())


@contextmanager
def watched(client: Any, note: Callable[[str], None]) -> Iterator[None]:
    """From a thread of its own, since the run may be stuck inside any call to Dask."""
    over = threading.Event()

    def watch() -> None:
        last = told = None
        while not over.wait(_LOOK_SECONDS):
            try:
                trouble = _trouble(list_workers(client))
            except Exception:  # The run itself reports a scheduler that has gone.
                return
            # Seen twice running, it is no passing pause or restart.
            if trouble == last and trouble != told and not over.is_set():
                note(trouble or "A Dask worker is running again, and the run goes on.")
                told = trouble
            last = trouble

    threading.Thread(target=watch, name="sscag-watch", daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _trouble(workers: list[dict[str, Any]]) -> str | None:
    if not workers:
        return (
            "The Dask cluster has no worker. The run waits for one: start workers, see the logs "
            "of any that were lost, or interrupt the run."
        )
    if all(worker.get("status") == "paused" for worker in workers):
        return (
            "Every Dask worker is paused, being near its memory limit. The run waits for them: "
            "free their memory, or start again with a larger memory_limit."
        )
    return None
