"""The taught map of a large scene, labelled where the user looks first, and elsewhere later.

Labelling a whole flight line takes far longer than anyone wants to wait after an answer. So the
scene is cut into blocks, and a tile of the page is put together from the best that each block has:

1. its final labels, once the background work has reached the block;
2. else the labels of the pixels in view, from features that are cached from answer to answer;
3. else a preview, in which each leaf of the cluster tree has the class of most of its sampled
   pixels. The block's features are then read in the background, before any other work.

Every method that labels pixels must run on the thread of the job queue.
"""

from __future__ import annotations

import itertools
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._api.model import Model
from .._api.result import Result
from .._api.scene_window import SceneWindow
from .._base import checks
from .._base.types import Array
from .._output.map_geometry import PixelAreas
from .._tiling.temp_files import TempFileArray, check_temp_space
from .clusters import Clusters
from .map_tiles import TileIndex, values_at

DRAFT_TILE_SIDE = 128
"""Smaller than other tiles, so that few pixels outside the view are labelled."""
_BLOCK_SIDE = 256
_CACHE_BYTES = 192 << 20
_CACHE_SHARE_OF_BOUND = 0.2


class Block(NamedTuple):
    """Every `step`-th row and column of a square of the scene."""

    top: int
    left: int
    side: int
    step: int = 1

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and columns, which may run past the scene's edge."""
        top, left, side, step = self
        return slice(top, top + side, step), slice(left, left + side, step)


class FeatureCache:
    """The features of the blocks that were last in view, which serve one model after another."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._windows: OrderedDict[Block, SceneWindow] = OrderedDict()
        bound = result.cluster_map.max_memory
        share = _CACHE_BYTES if bound is None else _CACHE_SHARE_OF_BOUND * checks.byte_count(bound)
        self._capacity = min(_CACHE_BYTES, share)

    def __contains__(self, block: Block) -> bool:
        return block in self._windows

    def label(self, block: Block, model: Model) -> tuple[Array, Array]:
        """Give a block's labels and confidence. This reads the scene unless the block is cached."""
        is_new = block not in self._windows
        window = self._result.window(*block.slices) if is_new else self._windows.pop(block)
        found = window.label(model)
        self._windows[block] = window
        while is_new and sum(one.nbytes for one in self._windows.values()) > self._capacity:
            self._windows.popitem(last=False)
        return found

    def clear(self) -> None:
        """Free the memory, before a job that plans to use all of it."""
        self._windows.clear()


