"""Decides who may use the server, and words its refusals.

Three checks keep other web pages and other users out. A secret token must start every path. The
`Host` header must be a known name, which defeats DNS rebinding. A change must come from the page's
own `Origin`, which defeats cross-site request forgery. A content security policy also keeps the
page from loading anything from elsewhere, and from being framed.
"""

from __future__ import annotations

import re
import secrets
import traceback
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tornado.web import HTTPError, RequestHandler

from .._base.errors import explain

_LOCAL_HOSTS = ("localhost", "127.0.0.1")
_HOST = r"(?P<name>[a-z0-9_]([a-z0-9_.-]*[a-z0-9_])?|\[[0-9a-f:]+\])(:\d{1,5})?"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors "
)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_OWN_FAULT = "sscag met a fault of its own; the terminal has the details. Your work is saved."


@dataclass(frozen=True)
class AccessPolicy:
    """Who may reach the page. The default admits only local host names, and no frame."""

    hosts: tuple[str, ...] = ()
    """The names, besides the local ones, under which a proxy may pass requests on."""
    frame_origins: tuple[str, ...] = ()
    """The sites that may show the page in a frame."""
    is_proxied: bool = False
    """Whether the site that serves the page through its proxy may frame it, as Jupyter does."""
    token: str = field(default_factory=partial(secrets.token_hex, 24), repr=False)

    @classmethod
    def allowing(
        cls, hosts: str | Iterable[str], origins: str | Iterable[str], is_proxied: bool = False
    ) -> AccessPolicy:
        """Make the policy that also admits these host names and framing origins.

        Raises
        ------
        ValueError
            If one is not a plain name. Wildcards are refused.
        """
        names, sites = [], []
        for host in [hosts] if isinstance(hosts, str) else hosts:
            if not (found := re.fullmatch(rf"(https?://)?{_HOST}/?", str(host).lower())):
                raise ValueError(
                    f"allow_host (--allow-host) takes one host by name, such as hub.example.org, "
                    f"and no wildcard or path. It got {host!r}."
                )
            names.append(found["name"])
        for origin in [origins] if isinstance(origins, str) else origins:
            sites.append(str(origin).lower().removesuffix("/"))
            if not re.fullmatch(rf"[a-z][a-z0-9+.-]*://{_HOST}", sites[-1]):
                raise ValueError(
                    f"allow_origin (--allow-origin) takes one site by name, such as "
                    f"https://hub.example.org, and no wildcard or path. It got {origin!r}."
                )
        return cls(tuple(names), tuple(sites), is_proxied)

    def content_security_policy(self) -> str:
        """Give the value of the header of that name."""
        ancestors = [*["'self'"] * self.is_proxied, *self.frame_origins]
        return _POLICY + (" ".join(ancestors) or "'none'")

    def admits_host(self, host: str) -> bool:
        """Check a `Host` header. Any port passes, since an SSH tunnel may end on another."""
        return _host_name(host) in (*_LOCAL_HOSTS, *self.hosts)

    def admits_origin(self, origin: str, host: str) -> bool:
        """Check that an `Origin` header is the page's own, as the browser sees it."""
        scheme, _, address = origin.lower().partition("://")
        if scheme not in ("http", "https"):
            return False
        # Some proxies replace the Host header with the local one, or drop its port.
        is_named = _host_name(address) in set(self.hosts) - set(_LOCAL_HOSTS)
        return address == host.lower() or is_named


class RequestError(HTTPError):
    """A refusal with an HTTP status, and a message for the user."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(status)
        self.message = message


class AuthenticatedHandler(RequestHandler):
    """The base of every handler. It applies the `AccessPolicy` in the application's settings.

    The token starts the path of each address, or is in the query of the page's first one. It is
    not a cookie, because a browser would send that to every other port of this machine too.
    """

    def set_default_headers(self) -> None:
        """Send the protective headers with every response, errors included."""
        self.set_header("Content-Security-Policy", self._policy.content_security_policy())
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        """Refuse a request with the wrong token, host or origin."""
        request, policy = self.request, self._policy
        path = request.path.removeprefix("/")
        given = path.partition("/")[0] if path else self.get_query_argument("token", "")
        if not secrets.compare_digest(given.encode(), policy.token.encode()):
            raise RequestError(
                403, "Open the whole address that sscag explore printed, with its token."
            )
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if not policy.admits_host(host):
            name = _host_name(host) or "NAME"
            raise RequestError(
                403,
                f"This page was not told to answer under the name {name}. If that is your Jupyter "
                f'server or hub, allow it: sscag.explore(result, allow_host="{name}"), or sscag '
                f"explore --allow-host {name}. Otherwise open the page as 127.0.0.1 or localhost, "
                "or through ssh -L.",
            )
        # Browsers send an Origin with every change. Other programs send none, and have the token.
        if request.method != "GET" and origin and not policy.admits_origin(origin, host):
            raise RequestError(
                403,
                "This change came from another site than the page's own. If a proxy stands between "
                "them, name its host with --allow-host, or allow_host= in Python.",
            )

    def compute_etag(self) -> None:
        """Send no ETag, since nothing may be cached."""
        return None

    def log_exception(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        """Print only the program's own faults. Tornado's log would show the token."""
        if error is not None and not explained(error):
            traceback.print_exception(error)

    def write_error(self, status_code: int, **details: Any) -> None:
        """Send an error as plain text, which the page shows as it is."""
        error = details["exc_info"][1] if "exc_info" in details else HTTPError(status_code)
        message = explained(error)
        if message and not isinstance(error, HTTPError):
            self.set_status(400)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish((message or _OWN_FAULT).encode(errors="replace"))

    @property
    def _policy(self) -> AccessPolicy:
        policy: AccessPolicy = self.settings["policy"]
        return policy


def explained(error: BaseException) -> str | None:
    """Word an error for the user, or give None if the fault is the program's."""
    if isinstance(error, RequestError):
        return error.message
    if isinstance(error, HTTPError | ValueError | OSError | ImportError | MemoryError):
        return explain(error)
    return None


def _host_name(address: str) -> str | None:
    found = re.fullmatch(_HOST, address.lower())
    return found["name"] if found else None
