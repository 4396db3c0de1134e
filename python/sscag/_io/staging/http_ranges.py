"""Fetches parts of a file over HTTP with range requests, and resumes after a cut connection.

GDAL's own /vsicurl/ is not used. It would need the network switched on for whatever a file names,
and it keeps so little that each pass over a scene would fetch the same blocks again.
"""

from __future__ import annotations

import base64
import http.client
import re
import ssl
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, unquote, urlsplit

from ..._base.addresses import without_secrets
from ..validation import FetchError
from .temp_folder import MOST_BYTES, check_space

_TIMEOUT_SECONDS = 30
_PAUSES_SECONDS = (0.1, 0.5, 2)  # One for each retry.
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class RemoteFile:
    """One version of the file at an address."""

    url: str
    size: int | None
    """The length in bytes, or None if the server does not say."""
    version: str
    """The server's ETag or date, by which a change to the file is noticed."""
    has_ranges: bool
    """Whether the server sends parts of the file."""

    def copy_range(self, start: int, stop: int, file: IO[bytes]) -> None:
        """Write bytes `start` to `stop` of the remote file to the same offset in a local one."""
        file.seek(start)

        def copy_rest() -> None:
            with _request(self.url, file.tell(), stop) as response:
                is_expected = _range_of(response) == (file.tell(), self.size)
                if not is_expected or _version_of(response) != self.version:
                    raise FetchError(
                        f"{without_secrets(self.url)} has changed since it was opened. Open it "
                        "again."
                    )
                _copy(response, file, stop)

        _with_retries(self.url, copy_rest, file)

    def download(self, path: Path) -> None:
        """Copy the whole file, unless it is larger than `MOST_BYTES` or the free space."""
        self._check_size(self.size or 0, path)
        with path.open("wb") as file:
            if self.has_ranges and self.size:
                self.copy_range(0, self.size, file)
            else:
                _with_retries(self.url, partial(self._copy_from_start, file, path))

    def _copy_from_start(self, file: IO[bytes], path: Path) -> None:
        file.seek(0)
        with _request(self.url) as response:
            if self.size is not None:
                _copy(response, file, self.size)
            while self.size is None and (piece := response.read(_PIECE_BYTES)):
                self._check_size(file.tell() + len(piece), path)
                file.write(piece)
        file.truncate()

    def _check_size(self, n_bytes: int, path: Path) -> None:
        name, remedy = without_secrets(self.url), "download it yourself and give the file"
        if n_bytes > MOST_BYTES:
            raise ValueError(
                f"{name} cannot be read by window, and is over the limit of {MOST_BYTES >> 30} GiB "
                f"for a download: {remedy}."
            )
        check_space(name, n_bytes, path.parent, remedy)


def connect(url: str, n_bytes: int) -> tuple[RemoteFile, bytes]:
    """Ask a server about a file, and give the file's first `n_bytes` too.

    Raises
    ------
    FileNotFoundError, PermissionError
        If the server has no such file, or refuses it.
    OSError
        If the server cannot be reached, or keeps failing.
    """

    def ask() -> tuple[RemoteFile, bytes]:
        with _request(url, 0, n_bytes) as response:
            start, size = _range_of(response)
            has_ranges = start == 0 and size is not None
            if response.status == 200:
                size = response.length
            head = response.read(n_bytes)
            if size is not None and len(head) < min(size, n_bytes):
                raise http.client.IncompleteRead(head)
            return RemoteFile(url, size, _version_of(response), has_ranges), head

    found: tuple[RemoteFile, bytes] = _with_retries(url, ask)
    return found


def _request(url: str, start: int = 0, stop: int | None = None) -> Any:
    parts = urlsplit(url)
    bare = parts._replace(netloc=parts.netloc.rpartition("@")[2], fragment="").geturl()
    request = urllib.request.Request(quote(bare, "%/:?&=+,;@!$'()*[]~"))
    request.add_header("User-Agent", "sscag")
    if stop is not None:
        request.add_header("Range", f"bytes={start}-{stop - 1}")
    if parts.username:  # The password must not follow a redirection to another host.
        login = unquote(f"{parts.username}:{parts.password or ''}").encode()
        request.add_unredirected_header(
            "Authorization", f"Basic {base64.b64encode(login).decode()}"
        )
    return urllib.request.build_opener().open(request, timeout=_TIMEOUT_SECONDS)


def _range_of(response: Any) -> tuple[int | None, int | None]:
    """Give where a partial response starts, and the size of the whole file."""
    stated = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
    return (int(stated[1]), int(stated[2])) if stated else (None, None)


def _version_of(response: Any) -> str:
    return str(response.headers.get("ETag") or response.headers.get("Last-Modified") or "")


def _copy(response: Any, file: IO[bytes], stop: int) -> None:
    while (missing := stop - file.tell()) > 0:
        if not (piece := response.read(min(missing, _PIECE_BYTES))):
            raise http.client.IncompleteRead(b"", missing)
        file.write(piece)


def _with_retries(url: str, attempt: Any, file: IO[bytes] | None = None) -> Any:
    """Call `attempt` until it succeeds. A try that adds to `file` does not count as a failure."""
    name, n_failures = without_secrets(url), 0
    while True:
        position = file.tell() if file else 0
        try:
            return attempt()
        except urllib.error.HTTPError as error:
            error.close()
            cause = f"the server answered {error.code} {' '.join(str(error.reason).split())}"
            if error.code in (404, 410):
                raise FileNotFoundError(f"There is no file {name}: {cause}.") from None
            if error.code in (401, 403):
                raise PermissionError(
                    f"Cannot fetch {name}: {cause}. Give a signed address that has not expired, "
                    "or download the file."
                ) from None
            is_transient = error.code in _TRANSIENT_STATUSES
        except http.client.InvalidURL as error:
            raise ValueError(f"{name} is no valid address.") from error
        except urllib.error.URLError as error:
            cause, is_transient = str(error.reason), isinstance(error.reason, ConnectionResetError)
        except TimeoutError:
            cause, is_transient = f"no answer came in {_TIMEOUT_SECONDS} s", n_failures == 0
        except (http.client.HTTPException, ConnectionError, ssl.SSLError):
            cause, is_transient = "the connection was cut", True
        if file and file.tell() > position:
            continue
        if not is_transient or n_failures == len(_PAUSES_SECONDS):
            raise FetchError(
                f"Cannot fetch {name}: {cause}. Check the address and the network, and try again."
            )
        time.sleep(_PAUSES_SECONDS[n_failures])
        n_failures += 1
