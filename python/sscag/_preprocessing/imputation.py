"""Fills a pixel's missing bands with the values that its other bands predict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array

_MOST_COMPONENTS = 12
_ROUNDS = 6
_FAR = 10.0  # Hot values are cut at this many spreads while the components are learned.
_BATCH = 2048


@dataclass(frozen=True, eq=False)
class GapFiller:
    """Probabilistic principal components: (spectrum − mean) ÷ spread = loadings @ z + noise.

    Interpolating along the spectrum would fail wherever adjacent bands are unlike, as in
    multispectral data, and the errors would form clusters of their own.
    """

    mean: Array
    spread: Array
    loadings: Array
    noise: float
    """Its variance."""

    @classmethod
    def learn(cls, spectra: Array) -> GapFiller:
        """From rows with NaN in their gaps, of which none need be whole."""
        missing = np.isnan(spectra)
        known = np.where(missing.all(axis=0), 0.0, spectra.astype(np.float64))
        low, middle, high = np.nanpercentile(known, [2, 50, 98], axis=0)
        spread = np.where(high > low, high - low, np.abs(middle) + (middle == 0))
        rows = np.clip((np.where(missing, middle, known) - middle) / spread, -_FAR, _FAR)
        for _ in range(_ROUNDS if missing.any() else 1):
            model = cls._of_whole(rows)
            rows[missing] = np.nan
            model.fill(rows)
        return cls(middle + model.mean * spread, spread, model.loadings, model.noise)

    @classmethod
    def _of_whole(cls, rows: Array) -> GapFiller:
        n_rows, n_bands = rows.shape
        mean = rows.mean(axis=0)
        centred, count = rows - mean, min(_MOST_COMPONENTS, n_bands - 1, n_rows - 1)
        # A few steps of subspace iteration cost little however many bands there are.
        axes = np.random.default_rng(0).standard_normal((n_bands, min(n_bands, count + 4)))
        for _ in range(3):
            axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
        _, sizes, turn = np.linalg.svd(centred @ axes, full_matrices=False)
        variances, axes = sizes[:count] ** 2 / n_rows, axes @ turn[:count].T
        left = np.square(centred).sum() / n_rows - variances.sum()
        noise = max(float(left) / (n_bands - count), 1e-6)
        return cls(mean, np.ones(n_bands), axes * np.sqrt(np.maximum(variances - noise, 0)), noise)

    def fill(self, values: Array, allowed: Array | bool = True) -> None:
        """In place, in the allowed rows."""
        missing, loadings = np.isnan(values), self.loadings
        wanted, size = np.flatnonzero(missing.any(axis=1) & allowed), loadings.shape[1]
        if not len(wanted):
            return
        products = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), size * size)
        for rows in np.array_split(wanted, -(-len(wanted) // _BATCH)):
            gaps = missing[rows]
            seen = np.where(gaps, 0, (values[rows] - self.mean) / self.spread)
            precision = (~gaps @ products).reshape(len(rows), size, size) + self.noise * np.eye(
                size
            )
            weights = np.linalg.solve(precision, (seen @ loadings)[:, :, None])[:, :, 0]
            # Rounding drops the last digits, which may depend on a row's place in its batch.
            guess = (weights @ loadings.T).astype(np.float32) * self.spread + self.mean
            values[rows] = np.where(gaps, guess, values[rows])
