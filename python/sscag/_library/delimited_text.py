"""Splits a text file into cells, whichever delimiter and decimal mark it uses."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._io.text_encoding import decode_text, without_formula_guard

_MOST_BYTES = 512 << 20
_SAMPLED_LINES = 40
_SAMPLED_CHARACTERS = 20_000
_MISSING = re.compile(r"|-+|\*+|\.|\?|#?n/?a|#.*[!?]|null|none|missing|-?1\.#\w+", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+|\d{1,3}(\.\d{3})+),\d+(e[-+]?\d+)?", re.IGNORECASE)
_THOUSANDS_COMMA = re.compile(r"[-+]?\d{1,3}(,\d{3})+\.\d*")
_THOUSANDS_SPACE = re.compile(r"(?<=^\d)[ '](?=\d{3}\b)|(?<=^\d\d)[ '](?=\d{3}\b)")


class Row(NamedTuple):
    """A line that is not blank."""

    line: int
    """Its number in the file, from 1."""
    text: str
    cells: list[str]


def read_rows(path: Path, is_all_text: bool = False) -> list[Row]:
    """Read the rows of a text file. `is_all_text` is for a table that may hold no numbers."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(
            f"{path} is past the limit of {_MOST_BYTES >> 20} MB for spectra as text. Export it "
            "as an ENVI spectral library (.sli)."
        )
    lines = decode_text(path.read_bytes()).replace("\u2212", "-").split("\n")
    filled = [line for line in lines if line.strip()]
    sample = filled[:: 1 + len(filled) // _SAMPLED_LINES]
    sample = [line[:_SAMPLED_CHARACTERS] for line in sample]
    if is_all_text:
        delimiter = max(",;\t|", key=lambda mark: sum(mark in line for line in sample))
    else:
        delimiter = _delimiter_of_numbers(sample)
    try:
        return _split(lines, delimiter)
    except csv.Error as error:
        raise ValueError(f"{path} is not a table ({error}). Check its quotation marks.") from error


def to_number(cell: str) -> float | None:
    """Give the number in a cell, NaN if the cell marks a missing value, and None for text."""
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        pass
    if (plain := _THOUSANDS_SPACE.sub("", unicodedata.normalize("NFKC", cell))) != cell:
        return to_number(plain)
    if _DECIMAL_COMMA.fullmatch(cell):
        return float(cell.replace(".", "").replace(",", "."))
    if _THOUSANDS_COMMA.fullmatch(cell):
        return float(cell.replace(",", ""))
    if _MISSING.fullmatch(cell):
        return math.nan
    if cell.endswith("%") and (percent := to_number(cell.rstrip("% "))) is not None:
        return percent / 100
    return None


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, and not text or the mark of a missing value."""
    number = to_number(cell)
    return number is not None and not math.isnan(number)


def cell_text(cell: str) -> str:
    """Give a cell's text, without the apostrophe that keeps a formula from running."""
    return without_formula_guard(cell).strip()


def padded(cells: list[str], width: int) -> list[str]:
    """Give exactly `width` cells, since spreadsheets may leave out the empty ones at the end."""
    return cells[:width] + [""] * (width - len(cells))


def _delimiter_of_numbers(sample: Sequence[str]) -> str:
    """Choose the delimiter that gives the most numbers. A space stands for any white space."""
    counts = {
        mark: sum(
            is_number(c) for line in sample for row in _split([line], mark) for c in row.cells
        )
        for mark in "\t;| ,"
    }
    most = max(counts.values())
    # Spaces also occur in names, and commas in numbers, so the other marks are preferred.
    for mark in "\t;|":
        if counts[mark] >= 0.7 * most and any(mark in line for line in sample):
            return mark
    return " " if counts[" "] >= max(counts[","], 1) else ","


def _split(lines: Sequence[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    # A quoted cell may span lines. But the free text in an instrument's header may open a
    # quotation and never close it, and then each line is split by itself.
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        records = [(reader.line_num, cells) for cells in reader]
    except csv.Error:
        records = [
            (number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
            for number, line in enumerate(lines, 1)
        ]
    rows = (Row(n, lines[n - 1].strip(), [cell.strip() for cell in cells]) for n, cells in records)
    return [row for row in rows if any(row.cells)]
