"""Normalises each spectrum, by removing its brightness or a polynomial baseline."""

from __future__ import annotations

import numpy as np

from .._base.types import Array

LEAST_BANDS = {"brightness": 2, "baseline": 4}
_HIGHEST_DEGREE = 8
_BANDS_PER_DEGREE = 10


def without_brightness(values: Array) -> Array:
    """Divide each row by its root mean square. A row of zeros stays as it is."""
    peak = np.abs(values).max(axis=1, keepdims=True)
    values = values / np.where(peak == 0, 1, peak)  # So that no square overflows.
    size = np.sqrt(np.square(values).mean(axis=1, keepdims=True))
    return np.asarray(values / np.where(size == 0, 1, size))


def baseline_basis(bands: Array, wavelengths: Array | None) -> Array:
    """Make orthonormal polynomials over the bands, of shape (bands, terms).

    They are functions of each band's rank in the spectrum, not of its wavelength, since a Raman
    shift or a wavenumber is far from linear in nanometres.
    """
    ranks = bands if wavelengths is None else wavelengths.argsort(kind="stable").argsort()[bands]
    degree = min(_HIGHEST_DEGREE, max(1 + (len(bands) >= 8), len(bands) // _BANDS_PER_DEGREE))
    axis = 2 * (ranks - ranks.min()) / np.ptp(ranks) - 1
    return np.ascontiguousarray(np.linalg.qr(np.polynomial.legendre.legvander(axis, degree))[0])


def without_baseline(values: Array, basis: Array) -> Array:
    """Subtract each row's least-squares polynomial, which treats peaks and dips alike."""
    # Unlike BLAS, einsum sums a row in one order wherever the row stands in its tile.
    terms = np.ascontiguousarray(basis.T)
    weights = np.einsum("ij,kj->ik", np.ascontiguousarray(values, np.float64), terms)
    return np.asarray(values - np.einsum("ik,kj->ij", weights, terms), values.dtype)
