"""Finds the endmembers, the spectra of the pure materials, in the scene itself or in a library."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from .. import _core
from .._base.errors import LibraryWarning, warn
from .._base.types import Array
from .._library.alignment import lengths, unit_length
from .._library.similarity import Comparison, spectral_angles

MODELS = ("area", "signal")

_PURIFYING_ROUNDS = 3
_LEAST_PURITY = 0.9
_LEAST_PURE_PIXELS = 5
_DARKEST_SHARE = 0.05
"""A spectrum darker than this share of the brightest is mostly noise, and gains no more weight."""
_EQUAL_MISFIT_RATIO = 1.05
_ALIKE_DEGREES = 1.0
_ALIKE_BRIGHTNESS_RATIO = 1.1


@dataclass(frozen=True, eq=False)
class Endmembers:
    """The spectra that pixels are taken to be mixtures of, and how they mix."""

    names: tuple[str, ...]
    bands: Array
    """(bands,) the scene's bands that take part."""
    spectra: Array
    """(endmembers, bands) physical values."""
    model: str
    """One of `MODELS`."""

    def fractions(
        self, values: Array, gain: Array, offset: Array, n_threads: int
    ) -> tuple[Array, Array]:
        """Unmix pixels whose physical values are `values * gain + offset`, of shape (n, bands).

        Returns
        -------
        fractions : ndarray of float32, of shape (n, endmembers)
        rmse : ndarray of float32, of shape (n,)
            The root mean square of the residual, as a physical value.
        """
        if values.dtype != np.float32:
            # Wider types are scaled first, so that the conversion keeps their range and detail.
            unit = float(np.abs(self.spectra).max()) or 1.0
            with np.errstate(over="ignore"):
                values = ((values * gain + offset) / unit).astype(np.float32)
            gain, offset = np.full(len(gain), unit), np.zeros(len(gain))
        by_area = self.model == "area"
        spectra = self.spectra
        if not by_area:
            spectra = unit_length(spectra) * lengths(spectra).max()
        pixels, spectra = np.require(values, requirements=["C", "A"]), np.ascontiguousarray(spectra)
        fractions, rmse = _core.unmix(pixels, gain, offset, spectra, by_area, n_threads)
        if not by_area:
            totals = fractions.sum(axis=1, keepdims=True)
            np.divide(fractions, totals, out=fractions, where=totals > 0)
        return fractions, rmse

    def purified(self, sample: Array) -> Endmembers:
        """Move each spectrum to the mean of the sampled pixels that are nearly pure in it.

        A cluster's mean includes its mixed pixels, and so lies inside the simplex whose corners
        the endmembers should be. `sample` holds physical values, of shape (n, bands).
        """
        current = self
        for _ in range(_PURIFYING_ROUNDS):
            spectra = current.spectra.copy()
            for index, shares in enumerate(current._purities(sample).T):
                # A material that is too rare for the sample keeps the spectrum that it has.
                purest = np.sort(shares)[-_LEAST_PURE_PIXELS:]
                if len(purest) == _LEAST_PURE_PIXELS and purest[0] > 0.5:
                    spectra[index] = sample[shares >= min(_LEAST_PURITY, purest[0])].mean(axis=0)
            current = replace(current, spectra=spectra)
        return current

    def _purities(self, sample: Array) -> Array:
        """Give how pure each pixel is in its main endmember and 0 for the others, as (n, k).

        Only the area model tells apart materials that differ in brightness alone, so it chooses the
        main endmember. The signal model gives the purity, since a pixel in shade is still pure.
        """
        gain, offset = np.ones(len(self.bands)), np.zeros(len(self.bands))
        area, signal = (
            replace(self, model=model).fractions(sample, gain, offset, 1)[0] for model in MODELS
        )
        return np.where(area == area.max(axis=1, keepdims=True), signal, 0)

    def warn_if_ambiguous(self) -> None:
        """Warn if different fractions of these endmembers give nearly the same spectrum."""
        count, n_bands = self.spectra.shape
        if count > n_bands + (self.model == "area"):
            warn(
                f"{n_bands} bands cannot tell {count} endmembers apart, so other fractions would "
                "fit as well as these. Use fewer endmembers.",
                LibraryWarning,
            )
            return
        is_alike = np.degrees(spectral_angles(self.spectra, self.spectra)) < _ALIKE_DEGREES
        if self.model == "area":
            brightness = np.log(lengths(self.spectra))
            is_alike &= np.abs(brightness[:, None] - brightness) < np.log(_ALIKE_BRIGHTNESS_RATIO)
        for first, second in np.argwhere(np.triu(is_alike, 1))[:1].tolist():
            warn(
                f"The endmembers {self.names[first]!r} and {self.names[second]!r} are nearly "
                "alike, so only the sum of their fractions is reliable. Give them one name or "
                "class, or use fewer clusters.",
                LibraryWarning,
            )


def check_model(model: str) -> None:
    """Raise ValueError unless `model` names a mixing model."""
    if not isinstance(model, str) or model not in MODELS:
        raise ValueError(f'model (--model) must be "area" or "signal", not {model!r}.')


def check_endmember_count(count: int, of_library: bool) -> None:
    """Raise ValueError if there are more endmembers than the solver takes."""
    if count > _core.MAX_ENDMEMBERS:
        remedy = "Use fewer clusters."
        if of_library:
            remedy = "Group the library's spectra into classes with field= (--field), or use fewer."
        raise ValueError(
            f"{count:,} endmembers are past the limit of {_core.MAX_ENDMEMBERS}. {remedy}"
        )


def library_endmembers(comparison: Comparison, model: str) -> Endmembers:
    """Take the mean spectrum of each class of a library, scaled to the scene's values."""
    aligned = comparison.aligned
    names, means = aligned.classes()[0], aligned.class_means()
    check_endmember_count(len(names), of_library=True)
    by_area = Endmembers(tuple(names), aligned.bands, means, "area")
    return replace(by_area, spectra=means * _best_gain(by_area, comparison), model=model)


def _best_gain(reflectances: Endmembers, comparison: Comparison) -> float:
    """Find the scene's value for a reflectance of 1, at which mixtures fit its spectra best.

    Reflectance is usually stored times a power of ten, so that is preferred if it fits as well.
    """
    spectra, n_bands = comparison.spectra, len(reflectances.bands)
    weights = 1 / np.maximum(lengths(spectra), _DARKEST_SHARE * lengths(spectra).max())

    def misfit(log_gain: float) -> float:
        gain = 10.0**log_gain
        rmse = reflectances.fractions(spectra, np.full(n_bands, 1 / gain), np.zeros(n_bands), 1)[1]
        return float(gain * (weights @ rmse))

    # The misfit may have several minima, so a coarse search comes before the fine one.
    rough = math.log10(comparison.gain())
    steps, step = np.linspace(rough - 1, rough + 1, 41, retstep=True)
    coarse = min(steps.tolist(), key=misfit)
    best = minimize_scalar(misfit, bounds=(coarse - step, coarse + step), method="bounded").x
    powers = sorted({round(rough), round(best)}, key=lambda power: abs(power - rough))
    as_good = (power for power in powers if misfit(power) <= _EQUAL_MISFIT_RATIO * misfit(best))
    log_gain = next(as_good, best)
    # Clouds fit better under too high a gain, which a dark class then offsets in all other pixels.
    # So a scene that is scaled to reflectance may be dimmer than the library, but no brighter.
    states_reflectance = comparison.aligned.scene.scale is not None and round(rough) == 0
    return float(10.0 ** (min(log_gain, 0) if states_reflectance else log_gain))
