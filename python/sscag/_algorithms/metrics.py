"""Measures of agreement between a map and ground truth, from their contingency table.

Clusters are matched to classes by the Hungarian algorithm. The measures are overall and average
accuracy, F1, Cohen's kappa, normalised mutual information, the adjusted Rand index and purity.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.rasters import strips
from .._base.types import Array, Raster

MAX_TABLE_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Score:
    """How well a map agrees with the truth on the labelled pixels. `sscag.score` makes one.

    Attributes
    ----------
    oa : float
        Overall accuracy: the share of the pixels whose class in the map is their true class.
    aa : float
        Average accuracy: the mean of `per_class`.
    kappa : float
        Cohen's kappa.
    nmi : float
        Mutual information over the arithmetic mean of the two entropies.
    ari : float
        The adjusted Rand index.
    purity : float
        The accuracy when each cluster takes its most common class, so that classes may repeat.
    per_class : dict
        The accuracy of each true class, by its value in the truth, in rising order. A class that
        the truth only names is given a value, which `names` explains.
    matching : dict
        The value of the true class for each id of the map that has one.
    confusion : ndarray
        Pixel counts. Row i is the i-th true class, and column i is its class or cluster in the map.
        The map's other ids follow in rising order, and then any unclassified pixels.
    n_labelled : int
        The pixels that were scored.
    n_unclassified : int
        How many of those have no class in the map.
    f1 : float
        The mean of the true classes' F1, in which a small class counts as much as a large one.
    compared_by : str
        How the map's classes were paired with the truth's: "name", "number", or "matching", which
        is the one-to-one pairing that makes the most pixels right.
    names : dict
        The name of each true class, by its value. It is the value as text where there is no name.
    """

    oa: float
    aa: float
    kappa: float
    nmi: float
    ari: float
    purity: float
    per_class: dict[int, float] = field(repr=False)
    matching: dict[int, int] = field(repr=False)
    confusion: Array = field(repr=False)
    n_labelled: int
    n_unclassified: int
    f1: float = math.nan
    compared_by: str = "matching"
    names: dict[int, str] = field(default_factory=dict, repr=False)


def contingency_table(truth: Raster, labels: Raster) -> tuple[Array, Array, Array]:
    """Count each pair of a true class and a map's id, strip by strip.

    Parameters
    ----------
    truth : raster of int
        A code above 0 for each labelled pixel.
    labels : raster of int
        The ids in the same shape, with -1 for no class.

    Returns
    -------
    codes, ids : ndarray
        The codes and the ids that occur on labelled pixels, in rising order.
    table : ndarray of shape (len(codes), len(ids))
        The counts.
    """
    counts: Counter[tuple[int, int]] = Counter()
    seen_codes: set[int] = set()
    seen_ids: set[int] = set()
    for start, ids_in_strip in strips(labels):
        codes_in_strip = truth[start : start + len(ids_in_strip)]
        is_labelled = codes_in_strip > 0
        codes, code_index = distinct(codes_in_strip[is_labelled])
        ids, id_index = distinct(ids_in_strip[is_labelled])
        seen_codes.update(codes.tolist())
        seen_ids.update(ids.tolist())
        if len(seen_codes) * max(len(seen_codes), len(seen_ids)) > MAX_TABLE_CELLS:
            raise ValueError(
                f"The truth has at least {len(seen_codes):,} classes and the map "
                f"{len(seen_ids):,} clusters, too many to match. Is one of them an image?"
            )
        pairs, pair_index = distinct(code_index * len(ids) + id_index)
        rows, columns = np.divmod(pairs, max(1, len(ids)))
        keys = zip(codes[rows].tolist(), ids[columns].tolist(), strict=True)
        counts.update(dict(zip(keys, np.bincount(pair_index).tolist(), strict=True)))
    if not counts:
        raise ValueError(
            "The truth has no labelled pixel on the map. In a raster, classes count from 1 and 0 "
            "is unlabelled."
        )
    seen = np.array(list(counts))
    codes, rows = np.unique(seen[:, 0], return_inverse=True)
    ids, columns = np.unique(seen[:, 1], return_inverse=True)
    table = np.zeros((len(codes), len(ids)), np.int64)
    table[rows, columns] = list(counts.values())
    return codes, ids, table


def distinct(values: Array) -> tuple[Array, Array]:
    """Give the distinct values of a flat array of integers, and each element's index among them.

    It equals `np.unique(values, return_inverse=True)`, but counts where it can and does not sort.
    """
    low, high = (int(values.min()), int(values.max())) if len(values) else (0, -1)
    if not 0 <= high - low <= max(len(values), 1 << 16):
        found, index = np.unique(values, return_inverse=True)
        return found, index
    offsets = values.astype(np.intp, copy=False) - low
    occurs = np.bincount(offsets) > 0
    return np.flatnonzero(occurs) + low, (np.cumsum(occurs) - 1)[offsets]


def best_matching(table: Array, ids: Array) -> dict[int, int]:
    """Match clusters to classes one to one, and give the row of `table` for each matched id."""
    # This import is slow, and the command loads this module whether or not it scores.
    from scipy.optimize import linear_sum_assignment

    classified = table[:, ids >= 0]
    # The second term sums to less than one pixel. It settles ties in favour of AA, so that the
    # figures do not depend on how the clusters are numbered.
    gain = classified + classified / table.sum(axis=1)[:, None] / (len(table) + 1)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    return dict(zip(ids[ids >= 0][columns].tolist(), rows.tolist(), strict=True))


def score_table(table: Array, values: Sequence[int], ids: Array, rows: Mapping[int, int]) -> Score:
    """Compute every measure from a contingency table.

    Parameters
    ----------
    table : ndarray of shape (len(values), len(ids))
        The pixel counts.
    values : sequence of int
        The value of each true class.
    ids : ndarray
        The map's id of each column, in rising order, where -1 is no class.
    rows : mapping
        The row that is right for each id that has one.
    """
    class_sizes, total = table.sum(axis=1), int(table.sum())
    matched = np.zeros((len(values), len(values)), np.int64)
    for column, class_id in enumerate(ids.tolist()):
        if class_id in rows:
            matched[:, rows[class_id]] += table[:, column]
    unmatched = table[:, (ids >= 0) & ~np.isin(ids, list(rows))]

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
        purity=float(table[:, ids >= 0].max(axis=0, initial=0).sum() / total),
        per_class=dict(zip(values, per_class.tolist(), strict=True)),
        matching={class_id: values[rows[class_id]] for class_id in sorted(rows)},
        confusion=np.hstack([matched, unmatched, table[:, ids < 0]]),
        f1=float(np.mean(2 * correct / (class_sizes + matched.sum(axis=0)))),
        n_labelled=total,
        n_unclassified=int(table[:, ids < 0].sum()),
    )


def _entropy(counts: Array) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log(shares)).sum())


def _normalised_mutual_information(table: Array) -> float:
    entropies = _entropy(table.sum(axis=0)) + _entropy(table.sum(axis=1))
    if entropies == 0:
        return 1.0
    return min(1.0, max(0.0, 2 * (entropies - _entropy(table)) / entropies))


def _adjusted_rand_index(table: Array) -> float:
    # These are Python integers, because products of pair counts overflow int64 on ordinary scenes.
    def pairs(counts: Array) -> int:
        return sum(math.comb(n, 2) for n in counts[counts > 1].tolist())

    both, in_class, in_cluster = pairs(table), pairs(table.sum(axis=1)), pairs(table.sum(axis=0))
    every = math.comb(int(table.sum()), 2)
    spread = every * (in_class + in_cluster) - 2 * in_class * in_cluster
    return 2 * (every * both - in_class * in_cluster) / spread if spread else 1.0
