"""Reads spectra from text: CSV tables, ECOSTRESS files and the exports of field spectrometers.

All these are a table of numbers under some lines of header, in one of two layouts. Either the
first column holds the wavelengths and each other column a spectrum, or the titles of the columns
are the wavelengths and each row holds a spectrum. Whatever else the file says of a spectrum
becomes a field.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._base.errors import LibraryWarning, warn
from .._base.types import Array
from .._io.bands import to_nanometres
from .delimited_text import Row, cell_text, is_number, padded, read_rows, to_number
from .stored_spectra import StoredSpectra, cleaned_spectra, find_title

WHAT_TO_EXPORT = (
    "Export the spectra as an ENVI spectral library (.sli), or as text or CSV with the "
    "wavelengths in the first column or in the titles of the columns."
)

_LEAST_BANDS = 3
_MOST_HEADER_ROWS = 200
_UNIT = r"nm|nanomet\w+|[uµμ]m|micromet\w+|microns?|wavenumber|cm\^?-1|1/cm"
_NUMBER = r"(?:\d[\s,.]\d{3}[.,]\d+|\d\s\d{3}|\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")
_WAVELENGTH_TITLES = (
    # As in "band 3 (482 nm)" and "0.482um", and then as in "X482", "wl_482.5" and "482".
    re.compile(rf".*?(?<![\d.,])({_NUMBER})[ _]?({_UNIT})\b.*", re.IGNORECASE),
    re.compile(rf"(?:x|r|b|nm|wv?l?|wave\w*?|band|ref\w*?|spc)?[ _.]?({_NUMBER})()", re.IGNORECASE),
)
_WAVELENGTH_COLUMN = re.compile(rf"\W*(wave|wv?l\b|lambda|λ|({_UNIT})\b)", re.IGNORECASE)
_KEY_AND_VALUE = re.compile(r"[#;\s]*([^:=,;\t]+?)\s*[:=]\s*(.*)")
# Instruments write their raw readings and their bands' properties beside the reflectance.
_OTHER_QUANTITY = re.compile(
    r"((ir)?rad\.|(norm\. )?dn)\s*(\(.*)?$|(ir)?radiance|raw counts|-log|fwhm\b|bbl$"
    r"|chan(\.|nel)\W*(n[or]?|number)?\.?$",
    re.IGNORECASE,
)
# People add statistics, as in "Total" or "grass_sd". A mean is a spectrum, and so is kept.
_STATISTIC = re.compile(
    r"(grand |sub)?total|sum|count|error|sd"
    r"|(.*[\W_])?(std|st(d|andard)?\.? ?dev(iation)?|variance|uncertainty)\W*|.*(_sd|\(sd\))",
    re.IGNORECASE,
)
_NUMBERING = re.compile(r"(band|index|id|row|unnamed: 0)?\W*(n[or]?|number)?\.?", re.IGNORECASE)
_REFLECTANCE_TITLE = re.compile(r"(refl\w*|tgt\./ref|value|y)?\W*(percent\W*)?", re.IGNORECASE)
_NAME_TITLES = (
    *("name", "names", "spectra names", "spectrum name", "file name", "latin genus"),
    *("sample name", "material", "label", "sample", "spectrum", "class", "id"),
)


class _Axis(NamedTuple):
    """Wavelengths that were found along a row or down a column."""

    wavelengths: Array
    row: int
    """The row of titles, or else the first row of numbers."""
    columns: list[int]
    """The columns that the wavelengths lie in."""


def read_text_spectra(path: Path) -> StoredSpectra:
    """Read the spectra of a text file in either layout.

    Raises
    ------
    ValueError
        If the file holds no spectra, or has text among its numbers.
    """
    rows = read_rows(path)
    down, across = _wavelength_column(rows), _wavelength_titles(rows)
    if down and not (across and _has_spectra_in_rows(rows, down, across)):
        return _read_columns(path, rows, down)
    if across:
        return _read_rows(path, rows, across)
    raise ValueError(f"{path} holds no spectra with their wavelengths. {WHAT_TO_EXPORT}")


def name_title(titles: Sequence[str]) -> str | None:
    """Choose the field that names the spectra, by its title."""
    return next(filter(None, (find_title(titles, wanted) for wanted in _NAME_TITLES)), None)


def _as_wavelengths(numbers: Sequence[float | None], unit: str) -> Array | None:
    """Give the numbers in nanometres, if they run along a spectrum as wavelengths do."""
    values = np.array(numbers, float)
    if len(values) < _LEAST_BANDS or not (values > 0).all():
        return None
    if 300 <= values.max() < 1000:  # Beside 950, a "1,050" has a thousands separator.
        values[values < 30] *= 1000
    # The wavelengths may step back a few times, where one detector takes over from another.
    steps = np.diff(values)
    is_ordered = max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.8
    if not is_ordered or len(np.unique(values)) < 0.8 * len(values):
        return None
    wavelengths = to_nanometres(values, unit, len(values), [])
    return wavelengths if wavelengths is not None and wavelengths.min() >= 100 else None


def _unit_in(text: str) -> str:
    found = re.search(rf"(?<![^\W_])({_UNIT})(?![^\W_])", text, re.IGNORECASE)
    return found[1] if found else ""


def _is_data_row(row: Row, column: int) -> bool:
    return len(row.cells) > max(column, 1) and is_number(row.cells[column])


def _is_title(row: Row, column: int) -> bool:
    """Whether a row that starts with a number is a title, such as "2024 field campaign"."""
    others = row.cells[:column] + row.cells[column + 1 :]
    return all(to_number(cell) is None and not re.search(r"\d", cell) for cell in others[:1])


def _wavelength_column(rows: Sequence[Row]) -> _Axis | None:
    """Find wavelengths in the first column, or in a later one that is titled as theirs."""
    candidates = [(0, 0)]
    for index, row in enumerate(rows[:_MOST_HEADER_ROWS]):
        titled = [i for i, cell in enumerate(row.cells) if _WAVELENGTH_COLUMN.match(cell)]
        if titled and not _KEY_AND_VALUE.match(row.text):
            candidates.insert(0, (index, titled[0]))
    for start, column in candidates:
        data = [i for i in range(start, len(rows)) if _is_data_row(rows[i], column)]
        while data and _is_title(rows[data[0]], column):
            del data[0]
        if not data:
            continue
        header = rows[: data[0]]
        unit = _unit_in(_keys_and_values(header).get("X Units", ""))
        if header and not unit:
            unit = _unit_in(padded(header[-1].cells, column + 1)[column])
        wavelengths = _as_wavelengths([to_number(rows[i].cells[column]) for i in data], unit)
        if wavelengths is not None:
            return _Axis(wavelengths, data[0], [column])
    return None


def _wavelength_titles(rows: Sequence[Row]) -> _Axis | None:
    """Find the first row whose cells include a run of wavelengths, and which has rows below it."""
    for index, row in enumerate(rows[:-1][:_MOST_HEADER_ROWS]):
        for pattern in _WAVELENGTH_TITLES:
            found = {
                i: match for i, cell in enumerate(row.cells) if (match := pattern.fullmatch(cell))
            }
            numbers = [to_number(match[1]) for match in found.values()]
            unit = next((match[2] for match in found.values()), "")
            if unit and len(numbers) >= _LEAST_BANDS:
                # Titles with a unit are wavelengths in whatever order they stand.
                wavelengths = to_nanometres(numbers, unit, len(numbers), [])
            else:
                wavelengths = _as_wavelengths(numbers, _unit_in(row.cells[0]))
            if wavelengths is not None:
                return _Axis(wavelengths, index, list(found))
        if sum(map(is_number, row.cells)) >= _LEAST_BANDS and not _KEY_AND_VALUE.match(row.text):
            break  # The titles cannot come after the numbers.
    return None


def _has_spectra_in_rows(rows: Sequence[Row], down: _Axis, across: _Axis) -> bool:
    """Decide the layout of a table whose first row and first column could both be wavelengths."""
    (column,), is_wider = down.columns, len(across.wavelengths) > len(down.wavelengths)
    corner = padded(rows[down.row - 1].cells, column + 1)[column] if down.row else ""
    if _WAVELENGTH_COLUMN.match(corner):
        return False
    if across.row != down.row - 1:
        return across.row == down.row and is_wider
    is_numbering = re.search(r"id\b|index|number|sample|name|class|cluster", corner, re.IGNORECASE)
    return bool(is_numbering) or is_wider


def _are_spectra(path: Path, names: Sequence[str]) -> list[bool]:
    """Tell which named rows or columns hold spectra. Warn of any that hold statistics."""
    statistics = [name for name in names if _STATISTIC.fullmatch(name)]
    if statistics:
        warn(
            f"{path}: left out {len(statistics):,} rows or columns, such as {statistics[0]!r}, "
            "whose names are those of statistics. Rename any that is a spectrum.",
            LibraryWarning,
        )
    return [not (_STATISTIC.fullmatch(name) or _OTHER_QUANTITY.match(name)) for name in names]


def _keys_and_values(header: Sequence[Row]) -> dict[str, str]:
    """Collect the header's lines of the forms "key: value" and "key= value"."""
    found = filter(None, (_KEY_AND_VALUE.fullmatch(row.text) for row in header))
    return {match[1]: cell_text(match[2]) for match in found}


