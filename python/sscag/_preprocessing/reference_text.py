"""Reads a white or dark reference spectrum from text, as instruments and spreadsheets save it."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._base.types import Array
from .._io import Scene
from .._io.text_encoding import read_lines
from .band_matching import BandSet, match_bands

_MAX_BYTES = 16 << 20
_QUOTED_DECIMAL_COMMA = re.compile(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"')


def read_reference_text(file: Path, scene: Scene, note: Callable[[str], None]) -> Array | None:
    """Read one value for each band of a scene, alone or with its wavelength.

    Parameters
    ----------
    file : Path
        The values in a column or in a line. Lines that are not numbers, such as headings, are
        skipped. The decimal mark may be a point or a comma.
    scene : Scene
        If both the scene and the file have wavelengths, the values are matched by them.
    note : callable
        Called with a sentence for anything that had to be assumed.

    Returns
    -------
    ndarray of shape (bands,), or None
        The values in the scene's band order, or None if the file holds no such spectrum.
    """
    if file.stat().st_size > _MAX_BYTES:
        return None
    lines = [_QUOTED_DECIMAL_COMMA.sub(r"\1.\2", line) for line in read_lines(file)]
    n_bands = scene.shape[2]
    # A line such as "5000,25" may hold one number or two, so both readings are tried.
    parted = _table(lines, comma=" ")
    joined = _table(lines, comma=".")
    if joined is not None and len(joined) != n_bands and parted is not None:
        joined = None
    if any(";" in line or "\t" in line for line in lines[-2:]) and joined is not None:
        parted = None

    for table in (parted, joined):
        if table is not None and (values := _by_wavelength(table, scene)) is not None:
            return values
    if parted is not None and len(parted) == n_bands:
        is_ambiguous = joined is not None and joined.shape != parted.shape
        if joined is not None and is_ambiguous and not _may_be_wavelengths(parted[:, 0], scene):
            return joined[:, -1]
        if is_ambiguous and not _are_band_numbers(parted[:, 0]):
            note(
                f"Each line of {file.name} was read as a wavelength, a comma and a value. If the "
                "comma is a decimal mark, write a point in its place."
            )
        return _in_file_order(parted, file, scene, note)
    if joined is not None and len(joined) == n_bands:
        return _in_file_order(joined, file, scene, note)
    return None


def _table(lines: list[str], comma: str) -> Array | None:
    """Give the numbers as one or two columns, with each comma replaced by `comma`."""
    rows = []
    for line in lines:
        words = line.replace('","', " ").replace(",", comma).replace(";", " ").split()
        try:
            rows.append([float(word.strip('"')) for word in words])
        except ValueError:
            continue
    rows = [row for row in rows if row]
    if len({len(row) for row in rows}) != 1:
        return None
    table = np.array(rows)
    table = table.T if table.shape[1] > 2 or len(table) == 1 else table
    return table if table.shape[1] <= 2 else None


def _by_wavelength(table: Array, scene: Scene) -> Array | None:
    """Give the value for each band, if the first column has the scene's wavelengths in nm or µm."""
    if table.shape[1] != 2 or scene.wavelengths is None:
        return None
    for nanometres in (1, 1000):
        listed = BandSet(len(table), nanometres * table[:, 0], None)
        match = match_bands(BandSet.of(scene), np.flatnonzero(scene.good_bands), listed)
        if match.order is not None and not match.difference:
            return np.where(match.order >= 0, table[match.order, 1], np.nan)
    return None


def _in_file_order(table: Array, file: Path, scene: Scene, note: Callable[[str], None]) -> Array:
    """Take the values as they come, and say so if the file's wavelengths give cause for doubt."""
    if table.shape[1] == 2 and not _are_band_numbers(table[:, 0]):
        if scene.wavelengths is not None:
            note(
                f"The wavelengths in {file.name} are not the scene's, so its values were taken in "
                "their order. Check that it comes from the same camera."
            )
        elif table[0, 0] > table[-1, 0]:
            note(
                f"The wavelengths in {file.name} fall, and the scene has none to match them to, so "
                "its values were taken in their order. If the scene's bands rise, reverse the file."
            )
    return table[:, -1]


def _are_band_numbers(column: Array) -> bool:
    return column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _may_be_wavelengths(column: Array, scene: Scene) -> bool:
    """Tell whether a column runs one way, and overlaps the scene's wavelengths if it has any."""
    if _are_band_numbers(column):
        return True
    steps, known = np.diff(column), scene.wavelengths
    # The wavelengths of two detectors may overlap, so a few steps can go back.
    if max(np.mean(steps > 0), np.mean(steps < 0)) < 0.95:
        return False
    return known is None or (column.min() < np.nanmax(known) and column.max() > np.nanmin(known))
