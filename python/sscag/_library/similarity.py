"""Measures how alike a scene's spectra and a library's are.

Land cover is compared by spectral angle and brightness. Minerals are compared by the shape of
their absorption features, after continuum removal (Clark and Roush, 1984).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.errors import LibraryWarning, warn
from .._base.types import Array
from .alignment import AlignedLibrary, lengths, unit_length

MODES = ("cover", "minerals")
MINERAL_WINDOW_NM = (2000.0, 2450.0)

_BRIGHTNESS_WEIGHT = 0.4
"""How many radians of angle count as much as a factor of e in brightness."""
_POOR_ANGLE_DEGREES = 15.0
_POOR_CORRELATION = 0.7
_POOR_SHARE = 0.25
_LEAST_MINERAL_BANDS = 5


def window_of_mode(mode: str, window: Sequence[float] | None) -> Sequence[float] | None:
    """Check the mode, and give the window that it compares in. None means all the bands."""
    if not isinstance(mode, str) or mode not in MODES:
        raise ValueError(f'mode (--mode) must be "cover" or "minerals", not {mode!r}.')
    return MINERAL_WINDOW_NM if window is None and mode == "minerals" else window


@dataclass(frozen=True, eq=False)
class Comparison:
    """Some spectra of a scene beside a library, on the same bands."""

    spectra: Array
    """(n, bands) physical values, with no value missing."""
    sizes: Array
    """(n,) how many pixels each spectrum stands for."""
    aligned: AlignedLibrary
    mode: str

    def __post_init__(self) -> None:
        if self.mode == "minerals" and self.spectra.shape[1] < _LEAST_MINERAL_BANDS:
            raise ValueError(
                f"Only {self.spectra.shape[1]} bands lie in the window, and absorption features "
                f'need {_LEAST_MINERAL_BANDS} or more. Widen the window, or use mode="cover".'
            )

    @cached_property
    def angles(self) -> Array:
        """(n, entries) in radians: between the spectra, or for minerals between their features."""
        pair = self.spectra, self.aligned.spectra
        if self.mode == "minerals":
            return spectral_angles(*(_features(part, self.aligned.wavelengths) for part in pair))
        return spectral_angles(*pair)

    @cached_property
    def scores(self) -> Array:
        """(n, entries): the spectral angle in degrees, or for minerals the correlation."""
        return np.asarray((np.cos if self.mode == "minerals" else np.degrees)(self.angles))

    def class_distances(self) -> Array:
        """Give the distance of each spectrum from each class, as (n, classes)."""
        if self.mode == "minerals":
            names, class_of_entry = self.aligned.classes()
            distances = np.full((len(names), len(self.spectra)), np.inf)
            np.minimum.at(distances, class_of_entry, self.angles.T)
            return distances.T
        means = self.aligned.class_means()
        ratios = np.log(lengths(self.spectra) / self.gain())[:, None] - np.log(lengths(means))
        angles = spectral_angles(self.spectra, means)
        return np.asarray(np.hypot(angles, _BRIGHTNESS_WEIGHT * ratios))

    def warn_if_poor(self) -> None:
        """Warn if much of the scene resembles no entry of the library."""
        if self.mode == "minerals":
            is_poor = self.scores.max(axis=1) < _POOR_CORRELATION
            finding = f"no entry's absorption features correlate by {_POOR_CORRELATION} or more"
            remedy = "Check that the scene is reflectance and shows bare rock, and the window."
        else:
            is_poor = self.scores.min(axis=1) > _POOR_ANGLE_DEGREES
            finding = f"no entry lies within a spectral angle of {_POOR_ANGLE_DEGREES:g} degrees"
            remedy = "The scene may be radiance, not reflectance, or hold materials that it lacks."
        share = np.average(is_poor, weights=self.sizes)
        if share > _POOR_SHARE:
            warn(
                f"The library matches poorly: for {share:.0%} of the pixels, {finding}. {remedy}",
                LibraryWarning,
            )

    def gain(self) -> float:
        """Estimate the scene's value for a reflectance of 1, from the better half of the matches.

        Files seldom declare this, and illumination and atmospheric correction change it too.
        """
        best = self.angles.min(axis=1)
        ratios = lengths(self.spectra) / lengths(self.aligned.spectra)[self.angles.argmin(axis=1)]
        return float(np.median(ratios[best <= np.median(best)]))


def spectral_angles(first: Array, second: Array) -> Array:
    """Give the angle in radians between each row of `first` and each row of `second`."""
    return np.asarray(np.arccos(np.clip(unit_length(first) @ unit_length(second).T, -1, 1)))


def remove_continuum(spectra: Array, wavelengths: Array) -> Array:
    """Divide each spectrum by its upper convex hull. The wavelengths must not fall.

    The hull is found by gift wrapping, for all the spectra at once: from each vertex, the next is
    the later band that the steepest line reaches.
    """
    continuum, vertex = spectra.copy(), np.zeros(len(spectra), np.intp)
    while len(rows := np.flatnonzero(wavelengths[vertex] < wavelengths[-1])):
        run = wavelengths - wavelengths[vertex[rows], None]
        start = spectra[rows, vertex[rows], None]
        slopes = np.where(run > 0, (spectra[rows] - start) / np.where(run > 0, run, 1), -np.inf)
        # A later segment overwrites the part of this line that lies beyond its end.
        line = start + slopes.max(axis=1, keepdims=True) * run
        continuum[rows] = np.where(run > 0, line, continuum[rows])
        vertex[rows] = slopes.argmax(axis=1)
    return np.asarray(np.divide(spectra, continuum, np.ones_like(spectra), where=continuum > 0))


def _features(spectra: Array, wavelengths: Array) -> Array:
    """Remove each spectrum's continuum and mean, so that a cosine equals a correlation."""
    removed = remove_continuum(spectra, wavelengths)
    centred = removed - removed.mean(axis=1, keepdims=True)
    # What rounding leaves of a spectrum with no feature must not correlate with anything.
    return np.asarray(centred * (np.ptp(removed, axis=1, keepdims=True) > 1e-6))
