"""The addresses that the page uses."""

from __future__ import annotations

import asyncio
import gzip
import inspect
import json
import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from tornado.httpserver import HTTPServer
from tornado.iostream import StreamClosedError
from tornado.web import Application

from .._api.result import Result
from .._output.plot import check_color_bands
from .export import Exporter
from .guard import AuthenticatedHandler, RequestError
from .jobs import Jobs
from .map_tiles import TileIndex, confidence_tile, id_tile
from .workspace import Workspace

T = TypeVar("T")

_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_CHANGES = ("show", "name", "answer", "rename", "adopt", "undo")
_MAX_BODY_BYTES = 1 << 20
_DOWNLOAD_BYTES = 1 << 20


@dataclass
class AppState:
    """What the handlers share."""

    exporter: Exporter
    jobs: Jobs = field(default_factory=Jobs)
    workspace: Workspace | None = None
    """None until the fit is done."""
    failure: str | None = None
    is_watched: bool = False
    readers: ThreadPoolExecutor = field(default_factory=partial(ThreadPoolExecutor, 2))
    """For tiles and pixels, which must not wait for a job."""


class _Handler(AuthenticatedHandler):
    @property
    def site(self) -> AppState:
        site: AppState = self.settings["site"]
        return site

    @property
    def workspace(self) -> Workspace:
        if self.site.workspace is None:
            raise RequestError(503, "The scene is still being clustered. Wait a moment.")
        return self.site.workspace

    def shown(self) -> Result:
        """The map that the request is about: some number of clusters, or the taught one."""
        if (serial := self.get_query_argument("taught", None)) is None:
            return self.workspace.cut(self.number("clusters")).named
        taught = self.workspace.taught
        if taught is None or str(taught.serial) != serial:
            raise RequestError(409, "The map has changed since. Reload the page.")
        return taught.result

    def number(self, name: str) -> int:
        return int(self.get_query_argument(name))

    def with_body(self, function: Callable[..., T], *leading: Any) -> Callable[[], T]:
        try:
            body = json.loads(self.request.body or b"{}")
            inspect.signature(function).bind(*leading, **body)
        except (ValueError, TypeError) as error:
            raise RequestError(400, f"The request is malformed: {error}.") from None
        return partial(function, *leading, **body)

    async def job(self, function: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self.site.jobs.submit(function))

    async def loaded(self, bands: list[int]) -> list[int]:
        image = self.workspace.image
        bands = check_color_bands(bands, self.workspace.result.spectra.shape[1])
        if not image.has(bands):
            await self.job(partial(image.load, bands, self.site.jobs.report))
        return bands

    async def read(self, function: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self.site.readers.submit(function))


class _Page(_Handler):
    def get(self) -> None:
        self.finish(self.settings["files"]["index.html"].replace("TOKEN", self.settings["token"]))


class _File(_Handler):
    def get(self, name: str) -> None:
        kind = _TYPES.get(Path(name).suffix)
        if kind is None or name not in self.settings["files"]:
            raise RequestError(404, "There is no such file.")
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.finish(self.settings["files"][name])


class _Missing(_Handler):
    def get(self) -> None:
        raise RequestError(404, "There is no such address.")


class _Status(_Handler):
    def get(self) -> None:
        site = self.site
        site.is_watched = True
        is_ready = site.workspace is not None
        self.finish({"ready": is_ready, "progress": site.jobs.progress, "failure": site.failure})


class _Scene(_Handler):
    def get(self) -> None:
        self.finish(self.workspace.scene())


class _State(_Handler):
    def get(self) -> None:
        self.finish(self.workspace.state())


class _Change(_Handler):
    def post(self, change: str) -> None:
        self.with_body(getattr(self.workspace, change))()
        self.finish(self.workspace.state())


class _Taught(_Handler):
    async def get(self) -> None:
        workspace, jobs = self.workspace, self.site.jobs
        taught, warnings = await self.job(lambda: (workspace.teach(), jobs.warnings))
        found = taught and {"serial": taught.serial, "legend": taught.legend}
        await self.finish({"taught": found, "warnings": warnings})


class _Questions(_Handler):
    async def get(self) -> None:
        await self.finish(await self.job(self.workspace.questions))


class _Pixel(_Handler):
    async def get(self) -> None:
        index = self.number("row"), self.number("column")
        await self.finish(await self.read(partial(self.workspace.pixel, *index, self.shown())))


class _Bands(_Handler):
    async def post(self) -> None:
        await self.finish({"bands": await self.with_body(self.loaded)()})


class _Tile(_Handler):
    async def get(self, layer: str, *numbers: str) -> None:
        workspace, index = self.workspace, TileIndex(*map(int, numbers))
        if layer == "image":
            bands = [int(band) for band in self.get_query_argument("bands").split(",")]
            make = partial(workspace.image.tile, await self.loaded(bands), index)
        elif layer == "confidence":
            make = partial(confidence_tile, self.shown().cluster_map.confidence, index)
        else:
            result = workspace.clusters.leaves if layer == "leaves" else self.shown()
            make = partial(id_tile, result.cluster_map.labels, index)
        self.set_header("Content-Type", "application/octet-stream")
        self.set_header("Content-Encoding", "gzip")
        self.finish(await self.read(lambda: gzip.compress(make(), 1)))


class _Export(_Handler):
    async def post(self) -> None:
        export, jobs = self.with_body(self.site.exporter.export, self.workspace), self.site.jobs
        await self.finish(await self.job(lambda: {**export(), "warnings": jobs.warnings}))


class _Download(_Handler):
    async def get(self, number: str) -> None:
        written = self.site.exporter.written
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


_ROUTES: dict[str, type[_Handler]] = {
    r"static/([\w.]+)": _File,
    r"status": _Status,
    r"scene": _Scene,
    r"state": _State,
    rf"({'|'.join(_CHANGES)})": _Change,
    r"taught": _Taught,
    r"questions": _Questions,
    r"pixel": _Pixel,
    r"bands": _Bands,
    r"tile/(image|leaves|classes|confidence)/(\d+)/(\d+)/(\d+)": _Tile,
    r"export": _Export,
    r"download/(\d+)": _Download,
}


@contextmanager
def serving(site: AppState, port: int) -> Iterator[str]:
    """Serve on another thread, and yield the page's address."""
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise OSError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another "
            "--port, or leave it out to get a free one."
        ) from None
    folder = resources.files(__package__) / "static"
    token = secrets.token_hex(24)
    application = Application(
        [("/", _Page), *((f"/[^/]+/{path}", handler) for path, handler in _ROUTES.items())],
        default_handler_class=_Missing,
        log_function=lambda handler: None,  # A log would hold the token.
        token=token,
        site=site,
        files={file.name: file.read_text("utf-8") for file in folder.iterdir()},
    )
    done = threading.Event()

    async def serve() -> None:
        server = HTTPServer(application, max_body_size=_MAX_BODY_BYTES)
        listener.setblocking(False)
        server.add_socket(listener)
        await asyncio.to_thread(done.wait)
        server.stop()
        await server.close_all_connections()

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}"
    finally:
        done.set()
        thread.join()
        site.readers.shutdown(cancel_futures=True)
