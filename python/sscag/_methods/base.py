"""What every clustering method has in common: its entry in the registry, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from .._algorithms.hierarchy import Tree
from .._base.types import Array
from .._tiling.labelling import Assigner, Audit
from .._tiling.plan import MemoryRequirements
from .._tiling.tile import FeatureExtractor
from .._tiling.tiled_scene import TiledScene
from .assigners import AnchorGraph

Options: TypeAlias = dict[str, Any]
"""A method's settings by name, with "n_clusters" (None asks it to choose) and "random_state"."""


@dataclass(frozen=True)
class Clustering:
    """What a method learns from a scene. `fit` makes a `Model` of it."""

    extractor: FeatureExtractor
    assigner: Assigner
    settings: Options = field(default_factory=dict)
    """The options that the method chose, or lowered to fit the data."""
    evidence: dict[int, float] | None = None
    """The score of each number of clusters, if the method chose the number."""
    embedding: Array | None = None
    """(pixels, clusters) in row-major order, if it is not the graph's singular vectors."""
    graph: AnchorGraph | None = None
    """The anchors from which `result.graph` is built, if the method has any."""
    tree: Tree | None = None
    """The hierarchy of the subclusters. `settings` then holds the "n_clusters" to cut it into."""
    outlier_limits: Array | None = None
    """Which pixels the labelling pass is to collect for `revise`. See `Audit`."""
    revise: Callable[[Audit], Clustering | None] | None = None
    """Gives a better clustering if the labelling pass met a material that this one missed."""


@dataclass(frozen=True)
class Method:
    """One entry of the registry."""

    learn: Callable[[TiledScene, Options], Clustering]
    """Learns from a scene whose `stats` and `spectra` are set."""
    memory_requirements: Callable[[Options, int, int], MemoryRequirements]
    """A function of the options, the number of bands and the number of clusters."""
    defaults: Options
    """The options that the method takes, with their default values."""
    is_spatial: bool = True
    """False if the method ignores where pixels lie, and so can cluster a bare table of spectra."""
    anchors_per_cluster: float = 4
    """The default number of anchors grows to at least this many for each cluster."""
