"""`sscag.explore`: the page inside a Jupyter notebook.

The server runs on threads of the notebook's kernel, and the cell shows the page in an iframe.
"""

from __future__ import annotations

import hashlib
import html
import tempfile
import threading
import zipfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from .._api.model import Model
from .._api.result import Result
from .._base import checks
from .._base.errors import require
from .._base.types import PathLike
from .jupyter_address import find_route

if TYPE_CHECKING:
    from sscag import Assessment

    from .handlers import AppState

T = TypeVar("T")

_open_pages: dict[Path, Page] = {}
"""By session file. A page stays open without a name, and running its cell again replaces it."""


class Page:
    """A running page, which a notebook shows as the output of a cell. `sscag.explore` makes one.

    It can be used in a `with` statement, which closes it.

    Attributes
    ----------
    address : str
        Where a browser finds the page. Behind a proxy, this is a path on the Jupyter server.
        Whoever has it can see the scene and change the names.
    height : int
        The height of the page in the notebook, in CSS pixels.
    """

    def __init__(self, app: AppState, address: str, resources: ExitStack, hint: str = "") -> None:
        from .launch import work

        self.address, self.height = address, 660
        self._app, self._resources, self._hint = app, resources, hint
        self._worker = threading.Thread(target=work, args=(app,), daemon=True, name="sscag-explore")
        self._worker.start()

    @property
    def result(self) -> Result:
        """The map on show, with its names, values and colours. It stays available after `close`.

        With several browser tabs, this is the map of the tab that last changed something.
        """
        workspace = self._app.workspace
        assert workspace is not None
        return self._run(lambda: workspace.shown_result(workspace.view()))

    @property
    def answers(self) -> dict[tuple[int, int], str]:
        """The class of each answered (row, column) that has data, as `Result.teach` takes them."""
        workspace = self._app.workspace
        assert workspace is not None
        work = workspace.session.work
        training = self._run(lambda: workspace.teacher.training_set(work, workspace.styles(work)))
        return {pixel: name for pixel, (_, name) in training.answers.items()}

    @property
    def report(self) -> Assessment | None:
        """The accuracy of the map on show, or None until points were labelled in "Check map"."""
        workspace, checker = self._app.workspace, self._app.checker
        assert workspace is not None and checker is not None
        return self._run(lambda: checker.assess(workspace.view()))

    def close(self) -> None:
        """Stop the server and release the session. The work is on disk already."""
        self._app.jobs.stop()
        self._worker.join()
        self._resources.close()

    def __enter__(self) -> Page:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Page at {self.address}>" if self._worker.is_alive() else "<Page, closed>"

    def _repr_html_(self) -> str | None:
        if not self._worker.is_alive():
            return None
        address, height = html.escape(self.address), int(self.height)
        return (
            f'<iframe src="{address}" title="sscag explore" allow="clipboard-write" '
            f'style="box-sizing: border-box; width: 100%; height: {height}px; '
            'border: 1px solid #c3c9d2; border-radius: 6px"></iframe>'
            f'<p style="font-size: 12px; margin: 2px 0"><a href="{address}" target="_blank" '
            f'rel="noreferrer">Open the page in its own tab.</a> {html.escape(self._hint)}</p>'
        )

    def _run(self, job: Callable[[], T]) -> T:
        """Run a job after those of the page, since they share the learner and the memory."""
        return self._app.jobs.submit(job).result() if self._worker.is_alive() else job()


