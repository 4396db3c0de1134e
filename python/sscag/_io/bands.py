"""Converts wavelengths to nanometres, and turns a user's choice of bands into booleans."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._base.types import Array

BandChoice: TypeAlias = str | int | slice | Sequence[int] | Sequence[bool] | Array
WavelengthRanges: TypeAlias = str | Sequence[float] | Sequence[Sequence[float]] | Array

_NANOMETRES_IN = {
    r"nm|nano.*": 1.0,
    r"[uµμ]m|micro.*": 1e3,
    r"mm|milli.*": 1e6,
    r"cm|centimet.*": 1e7,
    r"m|met(er|re)s?": 1e9,
    r"å|angstroms?": 0.1,
}
_WAVENUMBER = r"wavenumber|cm\^?-1|1/cm"
_NAMED_WAVELENGTH = re.compile(
    r"(?<![\d.])(\d{1,6}(?:\.\d+)?) ?(nm|nanomet\w+|[uµμ]m|micromet\w+|microns?)\b", re.IGNORECASE
)
_BARE_NUMBER = re.compile(r"\s*X?\d{3,4}(\.\d+)?\s*")  # R puts an X before a numeric name.


def to_nanometres(values: Any, unit: str, n_bands: int, notes: list[str]) -> Array | None:
    """Convert a file's wavelengths to nanometres, or give None if they cannot be trusted.

    What was ignored or assumed is appended to `notes`.
    """
    try:
        centres = np.array(values, float).ravel()
    except (TypeError, ValueError):
        notes.append("Ignored the wavelengths: they are not all numbers.")
        return None
    if len(centres) != n_bands:
        notes.append(f"Ignored the wavelengths: there are {len(centres)} for {n_bands} bands.")
        return None
    centres[~(np.abs(centres) < 1e12)] = np.nan  # Fill values.
    known = centres[centres > 0]
    unit = unit.strip().lower()
    is_count = n_bands > 1 and centres[0] in (0, 1) and (np.diff(centres) == 1).all()
    if not known.size or is_count or unit in ("index", "ghz", "mhz"):
        return None
    if re.search(_WAVENUMBER, unit):
        notes.append("Converted wavenumbers (1/cm) to nanometres.")
        return np.asarray(1e7 / np.where(centres > 1e-6, centres, np.nan))
    scale = next((nm for name, nm in _NANOMETRES_IN.items() if re.fullmatch(name, unit)), None)
    # No imaging spectrometer works below 30 nm, and mislabelled units are common.
    if scale in (None, 1.0) and known.max() < 30:
        scale, name = (1e9, "metres") if known.max() < 3e-5 else (1e3, "micrometres")
        notes.append(f"Took the wavelengths to be in {name}, from their size.")
    elif scale == 1e3 and known.min() > 300 and known.max() < 2600:
        scale = 1.0
        notes.append("Took the wavelengths to be in nanometres, though marked as micrometres.")
    return np.asarray(centres * (scale or 1.0))


def widths_in_nanometres(widths: Any, stated: Any, centres: Array | None) -> Array | None:
    """Convert the bands' widths (FWHM) to nanometres, or give None if they cannot be used.

    Parameters
    ----------
    widths, stated : sequence of numbers, or of their texts
        The widths and the centres as the file states them, in one unit.
    centres : array of shape (bands,) or None
        What `to_nanometres` made of `stated`.
    """
    try:
        widths, stated = (np.array(each, float).ravel() for each in (widths, stated))
    except (TypeError, ValueError):
        return None
    if centres is None or not len(widths) == len(stated) == len(centres):
        return None
    # The ratio of width to centre is the same in any unit, and to first order in wavenumbers too.
    with np.errstate(all="ignore"):
        converted = widths * (centres / stated)
    is_usable = np.isfinite(converted) & (converted > 0)
    return np.where(is_usable, converted, np.nan) if is_usable.any() else None


def wavelengths_in_names(names: Sequence[str] | None) -> Array | None:
    """Find wavelengths in band names such as "band 1 (418.24 Nanometers)" or "560.84".

    Bare numbers count only if they run in one direction within the solar spectrum, and could not
    be years or band numbers.
    """
    if names and len(names) > 1 and all(_BARE_NUMBER.fullmatch(name) for name in names):
        numbers = np.array([name.strip().lstrip("X") for name in names], float)
        steps = np.diff(numbers)
        is_sorted = (steps > 0).all() or (steps < 0).all()
        is_count = not (numbers % 1).any() and ((np.abs(steps) == 1).all() or numbers.min() > 1900)
        is_solar = numbers.min() >= 300 and numbers.max() <= 2600
        return numbers if is_sorted and is_solar and not is_count else None
    found = [match for name in names or () if (match := _NAMED_WAVELENGTH.search(name))]
    if not names or len(found) != len(names):
        return None
    return np.array([float(m[1]) * (1 if m[2][0] in "nN" else 1000) for m in found])


def bad_band_flags(flags: Any, n_bands: int, notes: list[str]) -> Array:
    """Give True for each band that a list of 1 (good) and 0 (bad) rules out."""
    try:
        bad = np.array(flags, float).ravel() == 0
    except (TypeError, ValueError):
        notes.append("Ignored the bad-band list: its entries are not all numbers.")
        return np.zeros(n_bands, bool)
    if len(bad) != n_bands:
        notes.append(f"Ignored the bad-band list: it has {len(bad)} entries for {n_bands} bands.")
    elif bad.all():
        notes.append("Ignored the bad-band list: it marks every band as bad.")
    else:
        return np.asarray(bad)
    return np.zeros(n_bands, bool)


def choose_bands(choice: BandChoice, n_bands: int) -> Array:
    """Give True for each band that `choice`, the `bands` of `sscag.read`, names."""
    chosen = np.zeros(n_bands, bool)
    if isinstance(choice, slice):
        chosen[choice] = True
        return chosen
    if isinstance(choice, str):
        for low, high in _spans(choice, r"\d{1,9}", "bands (--bands)", "0-99,120-150"):
            _check_band(int(max(low, high)), n_bands)
            chosen[int(low) : int(high) + 1] = True
        return chosen
    indices = np.atleast_1d(choice)
    if indices.dtype == bool:
        if indices.shape != (n_bands,):
            raise ValueError(f"The band choice has {indices.size} booleans for {n_bands} bands.")
        return indices.copy()
    if not indices.size:
        return chosen
    if indices.dtype.kind not in "iu" or indices.ndim != 1:
        raise ValueError(
            "bands takes whole numbers from 0, booleans, a slice or a string such as "
            '"0-99,120-150". To choose by wavelength use wavelength_range (--wavelengths).'
        )
    if len(indices) == n_bands > 2 and indices.min() >= 0 and indices.max() <= 1:
        return np.asarray(indices == 1)  # Flags as in a bad-band list, not bands 0 and 1 repeated.
    _check_band(int(indices.min()), n_bands)
    _check_band(int(indices.max()), n_bands)
    chosen[indices] = True
    return chosen


def choose_wavelengths(ranges: WavelengthRanges, wavelengths: Array | None) -> Array:
    """Give True for each band whose centre lies in one of the ranges."""
    option = "wavelength_range (--wavelengths)"
    if wavelengths is None:
        raise ValueError(
            f"{option} needs wavelengths, and this scene has none. Use bands (--bands) instead, or "
            "state them with wavelengths= (--wavelengths FILE)."
        )
    if isinstance(ranges, str):
        ranges = _spans(ranges, r"\d+(?:\.\d*)?", option, "400-1300,1450-1780")
    try:
        limits = np.array(ranges, float, ndmin=2)
    except (TypeError, ValueError):
        limits = np.empty(0)
    if limits.shape[1:] != (2,) or not (limits[:, 0] <= limits[:, 1]).all():
        raise ValueError(f"{option} takes (low, high) in nm, or a list of such; got {ranges!r}.")
    slack = 1e-7 * wavelengths  # Centres converted from micrometres or float32 are not exact.
    chosen = (wavelengths + slack >= limits[:, :1]) & (wavelengths - slack <= limits[:, 1:])
    if not chosen.any():
        raise ValueError(
            f"No band lies in {option} {ranges!r}: the scene covers "
            f"{np.nanmin(wavelengths):g} to {np.nanmax(wavelengths):g} nm."
        )
    return np.asarray(chosen.any(axis=0))


def _check_band(band: int, n_bands: int) -> None:
    if not -n_bands <= band < n_bands:
        raise ValueError(
            f"bands (--bands) names band {band}, but the {n_bands} bands count from 0 to "
            f"{n_bands - 1}."
        )


def _spans(text: str, number: str, option: str, example: str) -> list[tuple[float, float]]:
    """Parse text such as "0-99,120" into (low, high) pairs. `number` is a regular expression."""
    spans = []
    for part in text.strip(", ").split(","):
        match = re.fullmatch(rf"\s*({number})\s*(?:[-–]\s*({number})\s*)?", part)
        if not match or float(match[1]) > float(match[2] or match[1]):
            raise ValueError(
                f'Cannot read "{part}" in {option}. Give rising ranges such as "{example}".'
            )
        spans.append((float(match[1]), float(match[2] or match[1])))
    return spans
