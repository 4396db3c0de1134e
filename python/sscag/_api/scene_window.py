"""Previews of a taught model that need no pass over the scene: a window, and estimated areas."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._active.learner import ActiveLearner
from .._active.partial_reads import lattice_features
from .._base.types import Array
from .._preprocessing.preprocessor import Preprocessor
from .._tiling.labelling import Assigner, sums_by_label
from .._tiling.sources import CubeSource
from .._tiling.tile import FeatureExtractor, Pixels


class _Model(Protocol):
    """The parts of a `Model` that label pixels. `Model` imports this module through `Result`."""

    @property
    def _preprocessor(self) -> Preprocessor: ...
    @property
    def _extractor(self) -> FeatureExtractor: ...
    @property
    def _assigner(self) -> Assigner: ...
    @property
    def _cluster_of_subcluster(self) -> Array: ...


class SceneWindow:
    """Some rows and columns of a scene, which keep their features from one model to the next.

    Get one from `Result.window`. A viewer uses it with `Result.learn`, to show the effect of each
    new answer at once on a scene of any size.

    Attributes
    ----------
    shape : tuple of two int
        The number of rows and of columns in the window.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> cube[:, 20:] += np.linspace(0, 1, 8)
    >>> result = sscag.fit(cube, n_clusters=2)
    >>> window = result.window(slice(0, 1), slice(0, 30, 6))
    >>> labels, confidence = window.label(result.learn({(5, 5): "soil", (5, 25): "crop"}))
    >>> labels.tolist()
    [[1, 1, 1, 1, 0]]
    """

    def __init__(
        self, learner: ActiveLearner, preprocessor: Preprocessor, rows: slice, columns: slice
    ) -> None:
        source = learner.source
        if not isinstance(source, CubeSource):
            raise ValueError("A table of pixels has no windows. Use teach to label all of it.")
        self._rows, self._columns = range(source.shape[0])[rows], range(source.shape[1])[columns]
        if self._rows.step < 1 or self._columns.step < 1:
            raise ValueError("The rows and columns must be slices with a positive step.")
        self.shape = len(self._rows), len(self._columns)
        self._learner, self._preprocessor = learner, preprocessor
        self._kept: tuple[FeatureExtractor | None, list[Pixels]] = None, []

    @property
    def nbytes(self) -> int:
        """The memory that the window's features take, which is 0 until they are read."""
        return sum(part.values.nbytes + part.coords.nbytes for part in self._kept[1])

    def prepare(self) -> None:
        """Read the window now, so that the first `label` is as quick as the later ones."""
        self._features(self._learner.sample.extractor)

    def label(self, model: _Model) -> tuple[Array, Array]:
        """Label the window, exactly as the model labels these pixels in the whole scene.

        Parameters
        ----------
        model : Model
            A model that `learn` or `teach` made from the result that gave this window.

        Returns
        -------
        labels : ndarray of int32, of shape `shape`
            Each pixel's class id, or -1 where it has none.
        confidence : ndarray of float32, of shape `shape`
            From 0 to 1, or NaN where a pixel has no data.

        Raises
        ------
        ValueError
            If the model comes from another result.
        """
        _check_origin(model, self._preprocessor)
        labels = np.full(self.shape, -1, np.int32)
        confidence = np.full(self.shape, np.nan, np.float32)
        ids, assigner, tiles = model._cluster_of_subcluster, model._assigner, self._learner.tiles
        corner = self._rows.start, self._columns.start
        for pixels in self._features(model._extractor):
            subclusters, raw = assigner.assign(pixels, tiles.stats.origin, tiles.n_threads)[:2]
            at = tuple(((pixels.coords - corner) // (self._rows.step, self._columns.step)).T)
            labels[at] = np.append(ids, -1)[subclusters]
            confidence[at] = assigner.confidence(ids)(subclusters, raw)
        return labels, confidence

    def _features(self, extractor: FeatureExtractor) -> list[Pixels]:
        owner, parts = self._kept
        if owner is not extractor and 0 not in self.shape:
            with self._learner.reopen() as tiles:
                parts = list(lattice_features(tiles, extractor, self._rows, self._columns))
            self._kept = extractor, parts
        return parts


class MapEstimate(NamedTuple):
    """A taught map's statistics, estimated from a sample of the scene by `Result.estimate`.

    Attributes
    ----------
    sizes : ndarray of shape (n_classes,)
        The estimated pixels in each class. A large class is good to about 1% of the scene.
    spectra : ndarray of shape (n_classes, bands)
        Each class's estimated mean spectrum, or NaN if the sample has no pixel of it.
    pixels : ndarray of shape (n, 2)
        The rows and columns of the sample, which are the same for every model.
    labels : ndarray of shape (n,)
        The class id of each of these pixels.
    """

    sizes: Array
    spectra: Array
    pixels: Array
    labels: Array


def estimate_map(
    learner: ActiveLearner, preprocessor: Preprocessor, model: _Model, n_valid: int
) -> MapEstimate:
    """Label the learner's sample with a model, and scale the counts up to `n_valid` pixels."""
    _check_origin(model, preprocessor)
    sample, tiles, ids = learner.sample, learner.tiles, model._cluster_of_subcluster
    if model._extractor is not sample.extractor:
        raise ValueError("Only a model from this result's learn or teach can be estimated.")
    pixels = Pixels(sample.features, sample.coords)
    labels = ids[model._assigner.assign(pixels, tiles.stats.origin, tiles.n_threads)[0]]
    n_classes, groups = int(ids.max()) + 1, (labels + 1).astype(np.int32)  # 0 is for no class.
    areas = np.bincount(groups, sample.areas, n_classes + 1)[1:]
    sums = sums_by_label(sample.spectra * sample.areas[:, None], groups, n_classes + 1, 1)[1:]
    means = sums / np.where(areas > 0, areas, np.nan)[:, None]
    return MapEstimate(
        np.round(areas * n_valid / sample.areas.sum()).astype(np.int64),
        learner.source.to_input_units(means, tiles.bands),
        learner.pixel_index.for_user(learner.source.positions(sample.coords)),
        labels,
    )


def _check_origin(model: _Model, preprocessor: Preprocessor) -> None:
    if model._preprocessor is not preprocessor:
        raise ValueError(
            "This model was not learned from this result. Use model.apply on the scene instead."
        )