def _read_columns(path: Path, rows: Sequence[Row], axis: _Axis) -> StoredSpectra:
    """Read a table with a spectrum in each column."""
    (first,), header = axis.columns, rows[: axis.row]
    data = [row for row in rows[axis.row :] if _is_data_row(row, first)]
    _check_no_row_is_lost(
        path, [row for row in rows[axis.row :] if row.line < data[-1].line], first
    )
    width = max(len(row.cells) for row in data)
    keys = _keys_and_values(header)
    described = [
        padded(row.cells, width)
        for row in header
        if not any(row.cells[width:])
        and any(row.cells[1:])
        and not _KEY_AND_VALUE.fullmatch(row.text)
    ]
    # The titles are in the row that names the wavelengths, or else in the last row of the header.
    titled = (cells for cells in described if _WAVELENGTH_COLUMN.match(cells[first]))
    titles = next(titled, described[-1] if described else [""] * width)
    repeated = [
        column
        for column in range(first + 1, width)
        if re.match("(?i)wavelength", titles[column]) or titles[column] == titles[first] != ""
    ]
    if (_numbers(path, data, [first, *repeated]) != _numbers(path, data, [first])).any():
        raise ValueError(
            f"{path} has several columns of wavelengths that differ. Put each set of bands in a "
            "file of its own, and give the folder."
        )
    columns = [
        column
        for column in range(width)
        if (column > first or (column < first and not _NUMBERING.fullmatch(titles[column])))
        and column not in repeated
        and any(is_number(row.cells[column]) for row in data if column < len(row.cells))
    ]
    columns = list(compress(columns, _are_spectra(path, [titles[column] for column in columns])))
    is_percent = re.search("percent|%", keys.get("Y Units", "") + "".join(titles), re.IGNORECASE)
    # An SVC file has no titles. Its columns are the reference, the target and their ratio.
    is_svc = "data" in keys and width == 4
    if is_svc:
        columns = [3]
    if not columns:
        raise ValueError(
            f"{path} holds {', '.join(titles[first + 1 :])}, but no reflectance. Export the ratio "
            "of the target to the white reference."
        )

    fields = {key: [value] * len(columns) for key, value in keys.items() if value}
    by_column = {
        cell_text(cells[first]): [cell_text(cells[column]) for column in columns]
        for cells in described
        if cells[first] and not _WAVELENGTH_COLUMN.match(cells[first])
    }
    if title := name_title(list(by_column)):
        names = by_column[title]
    else:
        names = [_column_name(path, keys, titles, column, len(columns)) for column in columns]
    values = _numbers(path, data, columns).T
    spectra = cleaned_spectra(values, 100 if is_percent or is_svc else None)
    classes = by_column.get(find_title(by_column, "class") or "")
    return StoredSpectra(spectra, axis.wavelengths, names, (path,), fields | by_column, classes)


