"""Imputes a pixel's missing bands from its other bands, by probabilistic PCA."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array

_MOST_COMPONENTS = 12
_N_ITERATIONS = 6
_OUTLIER_SPREADS = 10.0
"""Outliers are clipped at this many spreads while the components are learned."""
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
    """The variance of the noise."""

    @classmethod
    def learn(cls, spectra: Array) -> GapFiller:
        """Learn from spectra of shape (n, bands) with NaN in their gaps. All may have some gaps."""
        missing = np.isnan(spectra)
        known = np.where(missing.all(axis=0), 0.0, spectra.astype(np.float64))
        low, middle, high = np.nanpercentile(known, [2, 50, 98], axis=0)
        spread = np.where(high > low, high - low, np.abs(middle) + (middle == 0))
        rows = np.clip(
            (np.where(missing, middle, known) - middle) / spread,
            -_OUTLIER_SPREADS,
            _OUTLIER_SPREADS,
        )
        for _ in range(_N_ITERATIONS if missing.any() else 1):
            model = cls._fit_complete(rows)
            rows[missing] = np.nan
            model.fill(rows)
        return cls(middle + model.mean * spread, spread, model.loadings, model.noise)

    @classmethod
    def _fit_complete(cls, rows: Array) -> GapFiller:
        """Fit the components to rows that have no gaps."""
        n_rows, n_bands = rows.shape
        mean = rows.mean(axis=0)
        centred, count = rows - mean, min(_MOST_COMPONENTS, n_bands - 1, n_rows - 1)
        # A few steps of subspace iteration cost little however many bands there are.
        axes = np.random.default_rng(0).standard_normal((n_bands, min(n_bands, count + 4)))
        for _ in range(3):
            axes = np.linalg.qr(centred.T @ (centred @ axes))[0]
        _, sizes, rotation = np.linalg.svd(centred @ axes, full_matrices=False)
        variances, axes = sizes[:count] ** 2 / n_rows, axes @ rotation[:count].T
        left = np.square(centred).sum() / n_rows - variances.sum()
        noise = max(float(left) / (n_bands - count), 1e-6)
        return cls(mean, np.ones(n_bands), axes * np.sqrt(np.maximum(variances - noise, 0)), noise)

    def fill(self, values: Array, allowed: Array | bool = True) -> None:
        """Replace the NaN in (pixels, bands) with expected values, in the `allowed` rows."""
        missing, loadings = np.isnan(values), self.loadings
        wanted, size = np.flatnonzero(missing.any(axis=1) & allowed), loadings.shape[1]
        if not len(wanted):
            return
        products = (loadings[:, :, None] * loadings[:, None, :]).reshape(len(loadings), size * size)
        for rows in np.array_split(wanted, -(-len(wanted) // _BATCH)):
            gaps = missing[rows]
            seen = np.where(gaps, 0, (values[rows] - self.mean) / self.spread)
            precision = (~gaps @ products).reshape(len(rows), size, size)
            precision += self.noise * np.eye(size)
            weights = np.linalg.solve(precision, (seen @ loadings)[:, :, None])[:, :, 0]
            # Rounding drops the last digits, which may depend on a row's place in its batch.
            guess = (weights @ loadings.T).astype(np.float32) * self.spread + self.mean
            values[rows] = np.where(gaps, guess, values[rows])
