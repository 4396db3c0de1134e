"""A spectral library: reflectance spectra of known materials, with their names and classes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import LibraryWarning, warn
from .._base.types import Array
from .._io.bands import to_nanometres

# Libraries mark a missing value with a huge number, such as -1.23e34, or with one of these.
_HUGE = 1e30
_MISSING_MARKS = (-1, -99, -999, -9999, -99999, -32767, -32768, 32767, 65535)
_HIGHEST_TYPICAL_REFLECTANCE = 1.5
_MOST_SHOWN_CLASSES = 20


class Library:
    """Reflectance spectra of known materials, to identify or unmix a scene with.

    `sscag.read_library` makes one from files. Make one from arrays to use spectra from any other
    source, or a part of another library.

    Parameters
    ----------
    spectra : array of shape (n, bands)
        Reflectances as fractions, in percent or times 10,000. Their median tells which.
    wavelengths : array of shape (bands,)
        The centre of each band in nanometres or micrometres, in any order.
    names : sequence of n str, optional
        The name of each spectrum. The default is "Spectrum 0" and so on.
    classes : sequence of n str, optional
        The class of each spectrum. By default its name is its class.

    Attributes
    ----------
    spectra : ndarray of shape (n, bands)
        Reflectance from 0 to 1, and NaN where a value is missing.
    wavelengths : ndarray of shape (bands,)
        The centres in nanometres, in the order in which they were given.
    names, classes : list of n str
        The name and the class of each spectrum. A spectrum whose class is "" takes no part.
    fields : dict
        What the files say of each spectrum: a list of n texts for each column or header key.
    files : tuple of Path
        The files that were read. No output may replace one of them.

    Raises
    ------
    ValueError
        If the lengths do not agree, or the spectra hold no value.

    Examples
    --------
    >>> library = sscag.Library([[5, 8, 50], [12, 18, 25]], [0.48, 0.66, 0.85], ["grass", "soil"])
    >>> library.wavelengths.tolist(), library.spectra[0].tolist()
    ([480.0, 660.0, 850.0], [0.05, 0.08, 0.5])
    """

    def __init__(
        self,
        spectra: ArrayLike,
        wavelengths: ArrayLike,
        names: Iterable[Any] | None = None,
        classes: Iterable[Any] | None = None,
    ) -> None:
        values: Array = np.atleast_2d(np.ma.filled(np.ma.asarray(spectra, float), np.nan))
        if values.ndim != 2 or values.shape[1] != np.size(wavelengths):
            raise ValueError(
                f"The spectra have shape {values.shape}, and there are {np.size(wavelengths)} "
                "wavelengths. Give one spectrum in each row, and a wavelength for each column."
            )
        centres = to_nanometres(wavelengths, "", values.shape[1], [])
        if centres is None or not (centres > 0).all():
            raise ValueError(
                "A library needs the wavelength of every band, in nanometres or micrometres. "
                "Band numbers will not do."
            )
        self.spectra: Array = as_reflectance(values)
        if np.isnan(self.spectra).all():
            raise ValueError("The library is empty: its spectra hold no value.")
        self.wavelengths: Array = centres
        count = len(values)
        default_names = (f"Spectrum {index}" for index in range(count))
        self.names = _texts("names", default_names if names is None else names, count)
        self.classes = _texts("classes", self.names if classes is None else classes, count)
        self.fields: dict[str, list[str]] = {}
        self.files: tuple[Path, ...] = ()
        self._warn_of_other_units()

    def __len__(self) -> int:
        return len(self.spectra)

    def __repr__(self) -> str:
        return f"<Library of {self._summary()}>"

    def _repr_html_(self) -> str:
        from .._output.html_view import escape, table_html

        counts = Counter(self.classes).most_common()
        rows = [(escape(name), f"{count:,}") for name, count in counts[:_MOST_SHOWN_CLASSES]]
        if (n_hidden := len(counts) - _MOST_SHOWN_CLASSES) > 0:
            rows.append((f"and {n_hidden:,} more classes", ""))
        fields = f"<p>Fields: {escape(', '.join(self.fields))}</p>" if self.fields else ""
        table = table_html(["Class", "Spectra"], rows)
        return f"<div><p><b>Library</b> of {self._summary()}</p>{table}{fields}</div>"

    def _warn_of_other_units(self) -> None:
        """Warn of spectra that are far too bright, since one scale was applied to them all."""
        n_high = np.count_nonzero(self.spectra > _HIGHEST_TYPICAL_REFLECTANCE, axis=1)
        is_high = n_high > np.count_nonzero(~np.isnan(self.spectra), axis=1) / 2
        if is_high.any():
            warn(
                f"{is_high.sum():,} of the library's spectra, such as "
                f"{self.names[is_high.argmax()]!r}, lie far above a reflectance of 1. Give all "
                "the spectra in the same units, or remove those that are not reflectance.",
                LibraryWarning,
            )

    def _summary(self) -> str:
        return (
            f"{len(self):,} spectra in {len(set(self.classes)):,} classes, with "
            f"{len(self.wavelengths):,} bands from {self.wavelengths.min():.0f} to "
            f"{self.wavelengths.max():.0f} nm"
        )


def as_reflectance(values: Array, full_scale: float | None = None) -> Array:
    """Bring stored spectra to the range from 0 to 1, with NaN for the missing values.

    Parameters
    ----------
    values : ndarray of shape (n, bands)
        The spectra as they are stored.
    full_scale : float, optional
        The stored value of a perfect reflector, if the file declares one. Files are often wrong
        about this, so it counts only if it gives a plausible median.
    """
    is_missing = ~(np.abs(values) < _HUGE) | np.isin(values, _MISSING_MARKS)
    values = np.where(is_missing, np.nan, values)
    positive = values[values > 0]
    median = float(np.median(positive)) if positive.size else 1.0
    if not full_scale or not 0.003 < median / full_scale <= _HIGHEST_TYPICAL_REFLECTANCE:
        full_scale = _usual_full_scale(median)
    return values / full_scale


def _usual_full_scale(median: float) -> float:
    """Choose among fractions, percent and integers times 10,000, by the median value."""
    if median <= _HIGHEST_TYPICAL_REFLECTANCE:
        return 1.0
    if median <= 100:
        return 100.0
    return 10.0 ** max(4, math.ceil(math.log10(median / _HIGHEST_TYPICAL_REFLECTANCE)))


def _texts(argument: str, items: Iterable[Any], count: int) -> list[str]:
    texts = [
        "" if item is None or item != item else str(item).strip()
        for item in ([items] if isinstance(items, str) else items)
    ]
    if len(texts) != count:
        raise ValueError(f"There are {len(texts)} {argument} for {count} spectra. Give one each.")
    return texts
