"""From opened scenes to their results: what `fit` and `fit_scenes` share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import __version__
from .._base.telling import warn
from .._methods import METHODS
from .._methods.job import Job, Learned, Options
from .._methods.model_state import ModelState, by_falling_size
from .._tiling.corrections import Corrections, Intake
from .._tiling.labelling import label_scenes
from .._tiling.sources import Source
from .arguments import Request
from .cautions import warn_of_assumptions, warn_of_values
from .model import Model
from .pipeline import Resources, WholeGraph, fingerprint, make_report, session_for
from .preparing import Preparation
from .result import Result


def fit_sources(sources: Sequence[Source], names: Sequence[str], request: Request) -> list[Result]:
    preparation = Preparation(sources, names, request.correcting)
    warn_of_assumptions(sources, names)
    recipe, leader = METHODS[request.method], preparation.leader
    needs = recipe.needs(
        request.options, int(leader.scene.good_bands.sum()), request.n_clusters or 2
    )
    with session_for(preparation.source(), needs, request.resources) as session:
        job = preparation.start(session, needs, request.n_clusters, request.seed)
        warn_of_values(job, names)
        learned = recipe.learn(job, request.options)
        settings = {"method": request.method, **request.options}
        parts = preparation.source().parts
        return finish(parts, job, learned, settings, request.resources, preparation.intake, leader)


def finish(
    sources: Sequence[Source],
    job: Job,
    learned: Learned,
    settings: Options,
    resources: Resources,
    intake: Intake | None = None,
    leader: Source | None = None,
) -> list[Result]:
    """Label every pixel with what a method learned, and gather a result for each scene."""
    run, survey, front, labeller = job.run.whole, job.survey, learned.front, learned.labeller
    scene, is_single = (leader or sources[0]).scene, len(sources) == 1
    n_clusters = learned.settings.get("n_clusters", labeller.n_cells)
    labellings = label_scenes(run, survey, front, (is_single and learned.own_rule) or labeller)
    sizes = np.sum([labelling.sizes for labelling in labellings], axis=0)
    groups = learned.tree.cut(n_clusters) if learned.tree else np.arange(n_clusters)
    wanted = job.n_clusters or n_clusters
    if (n_filled := np.count_nonzero(np.bincount(groups, sizes))) < wanted:
        warn(
            f"Only {n_filled} of the {wanted} clusters have pixels: "
            "the method cannot tell more apart in this scene. Ask for fewer."
        )
    params = {
        **settings,
        **learned.settings,
        **((intake and intake.corrections) or Corrections()).params,
        "n_clusters": n_clusters,
        "random_state": job.seed,
        "version": __version__,
    }
    drawn = job.sample if job.reserved is None else None  # `predict` reserves no pixels.
    state = ModelState(
        params=params,
        n_bands=scene.shape[2],
        bands=survey.selection.bands,
        wavelengths=scene.wavelengths,
        nodata=scene.nodata,
        front=front,
        labeller=labeller,
        ids=by_falling_size(groups, sizes),
        tree=learned.tree,
        cell_sizes=sizes if learned.tree else None,
        fingerprint=fingerprint(run, survey, drawn) if labeller.uses_position else None,
        intake=intake,
    )
    whole_graph = None
    if learned.graph is not None and run.plan.in_memory and is_single:
        tiles, graph = run.kept_features(front), learned.graph
        whole_graph = WholeGraph(
            sources[0], tiles, graph, survey.origin, n_clusters, run.n_threads, learned.embedding
        )
    model = Model(state, tuple(file for source in sources for file in source.scene._files))
    return [
        Result._of(
            model,
            labelling,
            timings=run.monitor.timings,
            report=make_report(source, survey, labelling),
            evidence=learned.evidence,
            _source=source,
            _resources=resources,
            _graph_and_embedding=whole_graph,
        )
        for source, labelling in zip(sources, labellings, strict=True)
    ]
