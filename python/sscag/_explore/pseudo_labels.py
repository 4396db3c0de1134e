"""Lets answers refine a taught model's map, by drawing pseudo-labels from that map.

A model does not keep the answers that it learned from. Pixels drawn from its map are used instead,
so that learning again gives nearly the same map. They would outvote a real answer that contradicts
the map, so the pseudo-labels that most resemble that answer are left out.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from .._api.model import Model
from .._api.result import Result
from .._api.scene_window import SceneWindow
from .._base.rasters import strips
from .._base.types import Array
from .annotations import Pixel
from .map_tiles import overview, values_at

_N_PSEUDO_LABELS = 450
"""Three times as many kept the map hardly better, and outvoted a third of all corrections."""
_FEWEST_IN_A_CLASS = 20
_DISPLACED_SHARES = ((0.05, 0.0), (0.15, 0.02), (0.3, 0.06))
"""By strength, the shares of a class's pseudo-labels that a correction drops, and takes over."""
_MOST_CHECKED = 50
_MATERIAL_GAP = 1.5
"""A jump by this factor in the distances from a pixel marks the edge of a distinct material."""
_FEWEST_IN_A_MATERIAL = 3
_COMPARED_PIXELS = 5
_REACH = 2


@dataclass
class _Correction:
    """An answered pixel to which the model gives another class."""

    pixel: Pixel
    name: str
    mapped_id: int
    ranks: Array
    """For each pseudo-label of the class `mapped_id`, from 0 for the most similar to 1."""
    strength: int = 0


class PseudoLabels:
    """A seeded sample of a taught map, with more pixels from the larger classes."""

    def __init__(self, result: Result) -> None:
        self._result, self._labels = result, result.cluster_map.labels
        self._is_used_band = np.isfinite(result.spectra).any(axis=0)
        self._spectra: dict[Pixel, Array] = {}
        self._windows: dict[Pixel, SceneWindow] = {}
        labels, step = overview(self._labels)
        rng, shares = np.random.default_rng(0), np.sqrt(result.sizes)
        counts = np.maximum(_FEWEST_IN_A_CLASS, _N_PSEUDO_LABELS * shares / shares.sum()).astype(
            int
        )
        self._pixels_of_class: list[Array] = []
        for i, count in enumerate(counts):
            pixels = step * np.argwhere(labels == i)
            if len(pixels) < min(count, result.sizes[i]):  # The overview missed a rare class.
                pixels = self._all_pixels_of(i)
            self._pixels_of_class.append(rng.permutation(pixels)[:count])

    def choose(
        self,
        answers: list[tuple[str, Array]],
        names: Mapping[int, str],
        learn: Callable[[dict[Pixel, str]], Model],
    ) -> dict[Pixel, str]:
        """Choose the pseudo-labels that change the map least, yet let each correction take effect.

        Parameters
        ----------
        answers : list of (str, ndarray of shape (n, 2))
            The class and pixels of each real answer.
        names : mapping
            The present name of each class id of the model.
        learn : callable
            Learns a model from some pseudo-labels together with the real answers.

        Returns
        -------
        dict
            The class name of each pseudo-label, by its row and column.
        """
        corrections = self._corrections(answers, names)
        for _ in _DISPLACED_SHARES[1:] if corrections else ():
            pseudo_labels = self._without_rivals(corrections, names)
            model = learn(pseudo_labels)
            failed = [one for one in corrections[-_MOST_CHECKED:] if not self._holds(one, model)]
            if not failed:
                return pseudo_labels
            for correction in failed:
                correction.strength += 1
        return self._without_rivals(corrections, names)

    def _corrections(
        self, answers: list[tuple[str, Array]], names: Mapping[int, str]
    ) -> list[_Correction]:
        """Find a few pixels of each answer that mostly contradicts the model."""
        corrections = []
        for name, pixels in answers:
            compared = pixels[:: -(-len(pixels) // _COMPARED_PIXELS)]
            found = zip(compared.tolist(), values_at(self._labels, compared).tolist(), strict=True)
            wrong = [((row, column), i) for (row, column), i in found if names.get(i, name) != name]
            if 2 * len(wrong) > len(compared):
                corrections += [
                    _Correction(pixel, name, i, self._ranks(pixel, self._pixels_of_class[i]))
                    for pixel, i in wrong
                ]
        return corrections

    def _holds(self, correction: _Correction, model: Model) -> bool:
        row, column = pixel = correction.pixel
        if pixel not in self._windows:
            self._windows[pixel] = self._result.window(
                slice(row, row + 1), slice(column, column + 1)
            )
        return bool(model.names[self._windows[pixel].label(model)[0].item()] == correction.name)

    def _without_rivals(
        self, corrections: list[_Correction], names: Mapping[int, str]
    ) -> dict[Pixel, str]:
        """Drop the pseudo-labels that resemble a correction, and hand it the very closest."""
        pseudo_labels: dict[Pixel, str] = {}
        for i, name in names.items():
            pixels = self._pixels_of_class[i]
            given, closeness = np.full(len(pixels), name, object), np.ones(len(pixels))
            for one in (one for one in corrections if one.mapped_id == i):
                dropped, handed_over = _DISPLACED_SHARES[one.strength]
                closeness = np.minimum(closeness, one.ranks / dropped)
                given[one.ranks < handed_over] = one.name
            # However many corrections there are, resemblance alone leaves half of a class.
            limit = np.clip(np.median(closeness), 0, 1) if len(pixels) else 0
            is_kept = (closeness >= limit) | (given != name)
            for (row, column), kept in zip(pixels[is_kept].tolist(), given[is_kept], strict=True):
                pseudo_labels[row, column] = kept
        return pseudo_labels

    def _ranks(self, pixel: Pixel, others: Array) -> Array:
        """Rank other pixels from 0 to 1 by the distance of their spectra from a pixel's.

        Those that are of the pixel's own distinct material, if there is one, get -1.
        """
        spectra = np.array([self._spectrum(*other) for other in others.tolist()])
        spread = spectra.std(axis=0)
        differences = (spectra - self._spectrum(*pixel)) / np.where(spread > 0, spread, np.inf)
        distances = np.linalg.norm(differences, axis=1)
        order = np.argsort(distances)
        ranks, ordered = order.argsort() / len(others), distances[order]
        edges = np.flatnonzero(ordered[1:] > _MATERIAL_GAP * ordered[:-1]) + 1
        # A gap near either end only sets a few stray pixels apart.
        edges = edges[(edges >= _FEWEST_IN_A_MATERIAL) & (edges < 0.9 * len(others))]
        ranks[order[: edges[0] if len(edges) else 0]] = -1
        return np.asarray(ranks)

    def _spectrum(self, row: int, column: int) -> Array:
        """Give a pixel's spectrum and the median around it, since the classifier sees both."""
        if (row, column) not in self._spectra:
            top, left = max(0, row - _REACH), max(0, column - _REACH)
            window = slice(top, row + _REACH + 1), slice(left, column + _REACH + 1)
            values = self._result.pixel_spectra(*window)[:, :, self._is_used_band].astype(float)
            around = np.median(values[np.asarray(self._labels[window]) >= 0], axis=0)
            both = np.append(values[row - top, column - left], around)
            self._spectra[row, column] = np.nan_to_num(both)
        return self._spectra[row, column]

    def _all_pixels_of(self, class_id: int) -> Array:
        parts = strips(self._labels)
        return np.concatenate(
            [np.argwhere(one == class_id) + np.array([top, 0]) for top, one in parts]
        )
