"""A CSV file as a spreadsheet saves it."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.types import Array, PathLike

_MAX_BYTES = 256 << 20
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 30
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GUARDED = re.compile(r"^'(?='*\s*[=+\-@])")
_SPACING = re.compile(r"[\s'\u2019]")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, list[str]]
    """The trimmed cells under each heading, as `heading` spells it."""
    lines: list[int]
    """Each row's line in the file, from 1."""
    delimiter: str

    @property
    def headings(self) -> list[str]:
        return list(self.columns)

    def find(self, *headings: str) -> str | None:
        """The first of these that the table has."""
        return next((one for one in map(heading, headings) if one in self.columns), None)

    def numbers(self, name: str, rows: Sequence[int], whole: bool = False) -> Array:
        """Some cells of a column, with either decimal mark; NaN where they are empty."""
        cells = [unicodedata.normalize("NFKC", self.columns[name][row]) for row in rows]
        cells = [_SPACING.sub("", cell).replace("\u2212", "-") for cell in cells]
        decimal = self._decimal_mark(name, cells, whole)
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            if whole and _is_grouped(cell, self.delimiter):
                cell = cell.replace(".", "").replace(",", "")
            plain = cell.replace("." if decimal == "," else ",", "").replace(",", ".")
            try:
                values[i] = float(plain or "nan")
            except ValueError:
                raise ValueError(
                    f"{self.path}, line {self.lines[rows[i]]}: {name} is "
                    f"{self.columns[name][rows[i]]!r}, which is not a number. Correct that cell."
                ) from None
        return values

    def _decimal_mark(self, name: str, cells: list[str], whole: bool) -> str:
        for cell in cells:
            if "," in cell and "." in cell:
                return max(",.", key=cell.rindex)
            if cell.count(",") > 1 or cell.count(".") > 1:
                return "." if "," in cell else ","
        with_comma = [cell for cell in cells if "," in cell]
        if not with_comma:
            return "."
        if any("." in cell for cell in cells):
            raise ValueError(
                f"{self.path}: the column {name} has both decimal points and commas, as in "
                f"{with_comma[0]!r}. Write all its numbers in one way."
            )
        return "." if self.delimiter == "," and all(map(_GROUPED.fullmatch, with_comma)) else ","


def heading(text: str) -> str:
    """A column's name, whatever its case, spacing and unit."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=\w)\s*[(\[].*", "", text.lower())).strip("_")


def frame_as_table(frame: Any) -> Table:
    """A pandas DataFrame, as the CSV file that it would save."""
    cells = frame.astype(object).where(frame.notna(), "")
    columns = {heading(str(name)): list(map(str, values)) for name, values in cells.items()}
    return Table(Path("The DataFrame"), columns, list(range(2, len(frame) + 2)), ",")


def read_table(path: PathLike, known: Sequence[str]) -> Table:
    """Read the rows under the line that holds the most `known` headings."""
    path, wanted = Path(path).expanduser(), set(map(heading, known))
    text = _decoded(path)

    def rows(delimiter: str) -> csv.DictReader[str]:
        lines = io.StringIO(text, newline=None)
        return csv.DictReader(lines, delimiter=delimiter, skipinitialspace=True)

    try:
        candidates = [
            (len(wanted.intersection(map(heading, row))), -index, len(row), delimiter)
            for delimiter in _DELIMITERS
            for index, row in enumerate(islice(rows(delimiter).reader, _TITLE_ROWS))
        ]
        found, skipped, _, delimiter = max(candidates, default=(0, 0, 0, ""))
        if not found:
            raise ValueError(
                f"{path} has no line of headings. Name its columns in the first line, with such "
                f"words as {', '.join(known[:8])}."
            )
        reader = rows(delimiter).reader
        headings = [heading(cell) for cell in next(islice(reader, -skipped, None))]
        body = [(reader.line_num, [_text(cell) for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV table ({error}). Save it again as CSV.") from error

    body = [(line, row) for line, row in body if any(row) and not _repeats(row, headings)]
    for line, row in body:
        if any(row[len(headings) :]):
            raise ValueError(
                f"{path}, line {line} has more cells than there are headings. Put quotes around "
                f"any value that holds {delimiter!r}."
            )
    if twice := [name for name in wanted if headings.count(name) > 1]:
        raise ValueError(f"{path} has two columns called {min(twice)}. Rename or remove one.")
    columns = {
        name: [row[i] if i < len(row) else "" for _, row in body]
        for i, name in enumerate(headings)
        if name
    }
    return Table(path, columns, [line for line, _ in body], delimiter)


def _is_grouped(index: str, delimiter: str) -> bool:
    """Whether a row or column, as in 1.204, is in thousands. Beside commas a point is decimal."""
    marked = index if delimiter == "," else index.replace(".", ",")
    return bool(_GROUPED.fullmatch(marked))


def _repeats(row: list[str], headings: list[str]) -> bool:
    """Tables that were joined end to end have their headings again."""
    return heading(row[0]) == headings[0] and list(map(heading, row)) == headings


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return _GUARDED.sub("", cell.strip().strip("\ufeff\u200b"))


def _decoded(path: Path) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is past the limit of {_MAX_BYTES >> 20} MiB for a table.")
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook, not a CSV file. Save its sheet as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding).rstrip("\x1a\0")
    except UnicodeDecodeError:
        text = raw.decode(encoding, "replace")
        n_broken = text.count("\ufffd")
        if encoding != "utf-8-sig" or len(re.findall(r"[^\0-\x7f]", text)) > 3 * n_broken:
            warn(
                f"{path} has {n_broken:,} damaged characters, which were read as \ufffd.",
                AnswerWarning,
            )
            return text
        warn(
            f"{path} is not in Unicode, so it was read as Western European text (Windows-1252). "
            'If names look wrong, save it as "CSV UTF-8".',
            AnswerWarning,
        )
        return raw.decode("cp1252", "replace")