class DraftMap:
    """The map of one taught model, which fills in as `advance` is called.

    Attributes
    ----------
    names : list of str
        The name of each class id.
    sizes, areas : ndarray of shape (n_classes,)
        The pixels and square metres of each class. They are estimates until `is_finished`.
    spectra : ndarray of shape (n_classes, bands)
        Each class's mean spectrum, estimated from a sample.
    edition : int
        Grows whenever tiles that were sent could now be sent better.
    """

    def __init__(self, model: Model, clusters: Clusters, cache: FeatureCache) -> None:
        self.model, self.names, self.edition = model, model.names, 0
        self._result, self._leaves, self._cache = clusters.result, clusters.leaves, cache
        self._leaf_labels = self._leaves.cluster_map.labels
        self._shape = shape = self._leaf_labels.shape
        self._estimate = estimate = self._result.estimate(model)
        self.sizes, self.spectra = estimate.sizes, estimate.spectra
        self.areas = self.sizes * (clusters.areas.sum() / self._leaves.sizes.sum())
        self._class_of_leaf: Array | None = None
        self._previewed: dict[Block, None] = {}  # An ordered set.
        self._has_previews = False
        check_temp_space(6 * shape[0] * shape[1])
        self._labels = TempFileArray(shape, np.int16)
        self._confidence = TempFileArray(shape, np.float32)
        self._n_final_rows = 0
        self._labelling = self._label_all()

    @property
    def is_finished(self) -> bool:
        """Whether every pixel has its final label, and the sizes and areas are exact."""
        return self._n_final_rows == self._shape[0]

    @property
    def progress(self) -> float:
        """The share of the scene that has its final labels."""
        return self._n_final_rows / self._shape[0]

    @property
    def has_previews(self) -> bool:
        """Whether some tiles that were sent are only previews."""
        return self._has_previews and not self.is_finished

    def tile(self, index: TileIndex) -> tuple[Array, Array]:
        """Give a tile's class ids and confidence. A preview has NaN for its confidence."""
        rows, columns = index.slices(self._shape)
        if rows.stop <= self._n_final_rows:
            return self._labels[rows, columns], self._confidence[rows, columns]
        step = rows.step
        side = DRAFT_TILE_SIDE if step == 1 else max(_BLOCK_SIDE, step)
        tops, lefts = range(rows.start, rows.stop, side), range(columns.start, columns.stop, side)
        blocks = [[Block(top, left, side, step) for left in lefts] for top in tops]
        shape = -(-(rows.stop - rows.start) // step), -(-(columns.stop - columns.start) // step)
        labels, confidence = np.empty(shape, np.int32), np.full(shape, np.nan, np.float32)
        missing = {one for line in blocks for one in line if step > 1 and one not in self._cache}
        if missing:
            labels[:] = self._preview()[self._leaf_labels[rows, columns]]
        for block in itertools.chain(*blocks):
            if block in missing:
                self._previewed[block], self._has_previews = None, True
                continue
            down, across = (block.top - rows.start) // step, (block.left - columns.start) // step
            part = np.s_[down : down + side // step, across : across + side // step]
            labels[part], confidence[part] = self._cache.label(block, self.model)
        return labels, confidence

    def label_at(self, row: int, column: int) -> tuple[int, float]:
        """Give one pixel's final class id and confidence."""
        side = DRAFT_TILE_SIDE
        block, at = (
            Block(row - row % side, column - column % side, side),
            (row % side, column % side),
        )
        if block not in self._cache:
            block, at = Block(row, column, 1), (0, 0)
        labels, confidence = self._cache.label(block, self.model)
        return int(labels[at]), float(confidence[at])

    def advance(self) -> bool:
        """Label one more block, and say whether any work remains."""
        if self._previewed:
            block = next(iter(self._previewed))
            del self._previewed[block]
            self._cache.label(block, self.model)
            if not self._previewed:
                self._has_previews = False
                self.edition += 1
        elif not self.is_finished:
            next(self._labelling)
        return not self.is_finished

    def _label_all(self) -> Iterator[None]:
        """Label the scene from the top, pausing after each block."""
        (n_rows, n_columns), n_classes = self._shape, len(self.names)
        pixel_areas = PixelAreas.of(self._leaves.cluster_map.georeference, self._shape)
        sizes, areas = np.zeros(n_classes, np.int64), np.zeros(n_classes)
        for top in range(0, n_rows, _BLOCK_SIDE):
            for left in range(0, n_columns, _BLOCK_SIDE):
                window = Block(top, left, _BLOCK_SIDE).slices
                found = self._result.window(*window).label(self.model)
                self._labels[window], self._confidence[window] = found
                yield
            strip = self._labels[top : top + _BLOCK_SIDE]
            sizes += np.bincount(strip[strip >= 0], minlength=n_classes)
            areas += pixel_areas.totals(strip, top, n_classes) if pixel_areas else np.nan
            if top + len(strip) == n_rows:
                self.sizes, self.areas, self.edition = sizes, areas, self.edition + 1
            self._n_final_rows = top + len(strip)
        yield

    def _preview(self) -> Array:
        """Give the class of each leaf by a vote of its sampled pixels, and a last entry of -1."""
        if self._class_of_leaf is None:
            leaves = values_at(self._leaf_labels, self._estimate.pixels)
            votes = np.zeros((self._leaves.n_clusters + 1, len(self.names)), int)
            np.add.at(votes, (leaves, self._estimate.labels), 1)
            # A leaf that the sample missed follows the one with the nearest mean spectrum.
            has_votes, spectra = votes[:-1].any(axis=1), np.nan_to_num(self._leaves.spectra)
            for leaf in np.flatnonzero(~has_votes):
                distances = np.square(spectra - spectra[leaf]).sum(axis=1)
                votes[leaf] = votes[np.where(has_votes, distances, np.inf).argmin()]
            self._class_of_leaf = np.append(votes[:-1].argmax(axis=1), -1)
        return self._class_of_leaf
