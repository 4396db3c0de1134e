"""Learns the default method's views, and the scene's grain, from a sample of spectra."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._tiling.sampling import SpectraSample
from .._types import Array
from .units import to_float32, unit_for
from .whitened_front import View, root_above

_MAX_BINS = 256  # More bands are averaged in runs, which bounds the eigenproblem.
_FAR = 8.0  # In spreads from the median, a spread being from the 10th to the 90th percentile.
_RARE = 0.003
_DOMINANT = 0.05
_QUANTILE_ROWS = 600
_FEW_PAIRS = 8


class Pairs(NamedTuple):
    """Rows of a sample, and the spectra of the pixels at some lag from them."""

    rows: Array
    others: Array


@dataclass(frozen=True)
class CleanSample:
    """Spectra with no hot pixels or mass of identical ones to skew their statistics."""

    unit: float
    spectra: Array
    adjacent: Pairs
    nearby: Pairs


def clean_sample(sample: SpectraSample) -> CleanSample:
    ordinary = ~_is_dominant(sample.values)
    head = sample.values[ordinary][:_QUANTILE_ROWS]
    sizes = np.abs(head[:, :: max(1, head.shape[1] // 16)].astype(np.float64))
    unit = unit_for(float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)
    spectra, partners = to_float32(sample.values, unit), to_float32(sample.partners, unit)
    has_partner = sample.has_partner

    low, middle, high = np.percentile(_bounded(to_float32(head, unit)), [10, 50, 90], axis=0)
    reach = _FAR * np.maximum(high - low, np.median(high - low))
    reach = np.where(reach > 0, reach, 1e15)
    lowest, highest = (middle - reach).astype(np.float32), (middle + reach).astype(np.float32)

    def is_far(values: Array) -> Array:
        return np.asarray(((values < lowest) | (values > highest)).any(axis=-1))

    # A bright material covers adjacent pixels too, and more than a speck of the scene.
    far, far_partner = is_far(spectra), is_far(partners)
    material = far & ordinary & (far_partner[:, 0] | ~has_partner[:, 0])
    if material.mean() < _RARE:
        material[:] = False
    keep = ordinary & (material | ~far)
    spectra = spectra[keep]
    usable = (has_partner & (far_partner == far[:, None]))[keep]
    kept = np.flatnonzero(keep)
    pairs = [
        Pairs(rows, partners[kept[rows], lag])
        for lag, rows in enumerate(map(np.flatnonzero, usable.T))
    ]
    if material.any():
        spectra, pairs = _bounded(spectra), [Pairs(rows, _bounded(other)) for rows, other in pairs]
    return CleanSample(unit, spectra, *pairs)


def learn_view(
    sample: CleanSample, noise_pairs: Pairs, root: bool, ridge: float, n_components: int
) -> View:
    """The components with the most variance for their noise (MNF), of standardised bands.

    The noise is what differs within `noise_pairs`, plus `ridge` times its mean variance in
    every band. A large ridge gives plain principal components.
    """
    spectra, floor = sample.spectra, None
    if root:
        # Negative values are data: lift their band clear of the root's steep foot.
        lowest, highest = spectra.min(axis=0), spectra.max(axis=0)
        floor = np.minimum(lowest - np.float32(0.02) * (highest - lowest), 0)
        spectra = root_above(spectra, floor)

    def differences(pairs: Pairs) -> Array:
        others = pairs.others if floor is None else root_above(pairs.others, floor)
        return np.asarray(others - spectra[pairs.rows])

    offset = spectra.mean(axis=0, dtype=np.float64).astype(np.float32)
    centred, steps = spectra - offset, differences(noise_pairs)
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(centred))
    # A band that barely varies beyond its rounding error counts for nothing.
    varies = spread > 1e-6 * np.abs(offset)
    weights = varies / np.where(varies, spread, 1)
    bins = np.arange(len(offset)) // -(-len(offset) // _MAX_BINS)

    signal = _covariance(centred, weights, bins)
    noise = np.eye(len(signal))
    if len(steps) >= _FEW_PAIRS and steps.any():
        measured = _covariance(steps, weights, bins)
        # Few pairs cannot show the noise in every direction.
        ridge = max(ridge, (len(signal) / len(steps)) ** 2)
        noise = ridge * noise + measured / max(np.trace(measured) / len(signal), 1e-30)
    count = min(n_components, len(signal))
    _, vectors = linalg.eigh(signal, noise, subset_by_index=(len(signal) - count, len(signal) - 1))
    matrix = (vectors[bins, ::-1] * weights[:, None]).astype(np.float32)

    components = centred @ matrix
    if noise_pairs is not sample.adjacent:
        steps = differences(sample.adjacent)
    size = np.float32(np.sqrt(_typical_step(np.square(steps @ matrix).sum(axis=1), components)))
    low, high = components.min(axis=0) / size, components.max(axis=0) / size
    return View(floor, offset, np.ascontiguousarray(matrix / size), low, high)


def roughness(view: View, sample: CleanSample, pairs: Pairs, n_components: int) -> float:
    """How far apart paired pixels typically are, from 0 (alike) to 1 (like any two pixels)."""
    if len(pairs.rows) < _FEW_PAIRS:
        return 1.0
    these = view.apply(sample.spectra[pairs.rows[:2000]], 1)[:, :n_components]
    those = view.apply(pairs.others[:2000], 1)[:, :n_components]
    paired = np.median(np.square(these - those).sum(axis=1))
    unpaired = np.square(these - np.roll(those, 1, axis=0)).sum(axis=1)
    # Where one material fills most of the scene, the median alone would be its noise.
    typical = max(np.median(unpaired), unpaired.mean() / 3)
    return float(min(1.0, paired / typical)) if typical > 0 else 1.0


def _is_dominant(spectra: Array) -> Array:
    """Marks one spectrum that repeats throughout an otherwise varied scene, as a fill does."""
    with np.errstate(over="ignore", invalid="ignore"):
        keys = spectra[:, :: max(1, spectra.shape[1] // 8)].astype(np.float64)
        keys = (keys * np.sqrt(np.arange(2, keys.shape[1] + 2))).sum(axis=1)
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    if counts.max() < _DOMINANT * len(keys) or len(counts) < (len(keys) - counts.max()) / 4 + 50:
        return np.zeros(len(keys), bool)
    return np.asarray(group == counts.argmax())


def _bounded(values: Array) -> Array:
    return np.asarray(np.clip(values, -1e15, 1e15))


def _covariance(rows: Array, weights: Array, bins: Array) -> Array:
    scaled = rows * weights
    if bins[-1] < len(bins) - 1:
        scaled = np.add.reduceat(scaled, np.unique(bins, return_index=True)[1], axis=1)
    return np.asarray((scaled.T @ scaled).astype(np.float64) / len(rows))


def _typical_step(squared_steps: Array, components: Array) -> float:
    """The squared distance between adjacent pixels of one material."""
    variance = float(np.square(components).sum(axis=1).mean()) or 1.0
    if len(squared_steps) < _FEW_PAIRS:
        return variance
    # The lower quartile stays within materials when the median has reached their edges.
    quartile, median = np.percentile(squared_steps, [25, 50])
    if quartile == 0:  # Free of noise, coarsely quantised or upsampled.
        return max(float(squared_steps.mean()) / 20, 1e-8 * variance)
    return max(float(min(median, 3 * quartile)), 1e-8 * variance)
