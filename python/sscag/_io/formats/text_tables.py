"""Recognises text tables of spectra, which GDAL would read as one band or call damaged."""

from __future__ import annotations

import re
from pathlib import Path

from ..text_encoding import decode_text

_HEAD_BYTES = 1 << 20
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE)


def refuse_text_table(path: Path, least_columns: int) -> None:
    """Raise ValueError if the file is text with at least `least_columns` numbers on each line."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        text = decode_text(file.read(_HEAD_BYTES)).replace("\u2212", "-")
    lines = [line for line in text.split("\n") if line.strip()]
    counts = [_numbers_in(line) for line in lines[-4:-1]]  # The last one may be cut.
    if counts and min(counts) >= least_columns:
        raise ValueError(
            f"{path} is a text table of {min(counts)} columns, which does not say what they mean. "
            "Load it with numpy.loadtxt or pandas, and give the spectra and their positions, as in "
            "sscag.fit(table[:, 2:], table[:, [1, 0]], n_clusters=5) for columns x, y and bands; "
            "or export the image as ENVI, MATLAB or HDF5."
        )


def _numbers_in(line: str) -> int:
    """Count the numbers on a line, or give 0 unless most of its cells are numbers."""
    counts = [0]
    for separators in (r"[\s;|]+", r"[\s,]+"):  # The first allows decimal commas.
        cells = [cell.strip('"') for cell in re.split(separators, line.strip())]
        count = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells if len(cell) < 64)
        counts.append(count if count > len(cells) / 2 else 0)
    return counts[1] or counts[2]
