"""Looks up the map and the strata at the reference points, and counts what cannot be used."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._algorithms.class_matching import has_names, list_titles, pair_classes
from .._algorithms.metrics import distinct
from .._base import checks
from .._base.rasters import strips
from .._base.types import Array
from .._io.truth import ClassEntry, Truth
from .class_map import ClassMap
from .estimators import SampleTable

MAX_POINTS = 250_000
"""The largest sample that is drawn or recognised. A larger reference is only counted."""


@dataclass(frozen=True, eq=False)
class ReferenceSample:
    """The reference data as they fall on a map."""

    table: SampleTable
    extra_classes: list[ClassEntry]
    """The reference's classes that the map lacks. They are numbered after the map's classes."""
    compared_by: str
    """"name" or "number"."""
    positions: Array
    """The row-major positions of the points in any stratum, or none if past `MAX_POINTS`."""
    strata: Array
    """The stratum at each of `positions`."""
    is_blank: Array
    """Whether each of `positions` has no reference class."""
    n_unclassified: int
    """The points on pixels that have no class in the map."""
    n_training: int
    """The points on pixels that taught the map."""
    n_unsampled_pixels: int
    """The pixels that have a class in the map but lie in no stratum."""


def collect_sample(truth: Truth, mapped: ClassMap, strata: ClassMap) -> ReferenceSample:
    """Go once through a map, its strata and the reference, which all have one grid.

    Raises
    ------
    ValueError
        If no point can be used, or the map and the reference have no class in common.
    """
    # Counts, areas and squared areas, for each stratum, class of the map and code of the reference.
    sums: dict[tuple[int, int, int], Array] = {}
    points = [np.empty((3, 0), np.int64)]
    n_points = n_unclassified = n_training = n_unsampled_pixels = 0
    width = mapped.shape[1]
    for top, strip in strips(mapped.labels):
        rows, start = slice(top, top + len(strip)), top * width
        ids, codes = strip.ravel(), truth[rows].ravel()
        stratum_ids = ids if strata is mapped else strata.labels[rows].ravel()
        is_answered = codes > 0
        n_unsampled_pixels += int(np.count_nonzero((ids >= 0) & (stratum_ids < 0)))
        n_unclassified += int(np.count_nonzero(is_answered & ((ids < 0) | (stratum_ids < 0))))
        used = np.flatnonzero(is_answered & (stratum_ids >= 0))
        taught = _within(mapped.training, start, len(ids))
        n_training += int(np.count_nonzero(is_answered[taught] & (ids[taught] >= 0)))

        n_points += len(used)
        if n_points <= MAX_POINTS:
            blanks = _within(truth.blanks, start, len(ids))
            both = np.append(used, blanks[stratum_ids[blanks] >= 0])
            points.append(np.array([both + start, stratum_ids[both], ~is_answered[both]]))
        areas = np.ones(len(used))
        if mapped.pixel_areas is not None and len(used):
            areas = mapped.pixel_areas.at(top, len(strip), used)
        _add_points(sums, stratum_ids[used], ids[used], codes[used], areas)

    if not any(class_id >= 0 for _, class_id, _ in sums):
        raise ValueError(_why_no_points(truth, n_unclassified))
    keys, totals = np.array(list(sums)).T, np.array(list(sums.values())).T
    table = SampleTable(keys[0], keys[1], keys[2], totals[0].astype(np.int64), *totals[1:])
    compared_by, reference, extra_classes = _class_indices(truth, mapped, table.reference)
    if n_points > MAX_POINTS:
        del points[1:]  # The first item is empty.
    positions, stratum_of_point, is_blank = np.hstack(points)
    table = replace(table, reference=reference)
    if compared_by == "number" and extra_classes:
        _refuse_other_numbers(table, mapped)
    return ReferenceSample(
        table=table,
        extra_classes=extra_classes,
        compared_by=compared_by,
        positions=positions,
        strata=stratum_of_point,
        is_blank=is_blank > 0,
        n_unclassified=n_unclassified,
        n_training=n_training,
        n_unsampled_pixels=n_unsampled_pixels,
    )


def _within(positions: Array, start: int, length: int) -> Array:
    """Pick the increasing positions that fall in a strip, counted from the strip's start."""
    first, last = np.searchsorted(positions, [start, start + length])
    return np.asarray(positions[first:last] - start)


