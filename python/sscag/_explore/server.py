"""Runs the page's HTTP server, on the loopback address and on a thread of its own."""

from __future__ import annotations

import asyncio
import os
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from importlib import resources
from typing import NamedTuple

from tornado.httpserver import HTTPServer
from tornado.web import Application

from .guard import AccessPolicy
from .handlers import ROUTES, AppState, MissingHandler, PageHandler

_MAX_BODY_BYTES = 1 << 20


class Address(NamedTuple):
    """Where a running server can be reached."""

    port: int
    token: str

    @property
    def direct(self) -> str:
        """The page's address on this machine."""
        return f"http://127.0.0.1:{self.port}/?token={self.token}"

    def proxied(self, prefix: str) -> str:
        """Give the page's path behind jupyter-server-proxy, for a Jupyter server at `prefix`.

        The token is in the path, because Jupyter would take a query's token for its own.
        """
        return f"{prefix.rstrip('/')}/proxy/{self.port}/{self.token}/"


@contextmanager
def serving(app: AppState, port: int, policy: AccessPolicy) -> Iterator[Address]:
    """Serve the page until the block ends. Port 0 takes any free one.

    Raises
    ------
    OSError
        If the port is taken.
    """
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise OSError(
            f"Cannot listen on port {port}: {os.strerror(error.errno or 0)}. Choose another "
            "--port, or leave it out to get a free one."
        ) from None
    folder = resources.files(__package__) / "static"
    application = Application(
        [("/", PageHandler), *((f"/[^/]+/{path}", handler) for path, handler in ROUTES.items())],
        default_handler_class=MissingHandler,
        log_function=lambda handler: None,  # A log would hold the token.
        policy=policy,
        app=app,
        files={file.name: file.read_text("utf-8") for file in folder.iterdir()},
    )
    # A thread that waited for this would keep Python from exiting while a notebook's page is open.
    done: Future[None] = Future()

    async def serve() -> None:
        server = HTTPServer(application, max_body_size=_MAX_BODY_BYTES)
        listener.setblocking(False)
        server.add_socket(listener)
        await asyncio.wrap_future(done)
        server.stop()
        await server.close_all_connections()

    address = Address(listener.getsockname()[1], policy.token)
    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    try:
        yield address
    finally:
        done.set_result(None)
        thread.join()
        app.readers.shutdown(cancel_futures=True)
