"""Decodes text files, whatever editor or spreadsheet saved them.

UTF-16 and UTF-32 are recognised by their byte order mark, and UTF-16 also by its zero bytes. All
other text is UTF-8, except that a line which is not valid UTF-8 is read as Windows-1252. That
choice is made for each line, because one program may append to a file that another has written.
"""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

# The mark of UTF-32 comes first, because it starts with the mark of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_BYTES = 200
# NUL, the end-of-file mark of DOS, the byte order mark and the zero-width space.
_INVISIBLE = re.compile("[\0\x1a\ufeff\u200b]")
# With errors="surrogateescape", Python turns each invalid byte into one of these characters.
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
_NON_ASCII = re.compile("[^\0-\x7f]")
_FORMULA_GUARD = re.compile(r"'(?='*\s*[=+\-@])")

Report = Callable[[str], None]


def decode_text(raw: bytes, report: Report | None = None) -> str:
    """Decode the bytes of a text file. This never fails.

    Parameters
    ----------
    raw : bytes
        The file, or its start.
    report : callable, optional
        Called if a code page was assumed or characters were damaged. It gets the rest of a
        sentence that the file's name should begin, such as "is not in Unicode, so ...".

    Returns
    -------
    str
        The text, with "\\n" for every line end, and without byte order marks and NULs.
    """
    return "".join(_decoded_lines(io.BytesIO(raw), report))


def read_lines(path: Path, report: Report | None = None) -> Iterator[str]:
    """Yield the lines that `decode_text` would give, without holding the file in memory."""
    with path.open("rb") as stream:
        yield from _decoded_lines(stream, report)


def without_formula_guard(cell: str) -> str:
    """Remove the leading apostrophe that keeps a spreadsheet from running a cell as a formula."""
    return cell[1:] if _FORMULA_GUARD.match(cell) else cell


def _decoded_lines(stream: BinaryIO, report: Report | None) -> Iterator[str]:
    encoding = _unicode_encoding(stream.read(_HEAD_BYTES))
    stream.seek(0)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    has_code_page, n_damaged = False, 0
    with io.TextIOWrapper(stream, encoding, errors) as lines:
        for line in lines:
            if not line.isascii():
                if n_invalid := len(_INVALID_BYTE.findall(line)):
                    is_code_page = 2 * n_invalid > len(_NON_ASCII.findall(line))
                    has_code_page |= is_code_page
                    raw = line.encode("utf-8", "surrogateescape").removeprefix(codecs.BOM_UTF8)
                    line = raw.decode("cp1252" if is_code_page else "utf-8", "replace")
                n_damaged += line.count("\ufffd")
            yield _INVISIBLE.sub("", line)
    if report and has_code_page:
        report(
            "is not in Unicode, so it was read as Western European text (Windows-1252). If names "
            "look wrong, save it as UTF-8."
        )
    elif report and n_damaged:
        report(f"has {n_damaged:,} damaged characters, which were read as \ufffd.")


def _unicode_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero. Padding has zeros at both parities.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
