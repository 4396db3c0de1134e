"""Reads a CSV file as people and spreadsheets save it.

The delimiter and the line of headings are found together, as the pair that shows the most headings
that the caller knows. The file is streamed, and only the columns that may matter are kept.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import AnswerWarning, warn
from ..._base.types import PathLike
from ..._system.memory import check_memory
from ..text_encoding import read_lines, without_formula_guard
from .records import Records

_MAX_BYTES = 256 << 20
_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 30
_BATCH_CELLS = 50_000
_BYTES_PER_ROW = 250  # What it takes later to turn a row's cells into a class and coordinates.
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A number, or an angle with its hemisphere.
_VALUE = re.compile(r"[+-]?\d[\d\W]*[NSEW]?|[NSEW]\W*\d+\W[\d\W]*")


@dataclass(frozen=True)
class Table:
    """The cells of a CSV file or a DataFrame, as text."""

    path: Path
    headings: list[str]
    """All headings, as the file spells them."""
    columns: dict[str, list[str]]
    """The trimmed cells under each heading, for the columns that were kept."""
    lines: Sequence[int]
    """Each row's line in the file, from 1."""
    delimiter: str
    is_file: bool = True

    @property
    def records(self) -> Records:
        """How to name the rows in messages."""
        noun: Any = "line" if self.is_file else "row"
        return Records(str(self.path), noun, np.asarray(self.lines, np.int64))

    def find(self, *names: str) -> str | None:
        """Give the heading of the first of these columns that the table has, in any spelling."""
        for name in names:
            found = [title for title in self.columns if heading(title) == name]
            if len(found) > 1:
                raise ValueError(
                    f"{self.path} has two columns called {name}. Rename or remove one."
                )
            if found:
                return found[0]
        return None


