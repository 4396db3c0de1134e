"""Matches a scene's bands to those of a model, by name, by wavelength or by position."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.formatting import list_first
from .._base.types import Array
from .._io import Scene

_DRIFT = 0.01
"""Two calibrations of one sensor may differ by this share of a wavelength."""
_MOST_DRIFT = 0.02
"""Bands whose wavelengths differ by more than this share are never paired as nearest."""
_MOST_LISTED = 6


class BandSet(NamedTuple):
    """What is known about the bands of a scene or a model."""

    n_bands: int
    wavelengths: Array | None
    names: Sequence[str] | None

    @classmethod
    def of(cls, scene: Scene) -> BandSet:
        return cls(scene.shape[2], scene.wavelengths, scene.band_names)


class Match(NamedTuple):
    """The outcome of matching two sets of bands."""

    order: Array | None
    """The found band for each wanted band, or -1 for an unused one. None if there is no match."""
    difference: str = ""
    """What is wrong, or what is doubtful."""
    is_unlike: bool = False
    """Whether the bands are known to differ, and were paired only for being as many."""


def match_bands(wanted: BandSet, used: Array, found: BandSet) -> Match:
    """Match bands by name or wavelength if both sides have them, and otherwise by position.

    Only the wanted bands whose indices are in `used` must find a match.
    """
    same_order = np.arange(wanted.n_bands) if wanted.n_bands == found.n_bands else None
    named = _by_name(wanted, found)
    has_names = named is not None and (named[used] >= 0).all()
    wanted_nm, found_nm = wanted.wavelengths, found.wavelengths
    if wanted_nm is not None and found_nm is not None and np.isfinite(wanted_nm[used]).all():
        # Names come first, since the dates of a series share their wavelengths.
        if has_names and _drift(wanted_nm[used], found_nm[named][used]) <= 1e-4:
            return Match(named)
        return _by_wavelength(wanted_nm, used, found_nm)
    if has_names:
        return Match(named)
    if wanted.names and _undated(wanted.names) == _undated(found.names or ()):
        return Match(same_order)
    if named is not None and wanted.names is not None:
        absent = [wanted.names[band] for band in used if named[band] < 0]
        difference = f"has no band named {list_first(absent, _MOST_LISTED)}"
        if same_order is None or ((named >= 0) & (named != same_order)).any():
            return Match(None, difference)
        return Match(same_order, difference, is_unlike=bool((named >= 0).any()))
    return Match(
        same_order, "" if same_order is not None else "has no wavelengths or band names in common"
    )


def _by_wavelength(wanted_nm: Array, used: Array, found_nm: Array) -> Match:
    spacing = _spacing(wanted_nm)
    is_as_many = len(wanted_nm) == len(found_nm)
    if is_as_many and np.allclose(wanted_nm[used], found_nm[used], rtol=1e-6, atol=0):
        return Match(np.arange(len(wanted_nm)))
    order = _nearest(
        wanted_nm, used, found_nm, np.minimum(_MOST_DRIFT * np.abs(wanted_nm), 0.6 * spacing)
    )
    if (order[used] >= 0).all():
        return Match(order)
    if not is_as_many:
        absent = [f"{wavelength:g}" for wavelength in wanted_nm[used][order[used] < 0]]
        return Match(None, f"has no band at {list_first(absent, _MOST_LISTED)} nm")
    # This is either the same sensor under another calibration, or another sensor.
    order, bound = np.arange(len(wanted_nm)), 2 * np.median(spacing)
    if not np.abs(found_nm - wanted_nm)[used].max() <= bound:
        order[wanted_nm.argsort(kind="stable")] = found_nm.argsort(kind="stable")
    if _drift(wanted_nm[used], found_nm[order][used]) <= _DRIFT:
        return Match(order)
    largest = np.nan_to_num(np.abs(found_nm[order] - wanted_nm)[used]).max()
    return Match(order, f"has wavelengths that differ by up to {largest:.0f} nm", is_unlike=True)


def _spacing(wavelengths: Array) -> Array:
    """Give each band's distance to the next, but at least the median: detectors may overlap."""
    levels, level_of_band = np.unique(np.nan_to_num(wavelengths), return_inverse=True)
    gaps = np.concatenate([[np.inf], np.diff(levels), [np.inf]])
    nearest = np.minimum(gaps[:-1], gaps[1:])
    return np.asarray(np.maximum(nearest, np.median(nearest))[level_of_band])


def _nearest(wanted_nm: Array, used: Array, found_nm: Array, reach: Array) -> Array:
    """Pair bands greedily, the closest pairs first, with each band in at most one pair.

    Bands of equal wavelength pair up in their order.
    """
    pairs = []
    for band, wavelength in enumerate(wanted_nm):
        distances = np.abs(found_nm - wavelength)
        near = np.flatnonzero(distances <= reach[band])[:64].tolist()
        pairs += [(band not in used, distances[other], band, other) for other in near]
    order, taken = np.full(len(wanted_nm), -1), set()
    for *_, band, other in sorted(pairs):
        if order[band] < 0 and other not in taken:
            order[band] = other
            taken.add(other)
    return order


def _drift(wanted_nm: Array, found_nm: Array) -> float:
    """Give the largest relative difference between paired wavelengths."""
    return float(
        np.nan_to_num(np.abs(found_nm - wanted_nm) / np.maximum(np.abs(wanted_nm), 1e-30)).max()
    )


def _by_name(wanted: BandSet, found: BandSet) -> Array | None:
    """Give the found band for each wanted name, or None unless names tell the bands apart."""
    best = None
    for trims in (False, True):
        wanted_keys, found_keys = _keys(wanted.names, trims), _keys(found.names, trims)
        if wanted_keys is None or found_keys is None:
            break
        if _is_count(wanted_keys) and _is_count(found_keys) and len(wanted_keys) != len(found_keys):
            return None
        band_of_key = {key: band for band, key in enumerate(found_keys)}
        order = np.array([band_of_key.get(key, -1) for key in wanted_keys])
        if best is None and (_is_count(wanted_keys) or _is_count(found_keys)) and (order < 0).all():
            return None
        if best is None or (order >= 0).sum() > (best >= 0).sum():
            best = order
    return best


def _keys(names: Sequence[str] | None, trims: bool) -> list[tuple[str, ...]] | None:
    """Split names into words, ignoring case and leading zeros. Give None if two are then alike.

    With `trims`, words that all the names share are dropped, such as a tile and a date.
    """
    words = [
        [re.sub(r"(?<!\d)0+(?=\d)", "", word) for word in re.findall(r"[^\W_]+", name.casefold())]
        for name in names or ()
    ]
    shared = set.intersection(*map(set, words)) if trims and len(words) > 1 else set()
    keys = [tuple(word for word in name if word not in shared) for name in words]
    return keys if keys and len(set(keys)) == len(keys) else None


def _undated(names: Sequence[str]) -> list[str]:
    """Remove the dates from band names, since a series from another year has the same bands."""
    return [re.sub(r"(19|20)\d\d-?\d\d-?\d\d([T ]\d\d[\d:]*)?", "", name) for name in names]


def _is_count(keys: list[tuple[str, ...]]) -> bool:
    """Tell whether the names only count the bands, as "Band 1", "Band 2" and so on do."""
    numbers = [re.sub("^(band|layer|channel)", "", "".join(key)) for key in keys]
    return any(numbers == [str(start + i) for i in range(len(keys))] for start in (0, 1))
