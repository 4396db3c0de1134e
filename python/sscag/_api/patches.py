"""The links of a few pixels of a large scene, from their surroundings alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._base.grid import find, within_reach
from .._base.types import Array
from .._io.borrowed import is_dask_array
from .._methods.taught.front import N_FEATURES, TwofoldFront
from .._methods.taught.rule import Links
from .._tiling.plan import Needs
from .._tiling.sources import Block, RowSource, Source, Window
from .._tiling.tile import Pixels, Selection, Tile
from .pipeline import Resources, session_for

_SIDE = 32
_MOST_BYTES = 8 << 20
_MOST_IN_FLIGHT = 64


@dataclass(frozen=True, eq=False)
class PatchReader:
    wanted: Array
    """Distinct coordinates of labelled pixels."""
    selection: Selection
    front: TwofoldFront
    link: Callable[[Pixels], Links]

    def read(self, source: Source, resources: Resources) -> list[tuple[Array, Links]]:
        """Coordinates and their links, patch by patch."""
        cores, halo = _patches(source, self.wanted), self.front.halo
        if is_dask_array(source.stored.data):  # Its chunks may exist only on a cluster.
            with session_for(source, Needs(halo, 0, 0, 0), resources) as session:
                if cluster := session.cluster:
                    return list(cluster.map("patch", source, cores, halo, self, _MOST_IN_FLIGHT))
        return [self(source.read(source.grown(core, halo)), core) for core in cores]

    def __call__(self, block: Block, core: Window) -> tuple[Array, Links]:
        wanted = self.wanted[core.contains(self.wanted)]
        shown = block.shown & within_reach(block.coords, wanted, self.front.halo)
        pixels = Tile(replace(block, shown=shown), core, self.selection, 1).features(self.front)
        if pixels is None or ((rows := find(pixels.coords, wanted)) < 0).any():
            raise ValueError("The scene has changed since it was mapped. Map it again.")
        return wanted, self.link(pixels.select(rows))


def _patches(source: Source, coords: Array) -> list[Window]:
    """Windows around pixels that are best read together, since a file decodes whole blocks."""
    scene = source.stored
    height, width = (1, 1) if isinstance(source, RowSource) else scene._block_shape
    most = _MOST_BYTES // (scene.shape[2] * scene.data.dtype.itemsize + 10 * N_FEATURES)
    width = max(_SIDE, min(width, most // 8))
    height = max(1, min(max(height, _SIDE), most // width))
    keys = (coords[:, 0] // height << 32) + coords[:, 1] // width
    order = np.argsort(keys)
    starts = np.unique(keys[order], return_index=True)[1]
    low, high = (end.reduceat(coords[order], starts) for end in (np.minimum, np.maximum))
    return [Window(*box) for box in np.stack([low, high + 1], axis=2).reshape(-1, 4).tolist()]
