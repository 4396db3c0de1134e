"""What every reader of a library file returns, and how the spectra of several files are joined."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._base.types import Array
from .convolution import interpolate
from .library import as_reflectance

_MOST_JOINED_BANDS = 8192
_JOINED_RESOLUTION = 5e-4
"""The relative spacing of a grid that has to be thinned: 1 nm at 2,000 nm."""


@dataclass(eq=False)
class StoredSpectra:
    """The spectra of one file, or of several that were joined."""

    spectra: Array
    """(n, bands) reflectance from 0 to 1, with NaN where a value is missing."""
    wavelengths: Array
    """(bands,) in nanometres."""
    names: list[str]
    files: tuple[Path, ...]
    fields: dict[str, list[str]] = field(default_factory=dict)
    classes: list[str] | None = None
    """Set if a table has a column that is titled "class"."""


def cleaned_spectra(values: Array, full_scale: float | None) -> Array:
    """Give a file's values as reflectance. A band that is 0 in all its spectra is missing."""
    spectra = as_reflectance(values, full_scale)
    if len(spectra) > 1:
        spectra[:, (spectra == 0).all(axis=0)] = np.nan
    return spectra


def find_title(titles: Iterable[str], wanted: str) -> str | None:
    """Find a title as it was asked for, or else whatever its case, spaces and underscores."""
    matching = [title for title in titles if _plain(title) == _plain(wanted)]
    return wanted if wanted in matching else next(iter(matching), None)


def join_spectra(parts: Sequence[StoredSpectra]) -> StoredSpectra:
    """Join the spectra of several files. If their bands differ, all get the union of the bands."""
    wavelengths = parts[0].wavelengths
    if all(np.array_equal(part.wavelengths, wavelengths) for part in parts):
        spectra = [part.spectra for part in parts]
    else:
        wavelengths = _joined_wavelengths(parts)
        spectra = [interpolate(part.spectra, part.wavelengths, wavelengths) for part in parts]
    titles = dict.fromkeys(title for part in parts for title in part.fields)
    fields = {
        title: [text for part in parts for text in part.fields.get(title, [""] * len(part.names))]
        for title in titles
    }
    has_classes = any(part.classes for part in parts)
    return StoredSpectra(
        spectra=np.concatenate(spectra),
        wavelengths=wavelengths,
        names=[name for part in parts for name in part.names],
        files=tuple(file for part in parts for file in part.files),
        fields=fields,
        classes=[c for part in parts for c in part.classes or part.names] if has_classes else None,
    )


def _joined_wavelengths(parts: Sequence[StoredSpectra]) -> Array:
    union = np.unique(np.concatenate([part.wavelengths for part in parts]).round(6))
    if len(union) <= _MOST_JOINED_BANDS:
        return union
    # Thousands of files with slightly different bands would otherwise fill the memory.
    steps = np.floor(np.log(union) / _JOINED_RESOLUTION)
    return np.asarray(union[np.unique(steps, return_index=True)[1]])


def _plain(title: str) -> str:
    return "".join(title.casefold().replace("_", " ").split())
