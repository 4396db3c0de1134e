"""Post-classification change detection: the from-to table of two maps, and a map of its pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._algorithms.class_matching import ARROW, has_names, list_titles, pair_classes
from .._base import checks
from .._base.errors import AnswerWarning, AssumptionWarning, warn
from .._base.legend import Legend
from .._base.rasters import STRIP_VALUES, DerivedRaster, strips
from .._base.types import Array, Raster
from .._io.answers.coordinates import pixels_at
from .._io.answers.entries import are_inside
from .._io.class_raster import CachedRaster
from .._io.resampling import WARPING_BYTES, Resampled, Scaled
from .._io.truth import ClassEntry
from .._io.warp import apply, earth_crs, locate
from .._output.cluster_map import ClusterMap
from .._output.colors import distinct_color, palette
from .._tiling.temp_files import TempFileArray, check_temp_space
from .class_map import ClassMap, check_map_memory

_MOST_BYTES_IN_MEMORY = 8 << 20
"""A larger map of change is kept in a temporary file."""

# Between grids that are turned against each other, whole rows of one map would cross much of the
# other. Windows of this shape each meet only a small part of it.
_WARPED_WINDOW = 64, 2048
_MOST_SHADED_PAIRS = 100


@dataclass(frozen=True, eq=False)
class CrossTabulation:
    """The from-to counts of two maps on one grid."""

    class_names: list[str]
    """The classes of the first map, and then any that only the second map has."""
    class_colors: Array
    compared_by: str
    matrix: Array
    """The pixels that go from each class to each class."""
    areas: Array
    """The same in square metres, or NaN."""
    clusters: ClusterMap
    """The map of the pairs that occur, in the row-major order of `matrix`."""


def compare(before: ClassMap, after: ClassMap, max_memory: int | str | None) -> CrossTabulation:
    """Cross-tabulate two maps on the grid of the first.

    Raises
    ------
    ValueError
        If the maps' classes cannot be paired, or no pixel has a class in both.
    """
    compared_by, names, colors, index_of_after = _joint_classes(before, after)
    n_classes, n_pairs = len(names), len(names) ** 2
    pairs = _pair_raster(before, after, index_of_after, n_classes, max_memory)
    counts, areas = np.zeros(n_pairs, np.int64), np.zeros(n_pairs)
    for top, strip in strips(pairs):
        counts += np.bincount(strip.ravel() + 1, minlength=n_pairs + 1)[1:]
        pixel_areas = before.pixel_areas
        areas += np.nan if pixel_areas is None else pixel_areas.totals(strip, top, n_pairs)
    occurring = np.flatnonzero(counts)
    if not len(occurring):
        raise ValueError(
            "No pixel has a class in both maps. Check that they cover the same ground."
        )
    if len(occurring) > checks.MAX_CLUSTERS:
        raise ValueError(
            f"The maps have {len(occurring):,} pairs of classes, past the limit of "
            f"{checks.MAX_CLUSTERS:,}. Merge some classes first."
        )

    id_of_pair = np.full(n_pairs + 1, -1, np.int32)
    id_of_pair[occurring] = np.arange(len(occurring))
    labels = DerivedRaster(partial(np.take, id_of_pair), (pairs,), np.dtype(np.int32))
    origins, targets = np.divmod(occurring, n_classes)
    legend = Legend(
        tuple(f"{names[i]}{ARROW}{names[j]}" for i, j in zip(origins, targets, strict=True)),
        np.arange(1, len(occurring) + 1),
        _pair_colors(origins, targets, counts[occurring], colors),
    )
    training = _training_of_both(before, after)
    clusters = ClusterMap(
        labels=labels,
        confidence=np.broadcast_to(np.float32("nan"), before.shape),
        sizes=counts[occurring],
        spectra=np.empty((len(occurring), 0)),
        legend=legend,
        params={"method": "change", "before": before.title, "after": after.title},
        dropped_bands={},
        scene=before.scene,
        as_raster=lambda values, fill: values,
        preview=lambda bands, step: np.empty((0, 0, 0)),
        max_memory=max_memory,
        inputs=(*before.files, *after.files),
        training=training if len(training) else None,
    )
    square = n_classes, n_classes
    return CrossTabulation(
        names, colors, compared_by, counts.reshape(square), areas.reshape(square), clusters
    )


def possible_pairs(names: Sequence[str]) -> list[str]:
    """List every pair of classes if `names` belong to a map of change, or else give `names`.

    A point may truly have changed in a way that the map shows nowhere.
    """
    pairs = [name.split(ARROW) for name in names]
    if any(len(pair) != 2 for pair in pairs):
        return list(names)
    classes = list(dict.fromkeys(name for side in zip(*pairs, strict=True) for name in side))
    return [f"{origin}{ARROW}{target}" for origin in classes for target in classes]


def _joint_classes(before: ClassMap, after: ClassMap) -> tuple[str, list[str], Array, Array]:
    """Join the legends of two maps.

    Returns
    -------
    compared_by : {"name", "number"}
        How the classes were paired.
    names, colors : list of str, ndarray of shape (classes, 3)
        The joint legend.
    index_of_after : ndarray
        The index in the joint legend of each class of `after`.
    """
    for role, one in (("before", before), ("after", after)):
        if one.is_clusters:
            raise ValueError(
                f"The map {role} has unnamed clusters, whose ids mean nothing in another map. Name "
                "the clusters or teach classes first."
            )
    if not (has_names(before.classes) and has_names(after.classes)):
        for one in (before, after):
            if has_names(one.classes) and not one.classes[0].has_user_value:
                raise ValueError(
                    "One map has only numbers, and sscag numbered the other's classes itself, so "
                    "they cannot be paired. Name the numbers with legend= (--legend)."
                )
    # Two maps without names, such as plain arrays, can only mean the same by the same number.
    others = [e if e.name else ClassEntry(e.value, None, True) for e in after.classes]
    compared_by, partners = pair_classes(before.classes, others)
    if all(partner is None for partner in partners):
        raise ValueError(
            f"The maps have no class in common: one has {list_titles(before.classes)}, and the "
            f"other {list_titles(after.classes)}. Give both the same legend."
        )
    new = [i for i, partner in enumerate(partners) if partner is None]
    gone = [entry for i, entry in enumerate(before.classes) if i not in partners]
    if new and gone:
        warn(
            f"Only the map before has {list_titles(gone)}, and only the map after has "
            f"{list_titles(after.classes[i] for i in new)}, so all their pixels count as change. "
            "If some are one class, give them one name.",
            AnswerWarning,
        )
    names = before.names + [after.names[i] for i in new]
    for partner, entry in zip(partners, after.classes, strict=True):
        if partner is not None and entry.name and not before.classes[partner].name:
            names[partner] = entry.name
    index = [len(before.classes) + new.index(i) if p is None else p for i, p in enumerate(partners)]
    return compared_by, names, np.vstack([before.colors, after.colors[new]]), np.array(index)


def _pair_raster(
    before: ClassMap,
    after: ClassMap,
    index_of_after: Array,
    n_classes: int,
    max_memory: int | str | None,
) -> Raster:
    """Store each pixel's pair as (class before) × n_classes + (class after), or -1."""
    assume = partial(warn, category=AssumptionWarning)
    locator, _ = locate(before.scene, after.scene, ("the map before", "the map after"), assume)
    is_warped = not isinstance(locator, Scaled)
    # A result on disk reads whole rows, so windows of it go through a cache.
    first, second = (_with_row_cache(one) if is_warped else one.labels for one in (before, after))
    resampled = Resampled(lambda *box: second[box], after.shape, locator, second.dtype.type(-1))

    dtype = np.min_scalar_type(-(n_classes**2) - 1)
    n_bytes = int(np.prod(before.shape)) * dtype.itemsize
    caches = sum(getattr(raster, "resident_bytes", 0) for raster in (first, second))
    held = caches + min(n_bytes, _MOST_BYTES_IN_MEMORY)
    if locator != Scaled():  # The grids differ, so the second map is resampled.
        held += WARPING_BYTES
    check_map_memory(before.shape, held, max_memory, "Comparing these maps")
    pairs: Any
    if n_bytes <= _MOST_BYTES_IN_MEMORY:
        pairs = np.empty(before.shape, dtype)
    else:
        check_temp_space(n_bytes)
        pairs = TempFileArray(before.shape, dtype)
    index_of_after = np.append(index_of_after, -1).astype(np.int32)
    whole_rows = max(1, STRIP_VALUES // before.shape[1]), before.shape[1]
    for window in _windows(before.shape, _WARPED_WINDOW if is_warped else whole_rows):
        origins, targets = first[window].astype(np.int32), index_of_after[resampled(*window)]
        pairs[window] = np.where((origins < 0) | (targets < 0), -1, origins * n_classes + targets)
    raster: Raster = pairs
    return raster


def _with_row_cache(one: ClassMap) -> Raster:
    if one.is_cached:
        return one.labels
    return CachedRaster(lambda *box: one.labels[box], one.shape, np.int16, (1, one.shape[1]))


def _windows(shape: tuple[int, ...], size: tuple[int, int]) -> Iterator[tuple[slice, slice]]:
    for top in range(0, shape[0], size[0]):
        for left in range(0, shape[1], size[1]):
            yield (
                slice(top, min(top + size[0], shape[0])),
                slice(left, min(left + size[1], shape[1])),
            )


def _pair_colors(origins: Array, targets: Array, sizes: Array, colors: Array) -> Array:
    """Make unchanged ground a pale tint of its class, and change a shade of what it became."""
    is_same = origins == targets
    chosen = np.where(is_same[:, None], 0.25 * colors[targets] + 0.75 * 250, colors[targets])
    chosen, changed = chosen.astype(np.uint8), np.flatnonzero(~is_same)
    if len(changed) > _MOST_SHADED_PAIRS:
        chosen[changed] = palette(len(changed))
        return chosen
    changed = changed[np.argsort(-sizes[changed], kind="stable")]  # The largest choose first.
    for count, i in enumerate(changed[1:], 1):
        chosen[i] = distinct_color(chosen[i], chosen[changed[:count]], keeps_hue=True)
    return chosen


def _training_of_both(before: ClassMap, after: ClassMap) -> Array:
    """Give the (n, 2) rows and columns, on the first map's grid, that taught either map."""
    first, second = (
        np.column_stack(np.divmod(one.training, one.shape[1])) for one in (before, after)
    )
    if len(second) and before.scene.transform is not None and after.scene.transform is not None:
        x, y = apply(after.scene.transform, second[:, 1] + 0.5, second[:, 0] + 0.5)
        second = pixels_at(before.scene, x, y, earth_crs(after.scene))
    return np.vstack([first, second[are_inside(second, before.shape)]]).astype(np.int64)
