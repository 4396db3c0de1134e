"""The steps of a fit, from opened scenes to results.

`fit_sources` is the whole pipeline in one function, and the place to start reading the code.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import __version__
from .._base.errors import ClusteringWarning, warn
from .._methods.base import Clustering, Options
from .._preprocessing.preprocessor import Preprocessor
from .._tiling.labelling import Audit
from .._tiling.sources import Source
from .._tiling.stats import SceneStats, shared_maximum
from .._tiling.tiled_scene import TiledScene, open_tiles
from .data_warnings import warn_of_assumptions, warn_of_fill, warn_of_values
from .fit_options import FitOptions
from .model import Model
from .pixel_graph import PixelGraph
from .result import Result
from .saturation import warn_of_saturation


def fit_sources(
    sources: Sequence[Source], names: Sequence[str], options: FitOptions
) -> list[Result]:
    """Preprocess the opened scenes, let the method learn from them, and label every pixel.

    Parameters
    ----------
    sources, names : sequences
        The scenes with their stored values, and what to call each in messages.
    options : FitOptions

    Returns
    -------
    list of Result
        One for each scene.
    """
    method, settings = options.method, options.settings
    n_clusters = settings["n_clusters"] or 2  # None means "auto", which gives at least 2.
    unfitted = Preprocessor.from_scenes(sources, **options.corrections)
    memory = method.memory_requirements(settings, len(unfitted.bands), n_clusters)
    source = unfitted.for_scenes(sources, names, memory.halo)
    warn_of_assumptions(source.parts, names)
    with open_tiles(source, memory, options.execution) as opened:
        # A large scene is learned from strips of it, which `tiles` then stands for.
        preprocessor, tiles = unfitted.fit(opened, sources, names, n_clusters)
        warn_of_values(tiles, names)
        has_fill = warn_of_fill(tiles)
        clustering = method.learn(tiles, settings)
        results, audit = label_fitted(tiles.whole(), preprocessor, clustering, settings)

        if _drops_varying_band(tiles.stats, audit):
            # A band was constant only in the sampled strips, so learn from the whole scene.
            results.clear()
            opened.memory = replace(memory, learns_from_strips=False)
            preprocessor, tiles = unfitted.fit(opened, sources, names, n_clusters)
            clustering = method.learn(tiles, settings)
            results, audit = label_fitted(tiles, preprocessor, clustering, settings)

        # Bands that share one maximum suggest a saturated sensor. Corrections can hide that.
        high = tiles.stats.high if audit.band_ranges is None else audit.band_ranges[1, tiles.bands]
        level = shared_maximum(high)
        if not has_fill and (level is not None or tiles.source.transform is not None):
            warn_of_saturation(tiles.whole(), sources, names, level)
    _warn_of_empty_clusters(results, settings["n_clusters"] or results[0].n_clusters)
    return results


def label_fitted(
    tiles: TiledScene, preprocessor: Preprocessor, clustering: Clustering, settings: Options
) -> tuple[list[Result], Audit]:
    """Make the model of what a method learned, and label the fitted scenes with it.

    If that pass meets a material that the method's sample missed, the method revises what it
    learned, and the scenes are labelled again.
    """
    while True:
        audit = Audit(clustering.outlier_limits)
        model = _make_model(tiles, preprocessor, clustering, settings)
        results = model._label(tiles, numbers_by_size=True, audit=audit)
        revised = clustering.revise(audit) if clustering.revise and audit.outliers else None
        if revised is None:
            break
        clustering = revised
        results.clear()  # The memory plan allows for only one map.

    for result in results:
        result.evidence = clustering.evidence
    if clustering.graph is not None and tiles.plan.in_memory and len(results) == 1:
        results[0]._pixel_graph = PixelGraph(
            tiles.source,
            tiles.cached_features(clustering.extractor),
            clustering.graph,
            tiles.stats.origin,
            tiles.n_threads,
            clustering.embedding,
        )
    return results, audit


def _make_model(
    tiles: TiledScene, preprocessor: Preprocessor, clustering: Clustering, settings: Options
) -> Model:
    assigner, tree = clustering.assigner, clustering.tree
    n_clusters = clustering.settings.get("n_clusters", assigner.n_subclusters)
    found = {"n_clusters": n_clusters, "version": __version__}
    fingerprint = None
    if assigner.uses_position:
        # `predict` draws its sample with no pixel forced in, so such a sample cannot serve.
        fingerprint = tiles.fingerprint(tiles.spectra if tiles.always_include is None else None)
    return Model(
        _params={**settings, **clustering.settings, **preprocessor.params, **found},
        _preprocessor=preprocessor,
        _extractor=clustering.extractor,
        _assigner=assigner,
        _cluster_of_subcluster=tree.cut(n_clusters) if tree else np.arange(n_clusters),
        _tree=tree,
        _fingerprint=fingerprint,
        _input_files=tuple(file for part in tiles.source.parts for file in part.files),
    )


def _drops_varying_band(stats: SceneStats, audit: Audit) -> bool:
    """Tell whether a band that was dropped as constant in the strips varies between them."""
    if audit.band_ranges is None:
        return False
    return any(
        (audit.band_ranges[:, band] != value).any() for band, value in stats.constants.items()
    )


def _warn_of_empty_clusters(results: Sequence[Result], wanted: int) -> None:
    n_filled = np.count_nonzero(np.sum([result.sizes for result in results], axis=0))
    if n_filled < wanted:
        warn(
            f"Only {n_filled} of the {wanted} clusters have pixels: "
            "the method cannot tell more apart in this scene. Ask for fewer.",
            ClusteringWarning,
        )
