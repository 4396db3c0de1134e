"""Agreement between a cluster map and ground truth."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.rasters import strips
from .._base.types import Array, Raster

MAX_TABLE_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Score:
    """How well a map agrees with the truth on the labelled pixels."""

    oa: float
    """Overall accuracy: the share of pixels whose cluster is matched to their class."""
    aa: float
    """Average accuracy: the mean of `per_class`."""
    kappa: float
    """Cohen's kappa of the matched map."""
    nmi: float
    """Mutual information over the arithmetic mean of the two entropies."""
    ari: float
    """Adjusted Rand index."""
    purity: float
    """Accuracy when each cluster takes its most common class, so that classes may repeat."""
    per_class: dict[int, float] = field(repr=False)
    """The accuracy of each class, by its value in the truth, in rising order."""
    matching: dict[int, int] = field(repr=False)
    """The class of each matched cluster id."""
    confusion: Array = field(repr=False)
    """Pixel counts. Row i is the i-th class and column i is the cluster matched to it.

    Unmatched clusters follow by rising id, and then the unclassified pixels if there are any.
    """
    n_labelled: int
    """Pixels scored."""
    n_unclassified: int
    """Those of them that the map leaves at -1."""
    f1: float = math.nan
    """The mean over the classes of F1 under the same match, so a lost small class counts."""


def score_rasters(truth: Raster, labels: Raster) -> Score:
    """The figures for two rasters of one shape."""
    # Slow to import, and the command loads this module whether or not it scores.
    from scipy.optimize import linear_sum_assignment

    classes, clusters, table = _contingency(truth, labels)
    class_sizes, total = table.sum(axis=1), int(table.sum())
    classified = table[:, clusters >= 0]
    ids = clusters[clusters >= 0]
    # The second term sums to less than one pixel. It settles ties in favour of AA, so that the
    # figures do not depend on how the clusters are numbered.
    gain = classified + classified / class_sizes[:, None] / (len(classes) + 1)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    matched = np.zeros((len(classes), len(classes)), np.int64)
    matched[:, rows] = classified[:, columns]

    correct = np.diag(matched)
    oa = correct.sum() / total
    chance = (class_sizes / total) @ (matched.sum(axis=0) / total)
    per_class = correct / class_sizes
    return Score(
        oa=float(oa),
        aa=float(per_class.mean()),
        kappa=float((oa - chance) / (1 - chance)) if chance < 1 else 1.0,
        nmi=_normalised_mutual_information(table),
        ari=_adjusted_rand_index(table),
        purity=float(classified.max(axis=0, initial=0).sum() / total),
        per_class=dict(zip(classes.tolist(), per_class.tolist(), strict=True)),
        matching=dict(sorted(zip(ids[columns].tolist(), classes[rows].tolist(), strict=True))),
        confusion=np.hstack(
            [matched, np.delete(classified, columns, axis=1), table[:, clusters < 0]]
        ),
        f1=float(np.mean(2 * correct / (class_sizes + matched.sum(axis=0)))),
        n_labelled=total,
        n_unclassified=total - int(classified.sum()),
    )


def whole_numbers(values: Any, name: str, absent: int) -> Array:
    """`values` as int64, with `absent` in place of masked, NaN and negative ones."""
    values = np.asanyarray(values)
    data = np.asarray(values)
    if data.dtype.kind not in "biuf":
        raise ValueError(f"The {name} must hold whole numbers, not values of type {data.dtype}.")
    present = ~np.ma.getmaskarray(values) & (data >= 0)
    data = np.where(present, data, np.zeros((), data.dtype))
    if data.dtype.kind == "f":
        wrong = (data != np.floor(data)) | (data > np.float64(2**53))
        if wrong.any():
            raise ValueError(f"The {name} must hold whole numbers, but holds {data[wrong][0]}.")
    return np.where(present, data.astype(np.int64), absent)


def _contingency(truth: Raster, labels: Raster) -> tuple[Array, Array, Array]:
    """The classes, the cluster ids and the counts of their pairs, strip by strip."""
    counts: Counter[tuple[int, int]] = Counter()
    seen_classes: set[int] = set()
    seen_ids: set[int] = set()
    for start, rows_of_map in strips(labels):
        found = whole_numbers(rows_of_map, "map", -1)
        strip = whole_numbers(truth[start : start + len(found)], "truth", 0)
        classes, class_index = np.unique(strip[strip > 0], return_inverse=True)
        ids, id_index = np.unique(found[strip > 0], return_inverse=True)
        seen_classes.update(classes.tolist())
        seen_ids.update(ids.tolist())
        if len(seen_classes) * max(len(seen_classes), len(seen_ids)) > MAX_TABLE_CELLS:
            raise ValueError(
                f"The truth has at least {len(seen_classes):,} classes and the map "
                f"{len(seen_ids):,} clusters, too many to match. Is one of them an image?"
            )
        pairs, n = np.unique(class_index * len(ids) + id_index, return_counts=True)
        rows, columns = np.divmod(pairs, max(1, len(ids)))
        keys = zip(classes[rows].tolist(), ids[columns].tolist(), strict=True)
        counts.update(dict(zip(keys, n.tolist(), strict=True)))
    if not counts:
        raise ValueError("The truth has no labelled pixel. Classes count from 1; 0 is unlabelled.")
    seen = np.array(list(counts))
    classes, rows = np.unique(seen[:, 0], return_inverse=True)
    ids, columns = np.unique(seen[:, 1], return_inverse=True)
    table = np.zeros((len(classes), len(ids)), np.int64)
    table[rows, columns] = list(counts.values())
    return classes, ids, table


def _entropy(counts: Array) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log(shares)).sum())


def _normalised_mutual_information(table: Array) -> float:
    entropies = _entropy(table.sum(axis=0)) + _entropy(table.sum(axis=1))
    if entropies == 0:
        return 1.0
    return min(1.0, max(0.0, 2 * (entropies - _entropy(table)) / entropies))


def _adjusted_rand_index(table: Array) -> float:
    # Python integers, because products of pair counts overflow int64 on ordinary scenes.
    def pairs(counts: Array) -> int:
        return sum(math.comb(n, 2) for n in counts[counts > 1].tolist())

    both, in_class, in_cluster = pairs(table), pairs(table.sum(axis=1)), pairs(table.sum(axis=0))
    every = math.comb(int(table.sum()), 2)
    spread = every * (in_class + in_cluster) - 2 * in_class * in_cluster
    return 2 * (every * both - in_class * in_cluster) / spread if spread else 1.0
