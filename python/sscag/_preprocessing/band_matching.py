"""Which of a scene's bands stands for each band of a model, or of another scene."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._io import Scene

_DRIFT = 0.01  # Of a wavelength: bands in the same places may differ by this much.
_MOST_DRIFT = 0.02
_LISTED = 6


class BandSet(NamedTuple):
    n_bands: int
    wavelengths: Array | None
    names: Sequence[str] | None

    @classmethod
    def of(cls, scene: Scene) -> BandSet:
        return cls(scene.shape[2], scene.wavelengths, scene.band_names)


class Match(NamedTuple):
    order: Array | None
    """The found band for each wanted one, or -1 if that is unused. None if they cannot match."""
    difference: str = ""
    """What is wrong, or what is doubtful."""
    is_unlike: bool = False
    """Whether the bands are known to differ, and were paired only for being as many."""


def match_bands(wanted: BandSet, used: Array, found: BandSet) -> Match:
    """By name or wavelength where both sides have them, and else by position."""
    in_place = np.arange(wanted.n_bands) if wanted.n_bands == found.n_bands else None
    named = _by_name(wanted, found)
    has_names = named is not None and (named[used] >= 0).all()
    ours, theirs = wanted.wavelengths, found.wavelengths
    if ours is not None and theirs is not None and np.isfinite(ours[used]).all():
        # Names come first, since the dates of a series share their wavelengths.
        if has_names and _drift(ours[used], theirs[named][used]) <= 1e-4:
            return Match(named)
        return _by_wavelength(ours, used, theirs)
    if has_names:
        return Match(named)
    if wanted.names and _undated(wanted.names) == _undated(found.names or ()):
        return Match(in_place)
    if named is not None and wanted.names is not None:
        absent = [wanted.names[band] for band in used if named[band] < 0]
        difference = f"has no band named {_listed(absent)}"
        if in_place is None or ((named >= 0) & (named != in_place)).any():
            return Match(None, difference)
        return Match(in_place, difference, is_unlike=bool((named >= 0).any()))
    return Match(
        in_place, "" if in_place is not None else "has no wavelengths or band names in common"
    )


def _by_wavelength(ours: Array, used: Array, theirs: Array) -> Match:
    spacing = _spacing(ours)
    is_as_many = len(ours) == len(theirs)
    if is_as_many and np.allclose(ours[used], theirs[used], rtol=1e-6, atol=0):
        return Match(np.arange(len(ours)))
    order = _nearest(ours, used, theirs, np.minimum(_MOST_DRIFT * np.abs(ours), 0.6 * spacing))
    if (order[used] >= 0).all():
        return Match(order)
    if not is_as_many:
        absent = [f"{wavelength:g}" for wavelength in ours[used][order[used] < 0]]
        return Match(None, f"has no band at {_listed(absent)} nm")
    # The same sensor under another calibration, or else another sensor.
    order, bound = np.arange(len(ours)), 2 * np.median(spacing)
    if not np.abs(theirs - ours)[used].max() <= bound:
        order[ours.argsort(kind="stable")] = theirs.argsort(kind="stable")
    if _drift(ours[used], theirs[order][used]) <= _DRIFT:
        return Match(order)
    largest = np.nan_to_num(np.abs(theirs[order] - ours)[used]).max()
    return Match(order, f"has wavelengths that differ by up to {largest:.0f} nm", is_unlike=True)


def _spacing(wavelengths: Array) -> Array:
    """How far each band is from the next, but no less than usual: detectors may overlap."""
    levels, level_of_band = np.unique(np.nan_to_num(wavelengths), return_inverse=True)
    gaps = np.concatenate([[np.inf], np.diff(levels), [np.inf]])
    nearest = np.minimum(gaps[:-1], gaps[1:])
    return np.asarray(np.maximum(nearest, np.median(nearest))[level_of_band])


def _nearest(ours: Array, used: Array, theirs: Array, reach: Array) -> Array:
    """The closest pairs first, each band in one pair at most. Equals pair up in their order."""
    pairs = []
    for band, wavelength in enumerate(ours):
        distances = np.abs(theirs - wavelength)
        near = np.flatnonzero(distances <= reach[band])[:64].tolist()
        pairs += [(band not in used, distances[other], band, other) for other in near]
    order, taken = np.full(len(ours), -1), set()
    for *_, band, other in sorted(pairs):
        if order[band] < 0 and other not in taken:
            order[band] = other
            taken.add(other)
    return order


def _drift(ours: Array, theirs: Array) -> float:
    return float(np.nan_to_num(np.abs(theirs - ours) / np.maximum(np.abs(ours), 1e-30)).max())


def _by_name(wanted: BandSet, found: BandSet) -> Array | None:
    """None unless the names on both sides tell bands apart."""
    best = None
    for trims in (False, True):
        ours, theirs = _keys(wanted.names, trims), _keys(found.names, trims)
        if ours is None or theirs is None:
            break
        if _is_count(ours) and _is_count(theirs) and len(ours) != len(theirs):
            return None
        places = {key: band for band, key in enumerate(theirs)}
        order = np.array([places.get(key, -1) for key in ours])
        if best is None and (_is_count(ours) or _is_count(theirs)) and (order < 0).all():
            return None
        if best is None or (order >= 0).sum() > (best >= 0).sum():
            best = order
    return best


def _keys(names: Sequence[str] | None, trims: bool) -> list[tuple[str, ...]] | None:
    """Names as words, whatever their case and leading zeros.

    With `trims`, words that all share go: the tile and date in the names of band files.
    """
    words = [
        [re.sub(r"(?<!\d)0+(?=\d)", "", word) for word in re.findall(r"[^\W_]+", name.casefold())]
        for name in names or ()
    ]
    shared = set.intersection(*map(set, words)) if trims and len(words) > 1 else set()
    keys = [tuple(word for word in name if word not in shared) for name in words]
    return keys if keys and len(set(keys)) == len(keys) else None


def _undated(names: Sequence[str]) -> list[str]:
    """A series from another year has the same bands."""
    return [re.sub(r"(19|20)\d\d-?\d\d-?\d\d([T ]\d\d[\d:]*)?", "", name) for name in names]


def _is_count(keys: list[tuple[str, ...]]) -> bool:
    """ "Band 1", "Band 2" and so on say no more than positions do."""
    numbers = [re.sub("^(band|layer|channel)", "", "".join(key)) for key in keys]
    return any(numbers == [str(start + i) for i in range(len(keys))] for start in (0, 1))


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more
