"""From a scene to a served page."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from contextlib import closing
from typing import Any, NoReturn, Protocol

from .._api.model import Model, load_model
from .._api.result import Result
from .._base.errors import AssumptionWarning, warn
from .._base.progress import Reporter
from .guard import explained
from .server import AppState
from .session import Session
from .workspace import Workspace

_LAST_WORD_SECONDS = 1.0


class Fit(Protocol):
    def __call__(self, saved: Model | None, **running: Any) -> Result:
        """Cluster the scene, or label it with the model that the session saved."""


def explore(
    site: AppState,
    session: Session,
    fit: Fit,
    running: dict[str, Any],
    terminal: Reporter,
    when_ready: Callable[[], None],
) -> NoReturn:
    """Fit or resume while the page shows the progress, then work for it until interrupted."""
    jobs, show_warning = site.jobs, warnings.showwarning

    def keep_warning(message: Warning | str, *details: Any, **others: Any) -> None:
        if str(message) not in jobs.warnings:
            jobs.warnings.append(str(message))
        show_warning(message, *details, **others)

    def progress(stage: str, fraction: float) -> None:
        jobs.report(stage, fraction)
        if site.workspace is None:
            terminal.update(stage, fraction)

    with warnings.catch_warnings():
        warnings.showwarning = keep_warning
        try:
            with closing(terminal):
                result = _fit_or_resume(session, fit, {**running, "progress": progress})
                others = [
                    f"Work with other options is kept too. To resume it: {command}"
                    for command in session.other_commands()
                ]
                workspace = Workspace(result, session, [*jobs.warnings, *others])
                workspace.image.load(workspace.scene()["bands"], progress)
        except Exception as error:
            site.failure = explained(error) or "sscag met a fault of its own."
            if site.is_watched:
                time.sleep(_LAST_WORD_SECONDS)
            raise
        site.workspace = workspace
        when_ready()
        jobs.work()


def _fit_or_resume(session: Session, fit: Fit, running: dict[str, Any]) -> Result:
    if session.is_resumed and session.fit_path.exists():
        return fit(load_model(session.fit_path), **running)
    if session.is_resumed:
        warn(
            f"{session.fit_path} is gone, so the scene is fitted again. Check the names.",
            AssumptionWarning,
        )
    result = fit(None, **running)
    result.model.save(session.fit_path, overwrite=True)
    return result
