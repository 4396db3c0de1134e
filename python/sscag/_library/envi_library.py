"""Reads an ENVI spectral library, and the table of classes that may lie beside it."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np

from .._base.errors import LibraryWarning, warn
from .._base.types import Array
from .._io.bands import bad_band_flags, to_nanometres
from .._io.formats.envi_header import (
    DATA_TYPES,
    data_of,
    header_text,
    parse_envi,
    split_list,
    split_numbers,
)
from .._io.validation import check_length
from .delimited_text import cell_text, padded, read_rows, to_number
from .stored_spectra import StoredSpectra, cleaned_spectra, find_title

# ENVI's USGS library has no table, but names such as "kaolini1.spc Kaolinite CM9".
_USGS_NAME = re.compile(r"\S+\.spc\s+(\S+)")


def read_envi_library(header: Path, data: Path | None = None) -> StoredSpectra:
    """Read the library that `header` describes. Its data file is found if it is not given.

    Raises
    ------
    ValueError, OSError
        If the header describes an image or lacks wavelengths, or the data is missing or short.
    """
    keys = parse_envi(header_text(header), header)
    n_bands, n_spectra = (_whole_number(keys, key, header) for key in ("samples", "lines"))
    is_library = "library" in keys.get("file type", "").lower() or "spectra names" in keys
    if not is_library or _whole_number(keys, "bands", header, 1) != 1:
        raise ValueError(
            f"{header} describes an image, not a spectral library. To make a library of an "
            'image, cluster it and save the spectra: spectra="clusters.sli" (--spectra).'
        )
    wavelengths = _wavelengths(keys, n_bands, header)
    dtype, offset = _stored_type(keys, header), _whole_number(keys, "header offset", header, 0)
    n_bytes = offset + n_spectra * n_bands * dtype.itemsize
    data = data or data_of(header, n_bytes)
    check_length(data, n_bytes, header.name)
    stored = np.fromfile(data, dtype, n_spectra * n_bands, offset=offset).reshape(-1, n_bands)

    with np.errstate(invalid="ignore", over="ignore"):
        values = stored.astype(float)
        if (fill := to_number(keys.get("data ignore value", ""))) is not None:
            values[(values == fill) | (values == np.float32(fill))] = np.nan
    notes: list[str] = []
    if "bbl" in keys:
        values[:, bad_band_flags(split_numbers(keys["bbl"]), n_bands, notes)] = np.nan
    names = _names(keys, n_spectra, data, notes)
    spectra = cleaned_spectra(values, to_number(keys.get("reflectance scale factor", "")))
    library = StoredSpectra(spectra, wavelengths, names, (header, data))
    if table := _table_beside(data):
        library.files += (table,)
        library.fields = _read_fields(table, names, notes)
        library.classes = library.fields.get(find_title(library.fields, "class") or "class")
    if all(minerals := list(map(_USGS_NAME.match, names))):
        library.fields.setdefault("mineral", [found[1] for found in minerals if found])
    for note in notes:
        warn(f"{header}: {note}", LibraryWarning)
    return library


def _whole_number(keys: dict[str, str], key: str, header: Path, default: int | None = None) -> int:
    found = re.fullmatch(r"\+?(\d{1,12})(\.0*)?", keys.get(key, str(default)))
    if not found or (default is None and not int(found[1])):
        raise ValueError(f'{header} needs a line "{key} = ..." with a whole number. Correct it.')
    return int(found[1])


def _stored_type(keys: dict[str, str], header: Path) -> np.dtype[np.generic]:
    kind = DATA_TYPES.get(_whole_number(keys, "data type", header), "c")
    order = _whole_number(keys, "byte order", header, 0)
    if kind.startswith("c") or order > 1:
        raise ValueError(
            f'{header}: "data type" must be one of 1-5 and 12-15, and "byte order" 0 or 1.'
        )
    dtype: np.dtype[np.generic] = np.dtype("<>"[order] + kind)
    return dtype


def _wavelengths(keys: dict[str, str], n_bands: int, header: Path) -> Array:
    notes: list[str] = []
    listed = split_numbers(keys.get("wavelength", keys.get("wavelengths", "")))
    wavelengths = to_nanometres(listed, keys.get("wavelength units", ""), n_bands, notes)
    if wavelengths is None or not (wavelengths > 0).all():
        raise ValueError(
            f"{header} does not give a wavelength for each of its {n_bands} bands, so its spectra "
            'cannot be resampled. Add or correct the line "wavelength = {...}".'
        )
    return wavelengths


def _names(keys: dict[str, str], count: int, data: Path, notes: list[str]) -> list[str]:
    names = split_list(keys["spectra names"]) if "spectra names" in keys else []
    if len(names) == count:
        return [name.strip('" ') for name in names]
    if names:
        notes.append(
            f"Ignored the names: there are {len(names)} for {count} spectra. A name may not "
            "contain a comma."
        )
    return [f"{data.stem} {index + 1}" for index in range(count)]


def _table_beside(data: Path) -> Path | None:
    names = (stem + suffix for stem in (data.stem, data.name) for suffix in (".csv", ".CSV"))
    return next(filter(Path.is_file, map(data.with_name, names)), None)


def _read_fields(table: Path, names: list[str], notes: list[str]) -> dict[str, list[str]]:
    """Read a table with a row for each spectrum, as a list of texts for each column."""
    rows = [row.cells for row in read_rows(table, is_all_text=True)]
    # Any title of the table comes before the first row that fills most of the columns.
    widest = max((sum(map(bool, cells)) for cells in rows), default=0)
    while rows and sum(map(bool, rows[0])) < min(widest, max(2, widest / 2)):
        del rows[0]
    titles = rows.pop(0) if rows else []
    if "map_value" in titles:  # This is sscag's table of the same clusters, which adds nothing.
        return {}
    records = [list(map(cell_text, padded(cells, len(titles)))) for cells in rows]
    columns = [list(column) for column in zip(*records, strict=True)]
    order = _row_of_each_name(columns, names)
    if order is None:
        notes.append(
            f"Ignored {table.name}: it has {len(records)} rows for {len(names)} spectra, and no "
            "column with their names."
        )
        return {}
    return {
        cell_text(title): ["" if row is None else column[row] for row in order]
        for title, column in zip(titles, columns, strict=True)
        if title
    }


def _row_of_each_name(columns: list[list[str]], names: list[str]) -> list[int | None] | None:
    """Join the table by position, unless its names show that it was sorted or filtered."""
    if not columns:
        return None
    wanted = set(names)
    listed = max(columns, key=lambda column: len(wanted.intersection(column)))
    n_known = sum(name in wanted for name in listed)
    n_in_place = sum(a == b for a, b in zip(listed, names, strict=False))
    if len(listed) == len(names) and n_in_place >= n_known - 1:
        return list(range(len(names)))
    if n_known < len(listed) / 2:
        return list(range(len(names))) if len(listed) == len(names) else None
    # Names may repeat. The second spectrum of a name then takes the second row of that name.
    row_of = {key: row for row, key in enumerate(_numbered(listed))}
    return [row_of.get(key, row_of.get((key[0], 1))) for key in _numbered(names)]


def _numbered(names: list[str]) -> list[tuple[str, int]]:
    """Pair each name with how often it has occurred so far."""
    counts: Counter[str] = Counter()
    pairs = []
    for name in names:
        counts[name] += 1
        pairs.append((name, counts[name]))
    return pairs