def _check_no_row_is_lost(path: Path, rows: Sequence[Row], column: int) -> None:
    """Refuse a row among the data that has values but no wavelength."""
    for row in rows:
        is_comment = row.text.startswith(("#", ";"))
        has_values = any(map(is_number, row.cells[column + 1 :]))
        if has_values and not is_comment and not _is_data_row(row, column):
            raise ValueError(
                f"{path}, line {row.line}: {row.cells[column][:40]!r} is not a wavelength. "
                "Correct the line, or delete it."
            )


def _column_name(
    path: Path, keys: dict[str, str], titles: list[str], column: int, n_spectra: int
) -> str:
    # ENVI's text export lists its columns in the header, with each one's plot style after "~~".
    title = keys.get(f"Column {column + 1}", titles[column]).partition("~~")[0]
    if not _REFLECTANCE_TITLE.fullmatch(title):
        return cell_text(title)
    name = keys.get("Name") or path.stem
    return name if n_spectra == 1 else f"{name} {column}"


def _read_rows(path: Path, rows: Sequence[Row], axis: _Axis) -> StoredSpectra:
    """Read a table with a spectrum in each row."""
    titles = rows[axis.row].cells
    data = [
        row
        for row in rows[axis.row + 1 :]
        if row.cells != titles
        and any(is_number(row.cells[column]) for column in axis.columns if column < len(row.cells))
    ]
    if not data:
        raise ValueError(f"{path} has wavelengths, but no spectra under them.")
    if longer := [row for row in data if any(row.cells[len(titles) :])]:
        raise ValueError(
            f"{path}, line {longer[0].line}: there are more cells than the {len(titles)} titles. "
            "Give every column a title, and put quotation marks around text with a comma."
        )
    fields = {
        cell_text(titles[column]): [cell_text(padded(r.cells, column + 1)[column]) for r in data]
        for column in sorted(set(range(len(titles))) - set(axis.columns))
    }
    with_text = (key for key, texts in fields.items() if any(to_number(t) is None for t in texts))
    title = name_title(list(fields)) or next(with_text, None)
    names = [f"{path.stem} {i + 1}" for i in range(len(data))] if title is None else fields[title]
    if "map_value" in fields:  # This is sscag's table, in which every row is a cluster.
        band_titles = [titles[column] for column in axis.columns]
        values = _with_scale_and_offset(_numbers(path, data, axis.columns), fields, band_titles)
    else:
        # A spreadsheet writes "Total" in the first column, whichever column has the names.
        kept = _are_spectra(
            path, [name or row.cells[0] for name, row in zip(names, data, strict=True)]
        )
        names, data = list(compress(names, kept)), list(compress(data, kept))
        fields = {key: list(compress(texts, kept)) for key, texts in fields.items()}
        values = _numbers(path, data, axis.columns)
    classes = fields.get(find_title(fields, "class") or "class")
    spectra = cleaned_spectra(values, None)
    return StoredSpectra(spectra, axis.wavelengths, names, (path,), fields, classes)


