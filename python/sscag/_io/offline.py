"""Makes sure that reading a local file never causes a network request.

GDAL follows the addresses that a VRT, a service description or a sidecar names. So such files are
searched for addresses before GDAL opens them. In case one is missed, GDAL and PROJ are also left
with no way to connect.
"""

from __future__ import annotations

import ctypes
import html
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from .._base.errors import require

# These drivers exist to fetch, or their lists of tiles may name addresses where we cannot look.
NETWORK_DRIVERS = {"WMS", "WMTS", "WCS", "HTTP", "OGCAPI", "PLMOSAIC", "EEDA", "EEDAI", "DAAS"}
NETWORK_DRIVERS |= {"NGW", "STACIT", "STACTA", "GTI", "KMLSUPEROVERLAY", "PostGISRaster"}
NO_CONNECTION = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # curl refuses a proxy of an unknown kind before it opens a socket.
    "GDAL_HTTP_PROXY": "offline://",
    "GDAL_HTTPS_PROXY": "offline://",
    "GDAL_HTTP_MAX_RETRY": "0",
}

_ADDRESS = re.compile(
    r"(?<![a-z])(?!vrt|file)[a-z][a-z0-9]+://(?<!\"://)(?!www\.opengis\.net/def/)"
    r"|/vsi(curl|s3|gs|az|adls|oss|swift|hdfs|webhdfs)(_streaming)?[/?]"
    rf"|^({'|'.join(NETWORK_DRIVERS)}|WFS|OAPIF|PG|MYSQL|MSSQL|OCI|ODBC|IIP|AGS):",
    re.IGNORECASE,
)
_SERVICE = re.compile(
    r"<(\w+:)?(GDAL_WMS|GDAL_WMTS|WCS_GDAL|\w*_?Capabilities|WMS_Tile_Service|TileMap(Service)?"
    r"|Services|GDALTileIndexDataset|NetworkLink)[\s>]"
)
_DESCRIPTOR = re.compile(r"<(VRTDataset|PAMDataset|MRF_META|VSISparseFile)", re.I)
_ELEMENT = re.compile(r"<(\w[^<>]*)>([^<]+)")
_NAMES_A_FILE = re.compile(
    r"(\w*(filename|dataset|datafile|indexfile|dempath|srs)|source)\b"
    r"""|.*(key|name)\s*=\s*["']([xy]_dataset|overview_file|rpc_dem|\w*filename\w*)["']""",
    re.IGNORECASE | re.DOTALL,
)
_SIDECARS = (".ovr", ".OVR", ".msk", ".MSK", ".aux.xml")
_HEAD_BYTES = 16 << 10


