"""Reads the coordinates in a table's cells, as any locale or GPS receiver writes them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array
from .csv_table import Table
from .entries import is_missing_mark, label_of

_DIGIT_SPACING = re.compile(r"[\s'\u2019]")
# A number such as 1,204 or 500.045, whose one mark may be a decimal mark or stand for thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PART = r"(\d+(?:[.,]\d+)?)"
# Degrees, perhaps with minutes and seconds, and with a sign or a hemisphere.
_ANGLE = re.compile(
    rf"([NSEW+-]?)\s*{_PART}(?:[°:\s]+{_PART}(?:['\u2019\u2032:\s]+{_PART})?)?"
    r"[°'\"\u2019\u201d\u2032\s]*([NSEW]?)"
)
_ANGLE_SIGNS = re.compile(r"[°\u00ba\u02da:]|^[NSEWnsew]\s*\d|[\d'\"\s][NSEWnsew]$")


def read_pair(table: Table, titles: Sequence[str], is_needed: Array, are_indices: bool) -> Array:
    """Read two columns of coordinates.

    Parameters
    ----------
    table : Table
    titles : pair of str
        The headings of the columns.
    is_needed : ndarray of bool, shape (n_rows,)
        The rows in which a cell that is no number is an error. Elsewhere it counts as empty.
    are_indices : bool
        Whether the columns are a pixel's row and column, so that "1.204" means 1204.

    Returns
    -------
    ndarray of shape (2, n_rows)
        The numbers, with NaN for cells that are empty or say "NA".
    """
    marks = [_evident_decimal_mark(table.columns[title]) for title in titles]
    values = np.full((2, len(table.lines)), np.nan)
    for axis, title in enumerate(titles):
        mark = marks[axis] or _decimal_mark(table, title, marks[1 - axis])
        for row, cell in enumerate(table.columns[title]):
            try:
                values[axis, row] = _number(cell, mark, table.delimiter, are_indices)
            except ValueError:
                if is_needed[row] and not is_missing_mark(label_of(cell)):
                    raise ValueError(
                        f"{table.path}, {table.records.noun} {table.lines[row]}: {title} is "
                        f"{cell!r}, which is not a number. Correct that cell."
                    ) from None
    return np.where(np.isfinite(values), values, np.nan)


def _evident_decimal_mark(cells: list[str]) -> str | None:
    """Find the decimal mark from a cell that has both marks, or one mark twice."""
    for cell in cells:
        n_commas, n_points = cell.count(","), cell.count(".")
        if n_commas + n_points > 1 and not re.search(r"[^\d\s.,+\-\u2212]", cell):
            if n_commas and n_points:
                return max(",.", key=cell.rindex)
            return "." if n_commas else ","
    return None


def _decimal_mark(table: Table, title: str, mark_of_other_column: str | None) -> str:
    """Decide the decimal mark of a column in which no cell has more than one mark."""
    marked = [cell for cell in table.columns[title] if "," in cell or "." in cell]
    is_ambiguous = all(map(_AMBIGUOUS.fullmatch, marked))
    if is_ambiguous and mark_of_other_column:
        return mark_of_other_column
    with_comma = [cell for cell in marked if "," in cell]
    if with_comma and len(with_comma) < len(marked):
        raise ValueError(
            f"{table.path}: the column {title} has both decimal points and commas, as in "
            f"{with_comma[0]!r}. Write all its numbers in one way."
        )
    # Where commas separate the cells, the decimal mark is rarely a comma too.
    return "," if with_comma and not (is_ambiguous and table.delimiter == ",") else "."


def _number(cell: str, decimal_mark: str, delimiter: str, is_index: bool) -> float:
    if cell.isdecimal():
        return float(cell)
    if not is_index and _ANGLE_SIGNS.search(cell):
        return _degrees(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = _DIGIT_SPACING.sub("", cell)
    if is_index and _AMBIGUOUS.fullmatch(cell) and ("," in cell or delimiter != ","):
        return float(cell.replace(".", "").replace(",", ""))
    thousands_mark = "." if decimal_mark == "," else ","
    return float(cell.replace(thousands_mark, "").replace(",", ".") or "nan")


def _degrees(cell: str) -> float:
    """Read an angle such as 47.85°N, W 12 30.5 or 47°51'10.2"S."""
    text = re.sub("[\u00ba\u02da]", "°", cell).replace("\u2212", "-")
    found = _ANGLE.fullmatch(unicodedata.normalize("NFKC", text).upper())
    if found is None:
        raise ValueError(cell)
    before, *parts, after = found.groups()
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if max(minutes, seconds) > 60:
        raise ValueError(cell)
    sign = -1 if {before, after} & {"-", "S", "W"} else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)