def _with_scale_and_offset(values: Array, fields: dict[str, list[str]], titles: list[str]) -> Array:
    """Apply the scale and offset that sscag's table of clusters gives for its spectra."""

    def factors(word: str, default: float) -> Array:
        bands = (" ".join(title.split()[:2]) for title in titles)
        columns = (fields.get(f"{word} of {band}", fields.get(word)) for band in bands)
        numbers = [list(map(to_number, texts or [""] * len(values))) for texts in columns]
        return np.asarray(np.nan_to_num(np.array(numbers, float).T, nan=default))

    return np.asarray(values * factors("scale", 1) + factors("offset", 0))


def _numbers(path: Path, rows: Sequence[Row], columns: list[int]) -> Array:
    """Give these columns of the rows as numbers, with NaN for the missing ones."""
    values = np.empty((len(rows), len(columns)))
    for index, row in enumerate(rows):
        cells = padded(row.cells, columns[-1] + 1)
        numbers = [to_number(cells[column]) for column in columns]
        if None in numbers:
            raise ValueError(
                f"{path}, line {row.line}: {cells[columns[numbers.index(None)]][:40]!r} is not a "
                "number. Correct it, or leave the cell empty."
            )
        values[index] = numbers
    if 100 <= np.nanmax(values, initial=0) < 1000:
        # Among whole numbers in the hundreds, a "1,250" has a thousands separator.
        texts = (padded(row.cells, columns[-1] + 1) for row in rows)
        is_grouped = np.array([[bool(_THOUSANDS.fullmatch(t[c])) for c in columns] for t in texts])
        if not (values[~is_grouped] % 1 > 0).any():
            values[is_grouped] *= 1000
    return values
