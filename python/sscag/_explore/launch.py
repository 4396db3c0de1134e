"""The steps from a fitted result to a page that is ready, shared by the command and notebooks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._api.result import Result
from .._io.answers import Answers
from .answer_loading import load_answers
from .checking import Checker
from .guard import explained
from .handlers import AppState
from .jobs import collected_warnings
from .library_matches import LibraryMatches
from .session_lookup import OpenSession, compare_statistics
from .workspace import Workspace


@dataclass
class Inputs:
    """What the page starts with, besides the result."""

    answers: Answers | None = None
    library: Any = None
    matching: dict[str, Any] = field(default_factory=dict)
    """The `mode` and `window` by which the library is compared."""
    warnings: list[str] = field(default_factory=list)
    """Of reading these inputs and of the fit. The page lists them as notes."""


def make_ready(
    app: AppState,
    opened: OpenSession,
    result: Result,
    inputs: Inputs,
    progress: Callable[[str, float], None],
) -> None:
    """Build the workspace, load the answers and the image, and let the handlers use them.

    Raises
    ------
    ValueError, OSError
        If the session, the answers or the library do not fit the result.
    """
    session = opened.session
    with collected_warnings(also_show=True) as warnings:
        workspace = Workspace(result, session)
        workspace.alerts += [*opened.alerts, *compare_statistics(session, result)]
        session.change()
        if inputs.answers is not None:
            load_answers(workspace, inputs.answers)
        if inputs.library is not None:
            app.matches = LibraryMatches(workspace.clusters, inputs.library, **inputs.matching)
            app.matches.describe(workspace.view().n_clusters)  # An unfit library is refused now.
        workspace.image.load(workspace.display()["bands"], progress)
    workspace.notes += dict.fromkeys([*inputs.warnings, *warnings, *opened.offers])
    app.checker, app.workspace = Checker(workspace), workspace


def work(app: AppState) -> None:
    """Run the page's jobs, and between them label the taught map, until the queue is stopped."""
    workspace = app.workspace
    assert workspace is not None

    def background_step() -> bool:
        try:
            return workspace.teacher.advance()
        except Exception as error:  # No request waits for this work, so the status tells.
            app.failure = explained(error) or f"sscag met a fault of its own: {error!r}."
            workspace.teacher.taught = None
            return False

    app.jobs.work(background_step)
