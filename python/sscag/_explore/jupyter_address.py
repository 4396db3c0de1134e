"""Works out how a notebook's browser can reach a server that runs in the notebook's kernel.

A browser on the kernel's machine can load 127.0.0.1 directly. Any other must go through the Jupyter
server, with the extension jupyter-server-proxy. Both ways need to know that server's address,
which a hub puts in the environment, and any other server writes to a file named by its process id.
"""

from __future__ import annotations

import json
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

_DIRECT_HINT = (
    "If it stays blank, the browser is on another machine or port: install jupyter-server-proxy, "
    "or pass allow_origin."
)
_PROXY_HINT = "It needs jupyter-server-proxy in the Jupyter server."


class Route(NamedTuple):
    """The way from the browser to the page."""

    prefix: str | None
    """The path of the Jupyter server whose proxy serves the page, or None for the direct way."""
    hosts: list[str]
    """The names of that server, as its operator gave them."""
    origins: list[str]
    """The sites that frame the page, on the direct way."""
    hint: str
    """What to tell a user who sees no page."""


def find_route(proxy: bool | str | None) -> Route:
    """Choose the route. `proxy` is as for `sscag.explore`.

    Raises
    ------
    ValueError
        If `proxy` is text, but not a path.
    """
    if isinstance(proxy, str) and (not proxy.startswith("/") or proxy.startswith("//")):
        raise ValueError(
            f'proxy (--proxy) is the path of the Jupyter server, such as "/user/ada/" or "/", not '
            f"{proxy!r}. Give its host name as allow_host (--allow-host)."
        )
    server, hub_prefix = _parent_server(), os.environ.get("JUPYTERHUB_SERVICE_PREFIX")
    if proxy is None:
        proxy = bool(hub_prefix or (server and find_spec("jupyter_server_proxy")))
    if proxy:
        prefix = proxy if isinstance(proxy, str) else hub_prefix or server.get("base_url", "/")
        public = urlsplit(os.environ.get("JUPYTERHUB_PUBLIC_URL", "")).netloc
        return Route(prefix, [public] if public else [], [], _PROXY_HINT if not server else "")
    scheme, port = "https" if server.get("secure") else "http", server.get("port")
    origins = [f"{scheme}://{name}:{port}" for name in ("localhost", "127.0.0.1") if port]
    return Route(None, [], origins, _DIRECT_HINT)


def _parent_server() -> dict[str, Any]:
    """Read the port and prefix of the Jupyter server that started this kernel, if one did."""
    pid = os.environ.get("JPY_PARENT_PID", "")
    if not pid.isdecimal() or not find_spec("jupyter_core"):
        return {}
    from jupyter_core.paths import jupyter_runtime_dir

    for kind in ("jpserver", "nbserver"):
        try:
            record = json.loads(Path(jupyter_runtime_dir(), f"{kind}-{pid}.json").read_bytes())
            return {key: record[key] for key in ("port", "secure", "base_url")}
        except (OSError, ValueError, KeyError):
            continue
    return {}