def heading(text: str) -> str:
    """Reduce a column's name to lower case and underscores, without a unit in brackets."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=\w)\s*[(\[].*", "", text.lower())).strip("_")


def frame_as_table(frame: Any) -> Table:
    """Turn a pandas DataFrame into the table that it would save as CSV."""
    columns = {
        str(name): [str(cell).strip() for cell in cells.astype(object).where(cells.notna(), "")]
        for name, cells in frame.items()
    }
    return Table(Path("the DataFrame"), list(columns), columns, range(len(frame)), ",", False)


def read_table(
    path: PathLike,
    known: Sequence[str],
    keeps_others: bool = False,
    max_memory: int | str | None = None,
    known_words: Collection[str] = (),
) -> Table:
    """Read the rows under the line that holds the most `known` headings.

    Parameters
    ----------
    path : path
        The file.
    known : sequence of str
        The headings that the caller looks for. The first few serve as examples in a message.
    keeps_others : bool
        Whether to keep other columns too, as long as they have few enough values to be classes.
    max_memory : int or str, optional
        The bound on the memory of the process.
    known_words : collection of str
        Words that also mark a heading as known when they are a part of it.

    Raises
    ------
    ValueError
        If the file is no CSV table, has no headings, leaves a quote open, or is too large.
    """
    path, wanted = Path(path).expanduser(), set(map(heading, known))
    _check_is_text(path)

    def is_known(title: str) -> bool:
        key = heading(title)
        return key in wanted or any(word in known_words for word in key.split("_"))

    lines = read_lines(path, lambda problem: warn(f"{path} {problem}", AnswerWarning))
    head = list(islice(lines, _MAX_TITLE_LINES + 1))
    with _long_cells_allowed():
        n_found, n_skipped, delimiter = _find_headings(head, is_known)
        if not n_found:
            raise ValueError(
                f"{path} has no line of headings. Name its columns in the first line, with such "
                f"words as {', '.join(list(dict.fromkeys(known))[:7])}."
            )
        rows = _rows(chain(head[n_skipped:], lines), delimiter, path, n_skipped)
        titles = [_clean(cell) for cell in next(rows)[1]]
        for title in titles:
            if titles.count(title) > 1 and heading(title) in wanted:
                raise ValueError(f"{path} has two columns called {title}. Rename or remove one.")
        columns = {
            index: _Column(is_required=is_known(title))
            for index, title in enumerate(titles)
            if title and (keeps_others or is_known(title))
        }
        line_numbers: list[int] = []
        body = _body(rows, titles, delimiter, path)
        batch_rows = max(1, _BATCH_CELLS // len(titles))
        while batch := list(islice(body, batch_rows)):
            line_numbers += [line for line, _ in batch]
            for index, column in list(columns.items()):
                column.extend(row[index] if index < len(row) else "" for _, row in batch)
                if not column.is_required and len(column.distinct) > checks.MAX_CLUSTERS:
                    del columns[index]
            if len(batch) == batch_rows:
                needed = len(line_numbers) * _BYTES_PER_ROW + (16 << 20)
                check_memory(needed, max_memory, f"Reading {path} as far as line {batch[-1][0]:,}")
    cells = {titles[index]: column.cells for index, column in columns.items()}
    return Table(path, list(filter(None, titles)), cells, line_numbers, delimiter)


class _Column:
    """The cells of one column. Equal cells share one string, which saves most of the memory."""

    def __init__(self, is_required: bool) -> None:
        self.is_required = is_required
        self.cells: list[str] = []
        self.distinct: dict[str, str] = {}

    def extend(self, cells: Iterable[str]) -> None:
        for cell in cells:
            if (clean := self.distinct.get(cell)) is None:
                clean = _clean(cell)
                if len(self.distinct) <= 10 * checks.MAX_CLUSTERS:
                    self.distinct[cell] = clean
            self.cells.append(clean)


def _check_is_text(path: Path) -> None:
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(f"{path} is past the limit of {_MAX_BYTES >> 20} MiB for a table.")
    with path.open("rb") as file:
        if file.read(4) in _WORKBOOK_SIGNATURES:
            raise ValueError(f"{path} is a workbook, not a CSV file. Save its sheet as CSV.")


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    """Lift the csv module's limit of 128 KiB for a cell, which a polygon in WKT may exceed."""
    earlier = csv.field_size_limit(_MAX_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(earlier)


def _find_headings(head: list[str], is_known: Callable[[str], bool]) -> tuple[int, int, str]:
    """Give the most known headings on one line, the index of that line, and its delimiter."""

    def best(delimiters: str) -> tuple[int, int, str]:
        candidates = [
            (_count_headings(row, is_known), -index, len(row), delimiter)
            for delimiter in delimiters
            for index, line in enumerate(head)
            for row in csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        ]
        n_found, negated_index, _, delimiter = max(candidates, default=(0, 0, 0, ""))
        return n_found, -negated_index, delimiter

    # Spaces also occur within cells, so they separate the cells only if nothing else does.
    has_delimiter = any(mark in line for line in head[-2:] for mark in _DELIMITERS)
    return best(_DELIMITERS if has_delimiter else f"{_DELIMITERS} ")


def _count_headings(row: list[str], is_known: Callable[[str], bool]) -> int:
    """Count the known headings in a line, or give 0 if it looks like a row of values."""
    names = {heading(cell) for cell in row if is_known(cell) and not _VALUE.fullmatch(cell.strip())}
    # A class such as "crop" is also a known heading, but it stands beside numbers.
    is_row_of_values = len(names) == 1 and any(_VALUE.fullmatch(cell.strip()) for cell in row)
    return 0 if is_row_of_values else len(names)


def _rows(
    lines: Iterable[str], delimiter: str, path: Path, n_skipped: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its first line. Report quotes that swallow other rows."""
    has_ended = False

    def watched_lines() -> Iterator[str]:
        nonlocal has_ended
        yield from lines
        has_ended = True

    reader = csv.reader(watched_lines(), delimiter=delimiter, skipinitialspace=True)
    first, n_columns = n_skipped + 1, 0
    for row in reader:
        last, n_columns = n_skipped + reader.line_num, n_columns or len(row)
        # The reader only looks beyond a row's last line while it is inside quotes.
        if has_ended and "\n" in row[-1].strip():
            raise ValueError(
                f"{path}, line {first} opens a quote that is never closed, so the lines below it "
                "would be lost. Close or remove the quote."
            )
        if last > first and any(
            line.count(delimiter) >= n_columns - 1 and re.search(r"\d", line)
            for cell in row
            for line in cell.split("\n")[1:]
        ):
            warn(
                f"{path}: a quote joins lines {first} to {last} into one row. If they are separate "
                f"rows, close or remove the quote in line {first}.",
                AnswerWarning,
            )
        yield first, row
        first = last + 1


def _body(
    rows: Iterator[tuple[int, list[str]]], titles: list[str], delimiter: str, path: Path
) -> Iterator[tuple[int, list[str]]]:
    """Skip blank rows, and the headings that recur where tables were joined end to end."""
    folded = [title.casefold() for title in titles]
    for line, row in rows:
        if not "".join(row).strip():
            continue
        if row[0].strip().casefold() == folded[0] and [_clean(c).casefold() for c in row] == folded:
            continue
        if "".join(row[len(titles) :]).strip():
            raise ValueError(
                f"{path}, line {line} has more cells than there are headings. Put quotes around "
                f"any value that holds {delimiter!r}."
            )
        yield line, row


def _clean(cell: str) -> str:
    return without_formula_guard(cell.strip())
