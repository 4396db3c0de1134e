"""`sscag.fit`."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from .._base import checks
from .._methods import find_method, resolve_options
from .._methods.job import Job, Learned, Options
from .._methods.model_state import ModelState, by_falling_size
from .._tiling.labelling import label_scene
from .._tiling.sources import Source, open_source, unconnected_coordinates
from .model import Model
from .pipeline import Resources, WholeGraph, fingerprint, make_report, running, start_job
from .result import Result


def fit(
    X: Any,
    coords: ArrayLike | None = None,
    n_clusters: int | Literal["auto"] | None = None,
    *,
    method: str = "auto",
    mask: Any = None,
    nodata: float | None = None,
    random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    n_threads: int | None = None,
    progress: bool | Callable[[str, float], None] | None = None,
    windows: int | Sequence[int] | None = None,
    gamma: float | None = None,
    n_anchors: int | None = None,
    n_neighbors: int | None = None,
    alpha: float | None = None,
    radius: int | None = None,
    spatial: float | None = None,
    max_memory: int | str | None = None,
    tile_size: int | None = None,
    client: Any = None,
) -> Result:
    """Cluster the pixels of a hyperspectral image.

    Args:
        X: a cube (rows, columns, bands) as an array, memmap, Dask array, DataArray, Scene or
            path; or (n, bands) with `coords`. It is never changed.
        coords: (n, 2) as (row, column) on any regular grid, in any order, with any gaps.
        n_clusters: how many clusters, or "auto" to choose from the data.
        method: "auto", "sscag" (as published), or a baseline: "kmeans", "fcm", "fcm_s1",
            "sgcnr", "fscag" or "fscs".
        mask: True where a pixel counts, shaped like the labels.
        nodata: the stored value that means "missing". NaN and infinity always do.
        random_state: the seed. None draws one, which `result.params` records.
        n_threads: by default from OMP_NUM_THREADS, the CPU affinity and the cgroup quota.
        progress: None shows progress on long runs, True always, False never; or a function
            of (stage, fraction).
        windows: the odd sides of the filter's windows.
        gamma: how sharply the filter ignores unlike pixels.
        n_anchors: anchors in each graph.
        n_neighbors: k, both of the neighbour search and of the anchor graph.
        alpha: the weight of the neighbours' mean against the pixel itself.
        radius: neighbours are sought within ±radius pixels. "sscag" searches all pairs without it.
        spatial: for "auto", from 0 (by material, wherever it lies) to 1 (compact fields).
        max_memory: a bound on this whole process, such as "1G". By default, what is available.
        tile_size: work in square tiles of this many pixels a side, keeping none in memory.
        client: a `dask.distributed.Client` or a scheduler's address, to work on its workers.

    Options left at None take the method's default, and one that the method does not use is an
    error. `n_threads`, `max_memory`, `tile_size` and `client` do not change the map.

    Raises:
        ValueError: for bad input, or a run that cannot fit in memory.
        OSError: for a file that cannot be read.
    """
    recipe = find_method(method)
    if coords is None and not recipe.is_spatial and len(getattr(X, "shape", ())) == 2:
        coords = None if hasattr(X, "dims") else unconnected_coordinates(X.shape[0])
    count = _cluster_count(n_clusters, coords)
    given = {
        "windows": windows,
        "gamma": gamma,
        "n_anchors": n_anchors,
        "n_neighbors": n_neighbors,
        "alpha": alpha,
        "radius": radius,
        "spatial": spatial,
    }
    options, seed = resolve_options(method, given, count), _seed(random_state)
    source = open_source(X, coords, mask, nodata)
    needs = recipe.needs(options, int(source.scene.good_bands.sum()), count or 2)
    resources = Resources(n_threads, progress, max_memory, tile_size, client)
    with running(source, needs, resources) as run:
        job = start_job(run, count, seed)
        return finish(
            source, job, recipe.learn(job, options), {"method": method, **options}, resources
        )


def finish(
    source: Source, job: Job, learned: Learned, settings: Options, resources: Resources
) -> Result:
    """Label every pixel with what a method learned, and gather the result."""
    run, survey, front, labeller = job.run, job.survey, learned.front, learned.labeller
    n_clusters = learned.settings.get("n_clusters", labeller.n_cells)
    labelling = label_scene(run, survey, front, learned.own_rule or labeller)
    groups = learned.tree.cut(n_clusters) if learned.tree else np.arange(n_clusters)
    if (n_filled := np.count_nonzero(np.bincount(groups, labelling.sizes))) < n_clusters:
        warnings.warn(
            f"Only {n_filled} of the {n_clusters} clusters have pixels: "
            "the method cannot tell more apart in this scene. Ask for fewer.",
            stacklevel=3,
        )
    params = {
        **settings,
        **learned.settings,
        "n_clusters": n_clusters,
        "random_state": job.seed,
        "version": __version__,
    }
    drawn = job.sample if job.reserved is None else None  # `predict` reserves no pixels.
    state = ModelState(
        params=params,
        n_bands=source.scene.shape[2],
        bands=survey.selection.bands,
        wavelengths=source.scene.wavelengths,
        nodata=source.scene.nodata,
        front=front,
        labeller=labeller,
        ids=by_falling_size(groups, labelling.sizes),
        tree=learned.tree,
        cell_sizes=labelling.sizes if learned.tree else None,
        fingerprint=fingerprint(run, survey, drawn) if labeller.uses_position else None,
    )
    whole_graph = None
    if learned.graph is not None and run.plan.in_memory:
        tiles, graph = run.kept_features(front), learned.graph
        whole_graph = WholeGraph(
            source, tiles, graph, survey.origin, n_clusters, run.n_threads, learned.embedding
        )
    return Result._of(
        Model(state, source.scene._files),
        labelling,
        timings=run.monitor.timings,
        report=make_report(source, survey),
        evidence=learned.evidence,
        _source=source,
        _resources=resources,
        _graph_and_embedding=whole_graph,
    )


def _cluster_count(n_clusters: Any, coords: Any) -> int | None:
    if n_clusters is None:
        example = coords if isinstance(coords, int) else 12
        raise ValueError(f'n_clusters is needed: pass n_clusters={example}, or n_clusters="auto".')
    if isinstance(n_clusters, str) and n_clusters == "auto":
        return None
    return checks.whole_number("n_clusters", n_clusters, 1, checks.MAX_CLUSTERS)


def _seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(31)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    return checks.whole_number("random_state", random_state, 0, 2**64 - 1)
