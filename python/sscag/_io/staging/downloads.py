"""Gives each address that the user names a file in a temporary folder.

A TIFF is fetched by window. Any other format, or a file whose server sends no parts, is downloaded
whole. No other address is ever asked for, not even that of a sidecar.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ..._base.addresses import without_secrets
from ..formats.files import TIFF_SIGNATURES
from ..virtual_files import VirtualFile
from .http_ranges import connect
from .remote_tiff import PAGE_BYTES, RemoteTiff
from .temp_folder import TempFolder

_HEAD_BYTES = 8 * PAGE_BYTES
_KEPT_PARTS = 4  # The last folders of an address may name the product.


def fetch(urls: Sequence[str]) -> tuple[TempFolder, dict[str, Path]]:
    """Give a temporary folder, and the file in it that stands for each address.

    Addresses in one folder of a server share a folder, so that bands find their metadata file.
    """
    names: dict[str, str] = {}
    for url in dict.fromkeys(urls):
        name = _local_name(url)
        # Two addresses may differ only in their queries.
        names[url] = f"{len(names)}/{name}" if name in names.values() else name
    origins: dict[str, Path] = {name: without_secrets(url) for url, name in names.items()}
    folder = TempFolder(partial(_fill, names), origins)
    return folder, {url: folder.root / name for url, name in names.items()}


def _local_name(url: str) -> str:
    parts = [re.sub(r"[^\w.+ -]", "_", unquote(part)) for part in urlsplit(url).path.split("/")]
    parts = [part[-200:] for part in parts if part.strip(". ")] or ["download"]
    server_folder = str(without_secrets(url).parent).encode(errors="replace")
    return "/".join([f"{zlib.crc32(server_folder):08x}", *parts[-_KEPT_PARTS:]])


def _fill(names: dict[str, str], root: Path) -> dict[str, VirtualFile]:
    tiffs: dict[str, VirtualFile] = {}
    for url, name in names.items():
        (path := root / name).parent.mkdir(parents=True, exist_ok=True)
        remote, head = connect(url, _HEAD_BYTES)
        if remote.has_ranges and head.startswith(TIFF_SIGNATURES):
            tiffs[name] = RemoteTiff.start(remote, head, path)
        elif remote.size == len(head):
            path.write_bytes(head)
        else:
            remote.download(path)
    return tiffs
