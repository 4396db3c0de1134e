"""Resamples spectra to a sensor's bands, by convolution with Gaussian band responses.

A spectrum is taken to be linear between its samples. It has no value outside its range, at a
missing sample, or in a gap where the instrument left bands out.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._base.types import Array

_WIDEST_GUESSED_FWHM_NM = 40.0
_RESPONSE_SAMPLES = np.linspace(-1.25, 1.25, 51)
"""Where a band's response is evaluated, in multiples of its FWHM from its centre."""
_LEAST_COVERED_RESPONSE = 0.5
_GAP_FACTOR = 4
"""A step between samples is a gap if it is this many times longer than both steps beside it."""


def resample(spectra: Array, source: Array, target: Array, fwhm: Array | None = None) -> Array:
    """Compute what a sensor with Gaussian bands would measure of each spectrum.

    Parameters
    ----------
    spectra : ndarray of shape (n, source bands)
        With NaN where a value is missing.
    source, target : ndarray
        The wavelengths of the spectra and of the sensor, in nanometres and in any order.
    fwhm : ndarray of shape (target bands,), optional
        Each band's full width at half maximum. Where it is unknown, the spacing of the bands is
        used, up to 40 nm.

    Returns
    -------
    ndarray of shape (n, target bands)
        NaN where a spectrum covers less than half of a band's response.
    """
    spectra, source = _in_rising_order(spectra, source)
    widths = np.full(len(target), min(_typical_step(target), _WIDEST_GUESSED_FWHM_NM))
    if fwhm is not None:
        widths = np.where(fwhm > 0, fwhm, widths)
    # The library's instrument has blurred the spectra already, by about the spacing of its bands.
    blur = np.interp(target, source, _local_steps(source))
    widths = np.sqrt(np.maximum(widths**2 - blur**2, 0))
    response = 0.5 ** ((2 * _RESPONSE_SAMPLES) ** 2)
    wavelengths = target[:, None] + widths[:, None] * _RESPONSE_SAMPLES
    return _weighted_means(spectra, _weights(source, wavelengths, response / response.sum()))


def interpolate(spectra: Array, source: Array, target: Array) -> Array:
    """Give the spectra at other wavelengths, with NaN outside their range and in their gaps."""
    spectra, source = _in_rising_order(spectra, source)
    return _weighted_means(spectra, _weights(source, target[:, None], np.ones(1)))


def _in_rising_order(spectra: Array, wavelengths: Array) -> tuple[Array, Array]:
    """Sort the bands, and average any that share a wavelength, as where two detectors overlap."""
    distinct, position, counts = np.unique(wavelengths, return_inverse=True, return_counts=True)
    if len(distinct) == len(wavelengths):
        return spectra[:, np.argsort(wavelengths)], distinct
    shares = sparse.csr_matrix((1 / counts[position], (position, np.arange(len(position)))))
    return _weighted_means(spectra, shares), distinct


def _typical_step(wavelengths: Array) -> float:
    steps = np.diff(np.unique(wavelengths))
    return float(np.median(steps)) if len(steps) else _WIDEST_GUESSED_FWHM_NM


def _local_steps(wavelengths: Array) -> Array:
    """Give the distance from each of some rising wavelengths to the nearer of its neighbours."""
    if len(wavelengths) == 1:
        return np.zeros(1)
    steps = np.pad(np.diff(wavelengths), 1, mode="edge")
    return np.asarray(np.minimum(steps[:-1], steps[1:]))


def _weights(source: Array, wavelengths: Array, response: Array) -> sparse.csr_matrix:
    """Make the (target, source) matrix that sums `response` times the spectrum at `wavelengths`.

    A row sums to less than 1 where some wavelengths lie outside the samples or in a gap.
    """
    right = np.minimum(np.searchsorted(source, wavelengths), len(source) - 1)
    left = np.maximum(right - 1, 0)
    span = source[right] - source[left]
    share = np.clip((wavelengths - source[left]) / np.where(span, span, 1), 0, 1)
    steps = _local_steps(source)
    is_gap = span > _GAP_FACTOR * np.maximum(steps[left], steps[right])
    is_between = (wavelengths >= source[0]) & (wavelengths <= source[-1]) & ~is_gap
    # Beside a gap or an end, a sample still stands for half a step around itself.
    nearest = np.where(share > 0.5, right, left)
    reach = np.minimum(steps[nearest], _WIDEST_GUESSED_FWHM_NM) / 2
    is_near = np.abs(wavelengths - source[nearest]) <= reach
    share = np.where(is_between, share, share > 0.5)
    weight = response * (is_between | is_near)
    rows = np.tile(np.repeat(np.arange(len(wavelengths)), wavelengths.shape[1]), 2)
    values = np.concatenate([weight * (1 - share), weight * share], axis=None)
    columns = np.concatenate([left, right], axis=None)
    return sparse.csr_matrix((values, (rows, columns)), (len(wavelengths), len(source)))


def _weighted_means(spectra: Array, weights: sparse.csr_matrix) -> Array:
    """Average the values that are present, where they carry enough of the weight."""
    is_present = ~np.isnan(spectra)
    sums = (weights @ np.where(is_present, spectra, 0).T).T
    covered = (weights @ is_present.T.astype(float)).T
    return np.asarray(sums / np.where(covered >= _LEAST_COVERED_RESPONSE, covered, np.nan))
