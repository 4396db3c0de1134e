"""`sscag.score`."""

from __future__ import annotations

from typing import Any

from .._algorithms.metrics import Score, score_rasters
from .._io.maps import load_map, load_truth, place_of
from .result import Result


def score(truth: Any, labels: Any) -> Score:
    """Score a map against ground truth, after matching clusters to classes one to one.

    Parameters
    ----------
    truth : array, DataArray or path
        The class of each pixel. Zero, negative, NaN and masked values mean unlabelled, and
        those pixels are left out. If it and the map have a place, it may be on any grid and in
        any CRS: each pixel of the map takes the class at its centre.
    labels : Result, array, DataArray or path
        Cluster ids, or a map written by `Result.save`. A labelled pixel at -1 counts as wrong,
        so dropping hard pixels cannot raise the accuracy. For NMI and ARI such pixels form one
        more group.
    """
    if isinstance(labels, Result):
        scene, labels = labels.cluster_map.scene, labels.cluster_map.labels
    else:
        labels = load_map(labels)
        scene = place_of(labels)
    return score_rasters(load_truth(truth, labels.shape, scene=scene), labels)