def refuse_addresses(path: Path) -> None:
    """Raise ValueError if the file, its sidecars or the files that it names lead to an address."""
    pending, seen = [Path(path)], set()
    while pending:
        file = pending.pop()
        if not os.path.isfile(file) or (real := os.path.realpath(file)) in seen:
            continue
        seen.add(real)
        pending += [Path(f"{file}{suffix}") for suffix in _SIDECARS]
        status = file.stat()
        fault, named = _inspect(file, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if fault:
            raise _refusal(path, file, fault)
        pending += named


@lru_cache(4096)
def _inspect(file: Path, *version: int) -> tuple[str | None, tuple[Path, ...]]:
    """Give what is wrong with a file, or else the files that it names.

    A VRT is checked again for each window, so the answer is kept until `version` changes.
    """
    with file.open("rb") as stream:
        text = stream.read(_HEAD_BYTES).partition(b"\0")[0].decode("utf-8", "surrogateescape")
    is_json = text.lstrip("\ufeff \t\r\n").startswith("{")
    named: list[Path] = []
    if _DESCRIPTOR.search(text):
        for name in _named_files(file.read_bytes().decode("utf-8", "surrogateescape")):
            if _ADDRESS.search(name) or _SERVICE.search(name):
                return f"names the address {name[:120]}", ()
            named += _local_files(name, file.parent)
    elif not is_json and _SERVICE.search(text):
        return "describes a web service", ()
    elif (is_json and '"stac_version"' in text) or ".gti." in file.name.lower():
        return "is a catalogue, whose entries may be addresses", ()
    return None, tuple(named)


def _named_files(text: str) -> Iterator[str]:
    """Yield the content of each element of GDAL's XML that names a file."""
    text = re.sub(r"(?s)<!--.*?-->", "", text)
    text = re.sub(r"(?s)<!\[CDATA\[(.*?)]]>", lambda found: html.escape(found[1]), text)
    for tag, content in _ELEMENT.findall(text):
        if (name := html.unescape(content).strip()) and _NAMES_A_FILE.match(tag):
            if _DESCRIPTOR.search(name):  # A whole VRT may stand in place of a name.
                yield from _named_files(name)
            elif not re.match(r"\w+\[", name):  # WKT may cite a page, which is never fetched.
                yield name


def _local_files(name: str, folder: Path) -> set[Path]:
    """List the files that a name such as NETCDF:"a.nc":b or vrt://a.tif?bands=1 may mean."""
    bare = re.sub(r"^(vrt://|:::BASE:::|/vsi\w+/)", "", name)
    parts = {name, bare, *re.split('[":?,]', bare)} - {""}
    return {base / part for part in parts for base in (folder, Path())}


def _refusal(path: Path, file: Path, fault: str) -> ValueError:
    culprit = path if file == path else f"{path} uses {file}, which"
    return ValueError(
        f"{culprit} {fault}. Only local files are read through another file. Give the image's "
        "address itself, or download the data first, for example with gdal_translate."
    )


@contextmanager
def offline() -> Iterator[None]:
    """Keep GDAL and PROJ from connecting during calls to rasterio."""
    rasterio = require("rasterio", "files", "Reading rasters and their georeferencing")
    with rasterio.Env(**NO_CONNECTION), _no_fetching(), _no_grid_downloads():
        yield


@contextmanager
def _no_fetching() -> Iterator[None]:
    """Make GDAL's requests on this thread fail, since `no_proxy` bypasses the false proxy."""
    gdal = _gdal_library()
    if gdal is None or not gdal.CPLHTTPPushFetchCallback(_failing_fetch(), None):
        yield
        return
    try:
        yield
    finally:
        gdal.CPLHTTPPopFetchCallback()


@cache
def _failing_fetch() -> Any:
    """Make a CPLHTTPFetchCallbackFunc that reports a failure for every request."""
    allocate = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t, ctypes.c_size_t)(
        ("CPLCalloc", _gdal_library())
    )

    def fetch(*request: Any) -> int:
        # GDAL frees the CPLHTTPResult. It starts with curl's status, and the rest may be zero.
        result: int = allocate(1, 256)
        ctypes.c_int.from_address(result).value = 1
        return result

    return ctypes.CFUNCTYPE(*[ctypes.c_void_p] * 8)(fetch)


_lock = threading.Lock()
_holders: list[bool] = []  # One entry for each use under way.


@contextmanager
def _no_grid_downloads() -> Iterator[None]:
    """Stop PROJ from fetching datum grids, as it does in conda's environments."""
    gdal = _gdal_library()
    if gdal is None or not (_holders or gdal.OSRGetPROJEnableNetwork()):
        yield
        return
    with _lock:
        _holders.append(True)
        gdal.OSRSetPROJEnableNetwork(0)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            gdal.OSRSetPROJEnableNetwork(int(not _holders))


@cache
def _gdal_library() -> Any:
    """Reach GDAL's C functions that rasterio does not wrap, through a module that links to them."""
    with suppress(OSError, AttributeError):
        library = ctypes.CDLL(require("rasterio._base", "files", "Reading rasters").__file__)
        if library.OSRSetPROJEnableNetwork and library.CPLHTTPPushFetchCallback:
            return library
    return None
