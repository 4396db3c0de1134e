"""Active learning on one scene: which pixels to ask about, and a classifier from the answers."""

from __future__ import annotations

import hashlib
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _system
from .._base import checks
from .._base.types import Array, Raster
from .._io.answers.collect import Answers, read_answers
from .._tiling.labelling import Assigner
from .._tiling.plan import MemoryRequirements
from .._tiling.sources import Source
from .._tiling.tile import FeatureExtractor
from .._tiling.tiled_scene import ExecutionOptions, TiledScene, open_tiles
from .classifier import Links, link
from .doubtful import DoubtfulAnswer
from .features import N_FEATURES, WINDOWS
from .kernels import learn_space
from .partial_reads import are_valid
from .pixel_index import PixelIndex
from .posterior import Posterior, fit_gaussian_process, make_rule, studied
from .query import choose_questions, visit_islands
from .training_sample import draw_sample

MAX_QUESTIONS = 10_000
_MOST_SKIPPED = 1_000
_FEW_CANDIDATES = 2_000
_DRAWN_CANDIDATES = 4_000
_SPECTRA = 4_000
_ALGEBRA_BYTES = 32 << 20
_BAND_BYTES = 200_000  # For each band, the sampled spectra and their copies take this much.


class Learned(NamedTuple):
    """The parts of a `Model` that come from the answers."""

    extractor: FeatureExtractor
    assigner: Assigner
    fingerprint: str | None
    doubtful_answers: tuple[DoubtfulAnswer, ...]
    params: dict[str, Any]


