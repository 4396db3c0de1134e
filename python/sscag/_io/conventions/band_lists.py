"""Finds the bands' names, wavelengths, widths, dates and bad-band flags in a container.

CF files, NEON, EMIT and others keep such lists under different names, as variables or attributes.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.types import Array
from ..bands import bad_band_flags, to_nanometres, wavelengths_in_names, widths_in_nanometres
from ..encoding import Encoding
from ..formats.container import Container, Variable, normalize_name
from ..formats.envi_header import split_numbers
from ..formats.xarrays import date_names
from .layout import WAVELENGTH_NAMES, Layout
from .value_attributes import encodings_of, values_of

_GOOD_BAND_NAMES = r"good(wavelengths|bands)|bbl"
_WIDTH_NAMES = r"(band)?fwhms?(nm|um)?|bandwidths?|fullwidth(at)?halfmax(imum)?"
_SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True)
class Band:
    """What a file says about one band."""

    name: str | None
    wavelength: float  # In nanometres; NaN if unknown.
    fault: str | None  # Why the band must be left out, if it must.
    encoding: Encoding
    fwhm: float  # In nanometres; NaN if unknown.
    date: str = ""
    date_index: int = 0


def describe_bands(
    container: Container, variable: Variable, layout: Layout, notes: list[str], doubts: list[str]
) -> list[Band]:
    """Describe each band of the layout's cube: all the bands of each date in turn.

    Remarks are appended to `notes`, and those that may change the map to `doubts`.
    """
    n_bands = layout.cube.shape[2] // layout.n_dates
    names = _names(container, variable, layout.band_dim, n_bands)
    centres = find_wavelengths(container, variable, n_bands, notes)
    centres = wavelengths_in_names(names) if centres is None else centres
    centres = np.full(n_bands, np.nan) if centres is None else centres
    faults = np.full(n_bands, None)
    for name in ("bandwindow1nanometers", "bandwindow2nanometers"):  # NEON's water vapour windows.
        window = np.ravel((container.attributes | variable.attributes).get(name, ()))
        if len(window) == 2 and window.dtype.kind in "iuf":
            inside = (centres >= window[0]) & (centres <= window[1])
            faults[inside & ~inside.all()] = "in a water vapour window"
    if flags := _band_list(container, variable, _GOOD_BAND_NAMES, n_bands):
        # A list that rejects every band is ignored, unless the variable is just one band of many.
        is_bad = bad_band_flags(flags[0], n_bands, doubts) if n_bands > 1 else _is_zero(flags[0])
        faults[is_bad] = "in the bad-band list"
    encodings = encodings_of(container, variable, n_bands)
    unnamed: list[Any] = [None] * n_bands
    widths = _find_widths(container, variable, centres)
    listed = zip(names or unnamed, centres.tolist(), faults, encodings, widths, strict=True)
    bands = [Band(*each) for each in listed]
    if layout.n_dates == 1:
        return bands
    dates = enumerate(_dates(container, variable, layout))
    return [replace(band, date=date, date_index=index) for index, date in dates for band in bands]


def find_wavelengths(
    container: Container, variable: Variable, n_bands: int, notes: list[str]
) -> Array | None:
    """Find the bands' centres in nanometres, of shape (n_bands,), or give None."""
    if not (found := _stated_centres(container, variable, n_bands)):
        return None
    centres, name, list_attributes = found
    attributes = container.attributes | variable.attributes
    units = ("wavelengthunits", "wavelengthsunits", "wavelengthunit", f"{name}unit")
    shared = next((attributes[key] for key in units if key in attributes), "")
    unit = "wavenumber" if "wavenumber" in name else str(list_attributes.get("units", shared))
    return to_nanometres(centres, unit, n_bands, notes)


def _stated_centres(
    container: Container, variable: Variable, n_bands: int
) -> tuple[Any, str, dict[str, Any]] | None:
    """Find the list of the bands' centres, in the file's unit and in the form of `_band_list`."""
    # PRISMA keeps a list for each of its two cubes.
    names = f"{WAVELENGTH_NAMES}|listcw{normalize_name(variable.name)[:4]}"
    if found := _band_list(container, variable, names, n_bands):
        return found
    found = _band_list(container, variable, "bands?", n_bands)
    return found if found and _is_measured(np.ravel(found[0]), found[2]) else None


