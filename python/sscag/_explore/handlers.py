"""The Tornado handlers behind the page's addresses. Each is a thin call into the workspace.

A request names what its browser tab shows by the query's `mode`, `clusters` and `revision`, and a
taught map by `taught`. Whatever is slow goes to the job queue, so the server always answers.
"""

from __future__ import annotations

import asyncio
import gzip
import inspect
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import numpy as np
from tornado.iostream import StreamClosedError

from .._output.plot import check_color_bands
from .annotations import Json
from .checking import Checker
from .draft_map import DRAFT_TILE_SIDE
from .editing import Editor
from .export import Exporter
from .guard import AuthenticatedHandler, RequestError
from .jobs import Jobs, collected_warnings
from .library_matches import LibraryMatches
from .map_tiles import TILE_SIDE, TileIndex, encode_confidence, encode_ids, values_at
from .teacher import Taught
from .workspace import View, Workspace, describe_progress, json_numbers

T = TypeVar("T")

CHANGES = (
    *("show", "display", "name", "answer", "draw", "reclassify", "rename", "style", "adopt"),
    *("reference", "undo", "redo"),
)
"""The methods of `Editor` that the page may call."""
_CONTENT_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_DOWNLOAD_BYTES = 1 << 20


@dataclass
class AppState:
    """What the handlers share. The workspace and its helpers are None until the fit is done."""

    exporter: Exporter
    jobs: Jobs = field(default_factory=Jobs)
    workspace: Workspace | None = None
    checker: Checker | None = None
    matches: LibraryMatches | None = None
    failure: str | None = None
    """Why the fit failed."""
    is_watched: bool = False
    """Whether a browser has asked for the status."""
    readers: ThreadPoolExecutor = field(default_factory=partial(ThreadPoolExecutor, 2))
    """The threads for tiles and pixels, which must not wait for a job."""


class _Handler(AuthenticatedHandler):
    @property
    def app(self) -> AppState:
        app: AppState = self.settings["app"]
        return app

    @property
    def workspace(self) -> Workspace:
        if self.app.workspace is None:
            raise RequestError(503, "The scene is still being clustered. Wait a moment.")
        return self.app.workspace

    @property
    def checker(self) -> Checker:
        assert self.workspace and self.app.checker
        return self.app.checker

    def view(self) -> View:
        """Give what the requesting tab shows."""
        clusters, revision = (self.optional_number(name) for name in ("clusters", "revision"))
        return self.workspace.view(self.get_query_argument("mode", None), clusters, revision)

    def taught(self) -> Taught | None:
        """Give the taught map that the request is about, or None if it is about clusters."""
        serial, taught = self.optional_number("taught"), self.workspace.teacher.taught
        if serial is not None and (taught is None or taught.serial != serial):
            raise RequestError(409, "The map has changed since. Reload the page.")
        return None if serial is None else taught

    def number(self, name: str) -> int:
        return int(self.get_query_argument(name))

    def optional_number(self, name: str) -> int | None:
        return self.number(name) if name in self.request.query_arguments else None

    def with_body(self, function: Callable[..., T], *leading: Any) -> Callable[[], T]:
        """Bind the keys of the request's JSON body to a function's arguments."""
        try:
            body = json.loads(self.request.body or b"{}")
            inspect.signature(function).bind(*leading, **body)
        except (ValueError, TypeError) as error:
            raise RequestError(400, f"The request is malformed: {error}.") from None
        return partial(function, *leading, **body)

    async def job(self, function: Callable[[], T]) -> tuple[T, list[str]]:
        """Wait for a function on the job queue, and give its result and its warnings."""

        def run() -> tuple[T, list[str]]:
            with collected_warnings() as warnings:
                return function(), warnings

        return await asyncio.wrap_future(self.app.jobs.submit(run))

    async def read(self, function: Callable[[], T], taught: Taught | None = None) -> T:
        """Wait for a function that reads a map. An unfinished map labels as it is read."""
        if taught and not taught.map.is_finished:
            # A tile that has waited in the queue may be of a map that was replaced meanwhile.
            return (await self.job(lambda: (self.taught(), function())[1]))[0]
        return await asyncio.wrap_future(self.app.readers.submit(function))

    async def load_bands(self, bands: list[int]) -> list[int]:
        image = self.workspace.image
        bands = check_color_bands(bands, self.workspace.result.spectra.shape[1])
        if not image.has(bands):
            await self.job(partial(image.load, bands, self.app.jobs.report))
        return bands


