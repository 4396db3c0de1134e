"""Escapes users' text, so that no format takes it for syntax or for a formula."""

from __future__ import annotations

import re

_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"'*\s*[=+\-@]|[\t\r]")


def writable(text: str) -> str:
    """Replace the characters that XML, UTF-8 or a C string cannot hold with spaces."""
    return _UNWRITABLE.sub(" ", text)


def csv_cell(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run. sscag's readers remove it again."""
    text = writable(text)
    return f"'{text}" if _FORMULA.match(text) else text


def envi_item(text: str) -> str:
    """Make text fit a list in an ENVI header, which has no escapes for braces and commas."""
    line = " ".join(writable(text).split()).translate(str.maketrans("{},", "();"))
    # At the start of a line, a semicolon would begin a comment.
    return line.lstrip("; ")[:500] or "Unnamed"
