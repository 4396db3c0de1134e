"""Who may ask the server, and how it says no."""

from __future__ import annotations

import re
import secrets
import traceback
from typing import Any

from tornado.web import HTTPError, RequestHandler

from .._base.errors import explain

# Any port, since an SSH tunnel may end on another. Any other name could be a rebound one.
_LOCAL_HOST = re.compile(r"(localhost|127\.0\.0\.1)(:\d+)?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class RequestError(HTTPError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(status)
        self.message = message


class AuthenticatedHandler(RequestHandler):
    """The token is in the query of the page's address, and starts the path of all the others.

    A cookie would also be sent to every other port of this machine.
    """

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        if not _LOCAL_HOST.fullmatch(self.request.headers.get("Host", "")):
            raise RequestError(403, "Open this page as 127.0.0.1 or localhost, or through ssh -L.")
        path = self.request.path.removeprefix("/")
        given = path.partition("/")[0] if path else self.get_query_argument("token", "")
        if not secrets.compare_digest(given.encode(), self.settings["token"].encode()):
            raise RequestError(
                403, "Open the whole address that sscag explore printed, with its token."
            )

    def compute_etag(self) -> None:
        return None

    def log_exception(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if error is not None and not explained(error):
            traceback.print_exception(error)

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details["exc_info"][1] if "exc_info" in details else HTTPError(status_code)
        message = explained(error)
        if message and not isinstance(error, HTTPError):
            self.set_status(400)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        fault = "sscag met a fault of its own; the terminal has the details. Your work is saved."
        self.finish((message or fault).encode(errors="replace"))


def explained(error: BaseException) -> str | None:
    """What to tell the user, unless the fault is the program's."""
    if isinstance(error, RequestError):
        return error.message
    if isinstance(error, HTTPError | ValueError | OSError | ImportError | MemoryError):
        return explain(error)
    return None