def explore(
    result: Result,
    answers: Any = None,
    *,
    field: str | None = None,
    value_field: str | None = None,
    layer: str | None = None,
    library: Any = None,
    mode: str = "cover",
    window: Sequence[float] | None = None,
    output: PathLike | None = None,
    port: int = 0,
    proxy: bool | str | None = None,
    allow_host: str | Sequence[str] = (),
    allow_origin: str | Sequence[str] = (),
) -> Page:
    """Open a map in the interactive page, to name its clusters, answer pixels and check it.

    In a notebook, end a cell with the page to show it. Every change is saved at once, and exploring
    the same result again resumes the work.

    Parameters
    ----------
    result : Result
        The map of an image. If it is a taught map, answers in the page refine it.
    answers, field, value_field, layer : optional
        Existing answers to start with, as for `Result.teach`.
    library, mode, window : optional
        A spectral library, whose best matches are shown for each cluster. See `Result.matches`.
    output : str or Path, optional
        The folder for the work and the exports. The default is SCENE_explore in this folder.
    port : int, optional
        The port on 127.0.0.1. The default is any free one.
    proxy : bool or str, optional
        Whether the browser reaches the page through jupyter-server-proxy, or the Jupyter server's
        prefix, such as "/user/ada/". By default the proxy is used on a JupyterHub, and wherever
        this kernel's Jupyter server has it.
    allow_host : str or sequence of str, optional
        Host names besides 127.0.0.1 and localhost under which the proxy may serve the page, such as
        "hub.example.org". The name in a hub's JUPYTERHUB_PUBLIC_URL is always allowed.
    allow_origin : str or sequence of str, optional
        Sites besides this kernel's Jupyter server that may show the page in a frame, such as
        "http://localhost:9999".

    Returns
    -------
    Page
        `page.result` is the map on show, and `page.close()` stops the server.

    Raises
    ------
    ValueError
        If the result is of a table of pixels, or the answers or the library do not fit it.
    OSError
        If the folder cannot be written, the port is taken, or another process has this work open.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> cube[:, 20:] += np.linspace(0, 1, 8)
    >>> result = sscag.fit(cube, n_clusters=2)
    >>> with sscag.explore(result, {(5, 5): "soil", (5, 25): "crop"}) as page:
    ...     sorted(page.result.names)
    ['crop', 'soil']
    """
    require("tornado", "explore", "The page")
    from .._io.answers import read_answers
    from .export import Exporter
    from .guard import AccessPolicy
    from .handlers import AppState
    from .jobs import collected_warnings
    from .launch import Inputs, make_ready
    from .server import serving
    from .session_lookup import open_session

    if not isinstance(result, Result):
        raise ValueError(
            f"explore takes a Result, not a {type(result).__name__}. Pass it what sscag.fit, "
            "sscag.teach or model.apply returns."
        )
    if result.cluster_map.scene is None:
        raise ValueError("A table of pixels has no image to explore. Fit the image itself.")
    port, scene = checks.whole_number("port", port, 0, 65535), result.scene
    route = find_route(proxy)
    policy = AccessPolicy.allowing(
        [*_listed(allow_host), *route.hosts],
        [*_listed(allow_origin), *route.origins],
        is_proxied=route.prefix is not None,
    )
    inputs = Inputs(library=library, matching={"mode": mode, "window": window})
    if answers is not None:
        with collected_warnings(also_show=True) as inputs.warnings:
            fields: dict[str, Any] = {"field": field, "value_field": value_field, "layer": layer}
            bound = result.cluster_map.max_memory
            inputs.answers = read_answers(answers, scene, max_memory=bound, **fields)
    default_folder = f"{scene.path.stem if scene.path else 'scene'}_explore"
    folder = Path(output or default_folder).expanduser().resolve()
    options = {"model": _digest_of(result.model)}
    app = AppState(Exporter(folder, None))
    with ExitStack() as stack:
        opened = stack.enter_context(open_session(folder, scene, options, take_over=_close_page))
        make_ready(app, opened, result, inputs, app.jobs.report)
        if not opened.session.fit_path.exists():
            result.model.save(opened.session.fit_path)
        address = stack.enter_context(serving(app, port, policy))
        stack.callback(_open_pages.pop, opened.session.path, None)
        shown = address.direct if route.prefix is None else address.proxied(route.prefix)
        page = _open_pages[opened.session.path] = Page(app, shown, stack.pop_all(), route.hint)
    return page


def _close_page(session_path: Path) -> None:
    if page := _open_pages.get(session_path):
        page.close()


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _digest_of(model: Model) -> str:
    """Hash all that a model stores, but not the dates in its file."""
    digest = hashlib.sha256()
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model.npz"))
        with zipfile.ZipFile(path) as archive:
            for name in sorted(archive.namelist()):
                digest.update(archive.read(name))
    return digest.hexdigest()
