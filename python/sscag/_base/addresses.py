"""Web addresses that can stand wherever sscag expects a path."""

from __future__ import annotations

import os
import re
from pathlib import Path, PosixPath, WindowsPath
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or os.name != "nt":  # noqa: SIM108
    _Path = PosixPath
else:
    _Path = WindowsPath

_SCHEME = re.compile(r"(https?):[/\\]+", re.IGNORECASE)


class Address(_Path):
    """An http or https address as a path, with a `name` and a `stem`.

    A plain Path would print "https://host" with a single slash.
    """

    spelling = ""
    """The address as it was typed, in which a query may hold slashes that a path would merge."""

    def __str__(self) -> str:
        if self.spelling:
            return self.spelling
        text = super().__str__()
        if not (scheme := _SCHEME.match(text)):
            return text
        return f"{scheme[1]}://{text[scheme.end() :].replace(os.sep, '/')}"


def as_url(source: Any) -> str | None:
    """Give the http or https address that a string or a path spells, or None if it is local."""
    text = os.fsdecode(source)
    if not (scheme := _SCHEME.match(text)) or os.path.lexists(text):
        return None
    return f"{scheme[1].lower()}://{text[scheme.end() :]}"


def path_or_address(text: str) -> Path:
    """Convert a word of the command line to a path, without changing an address."""
    if not as_url(text):
        return Path(text)
    address = Address(text.partition("?")[0])
    address.spelling = text
    return address


def without_secrets(url: str) -> Address:
    """Drop an address's password and query, which may hold a key, for messages and records."""
    return Address(re.sub(r"(?<=://)[^/]*@", "", re.split("[?#]", url)[0], count=1))
