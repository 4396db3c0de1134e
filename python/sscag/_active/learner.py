"""Drives the learning on a scene: reads answers, fits the classifier, and chooses questions.

The scene is sampled once. A later round reads only the surroundings of its new answers.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _system
from .._base import checks
from .._base.progress import LAST_STAGE, STATS_STAGE
from .._base.types import Array, Raster
from .._io.answers import Answers, collect_answers
from .._system.memory import check_memory
from .._tiling.plan import MemoryRequirements
from .._tiling.sources import PixelTableSource, Source
from .._tiling.tiled_scene import ExecutionOptions, TiledScene, open_tiles
from .classifier import KernelClassifier
from .doubtful import DoubtfulAnswer
from .features import WINDOWS, MultiViewFeatures, count_features, feature_requirements
from .partial_reads import are_valid
from .pixel_index import PixelIndex
from .query import choose_questions, rare_questions
from .regression import fit_regression, regression_bytes
from .scene_sample import SceneSample, sample_scene
from .settings import Hyperparameters
from .training_set import BYTES_PER_ANSWER, TrainingSet, choose_fitted, find_patches

HYPERPARAMETERS = Hyperparameters()
MAX_QUESTIONS = 10_000
_MOST_SKIPPED = 1_000
_ALGEBRA_BYTES = 32 << 20
_BAND_BYTES = 200_000  # For each band, the sampled spectra and their copies take this much.


class Learned(NamedTuple):
    """The parts of a `Model` that come from the answers."""

    extractor: MultiViewFeatures
    assigner: KernelClassifier
    doubtful_answers: tuple[DoubtfulAnswer, ...]
    params: dict[str, Any]


class _Fit(NamedTuple):
    """The fit to one set of answers, which the `teach` and the `suggest` of a round share."""

    digest: bytes
    classifier: KernelClassifier
    doubtful_pixels: list[tuple[Array, int]]
    """For each doubtful patch, its indices among the answers, and the class that it looks like."""


def learning_requirements(n_bands: int) -> MemoryRequirements:
    """Give the memory that it takes to learn from a scene with so many bands."""
    halo, learning = sum(w // 2 for w in WINDOWS), max(_ALGEBRA_BYTES, _BAND_BYTES * n_bands)
    return feature_requirements(count_features(HYPERPARAMETERS), halo, learning)


class ActiveLearner:
    """The features and the sample of a scene, which every round of questions and answers shares.

    They are learned on entering `running_on`, or else on first use.

    Parameters
    ----------
    source : Source
        The preprocessed scene, or several scenes as one.
    bands : ndarray of shape (n_used_bands,)
        The bands to learn from.
    execution : ExecutionOptions
        The threads, memory bound and Dask client.
    seed : int
        The seed of the samples and the anchors.
    labels : array-like, shaped like the map, optional
        Negative wherever a pixel is masked or has no data. Only `suggest` needs it.
    """

    def __init__(
        self,
        source: Source,
        bands: Array,
        execution: ExecutionOptions,
        seed: int,
        labels: Raster | None = None,
    ) -> None:
        self.source, self.pixel_index = source, PixelIndex(source)
        self.hyperparameters = HYPERPARAMETERS
        self.answer_files: tuple[Path, ...] = ()
        """Every file of answers that was read. No output may replace one of them."""
        self._bands, self._execution, self._seed, self._labels = bands, execution, seed, labels
        self._sampled: tuple[TiledScene, SceneSample] | None = None
        self._open_tiles: TiledScene | None = None
        self._known: tuple[Array, Array] | None = None
        self._last_fit: _Fit | None = None

    @property
    def tiles(self) -> TiledScene:
        """The scene's tiles, with their statistics and any cached features."""
        return self._ensure_sampled()[0]

    @property
    def sample(self) -> SceneSample:
        """The features of the scene, and a sample of them."""
        return self._ensure_sampled()[1]

    @contextmanager
    def running_on(self, tiles: TiledScene) -> Iterator[None]:
        """Sample the scene now, and do all further work on open tiles with known statistics.

        `tiles` may be the strips of a large scene.
        """
        sample = sample_scene(tiles, self._seed, self.hyperparameters)
        self._open_tiles = tiles.whole()
        self._sampled = self._open_tiles, sample
        try:
            yield
        finally:
            self._open_tiles = None

    @contextmanager
    def reopen(self, memory: MemoryRequirements | None = None) -> Iterator[TiledScene]:
        """Give the scene's tiles, ready for one more pass."""
        if self._open_tiles is not None:
            yield self._open_tiles
            return
        # The scene has been sampled, so a later pass needs no room for that.
        memory = memory or replace(self.tiles.memory, learning_bytes=0)
        with self.tiles.reopen(memory) as tiles:
            if not tiles.cache:  # A single pass gains nothing from loading or caching the scene.
                tiles.cache, tiles.plan = None, replace(tiles.plan, in_memory=False)
            yield tiles

    def read_answers(self, answers: Any, **fields: str | None) -> Answers:
        """Read answers in any of their forms, and keep those on valid pixels."""
        return self.usable(read_answers_on(self.source, answers, self._execution, **fields))

    def usable(self, answers: Answers) -> Answers:
        """Keep the answers that lie on valid pixels, and warn of the others."""
        self.answer_files = tuple(dict.fromkeys([*self.answer_files, *answers.files]))
        index = self.pixel_index
        if self._labels is not None:
            return answers.on_valid_pixels(partial(index.are_labelled, self._labels))
        with self.reopen() as tiles:
            return answers.on_valid_pixels(lambda pixels: are_valid(tiles, index.on_grid(pixels)))

    def learn(self, answers: Answers) -> Learned:
        """Fit a classifier to the answers, without labelling the scene."""
        if not len(answers.positions):
            raise ValueError(
                "There is no answer to learn from. Give at least one labelled pixel of this scene "
                "a class: a number above 0 in a raster, or a name or number in the field 'class'."
            )
        fit = self._fit(answers)
        doubtful = tuple(self._describe(answers, *patch) for patch in fit.doubtful_pixels)
        params = {"n_answers": len(answers.positions), "field": ", ".join(answers.fields) or None}
        return Learned(self.sample.extractor, fit.classifier, doubtful, params)

    def suggest(self, n: Any, answers: Answers, among: Any) -> Array:
        """Choose up to `n` pixels to ask about, as (n, 2) in the user's rows and columns."""
        count, sample = checks.whole_number("n", n, 0, MAX_QUESTIONS), self.sample
        positions, areas = self._candidates(answers.asked, among, count)
        if not len(positions):
            return self.pixel_index.for_user(positions)
        classifier = self._fit(answers).classifier if len(answers.positions) else None
        features = self._features_at(positions)
        with _system.serial_blas():
            best = choose_questions(
                sample, classifier, features, areas, count, self.tiles.n_threads
            )
        skipped = np.setdiff1d(answers.asked, answers.positions, True)[:_MOST_SKIPPED]
        asked = np.vstack(
            [self._features_at(skipped), *([classifier.centres] if classifier else [])]
        )
        rare = rare_questions(sample, features, asked, len(answers.asked) + count)
        rare = rare[: (len(best) + 1) // 2]
        best = np.append(best[~np.isin(best, rare)][: len(best) - len(rare)], rare)
        return self.pixel_index.for_user(positions[best])

    def training_pixels(self, answers: Answers) -> list[Array]:
        """Give the answered pixels of each scene, as (n, 2) rows and columns on its grid."""
        index, later_scenes = self.pixel_index, np.arange(1, len(self.source.parts))
        splits = index.scene_of(answers.positions).searchsorted(later_scenes)
        return np.split(index.in_scene(answers.positions), splits)

    def _ensure_sampled(self) -> tuple[TiledScene, SceneSample]:
        if self._sampled is None:
            memory = learning_requirements(len(self._bands))
            with open_tiles(self.source, memory, self._execution) as tiles:
                tiles.monitor.expect({STATS_STAGE: 1, "sampling": 1, "features": 3, LAST_STAGE: 0})
                sampled = self._strips_of(tiles)
                if sampled is None:
                    tiles.compute_stats(self._bands)
                sample = sample_scene(sampled or tiles, self._seed, self.hyperparameters)
                self._sampled = (sampled or tiles).whole(), sample
        return self._sampled

    def _strips_of(self, tiles: TiledScene) -> TiledScene | None:
        """Give strips of a large scene with their statistics, if they hold enough valid pixels."""
        strips = tiles.with_source(self.source, is_reread=False).in_strips(tiles.memory.halo)
        # Whatever is wrong with the strips, only the whole scene can confirm it.
        with suppress(ValueError):
            enough = 3 * self.hyperparameters.n_sampled
            if strips is not None and strips.compute_stats(self._bands).n_valid >= enough:
                return strips
        return None

    def _fit(self, answers: Answers) -> _Fit:
        digest = hashlib.sha256(answers.positions.tobytes())
        digest.update(answers.ids.tobytes())
        if (last := self._last_fit) is not None and last.digest == digest.digest():
            return last
        hyperparameters, sample, count = self.hyperparameters, self.sample, len(answers.positions)
        self._check_memory(BYTES_PER_ANSWER * count, answers)

        coords = self.pixel_index.on_grid(answers.positions)
        is_table = isinstance(self.source, PixelTableSource)
        order: Any = np.lexsort(coords.T[::-1]) if is_table else slice(None)
        patches = np.empty(count, np.int32)
        patches[order] = find_patches(coords[order], answers.ids[order])
        keys = replace(sample.sampler, always_include=None).random_keys(coords)
        coords -= sample.sampler.origin
        fitted, weights, shares, n_strata = choose_fitted(
            coords, answers.ids, keys, hyperparameters
        )
        del coords, keys
        fitted_patches, renumbered = np.unique(patches[fitted], return_inverse=True)
        features = self._features_at(answers.positions[fitted])
        training = TrainingSet(features, answers.ids[fitted], renumbered, weights, shares, n_strata)
        self._check_memory(regression_bytes(training, hyperparameters), answers)
        with _system.serial_blas():
            classifier, found = fit_regression(sample, training, self.tiles.n_threads)

        doubtful = fitted_patches[found.patches]
        members = np.flatnonzero(np.isin(patches, doubtful))
        pixels = [members[patches[members] == patch] for patch in doubtful]
        pairs = list(zip(pixels, found.looks_like.tolist(), strict=True))
        self._last_fit = _Fit(digest.digest(), classifier, pairs)
        return self._last_fit

    def _check_memory(self, needed: int, answers: Answers) -> None:
        """Refuse a step that needs more than the plan set aside, unless so much is free."""
        if needed > _ALGEBRA_BYTES:
            task = f"Learning {len(answers.names):,} classes from {len(answers.ids):,} pixels"
            check_memory(needed, self._execution.max_memory, task)

    def _describe(self, answers: Answers, pixels: Array, looks_like: int) -> DoubtfulAnswer:
        """Describe a doubtful patch, which is given by its indices among the answers."""
        places = self.pixel_index.for_user(answers.positions[pixels])
        middle = int(np.square(places - places.mean(axis=0)).sum(axis=1).argmin())
        row, column = places[middle].tolist()
        scene = int(self.pixel_index.scene_of(answers.positions[pixels[:1]])[0])
        shape_ids = np.unique(answers.feature_ids[pixels])  # These are points or polygons.
        if shape_ids[0] >= 0:
            where = answers.features.describe(shape_ids.tolist())
        else:
            where = f"the answer at row {row}, column {column}"
            where += f" of scene {scene}" if len(self.source.parts) > 1 else ""
        names = answers.names[answers.ids[pixels[0]]], answers.names[looks_like]
        return DoubtfulAnswer(where, scene, row, column, len(pixels), *names)

    def _features_at(self, positions: Array) -> Array:
        """Give the features of distinct valid pixels. Those of recent rounds need no reading."""
        sample, coords = self.sample, self.pixel_index.on_grid(positions)
        # Complex numbers sort by row and then by column.
        wanted = coords[:, 0] + 1j * coords[:, 1]
        keys, features = self._known or (sample.coords @ np.array([1, 1j]), sample.features)
        if (is_new := ~np.isin(wanted, keys)).any():
            with self.reopen() as tiles:
                pixels = tiles.features_at(sample.extractor, coords[is_new])
            if len(pixels.coords) < np.count_nonzero(is_new):
                raise ValueError("The scene has changed since it was mapped. Map it again.")
            keys, features = np.append(keys, wanted[is_new]), np.vstack([features, pixels.values])
            is_small = len(keys) < len(sample.coords) + 3 * self.hyperparameters.n_fitted
            self._known = (keys, features) if is_small else None
        order = np.argsort(keys)
        return np.asarray(features[order[keys.searchsorted(wanted, sorter=order)]])

    def _candidates(self, asked: Array, among: Any, count: int) -> tuple[Array, Array]:
        """Give pixels that may be asked about, in random order, and the area that each stands for.

        They come from the sample, whose features are at hand, unless too few of it qualify.
        """
        sample, index = self.sample, self.pixel_index
        enough = max(self.hyperparameters.n_candidates, count)
        positions, areas = self.source.positions(sample.coords), sample.areas
        is_open = ~np.isin(positions, asked)
        if among is None and is_open.sum() >= enough:
            return positions[is_open], areas[is_open]

        # Keep the allowed pixels with the lowest random keys, which are an even sample of them.
        assert self._labels is not None
        is_open[:], drawn, keys, rate = False, positions[:0], np.empty(0), 1.0
        for allowed in index.labelled(self._labels, among):
            allowed = allowed[~np.isin(allowed, asked)]
            is_open |= np.isin(positions, allowed)
            new_keys = sample.sampler.random_keys(index.on_grid(allowed))
            drawn = np.append(drawn, allowed[new_keys < rate])
            keys = np.append(keys, new_keys[new_keys < rate])
            if len(drawn) > 3 * enough:
                rate = np.partition(keys, 3 * enough)[3 * enough]
                drawn, keys = drawn[keys < rate], keys[keys < rate]
        drawn = np.setdiff1d(drawn, positions)
        positions = np.append(positions[is_open], drawn)
        areas = np.minimum(np.append(areas[is_open], np.full(len(drawn), np.inf)), 1 / rate)
        order = sample.sampler.order(index.on_grid(positions))
        return positions[order], areas[order]


def read_answers_on(
    source: Source, answers: Any, execution: ExecutionOptions, **fields: str | None
) -> Answers:
    """Read answers in any of their forms, and find their pixels. This reads nothing of a scene."""
    targets = PixelIndex(source).targets
    return collect_answers(answers, targets, max_memory=execution.max_memory, **fields)
