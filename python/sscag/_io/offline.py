"""A local file never causes a request.

GDAL follows the addresses that a VRT, a service description or a sidecar names. So these are read
first, and GDAL is also left with no way to connect in case one is missed.
"""

from __future__ import annotations

import ctypes
import html
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from .._base.errors import require

# Drivers that exist to fetch, or whose lists of tiles may name addresses where we cannot look.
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
        with file.open("rb") as stream:
            text = stream.read(_HEAD_BYTES).partition(b"\0")[0].decode("utf-8", "surrogateescape")
        is_json = text.lstrip("\ufeff \t\r\n").startswith("{")
        if _DESCRIPTOR.search(text):
            text = file.read_bytes().decode("utf-8", "surrogateescape")
            for name in _named_files(text):
                if _ADDRESS.search(name) or _SERVICE.search(name):
                    raise _refusal(path, file, f"names the address {name[:120]}")
                pending += _local_files(name, file.parent)
        elif not is_json and _SERVICE.search(text):
            raise _refusal(path, file, "describes a web service")
        elif (is_json and '"stac_version"' in text) or ".gti." in file.name.lower():
            raise _refusal(path, file, "is a catalogue, whose entries may be addresses")


def _named_files(text: str) -> Iterator[str]:
    text = re.sub(r"(?s)<!--.*?-->", "", text)
    text = re.sub(r"(?s)<!\[CDATA\[(.*?)]]>", lambda found: html.escape(found[1]), text)
    for tag, content in _ELEMENT.findall(text):
        if (name := html.unescape(content).strip()) and _NAMES_A_FILE.match(tag):
            if _DESCRIPTOR.search(name):  # A whole VRT may stand in place of a name.
                yield from _named_files(name)
            elif not re.match(r"\w+\[", name):  # WKT may cite a page, which is never fetched.
                yield name


def _local_files(name: str, folder: Path) -> set[Path]:
    """What a name such as NETCDF:"a.nc":b or vrt://a.tif?bands=1 may stand for."""
    bare = re.sub(r"^(vrt://|:::BASE:::|/vsi\w+/)", "", name)
    parts = {name, bare, *re.split('[":?,]', bare)} - {""}
    return {base / part for part in parts for base in (folder, Path())}


def _refusal(path: Path, file: Path, fault: str) -> ValueError:
    culprit = path if file == path else f"{path} uses {file}, which"
    return ValueError(
        f"{culprit} {fault}. Only local files are read: download the data first, for example "
        "with gdal_translate, or list local files in a VRT."
    )


@contextmanager
def offline() -> Iterator[None]:
    """Around calls to rasterio: neither GDAL nor PROJ can connect."""
    rasterio = require("rasterio", "files", "Reading rasters and their georeferencing")
    with rasterio.Env(**NO_CONNECTION), _no_grid_downloads():
        yield


_lock = threading.Lock()
_holders: list[bool] = []  # One entry for each use under way.


@contextmanager
def _no_grid_downloads() -> Iterator[None]:
    """PROJ fetches datum grids if PROJ_NETWORK is on, as it is in conda's environments."""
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
    """rasterio does not wrap PROJ's switch, but its extension modules link to the library."""
    with suppress(OSError, AttributeError):
        library = ctypes.CDLL(require("rasterio._base", "files", "Reading rasters").__file__)
        if library.OSRSetPROJEnableNetwork:
            return library
    return None
