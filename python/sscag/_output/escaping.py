"""Users' text, made safe for each format."""

from __future__ import annotations

import re

_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"'*\s*[=+\-@]|[\t\r]")


def writable(text: str) -> str:
    """Without the characters that XML, UTF-8 or a C string cannot hold."""
    return _UNWRITABLE.sub(" ", text)


def csv_cell(text: str) -> str:
    """With an apostrophe where a spreadsheet would see a formula. The reader takes it off."""
    text = writable(text)
    return f"'{text}" if _FORMULA.match(text) else text


def envi_item(text: str) -> str:
    """An item of a list in braces. ENVI has no escapes, and a semicolon can start a comment."""
    line = " ".join(writable(text).split()).translate(str.maketrans("{},", "();"))
    return line.lstrip("; ")[:500] or "Unnamed"