class PageHandler(_Handler):
    """Serves the page itself, at `/?token=TOKEN` and at `/TOKEN/`."""

    def get(self) -> None:
        # Addresses are relative, so that the page works under any prefix of a proxy.
        base = f"{self.settings['policy'].token}/" if self.request.path == "/" else ""
        self.finish(self.settings["files"]["index.html"].replace("TOKEN/", base))


class MissingHandler(_Handler):
    """Refuses every address that has no other handler."""

    def get(self) -> None:
        raise RequestError(404, "There is no such address.")


class _File(_Handler):
    def get(self, name: str) -> None:
        kind = _CONTENT_TYPES.get(Path(name).suffix)
        if kind is None or name not in self.settings["files"]:
            raise RequestError(404, "There is no such file.")
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.finish(self.settings["files"][name])


class _Status(_Handler):
    def get(self) -> None:
        app, workspace = self.app, self.app.workspace
        app.is_watched = True
        status: Json = {"ready": bool(workspace), "progress": app.jobs.progress}
        if workspace:
            taught = workspace.teacher.taught
            status["revision"] = workspace.session.work.revision
            status["taught"] = taught and describe_progress(taught)
        self.finish({**status, "failure": app.failure})


class _Scene(_Handler):
    def get(self) -> None:
        self.finish({**self.workspace.scene(), "hasLibrary": self.app.matches is not None})


class _State(_Handler):
    def get(self) -> None:
        self.finish(self.workspace.state(self.view()))


class _Outlines(_Handler):
    async def get(self) -> None:
        await self.finish(await self.read(partial(self.workspace.outlines, self.view().work)))


class _Change(_Handler):
    def post(self, change: str) -> None:
        editor = Editor(self.workspace, self.view())
        self.with_body(getattr(editor, change))()
        self.finish(self.workspace.state(editor.view))


class _Taught(_Handler):
    async def get(self) -> None:
        workspace = self.workspace
        taught, warnings = await self.job(lambda: workspace.taught(workspace.session.work))
        await self.finish({"taught": taught, "warnings": warnings})


class _Questions(_Handler):
    async def get(self) -> None:
        workspace, work = self.workspace, self.view().work
        pixels, _ = await self.job(
            partial(workspace.teacher.questions, work, workspace.styles(work))
        )
        await self.finish({"pixels": pixels})


class _Pixel(_Handler):
    async def get(self) -> None:
        workspace, view, taught = self.workspace, self.view(), self.taught()
        row, column = workspace.checked_pixel(self.number("row"), self.number("column"))

        def describe() -> Json:
            found = workspace.pixel(row, column, view)
            if found["spectrum"] is None or self.optional_number("blind"):
                return found
            if taught:
                label, confidence = taught.map.label_at(row, column)
                names, spectra = taught.map.names, taught.map.spectra
            else:
                named, at = workspace.cut(view).named, np.array([[row, column]])
                label = values_at(named.cluster_map.labels, at).item()
                confidence = values_at(named.cluster_map.confidence, at).item()
                names, spectra = named.names, named.spectra
            if label >= 0:
                found.update(name=names[label], mean=json_numbers(spectra[label]))
            return {**found, "confidence": json_numbers(confidence)[0]}

        await self.finish(await self.read(describe, taught))


