"""Scores a map against a truth, after deciding how their classes correspond.

A map of classes is compared by name, or else by the user's numbers, so a class with the wrong name
counts as wrong. Clusters have no meaning yet, and are matched to the true classes instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.errors import AnswerWarning, AssessmentWarning, warn
from .._base.legend import Legend
from .._base.rasters import DerivedRaster
from .._base.types import Array, Raster
from .._io.maps import CLASSES, CLUSTERS, FOREIGN, USER_VALUES, StoredMap
from .._io.stored_legend import StoredLegend
from .._io.truth import ClassEntry, Truth
from .class_matching import has_names, list_titles, pair_by_number, pair_classes
from .metrics import Score, best_matching, contingency_table, score_table


def as_stored_map(labels: Raster, legend: Legend) -> StoredMap:
    """Describe the ids of a result as a saved map would describe them."""
    kind = USER_VALUES if legend.has_user_values else CLASSES if legend.is_named else CLUSTERS
    names = dict(zip(legend.classes.tolist(), legend.names, strict=True))
    values = np.append(legend.classes, -1)
    return StoredMap(
        values=DerivedRaster(values.take, (labels,), values.dtype),
        ids=labels,
        kind=kind,
        classes=legend.classes,
        legend=StoredLegend(names),
    )


def score_map(truth: Truth, stored: StoredMap, match: bool | None = None) -> Score:
    """Score a map against a truth that lies on the same pixels.

    `match` is True to match the classes as if they were clusters, False never to do so, and None to
    decide from the kind of map.
    """
    warn_of_unused_truth(truth)
    codes, ids, table = contingency_table(truth, stored.ids)
    true_classes, table = _merge_namesakes([truth.entry(code) for code in codes.tolist()], table)
    # Classes of the legend that lie on no labelled pixel still tell what kind of map this is.
    n_listed = 0 if stored.classes is None else len(stored.classes)
    class_ids = sorted({*range(n_listed), *ids[ids >= 0].tolist()})
    map_classes = [class_entry(stored, stored.value_of(class_id)) for class_id in class_ids]
    values = [entry.value for entry in true_classes]

    def scored(basis: str, rows: dict[int, int]) -> Score:
        names = {entry.value: entry.title for entry in true_classes}
        for class_id, entry in zip(class_ids, map_classes, strict=True):
            if basis == "number" and class_id in rows and not true_classes[rows[class_id]].name:
                names[values[rows[class_id]]] = entry.title
        return replace(score_table(table, values, ids, rows), compared_by=basis, names=names)

    def rows_of(partners: Sequence[int | None]) -> dict[int, int]:
        return {class_ids[i]: row for row, i in enumerate(partners) if i is not None}

    if match or (match is None and stored.kind == CLUSTERS):
        return scored("matching", best_matching(table, ids))
    are_both_named = has_names(map_classes) and has_names(true_classes)
    if match is None and not are_both_named and stored.kind != USER_VALUES:
        matched = scored("matching", best_matching(table, ids))
        numbered = scored("number", rows_of(pair_by_number(map_classes, true_classes)))
        return _matched_or_numbered(stored.kind, map_classes, matched, numbered)

    basis, partners = pair_classes(map_classes, true_classes)
    if all(partner is None for partner in partners):
        if not are_both_named and not any(entry.has_user_value for entry in true_classes):
            raise ValueError(
                f"The map has only numbers ({list_titles(map_classes)}) and the truth only names "
                f"({list_titles(true_classes)}). Choose the truth's numbers with field= (--field), "
                "or pass match=True (--match)."
            )
        warn(
            f"The map's classes ({list_titles(map_classes)}) and the truth's "
            f"({list_titles(true_classes)}) have no {basis} in common, so every pixel is wrong. "
            "Rename them, or pass match=True (--match).",
            AssessmentWarning,
        )
    return scored(basis, rows_of(partners))


def class_entry(stored: StoredMap, value: int) -> ClassEntry:
    """Describe the class that a map stores as `value`."""
    name = stored.legend.names.get(value)
    has_user_value = stored.kind in (USER_VALUES, FOREIGN)
    return ClassEntry(value, None if name == str(value) else name, has_user_value)


def warn_of_unused_truth(truth: Truth) -> None:
    """Warn of the points and polygons that could not be laid on the map."""
    if truth.n_outside:
        warn(
            f"{truth.n_outside:,} of the truth's points or polygons lie outside the map, and were "
            "left out.",
            AnswerWarning,
        )
    if truth.n_conflicting:
        warn(
            f"The truth gives conflicting classes to {truth.n_conflicting:,} of the map's pixels, "
            "which were left out.",
            AnswerWarning,
        )


def _merge_namesakes(classes: list[ClassEntry], table: Array) -> tuple[list[ClassEntry], Array]:
    """Join the rows of true classes that have one name, under the lowest of their values."""
    row_of: dict[str | int, int] = {}
    rows = [row_of.setdefault(entry.name or entry.value, len(row_of)) for entry in classes]
    merged = np.zeros((len(row_of), table.shape[1]), np.int64)
    np.add.at(merged, rows, table)
    return [classes[first] for first in np.unique(rows, return_index=True)[1]], merged


def _matched_or_numbered(
    kind: str, map_classes: list[ClassEntry], matched: Score, numbered: Score
) -> Score:
    """Choose a score for a map whose numbers may not be the truth's, and warn if it matters."""
    if kind == CLASSES:
        if matched.oa > numbered.oa:
            warn(
                "The truth has numbers but no names, and sscag numbered this map's classes itself, "
                "so they were matched to the truth's like clusters. A wrongly named class would go "
                "unnoticed. Give the map your numbers with a legend, or use a truth with names.",
                AssessmentWarning,
            )
        return matched
    # Another program's raster does not say whether it holds clusters or classes. Clusters are
    # counted from 0 or 1, and their numbers agree with the truth's only by chance.
    values = [entry.value for entry in map_classes]
    if not numbered.matching:
        return matched
    has_codes = values[-1] > 2 * len(values) or len(numbered.matching) == len(values) < values[-1]
    agrees = numbered.kappa > matched.kappa / 2
    chosen = numbered if has_codes or agrees else matched
    if matched.oa > numbered.oa and chosen is numbered:
        warn(
            f"The map's classes were compared with the truth's by number (OA {numbered.oa:.4f}). "
            f"If they are clusters, pass match=True (--match), which gives {matched.oa:.4f}.",
            AssessmentWarning,
        )
    elif matched.oa > numbered.oa and len(numbered.matching) == len(values):
        warn(
            f"The map's values were taken for clusters and matched to the truth's classes (OA "
            f"{matched.oa:.4f}). If they are the truth's numbers, pass match=False (--no-match), "
            f"which gives {numbered.oa:.4f}.",
            AssessmentWarning,
        )
    return chosen