def _find_widths(container: Container, variable: Variable, centres: Array) -> list[float]:
    """Find each band's full width at half maximum in nanometres, or NaN."""
    n_bands = len(centres)
    names = f"{_WIDTH_NAMES}|listfwhm{normalize_name(variable.name)[:4]}"
    widths = None
    if found := _band_list(container, variable, names, n_bands):
        # Widths have the unit of the centres, unless they state another.
        unit = normalize_name(str(found[2].get("units", "")).replace("µ", "u").replace("μ", "u"))
        stated = _stated_centres(container, variable, n_bands)
        if re.fullmatch("nm|nanomet.*", unit):
            widths = widths_in_nanometres(found[0], centres, centres)
        elif re.fullmatch("um|micro(n|met).*", unit):
            widths = widths_in_nanometres(found[0], centres / 1000, centres)
        elif stated:
            widths = widths_in_nanometres(found[0], stated[0], centres)
    return [np.nan] * n_bands if widths is None else list(widths)


def _band_list(
    container: Container, variable: Variable, names: str, n_bands: int
) -> tuple[Any, str, dict[str, Any]] | None:
    """Find a variable or attribute with one entry for each band, whose name matches `names`.

    Give its values, its normalised name and its attributes, or None if there is no such list.
    """
    for other in container.named(names, variable):
        if other.size == n_bands and len(other.long_axes) <= 1:
            return values_of(other), normalize_name(other.name), other.attributes
    for attributes in (variable.attributes, container.attributes):
        for name, value in attributes.items():
            if re.fullmatch(names, name):
                values = split_numbers(value.strip("[]")) if isinstance(value, str) else value
                if np.size(values) == n_bands:
                    return values, name, {}
    return None


def _is_zero(flag: Any) -> Array:
    return np.array([str(np.ravel(flag)[0]) in ("0", "0.0", "False")])


def _is_measured(values: Array, attributes: dict[str, Any]) -> bool:
    """Tell whether a list called "band" holds wavelengths, and not just the bands' numbers."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return False
    is_large = len(values) > 1 and values.min() > 300
    return bool("units" in attributes or is_large or (values % 1).any())


def _names(container: Container, variable: Variable, dim: str, n_bands: int) -> list[str] | None:
    """Find the bands' names, in the labels of the dimension `dim` or in a list of names."""
    texts = {normalize_name(name): text for name, text in container.texts.items()}
    attributes = container.attributes | variable.attributes
    lists = [texts.get(name) for name in (normalize_name(dim), "bandnames", "bandname")]
    # rioxarray puts the bands' descriptions in long_name.
    for names in (*lists, attributes.get("bandnames"), variable.attributes.get("longname")):
        if isinstance(names, tuple | list | np.ndarray) and len(names) == n_bands:
            return [
                name.decode("utf-8", "replace") if isinstance(name, bytes) else str(name)
                for name in names
            ]
    return None


def _dates(container: Container, variable: Variable, layout: Layout) -> list[str]:
    """Give a label for each step of the time axis."""
    labels = container.texts.get(layout.time_dim)
    if isinstance(labels, list) and len(labels) == layout.n_dates:
        return labels
    for axis in container.named(normalize_name(layout.time_dim), variable):
        if axis.shape == (layout.n_dates,):
            return _decoded_times(values_of(axis), axis.attributes)
    return [f"time {index}" for index in range(layout.n_dates)]


def _decoded_times(values: Array, attributes: dict[str, Any]) -> list[str]:
    """Format CF times, whose unit is like "days since 2000-01-01", as dates if possible."""
    since = re.match(
        r"(s|min|h|d)\w* since (\d{4})-(\d\d?)-(\d\d?)(?:[ T](\d\d:\d\d(?::\d\d)?))?",
        str(attributes.get("units")),
    )
    is_usual = re.search("standard|gregorian", str(attributes.get("calendar", "standard")))
    if since and is_usual and (np.abs(values) < 1e12).all():
        with suppress(ValueError):
            start = np.datetime64(
                f"{since[2]}-{since[3]:0>2}-{since[4]:0>2}T{since[5] or '00'}", "s"
            )
            return date_names(
                start + np.round(values * float(_SECONDS_IN[since[1]])).astype("m8[s]")
            )
    return [f"time {value:g}" for value in values.tolist()]