class _Bands(_Handler):
    async def post(self) -> None:
        await self.finish({"bands": await self.with_body(self.load_bands)()})


class _Tile(_Handler):
    async def get(self, layer: str, level: str, down: str, across: str) -> None:
        workspace, taught = self.workspace, self.taught()
        side = DRAFT_TILE_SIDE if self.optional_number("small") else TILE_SIDE
        index = TileIndex(int(level), int(down), int(across), side)
        if layer == "image":
            bands = [int(band) for band in self.get_query_argument("bands").split(",")]
            make = partial(workspace.image.tile, await self.load_bands(bands), index)
        else:
            make = partial(self._map_tile, layer, index, taught)
        data = await self.read(lambda: gzip.compress(make(), 1), taught)
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Encoding", "gzip")
        await self.finish(data)

    def _map_tile(self, layer: str, index: TileIndex, taught: Taught | None) -> bytes:
        if taught:
            ids, confidence = taught.map.tile(index)
            return encode_confidence(confidence) if layer == "confidence" else encode_ids(ids)
        if layer == "leaves":
            return encode_ids(index.read(self.workspace.clusters.leaves.cluster_map.labels))
        shown = self.workspace.cut(self.view()).named.cluster_map
        if layer == "confidence":
            return encode_confidence(index.read(shown.confidence))
        return encode_ids(index.read(shown.labels))


class _Matches(_Handler):
    async def get(self) -> None:
        count, matches = self.view().n_clusters, self.app.matches
        if matches is None:
            raise RequestError(404, "There is no library. Start again with --library.")
        cluster = self.optional_number("cluster")
        describe = (
            matches.describe if cluster is None else partial(matches.spectra, cluster=cluster)
        )
        await self.finish((await self.job(partial(describe, count)))[0])


class _Sample(_Handler):
    async def post(self) -> None:
        view = self.view()
        edit, _ = await self.job(self.with_body(self.checker.draw_sample, view))
        if view.work is not self.workspace.session.work:
            raise RequestError(409, "Another tab has changed the map. Draw the sample again.")
        editor = Editor(self.workspace, view)
        editor.add(edit)
        await self.finish(self.workspace.state(editor.view))


class _Accuracy(_Handler):
    async def get(self) -> None:
        await self.finish((await self.job(partial(self.checker.figures, self.view())))[0])


class _Export(_Handler):
    async def post(self) -> None:
        export = self.with_body(self.app.exporter.export, self.workspace, self.checker, self.view())
        exported, warnings = await self.job(export)
        await self.finish({**exported, "warnings": warnings})


class _Download(_Handler):
    async def get(self, number: str) -> None:
        written = self.app.exporter.written
        if int(number) >= len(written):
            raise RequestError(404, "There is no such file. Export again.")
        path = written[int(number)]
        with path.open("rb") as file:
            self.set_header("Content-Type", "application/octet-stream")
            self.set_header("Content-Disposition", f'attachment; filename="{quote(path.name)}"')
            try:
                while chunk := file.read(_DOWNLOAD_BYTES):
                    self.write(chunk)
                    await self.flush()
            except StreamClosedError:  # The download was cancelled.
                pass


ROUTES: dict[str, type[AuthenticatedHandler]] = {
    r"": PageHandler,
    r"static/([\w.]+)": _File,
    r"status": _Status,
    r"scene": _Scene,
    r"state": _State,
    r"outlines": _Outlines,
    rf"({'|'.join(CHANGES)})": _Change,
    r"taught": _Taught,
    r"questions": _Questions,
    r"pixel": _Pixel,
    r"bands": _Bands,
    r"tile/(image|leaves|classes|confidence)/(\d+)/(\d+)/(\d+)": _Tile,
    r"matches": _Matches,
    r"sample": _Sample,
    r"accuracy": _Accuracy,
    r"export": _Export,
    r"download/(\d+)": _Download,
}
"""The handler of each address, by the part that follows the token."""
