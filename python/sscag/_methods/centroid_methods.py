"""The baselines that need no graph: k-means, fuzzy c-means and FCM_S1."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._stages import kmeans as lloyd_kmeans
from .._stages.fuzzy import fuzzy_centres
from .._tiling.plan import Needs
from .job import Job, Learned, Options
from .labeller import Labeller
from .scaled_front import BandScale, ScaledFront

WHOLE_SCENE = 'this baseline needs the whole scene in memory. Use method="auto" in tiles.'
_RESTART_ROWS = 4_000
_MAX_STEPS = 300
_TOLERANCE = 1e-6


def kmeans(job: Job, options: Options) -> Learned:
    """The best of ten starts on a sample, then Lloyd's steps on every pixel until they settle."""
    assert job.n_clusters is not None
    front, n_threads = ScaledFront(BandScale.of(job.survey)), job.run.n_threads
    spectra = job.all_features(front).values
    with job.run.monitor.stage("k-means"):
        start = lloyd_kmeans.kmeans(
            spectra, job.n_clusters, job.rng(), n_threads, restart_rows=_RESTART_ROWS
        )
        centres, _ = lloyd_kmeans.lloyd(spectra, start, n_threads, _MAX_STEPS, _TOLERANCE)
    return Learned(front, Labeller(centres))


def fcm(job: Job, options: Options) -> Learned:
    front = ScaledFront(BandScale.of(job.survey))
    spectra = job.all_features(front).values
    return _fuzzy(job, front, spectra, np.zeros(len(spectra), np.float32))


def fcm_s1(job: Job, options: Options) -> Learned:
    """With y = (x + α·x̄) / (1 + α), the cost ‖x − v‖² + α‖x̄ − v‖² is, up to the factor 1 + α,
    ‖y − v‖² + ‖x − y‖² / α."""
    alpha = options["alpha"]
    front = ScaledFront(BandScale.of(job.survey), context="window mean", radius=1, alpha=alpha)
    blended = job.all_features(front).values
    shift = job.all_features(front.without_context(), keep=False).values - blended
    offsets = np.einsum("ij,ij->i", shift, shift) / np.float32(max(alpha, 1e-6))
    del shift
    return _fuzzy(job, front, blended, offsets)


def needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    smooths = "alpha" in options
    return Needs(
        halo=int(smooths),
        feature_bytes=4 * n_bands,
        work_bytes=4 * n_bands * (3 if smooths else 2) + 32,
        learning_bytes=24 * max(_RESTART_ROWS, 50 * n_clusters) * (n_bands + n_clusters + 50),
        whole_scene=WHOLE_SCENE,
    )


def _fuzzy(job: Job, front: ScaledFront, points: Array, offsets: Array) -> Learned:
    """A pixel's largest membership is that of its nearest centre."""
    assert job.n_clusters is not None
    with job.run.monitor.stage("fuzzy c-means"):
        centres = fuzzy_centres(points, offsets, job.n_clusters, job.rng(), job.run.n_threads)
    return Learned(front, Labeller(centres))