def _add_points(
    sums: dict[tuple[int, int, int], Array], strata: Array, ids: Array, codes: Array, areas: Array
) -> None:
    found = [distinct(column) for column in (strata, ids, codes)]
    if len(found[2][0]) > checks.MAX_CLUSTERS:
        raise _too_many_classes()
    shape = [max(1, len(values)) for values, _ in found]
    cells, cell_of_point = distinct(np.ravel_multi_index([index for _, index in found], shape))
    indices = np.unravel_index(cells, shape)
    keys = np.array([values[index] for (values, _), index in zip(found, indices, strict=True)]).T
    totals = np.array([np.bincount(cell_of_point, each) for each in (None, areas, areas**2)]).T
    for key, total in zip(map(tuple, keys.tolist()), totals, strict=True):
        sums[key] = sums.get(key, 0) + total


def _class_indices(
    truth: Truth, mapped: ClassMap, codes: Array
) -> tuple[str, Array, list[ClassEntry]]:
    """Turn the reference's codes into class indices. Classes that the map lacks come last."""
    distinct_codes, index = distinct(codes)
    if len(distinct_codes) > checks.MAX_CLUSTERS:
        raise _too_many_classes()
    entries = [mapped.with_user_name(truth.entry(code)) for code in distinct_codes.tolist()]
    compared_by, partners = pair_classes(mapped.classes, entries)
    if all(partner is None for partner in partners):
        remedy = (
            "Name the clusters or teach classes first, or use score, which matches clusters."
            if mapped.is_clusters
            else "Choose the reference's field with field= (--field), or name the map's values "
            "with legend= (--legend)."
        )
        raise ValueError(
            f"The map's classes ({list_titles(mapped.classes)}) and the reference's "
            f"({list_titles(entries)}) have none in common. {remedy}"
        )
    extra = {e.title: e for e, partner in zip(entries, partners, strict=True) if partner is None}
    extra_index = {title: len(mapped.classes) + i for i, title in enumerate(extra)}
    indices = [
        extra_index[entry.title] if partner is None else partner
        for entry, partner in zip(entries, partners, strict=True)
    ]
    return compared_by, np.array(indices)[index], list(extra.values())


def _refuse_other_numbers(table: SampleTable, mapped: ClassMap) -> None:
    """Raise if sscag numbered the map's classes, and the reference plainly numbers them otherwise.

    That is so if the map would be more than twice as accurate with its classes renumbered.
    """
    if not has_names(mapped.classes) or mapped.classes[0].has_user_value:
        return
    most_common = np.zeros(len(mapped.classes) + 1, np.int64)
    np.maximum.at(most_common, table.mapped, table.counts)
    if 2 * table.counts[table.mapped == table.reference].sum() < most_common[:-1].sum():
        raise ValueError(
            "The reference has only numbers, and they are not those that sscag gave this map's "
            f"classes ({mapped.list_values()}). Say what the numbers mean with legend= (--legend), "
            "or teach the map with your numbers (--value-field)."
        )


def _too_many_classes() -> ValueError:
    return ValueError(
        f"The reference has more than {checks.MAX_CLUSTERS:,} classes. Check that they are "
        "classes and not ids or measurements, and choose their field with field= (--field)."
    )


def _why_no_points(truth: Truth, n_unclassified: int) -> str:
    if truth.n_outside or n_unclassified:
        return (
            f"No reference point can be used: {truth.n_outside:,} lie outside the map, and "
            f"{n_unclassified:,} on pixels with no class. Check their coordinates and their CRS."
        )
    return (
        "The reference gives no point a class. Fill in its field 'class', or name the field that "
        "holds the classes with field= (--field)."
    )
