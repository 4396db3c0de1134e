"""`sscag.score`."""

from __future__ import annotations

from typing import Any

from .._io.maps import load_map, load_truth
from .._stages.metrics import Score, score_rasters


def score(truth: Any, labels: Any) -> Score:
    """Score a map against ground truth, after matching clusters to classes one to one.

    Parameters
    ----------
    truth : array or path
        The class of each pixel. Zero, negative, NaN and masked values mean unlabelled, and
        those pixels are left out.
    labels : array or path
        Cluster ids shaped like `truth`, or a map written by `Result.save`. A labelled pixel at
        -1 counts as wrong, so dropping hard pixels cannot raise the accuracy. For NMI and ARI
        such pixels form one more group.
    """
    labels = load_map(labels)
    return score_rasters(load_truth(truth, labels.shape), labels)
