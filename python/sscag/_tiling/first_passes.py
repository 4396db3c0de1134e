"""The passes that come before any method learns: statistics, and a sample of spectra."""

from __future__ import annotations

from contextlib import suppress

from .._algorithms.anchor_graph import unique_row_indices
from .._base.progress import LAST_STAGE, STATS_STAGE
from .plan import MemoryRequirements
from .tiled_scene import TiledScene

_SAMPLE_PIXELS = 4_000
_LEAST_STRIP_PIXELS = 12_000


def prepare_for_learning(tiles: TiledScene, n_clusters: int) -> TiledScene:
    """Set `stats` and `spectra`, on strips of a large scene if those hold enough valid pixels.

    Returns
    -------
    TiledScene
        The strips, or else `tiles` itself.

    Raises
    ------
    ValueError
        If the scene has no valid pixel, or fewer than `n_clusters` distinct spectra.
    """
    memory = tiles.memory
    strips = tiles.in_strips(memory.halo) if memory.learns_from_strips else None
    tiles.monitor.expect(_stage_costs(memory, tiles.plan.in_memory, strips is not None))
    if strips is not None:
        # Whatever is wrong with the strips, only the whole scene can confirm it.
        with suppress(ValueError):
            _sample(strips, n_clusters)
            if strips.always_include is None and strips.stats.n_valid >= _LEAST_STRIP_PIXELS:
                return strips
    _sample(tiles, n_clusters)
    return tiles


def _sample(tiles: TiledScene, n_clusters: int) -> None:
    """Set `stats` and `spectra`, and make sure that the sample has enough distinct spectra."""
    stats = tiles.compute_stats()
    tiles.spectra = tiles.sample(_SAMPLE_PIXELS)
    plenty = 2 * n_clusters
    if len(unique_row_indices(tiles.spectra.values[: 20 * plenty])) >= plenty:
        return
    # Nearly all pixels are alike, so a random sample could miss the few that differ.
    tiles.always_include = distinct = tiles.distinct_spectra(plenty)
    if len(distinct) < n_clusters:
        raise ValueError(
            f"n_clusters={n_clusters} is more than the {len(distinct)} distinct spectra among the "
            f"{stats.n_valid:,} valid pixels. Ask for {len(distinct)} or fewer."
        )
    tiles.spectra = tiles.sample(_SAMPLE_PIXELS)


def _stage_costs(
    memory: MemoryRequirements, keeps_features: bool, in_strips: bool
) -> dict[str, float]:
    """Estimate each stage's time, in reads of the scene, for the progress bar."""
    costs = {STATS_STAGE: 1.0, "sampling": 0.7, "features": 2.0, **memory.stage_costs}
    if in_strips:
        return {**{stage: cost / 5 for stage, cost in costs.items()}, LAST_STAGE: 3}
    return {**costs, LAST_STAGE: 1.5 if keeps_features else max(3, *costs.values())}
