"""Detects data set shift: a scene whose values have other units, an offset or another band order.

Other materials and other light also move spectra away from the training ones. So distance alone
raises no alarm unless it is extreme. A simple mistake must explain it, by undoing most of it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.types import Array
from .scaling import typical_size

_LIGHT = 1.35
"""Illumination alone may make a spectrum this many times brighter or darker."""
_TRIMMED = 0.8
"""Only this share of the pixels, the nearest, is compared. The others may be new materials."""
_FEWEST = 8
_FEWEST_FOR_DEAD = 24
_NEAR = 1.6
"""A scene is near if its distance is under this many times that among the training spectra."""
_UNEXPLAINED = 1.5  # In upper quartiles of the distances between the learned spectra.
_EXPLAINED = 0.55
"""A mistake explains the distance if undoing the mistake leaves under this share of it."""
_SMALLEST_FACTOR = 1.9
"""A smaller factor between two scenes is put down to illumination, not to units."""
_PLAIN_FACTOR = 20
"""A larger factor is put down to units at once, unless some training spectra are that bright."""
_PLAIN_MISS = 0.2
"""A spectrum is unlike any in training if it misses by this share of its length."""
_JAGGED = 3
"""A mean spectrum this many times rougher than in training suggests shuffled bands."""
_SMALLEST_OFFSET = 0.2
"""An offset under this share of a typical value is not reported."""
_MOST_MATCHED_BANDS = 1024


def diagnose_shift(spectra: Array, training_spectra: Array) -> str | None:
    """Say what is wrong with a scene's spectra, as the end of a sentence, or give None.

    Both arguments are samples of shape (n, bands).
    """
    size, own_size = typical_size(spectra), typical_size(training_spectra)
    if not size or not own_size or len(training_spectra) < _FEWEST:
        return None
    found = np.clip(spectra.astype(np.float64) / own_size, -1e30, 1e30)
    learned = np.clip(training_spectra.astype(np.float64) / own_size, -1e30, 1e30)
    factor = size / own_size
    if not 1 / _PLAIN_FACTOR < factor < _PLAIN_FACTOR:
        if factor > 1 and found.std() < 3 * learned.std():
            return _shifted((found.mean() - learned.mean()) * own_size)
        # The scene may instead hold only the darkest or the brightest of the learned materials.
        misses = _nearest(found, learned)[1] / (np.square(found).sum(axis=1) + 1e-300)
        if np.median(misses) > _PLAIN_MISS**2:
            return _other_units(factor)
    distance, usual = _distance(found, learned), _distance(learned, learned, skips_self=True)
    if distance <= _NEAR * usual + 1e-6:
        return None
    n_bands = found.shape[1]
    # With few bands, a chance explanation is easy to find.
    most = min(_EXPLAINED, n_bands / 12) * distance
    most = min(most, 2 * _NEAR * usual + 0.05 * distance)
    left, words = min(_explanations(found, learned, own_size, distance))
    if left < most:
        return words or None
    if n_bands >= 16 and _roughness(found) > _JAGGED * _roughness(learned):
        return "the spectra are jagged, as if the bands were in another order"
    if distance > 8 * usual + np.sqrt(np.square(learned).mean()):
        return "the scene may have other units, another calibration or other materials"
    return None


def dead_bands(spectra: Array, training_spectra: Array) -> Array:
    """Mark the bands that are stuck at one value here, a value that is unusual in training.

    Returns
    -------
    ndarray of bool, of shape (bands,)
        All False for a scene of one plain material, in which most bands are constant.
    """
    is_constant = (spectra == spectra[:1]).all(axis=0)
    if min(len(spectra), len(training_spectra)) < _FEWEST_FOR_DEAD or is_constant.mean() > 0.5:
        return np.zeros(len(is_constant), bool)
    low, high = np.percentile(training_spectra, [5, 95], axis=0)
    return np.asarray(is_constant & ((spectra[0] < low) | (spectra[0] > high)))


def unexplained_share(spectra: Array, training_spectra: Array) -> float:
    """Give the share of the spectra that no learned spectrum explains, even in another light."""
    unit = typical_size(training_spectra)
    if not unit or len(training_spectra) < _FEWEST:
        return 1.0
    found = np.clip(spectra.astype(np.float64) / unit, -1e30, 1e30)
    learned = np.clip(training_spectra.astype(np.float64) / unit, -1e30, 1e30)
    usual = np.quantile(_nearest(learned, learned, skips_self=True)[1], 0.75)
    return float(np.mean(_nearest(found, learned)[1] > _UNEXPLAINED**2 * usual + 1e-12))


def _explanations(
    found: Array, learned: Array, unit: float, distance: float
) -> Iterator[tuple[float, str]]:
    """Yield, for each simple mistake, the distance left once it is undone, and its description."""
    for factor in _starts(np.abs(found), np.abs(learned), np.divide):
        for _ in range(3):
            nearest = learned[_nearest(found / factor, learned)[0]]
            factor = float(np.linalg.norm(found) / (np.linalg.norm(nearest) + 1e-30)) or factor
        left = _distance(found / factor, learned)
        if 1 / _SMALLEST_FACTOR < factor < _SMALLEST_FACTOR:
            yield left, ""  # This is other illumination, which is no mistake.
        elif left * max(1, factor * _LIGHT) < _EXPLAINED * distance:
            # Shrinking shortens every distance, so that alone proves nothing.
            yield left, _other_units(factor)
    for offset in _starts(found, learned, np.subtract):
        for _ in range(4):
            index = _nearest(found - offset, learned, 1.0)[0]
            offset = float(np.median((found - learned[index]).mean(axis=1)))
        if abs(offset) > _SMALLEST_OFFSET:
            yield _distance(found - offset, learned), _shifted(offset * unit)
    yield 0.99 * _distance(found[:, ::-1], learned), "the bands look to be in reverse order"
    if 2 < found.shape[1] <= _MOST_MATCHED_BANDS:
        from scipy.optimize import linear_sum_assignment
        from scipy.spatial.distance import cdist

        ours, theirs = (np.percentile(x, [10, 30, 50, 70, 90], axis=0).T for x in (learned, found))
        order = linear_sum_assignment(cdist(ours, theirs, "sqeuclidean"))[1]
        # So many orders are tried that one must do far better to be believed.
        yield 1.5 * _distance(found[:, order], learned), "the bands look to be in another order"


def _starts(found: Array, learned: Array, compare: np.ufunc) -> list[float]:
    """Make first guesses of a factor or an offset, from dark, middling and bright pixels."""
    theirs, ours = (np.percentile(x.mean(axis=1), [5, 50, 95]) for x in (found, learned))
    with np.errstate(all="ignore"):
        return [float(start) for start in compare(theirs, ours) if start and np.isfinite(start)]


def _nearest(
    found: Array, learned: Array, light: float = _LIGHT, skips_self: bool = False
) -> tuple[Array, Array]:
    """Find each row's nearest training spectrum and its squared distance, allowing for light."""
    products, squares = found @ learned.T, np.square(learned).sum(axis=1)
    gains = np.clip(products / np.maximum(squares, 1e-30), 1 / light, light)
    distances = np.square(found).sum(axis=1)[:, None] - gains * (2 * products - gains * squares)
    if skips_self:
        np.fill_diagonal(distances, np.inf)
    return distances.argmin(axis=1), np.maximum(distances.min(axis=1), 0)


def _distance(found: Array, learned: Array, skips_self: bool = False) -> float:
    """Give the trimmed root mean square distance from each row to its nearest training spectrum."""
    squares = np.sort(_nearest(found, learned, skips_self=skips_self)[1])
    return float(np.sqrt(squares[: max(1, int(_TRIMMED * len(squares)))].mean() / found.shape[1]))


def _roughness(spectra: Array) -> float:
    """Give the mean spectrum's steps from band to band, relative to its spread."""
    mean = spectra.mean(axis=0)
    return float(np.abs(np.diff(mean)).sum() / max(np.abs(mean - mean.mean()).sum(), 1e-30))


def _other_units(factor: float) -> str:
    return f"they look like other units, on a scale about {_rounded(factor)} times the model's"


def _shifted(offset: float) -> str:
    return f"they look shifted by an offset of about {_rounded(offset)}"


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"
