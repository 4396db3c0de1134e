"""The `wavelengths` option of `sscag.read`: band centres from a list or from a text file."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Array
from .bands import to_nanometres, widths_in_nanometres
from .dispatch import local_file
from .scene import Scene
from .text_encoding import decode_text

_OPTION = "wavelengths= (--wavelengths FILE)"
_MOST_BYTES = 16 << 20


def set_wavelengths(scene: Scene, given: Any) -> None:
    """Give a scene the band centres, and perhaps widths, that the user states.

    Parameters
    ----------
    scene : Scene
        The scene to change.
    given : array of shape (bands,) or path
        See `sscag.read`.

    Raises
    ------
    ValueError
        If there is not one positive number for each band.
    """
    n_bands, widths = scene.shape[2], None
    if isinstance(given, str | os.PathLike):
        file = local_file(given)
        given, widths = _read_table(file, n_bands)
        scene.metadata.files += (file,)
    try:
        stated = np.array(given, float).squeeze()
    except (TypeError, ValueError):
        raise ValueError(f"{_OPTION} takes a number for each band, or a text file.") from None
    if stated.size != n_bands or stated.ndim > 1:
        raise ValueError(
            f"{_OPTION} has {stated.size} values for {n_bands} bands. Give one for each stored "
            "band, bad bands included. To choose among the bands, use wavelength_range=."
        )
    is_positive = (np.isfinite(stated) & (stated > 0)).all()
    centres = to_nanometres(stated, "", n_bands, scene.notes) if is_positive else None
    if centres is None:
        raise ValueError(f"{_OPTION} must be positive nanometres or micrometres, not band numbers.")
    scene.wavelengths = centres
    if widths is not None:
        scene.fwhm = widths_in_nanometres(widths, stated, centres)


def _read_table(file: Path, n_bands: int) -> tuple[Array, Array | None]:
    """Read the centres and, if the file has them, the widths. Headings are passed over."""
    text = decode_text(file.read_bytes()) if file.stat().st_size <= _MOST_BYTES else ""
    rows = [row for line in text.splitlines() if (row := _numbers_in(line))]
    lengths = {len(row) for row in rows}
    if len(rows) != n_bands or len(lengths) != 1:
        # The centres may also run on along the lines, as they do in an ENVI header.
        if sum(map(len, rows)) != n_bands:
            raise ValueError(
                f"{file} has {len(rows)} lines of numbers, but the scene has {n_bands} bands. "
                f"{_OPTION} needs a line for each band: its centre, and perhaps its width."
            )
        return np.concatenate(rows), None
    columns = list(np.array(rows).T)
    if len(columns) > 1 and columns[0][0] in (0, 1) and (np.diff(columns[0]) == 1).all():
        del columns[0]  # It counts the bands.
    if len(columns) > 2 or (len(columns) == 2 and not (columns[1] < columns[0] / 2).all()):
        raise ValueError(
            f"The columns of {file} are ambiguous. For {_OPTION}, keep the band centres, with at "
            "most the band numbers before them and the widths after them."
        )
    return columns[0], columns[1] if len(columns) == 2 else None


def _numbers_in(line: str) -> list[float]:
    """Give the numbers on a line, or none if the line holds any other word."""
    if ";" in line or "\t" in line:  # Commas are then decimal marks.
        line = line.replace(",", ".")
    try:
        return [float(word) for word in re.findall(r'[^\s,;"\[\]{}]+', line)]
    except ValueError:
        return []