def learning_requirements(n_bands: int) -> MemoryRequirements:
    """Give the memory that it takes to learn from a scene with so many bands."""
    learning = max(_ALGEBRA_BYTES, _BAND_BYTES * n_bands)
    return MemoryRequirements(WINDOWS[-1] // 2, 4 * N_FEATURES, 10 * N_FEATURES, learning)


def read_answers_on(source: Source, answers: Any, **fields: str | None) -> Any:
    """Read answers in any of their forms, and find their pixels in the scenes of `source`."""
    return answers


class ActiveLearner:
    """The features and kernels of one scene, which every round of questions and answers shares.

    They are learned on first use, after the answers have been read and found usable.

    Parameters
    ----------
    source : Source
        The preprocessed scene.
    bands : ndarray of shape (n_used_bands,)
        The bands to learn from.
    execution : ExecutionOptions
        The threads, memory bound and Dask client.
    seed : int
        The seed of the samples and the anchors.
    labels : array-like, shaped like the map
        Negative wherever a pixel is masked or has no data.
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
        self.answer_files: tuple[Path, ...] = ()
        """Every file of answers that was read. No output may replace one of them."""
        self.labels = labels
        self._bands, self._execution, self._seed = bands, execution, seed
        self._last_posterior: tuple[bytes, Posterior] | None = None

    @cached_property
    def tiles(self) -> TiledScene:
        """The scene's tiles with their cached features. The first use learns the kernels."""
        source, memory = self.source, learning_requirements(len(self._bands))
        with open_tiles(source, memory, self._execution) as tiles:
            origin = tiles.compute_stats(self._bands).origin
            spectra = tiles.sample(_SPECTRA)
            self._extractor, self._sampler, sample = draw_sample(tiles, spectra, self._seed)
            self.fingerprint = tiles.fingerprint(spectra)
            del spectra
            with tiles.monitor.stage("graph"):
                rng = np.random.default_rng(self._seed)
                self._kernels = learn_space(self._extractor, sample, origin, rng, tiles.n_threads)
        self._sampled = source.positions(sample.coords)
        self._inclusion_probabilities = sample.chances
        return tiles

    @property
    def extractor(self) -> FeatureExtractor:
        """The features of this scene."""
        _ = self.tiles
        return self._extractor

    def read_answers(self, answers: Any, **fields: str | None) -> Answers:
        """Read answers in any of their forms, and keep those on valid pixels of this scene."""
        return self.usable(read_answers_on(self.source, answers, **fields))

    def usable(self, answers: Any) -> Answers:
        """Keep the answers that lie on valid pixels, and warn of the others."""
        index = self.pixel_index

        def are_labelled(positions: Array) -> Array:
            if self.labels is not None:
                return index.are_labelled(self.labels, positions)
            with self.tiles.reopen() as tiles:
                return are_valid(tiles, index.on_grid(positions))

        found = read_answers(answers, index.source.scene, index.given, index.locate, are_labelled)
        self.answer_files = tuple(dict.fromkeys([*self.answer_files, *found.files]))
        return found

    def suggest(self, n: Any, answers: Answers, among: Any) -> Array:
        """Choose up to `n` pixels to ask about, as (n, 2) in the user's rows and columns."""
        count, n_threads = checks.whole_number("n", n, 0, MAX_QUESTIONS), self.tiles.n_threads
        positions, areas = self._candidates(answers.asked, among, count)
        if not len(positions):
            return self.pixel_index.for_user(positions)
        kernels, links = self._kernels, self._links_at(positions)
        with _system.serial_blas():
            posterior = self._posterior(answers)
            best = choose_questions(kernels, posterior, links, areas, count, n_threads)
        skipped = np.setdiff1d(answers.asked, answers.positions, True)[:_MOST_SKIPPED]
        met = np.append(posterior.islands, kernels.island_of(self._links_at(skipped)))
        rare = visit_islands(kernels, links, met, len(answers.asked) + count)[
            : (len(best) + 1) // 2
        ]
        best = np.append(best[~np.isin(best, rare)][: len(best) - len(rare)], rare)
        return self.pixel_index.for_user(positions[best])

    def fit(self, answers: Answers) -> tuple[FeatureExtractor, Assigner]:
        """Give the two parts of a `Model` that label pixels."""
        return self.learn(answers)[:2]

    def learn(self, answers: Answers) -> Learned:
        """Learn the answers' classes, and give the two parts of a `Model` that label pixels."""
        if not len(answers.positions):
            raise ValueError(
                "There is no answer to learn from. Give at least one labelled pixel of this scene "
                "a class: a number above 0 in a raster, or a name or number in the field 'class'."
            )
        offsets = self.pixel_index.on_grid(answers.positions) - self.tiles.stats.origin
        answered = np.column_stack([offsets, answers.ids]).astype(np.int32)
        answered = answered[np.lexsort(offsets.T[::-1])]
        with _system.serial_blas():
            posterior = self._posterior(answers)
            rule = make_rule(self._kernels, posterior, answered, self.tiles.n_threads)
        return Learned(
            self._extractor, rule, self.fingerprint, (), {"n_answers": len(answered), "field": None}
        )

    def training_pixels(self, answers: Answers) -> list[Array]:
        """Give the answered pixels of each scene, as (n, 2) rows and columns on its grid."""
        return [self.pixel_index.on_grid(answers.positions)]

    def _random_keys(self, positions: Array) -> Array:
        return self._sampler.random_keys(self.pixel_index.on_grid(positions))

    def _links_at(self, positions: Array) -> Links:
        """Link distinct valid pixels to their anchors. Those of the sample need no reading."""
        kernels, order = self._kernels, np.argsort(self._sampled)
        known, links = self._sampled[order], kernels.sample.select(order)
        if len(new := np.setdiff1d(positions, known)):
            with self.tiles.reopen() as tiles:
                pixels = tiles.features_at(self._extractor, self.pixel_index.on_grid(new))
            if len(pixels.coords) < len(new):
                raise ValueError("The scene has changed since it was mapped. Map it again.")
            fresh = link(kernels.graph, kernels.reach, pixels, tiles.stats.origin, tiles.n_threads)
            order = np.argsort(known := np.concatenate([known, new]))
            known, links = known[order], Links.joined([links, fresh]).select(order)
        return links.select(known.searchsorted(positions))

    def _posterior(self, answers: Answers) -> Posterior:
        """Learn from the answers, once for both the `teach` and the `suggest` of a round."""
        key = hashlib.sha256(answers.positions.tobytes() + answers.ids.tobytes()).digest()
        if (last := self._last_posterior) is None or last[0] != key:
            rows = studied(answers.ids, self._random_keys(answers.positions))
            links = self._links_at(answers.positions[rows])
            last = key, fit_gaussian_process(self._kernels, links, answers.ids[rows])
            self._last_posterior = last
        return last[1]

    def _candidates(self, asked: Array, among: Any, count: int) -> tuple[Array, Array]:
        """Give pixels that may be asked about, in random order, and the area that each stands for.

        They come from the sample, whose links are at hand, unless too few of it may be asked about.
        """
        enough, order = max(_FEW_CANDIDATES, count), np.argsort(self._sampled)
        sampled, chances = self._sampled[order], self._inclusion_probabilities[order]
        is_open, drawn = ~np.isin(sampled, asked), np.empty(0, np.int64)
        bar = 0.0  # Every pixel with a lower key is among those drawn.

        if among is not None or is_open.sum() < enough:
            assert self.labels is not None
            is_open[:], random_keys, bar = False, np.empty(0), 1.0
            for positions in self.pixel_index.labelled(self.labels, among):
                positions = positions[~np.isin(positions, asked)]
                is_open |= np.isin(sampled, positions)
                own = self._random_keys(positions)
                drawn = np.append(drawn, positions[own < bar])
                random_keys = np.append(random_keys, own[own < bar])
                if len(drawn) > (most := max(_DRAWN_CANDIDATES, count)):
                    bar = np.partition(random_keys, most)[most]
                    drawn, random_keys = drawn[random_keys < bar], random_keys[random_keys < bar]
            if is_open.sum() >= enough:
                drawn, bar = drawn[:0], 0.0

        drawn = np.setdiff1d(drawn, sampled)
        positions = np.append(sampled[is_open], drawn)
        chances = np.maximum(np.append(chances[is_open], np.zeros(len(drawn))), bar)
        order = np.argsort(self._random_keys(positions), kind="stable")
        return positions[order], 1 / chances[order]
