"""The steps of a fit, from opened scenes to results.

`fit_sources` is the whole pipeline in a few lines, and the place to start reading the code.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import __version__
from .._base.errors import ClusteringWarning, warn
from .._methods.base import Clustering, Options
from .._preprocessing.preprocessor import Preprocessor
from .._tiling.sources import Source
from .._tiling.tiled_scene import TiledScene, open_tiles
from .data_warnings import warn_of_assumptions, warn_of_values
from .fit_options import FitOptions
from .model import Model
from .pixel_graph import PixelGraph
from .result import Result


def fit_sources(
    sources: Sequence[Source], names: Sequence[str], options: FitOptions
) -> list[Result]:
    """Preprocess the opened scenes, let the method learn from them, and label every pixel."""
    method, settings = options.method, options.settings
    n_clusters = settings["n_clusters"] or 2
    preprocessor = Preprocessor.from_scenes(sources, **options.corrections)
    memory = method.memory_requirements(settings, len(preprocessor.bands), n_clusters)
    source = preprocessor.for_scenes(sources, names, memory.halo)
    warn_of_assumptions(source.parts, names)
    with open_tiles(source, memory, options.execution) as tiles:
        preprocessor, tiles = preprocessor.fit(tiles, sources, names, n_clusters)
        warn_of_values(tiles, names)
        clustering = method.learn(tiles, settings)
        return label_fitted(tiles.whole(), preprocessor, clustering, settings)


def label_fitted(
    tiles: TiledScene, preprocessor: Preprocessor, clustering: Clustering, settings: Options
) -> list[Result]:
    """Make the model of what a method learned, and label the fitted scenes with it."""
    extractor, assigner, tree = clustering.extractor, clustering.assigner, clustering.tree
    n_clusters = clustering.settings.get("n_clusters", assigner.n_subclusters)
    found = {"n_clusters": n_clusters, "version": __version__}
    fingerprint = None
    if assigner.uses_position:
        # `predict` draws its sample with no pixel forced in, so such a sample cannot serve.
        fingerprint = tiles.fingerprint(tiles.spectra if tiles.always_include is None else None)
    model = Model(
        _params={**settings, **clustering.settings, **preprocessor.params, **found},
        _preprocessor=preprocessor,
        _extractor=extractor,
        _assigner=assigner,
        _cluster_of_subcluster=tree.cut(n_clusters) if tree else np.arange(n_clusters),
        _tree=tree,
        _fingerprint=fingerprint,
        _input_files=tuple(file for part in tiles.source.parts for file in part.files),
    )
    results = model._label(tiles, numbers_by_size=True)

    wanted = settings["n_clusters"] or n_clusters
    n_filled = np.count_nonzero(np.sum([result.sizes for result in results], axis=0))
    if n_filled < wanted:
        warn(
            f"Only {n_filled} of the {wanted} clusters have pixels: "
            "the method cannot tell more apart in this scene. Ask for fewer.",
            ClusteringWarning,
        )
    for result in results:
        result.evidence = clustering.evidence
    if clustering.graph is not None and tiles.plan.in_memory and len(results) == 1:
        results[0]._pixel_graph = PixelGraph.from_fit(tiles, clustering)
    return results
