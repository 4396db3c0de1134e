"""What a method is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._base.types import Array
from .._stages.tree import Tree
from .._tiling.labelling import Rule
from .._tiling.lottery import Lottery
from .._tiling.plan import Needs
from .._tiling.run import Run
from .._tiling.sampling import SpectraSample
from .._tiling.survey import Survey
from .._tiling.tile import Front, Pixels, Tile
from .labeller import FusedGraph, StoredRule

Options: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """A surveyed scene."""

    run: Run
    survey: Survey
    sample: SpectraSample
    n_clusters: int | None
    """None asks the method to choose."""
    seed: int
    reserved: Array | None = None
    """Pixels that every sample must hold, in a scene with few distinct spectra."""

    def lottery(self, size: int) -> Lottery:
        return Lottery(self.survey.origin, size / self.survey.n_valid, self.seed + 1, self.reserved)

    def all_features(self, front: Front, keep: bool = True) -> Pixels:
        """For methods that hold each scene as one tile."""
        task = partial(Tile.features, front=front, keep=keep)
        found = list(
            filter(None, self.run.map("features", task, self.survey.selection, front.halo))
        )
        return (
            found[0] if len(found) == 1 else Pixels(*map(np.concatenate, zip(*found, strict=True)))
        )

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


@dataclass(frozen=True)
class Learned:
    front: Front
    labeller: StoredRule
    settings: Options = field(default_factory=dict)
    """Options that the method set or shrank to fit the data."""
    evidence: dict[int, float] | None = None
    own_rule: Rule | None = None
    """Labels the fitted scene, if the labeller only approximates that."""
    embedding: Array | None = None
    """F in row-major order, if it is not the graph's singular vectors."""
    graph: FusedGraph | None = None
    tree: Tree | None = None
    """Over the labeller's cells. `settings` then holds the `n_clusters` to cut it into."""


@dataclass(frozen=True)
class Method:
    learn: Callable[[Job, Options], Learned]
    needs: Callable[[Options, int, int], Needs]
    """From the options, the number of bands and the number of clusters."""
    defaults: Options
    """Its keys are the options that the method takes."""
    is_spatial: bool = True
    anchors_per_cluster: float = 4
    """The least that each graph gets by default. Fused graphs need fewer each."""
