"""Scores a map against a truth, after deciding how their classes correspond.

A map of classes is compared by name, or else by the user's numbers, so a class with the wrong name
counts as wrong. Clusters have no meaning yet, and are matched to the true classes instead.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import AnswerWarning, AssessmentWarning, warn
from .._base.legend import Legend
from .._base.rasters import DerivedRaster
from .._base.types import Array, Raster
from .._io.answers.raster_answers import warn_of_undeclared_nodata
from .._io.maps import CLASSES, CLUSTERS, FOREIGN, USER_VALUES, StoredMap
from .._io.stored_legend import StoredLegend
from .._io.truth import ClassEntry, Truth
from .class_matching import (
    has_names,
    list_titles,
    pair_by_number,
    pair_classes,
    unscored_zero_notes,
)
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


@dataclass(frozen=True, eq=False)
class _Counts:
    """The contingency table of a truth and a map, with the classes of both."""

    table: Array
    """The pixels of each true class (row) that have each of `ids` (column)."""
    ids: Array
    true_classes: list[ClassEntry]
    map_classes: dict[int, ClassEntry]
    """The class of each id, including those of the legend that lie on no labelled pixel."""

    def with_rows_merged(self, keys: Sequence[Hashable]) -> _Counts:
        """Join the true classes that have the same key, under the first of them."""
        row_of: dict[Hashable, int] = {}
        rows = [row_of.setdefault(key, len(row_of)) for key in keys]
        merged = np.zeros((len(row_of), self.table.shape[1]), np.int64)
        np.add.at(merged, rows, self.table)
        firsts = np.unique(rows, return_index=True)[1]
        return replace(self, table=merged, true_classes=[self.true_classes[i] for i in firsts])

    def matched(self) -> Score:
        """Score the map after pairing its classes so that the most pixels are right."""
        return self._score("matching", best_matching(self.table, self.ids))

    def paired(self, basis: str, partners: Sequence[int | None]) -> Score:
        """Score the map, given each true class's index among the map's classes, or None."""
        # Several spellings in the truth may mean one class, and so may several values in the map.
        entries = list(self.map_classes.values())
        titles = [None if i is None else entries[i].title for i in partners]
        keys = [title or row for row, title in enumerate(titles)]
        row_of = {key: row for row, key in enumerate(dict.fromkeys(keys))}
        rows = {i: row_of[e.title] for i, e in self.map_classes.items() if e.title in row_of}
        return self.with_rows_merged(keys)._score(basis, rows)

    def _score(self, basis: str, rows: dict[int, int]) -> Score:
        names = {entry.value: entry.title for entry in self.true_classes}
        for class_id, row in rows.items():
            if basis == "number" and not self.true_classes[row].name:
                names[self.true_classes[row].value] = self.map_classes[class_id].title
        values = [entry.value for entry in self.true_classes]
        score = score_table(self.table, values, self.ids, rows)
        return replace(score, compared_by=basis, names=names)


def score_map(truth: Truth, stored: StoredMap, match: bool | None = None) -> Score:
    """Score a map against a truth that lies on the same pixels.

    `match` is True to match the classes as if they were clusters, False never to do so, and None to
    decide from the kind of map.
    """
    warn_of_unused_truth(truth)
    counts = _count(truth, stored)
    if truth.form == "raster":
        sizes = zip(counts.true_classes, counts.table.sum(axis=1).tolist(), strict=True)
        unnamed = {entry.value: size for entry, size in sizes if not entry.name}
        warn_of_undeclared_nodata(unnamed, int(counts.table.sum()), "the truth")
    if match or (match is None and stored.kind == CLUSTERS):
        return counts.matched()

    map_classes, true_classes = list(counts.map_classes.values()), counts.true_classes
    are_both_named = has_names(map_classes) and has_names(true_classes)
    has_user_numbers = stored.kind != FOREIGN and all(e.has_user_number for e in map_classes)
    # A map whose classes are named "311" and so on can still be matched to a truth with words.
    has_user_numbers &= stored.kind == USER_VALUES or not has_names(true_classes)
    if match is None and not are_both_named and not has_user_numbers:
        numbered = counts.paired("number", pair_by_number(map_classes, true_classes))
        return _matched_or_numbered(stored.kind, map_classes, counts.matched(), numbered)

    basis, partners = pair_classes(map_classes, true_classes)
    if all(partner is None for partner in partners):
        _report_nothing_in_common(map_classes, true_classes, basis)
    elif basis == "name":
        _warn_of_unpaired_names(map_classes, true_classes, partners)
    else:
        for note in unscored_zero_notes(map_classes, truth):
            warn(note, AnswerWarning)
    return counts.paired(basis, partners)


def class_entry(stored: StoredMap, value: int) -> ClassEntry:
    """Describe the class that a map stores as `value`."""
    name = stored.legend.names.get(value)
    if name == str(value):
        return ClassEntry(value, None, True)
    return ClassEntry(value, name, stored.kind in (USER_VALUES, FOREIGN))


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


def _count(truth: Truth, stored: StoredMap) -> _Counts:
    codes, ids, table = contingency_table(truth, stored.ids)
    n_listed = 0 if stored.classes is None else len(stored.classes)
    class_ids = sorted({*range(n_listed), *ids[ids >= 0].tolist()})
    map_classes = {i: class_entry(stored, stored.value_of(i)) for i in class_ids}
    true_classes = [truth.entry(code) for code in codes.tolist()]
    counts = _Counts(table, ids, true_classes, map_classes)
    return counts.with_rows_merged([entry.name or entry.value for entry in true_classes])


def _report_nothing_in_common(
    map_classes: list[ClassEntry], true_classes: list[ClassEntry], basis: str
) -> None:
    """Raise if the two legends cannot be compared at all, and otherwise warn."""
    are_both_named = has_names(map_classes) and has_names(true_classes)
    if not are_both_named and not any(entry.has_user_number for entry in true_classes):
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


def _warn_of_unpaired_names(
    map_classes: list[ClassEntry], true_classes: list[ClassEntry], partners: Sequence[int | None]
) -> None:
    """Warn if each side has a name that the other lacks, since the two may be one class."""
    paired = {map_classes[i].title for i in partners if i is not None}
    only_mapped = [e for e in map_classes if e.title not in paired and has_names([e])]
    only_true = [e for e, i in zip(true_classes, partners, strict=True) if i is None]
    if only_mapped and only_true:
        warn(
            f"Only the truth has {list_titles(only_true)}, whose pixels all count as wrong, and "
            f"only the map has {list_titles(only_mapped)}. Check for two spellings of one class.",
            AnswerWarning,
        )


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
