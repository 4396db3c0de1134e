"""Turns the page's answers into a taught map, and into the next questions.

Learning and labelling are slow, so every method of `Teacher` runs on the job queue.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._api.result import Result
from .._base.types import Array
from .._output.table import cluster_areas
from .annotations import SKIPPED, Annotations, Pixel
from .class_styles import Style, with_styles
from .clusters import Clusters
from .draft_map import DraftMap, FeatureCache
from .map_tiles import TileIndex, ValidPixels, values_at
from .pseudo_labels import PseudoLabels

Labels: TypeAlias = dict[Pixel, tuple[int, str]]
"""The value and name of the class at each pixel, as `Result.teach` takes them."""

_QUESTIONS = 8  # The spare ones are asked if the next round is slow to come.
_LARGE_SCENE_PIXELS = 1 << 19
_LARGE_SCENE_VALUES = 1 << 26


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """What a map is taught from. Answers on pixels without data are left out."""

    answers: Labels
    pseudo_labels: Labels
    """Pixels that speak for the taught model which the answers refine, if there is one."""

    @property
    def labels(self) -> Labels:
        """All that teaches."""
        return {**self.pseudo_labels, **self.answers}


class FinishedMap:
    """The taught map of a scene that is small enough to label whole after every answer.

    It offers the same attributes and methods as a `DraftMap`.
    """

    is_finished, has_previews, progress, edition = True, False, 1.0, 0

    def __init__(self, result: Result) -> None:
        self.result, self.model, self.names = result, result.model, result.names
        self._map = result.cluster_map
        self.sizes, self.areas, self.spectra = (
            result.sizes,
            cluster_areas(self._map),
            result.spectra,
        )

    def tile(self, index: TileIndex) -> tuple[Array, Array]:
        """Give a tile's class ids and confidence."""
        return index.read(self._map.labels), index.read(self._map.confidence)

    def label_at(self, row: int, column: int) -> tuple[int, float]:
        """Give one pixel's class id and confidence."""
        pixel = np.array([[row, column]])
        label, confidence = (
            values_at(self._map.labels, pixel),
            values_at(self._map.confidence, pixel),
        )
        return int(label[0]), float(confidence[0])

    def advance(self) -> bool:
        """Say that no work remains."""
        return False


@dataclass(frozen=True, eq=False)
class Taught:
    """The taught map on show. The page names it by `serial`."""

    serial: int
    training: TrainingSet
    map: FinishedMap | DraftMap


class Teacher:
    """Learns from the answers, and remembers the last map.

    Attributes
    ----------
    taught : Taught or None
        The map of the answers that `teach` last saw.
    refines_model : bool
        Whether the page was opened on a taught model, which the answers then refine.
    """

    def __init__(self, clusters: Clusters, valid: ValidPixels) -> None:
        self._clusters, self._result, self._valid = clusters, clusters.result, valid
        self.refines_model = not clusters.has_tree and "n_answers" in self._result.params
        self.taught: Taught | None = None
        self._serial = 0
        self._cache = FeatureCache(self._result)
        self._pseudo_labels: PseudoLabels | None = None
        self._last_training: tuple[bytes, TrainingSet] | None = None
        self._last_result: tuple[TrainingSet, Result] | None = None
        shape = self._result.scene.shape
        is_long = shape[0] * shape[1] > _LARGE_SCENE_PIXELS
        self._is_large = is_long or math.prod(shape) > _LARGE_SCENE_VALUES

    def training_set(self, work: Annotations, styles: Mapping[str, Style]) -> TrainingSet:
        """Collect the answered pixels. The same answers give the same object."""
        answers = self._valid_answers(work)
        names = {**self._clusters.model_names, **work.names} if self.refines_model else {}
        values = {name: styles[name].value for name in [*work.answer_counts, *names.values()]}
        digest = hashlib.sha256(repr([sorted(values.items()), sorted(names.items())]).encode())
        for name, pixels in answers:
            digest.update(name.encode() + pixels.tobytes())
        if self._last_training is None or self._last_training[0] != digest.digest():
            labels: Labels = {
                (row, column): (values[name], name)
                for name, pixels in answers
                for row, column in pixels.tolist()
            }
            training = TrainingSet(labels, {})
            if labels and self.refines_model:
                training = self._with_pseudo_labels(labels, answers, names, values)
            self._last_training = digest.digest(), training
        return self._last_training[1]

    def teach(self, work: Annotations, styles: Mapping[str, Style]) -> Taught | None:
        """Bring the map on show up to the answers. There is none until a pixel is answered."""
        training = self.training_set(work, styles)
        if not training.answers:
            self.taught = None
        elif self.taught is None or self.taught.training is not training:
            made: FinishedMap | DraftMap
            if self._is_large:
                made = DraftMap(self._result.learn(training.labels), self._clusters, self._cache)
            else:
                made = FinishedMap(self._whole_map(training))
            self._serial += 1
            self.taught = Taught(self._serial, training, made)
        return self.taught

    def result(self, work: Annotations, styles: Mapping[str, Style]) -> Result | None:
        """Give the whole taught map with its styles, or None if no pixel is answered."""
        training = self.training_set(work, styles)
        return with_styles(self._whole_map(training), styles) if training.answers else None

    def questions(self, work: Annotations, styles: Mapping[str, Style]) -> list[list[int]]:
        """Choose the pixels to ask about next, the most useful first."""
        skipped = {pixel: None for pixel, name in work.points.items() if name == SKIPPED}
        asked = {**self.training_set(work, styles).labels, **skipped}
        return list(self._result.suggest(_QUESTIONS, answers=asked or None).tolist())

    def advance(self) -> bool:
        """Do a short piece of the background labelling, and say whether more remains."""
        return self.taught is not None and self.taught.map.advance()

    def _valid_answers(self, work: Annotations) -> list[tuple[str, Array]]:
        """List each answer's class and valid pixels. Points come last, since they lie on top."""
        shapes = [(str(one.name), one.pixels[self._valid.at(one.pixels)]) for one in work.shapes]
        pixels = np.array(list(work.points), np.int64).reshape(-1, 1, 2)
        points = zip(work.points.values(), pixels, self._valid.at(pixels[:, 0]), strict=True)
        return [
            *((name, pixels) for name, pixels in shapes if len(pixels)),
            *((name, pixel) for name, pixel, is_valid in points if is_valid and name != SKIPPED),
        ]

    def _whole_map(self, training: TrainingSet) -> Result:
        if self._last_result is None or self._last_result[0] is not training:
            self._last_result = None  # Free the old map's memory first.
            self._cache.clear()
            self._last_result = training, self._result.teach(training.labels)
        return self._last_result[1]

    def _with_pseudo_labels(
        self,
        labels: Labels,
        answers: list[tuple[str, Array]],
        names: Mapping[int, str],
        values: Mapping[str, int],
    ) -> TrainingSet:
        """Add the pseudo-labels of the model that the answers refine."""

        def joined(pseudo_labels: Mapping[Pixel, str]) -> TrainingSet:
            kept = {
                at: (values[name], name) for at, name in pseudo_labels.items() if at not in labels
            }
            return TrainingSet(labels, kept)

        self._pseudo_labels = self._pseudo_labels or PseudoLabels(self._result)
        return joined(
            self._pseudo_labels.choose(
                answers, names, lambda one: self._result.learn(joined(one).labels)
            )
        )
