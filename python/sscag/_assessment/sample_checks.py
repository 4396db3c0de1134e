"""Checks whether reference data are the probability sample that the confidence intervals assume."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._algorithms.class_matching import has_names, list_titles, unscored_zero_notes
from .._base.formatting import counted, plural
from .._base.types import Array
from .._io.truth import Truth
from .class_map import ClassMap
from .reference_sample import ReferenceSample
from .stratified_sample import find_seed, ranks_in_class

# With fewer points in a stratum, the normal approximation behind the intervals is poor.
FEWEST_POINTS = 20
# A class with fewer reference points than this has a very uncertain standard error.
FEWEST_REFERENCE_POINTS = 10
_CENSUS_SHARE = 0.95
_MOST_MISSING = 0.1
_MOST_MISSING_IN_A_CLASS = 0.3
_MOST_STRAY = 0.02


@dataclass(frozen=True)
class SampleDesign:
    """How the reference data were chosen, as far as can be told, and what is wrong with them."""

    kind: str
    """"sample" (drawn by sscag), "census", "assumed random", "unknown" or "areas"."""
    seed: int | None
    problems: list[str]
    """The reasons why the intervals do not hold."""


def check_design(
    sample: ReferenceSample, truth: Truth, strata: ClassMap, assume_random: bool
) -> SampleDesign:
    """Tell how the reference data were chosen, and list the reasons to distrust the intervals."""
    counts = np.bincount(sample.table.strata, sample.table.counts, len(strata.sizes)).astype(int)
    is_census = bool((counts >= _CENSUS_SHARE * strata.sizes).all())
    seed = None if is_census or truth.form == "shapes" else find_seed(sample.positions)
    problems = []
    if is_census:
        kind = "census"
    elif seed is not None:
        kind = "sample"
    elif truth.form == "shapes" or (truth.form == "raster" and not assume_random):
        kind = "areas"
        problems.append(
            "The reference is polygons or patches, not a random sample of points. Their pixels are "
            "not independent and are seldom typical, so the intervals do not hold: they are far "
            "too narrow, and the accuracy is usually too high. Draw points with sample."
        )
    elif assume_random:
        kind = "assumed random"
    else:
        kind = "unknown"
        problems.append(
            "These points were not drawn by sample. If they were hand-picked, the estimates are "
            "biased and the intervals do not hold. If they are a random sample, of the whole map "
            "or within its classes, pass assume_random=True (--assume-random)."
        )
    if sample.n_training and not is_census:
        problems.append(
            f"{sample.n_training:,} of the {counts.sum():,} reference points were used for "
            "training, so the accuracy is too high and the intervals do not hold. Draw new points "
            "with sample, which avoids training pixels."
        )
    problems += _blank_points(sample, strata)
    if seed is not None:
        problems += _altered_sample(sample, strata, seed)
    problems += _small_strata(counts, strata)
    if sample.n_unsampled_pixels:
        problems.append(
            f"{sample.n_unsampled_pixels:,} pixels of the map lie outside the strata, where no "
            "point could be drawn. The estimates and their intervals leave them out."
        )
    return SampleDesign(kind, seed, problems)


def find_rare_classes(
    sample: ReferenceSample, strata: ClassMap, areas_pixels: Array
) -> tuple[Array, Array]:
    """Tell which classes are too rare for the intervals of their areas to be trusted.

    Returns
    -------
    has_few_points : ndarray of bool
        Whether few points truly belong to each class.
    is_small : ndarray of bool
        Whether a few points of the most thinly sampled stratum would cover the class's area.
        Much of such a class can lie in that stratum without a single point falling on it.
    """
    table = sample.table
    counts = np.bincount(table.strata, table.counts, len(strata.sizes))
    is_sampled = (counts > 0) & (counts < _CENSUS_SHARE * strata.sizes)
    pixels_per_point = (strata.sizes[is_sampled] / counts[is_sampled]).max(initial=0)
    n_points = np.bincount(table.reference, table.counts * (table.mapped >= 0), len(areas_pixels))
    has_few_points = (n_points < FEWEST_REFERENCE_POINTS) & is_sampled.any()
    is_small = areas_pixels < FEWEST_REFERENCE_POINTS * pixels_per_point
    return has_few_points, is_small


def list_omissions(sample: ReferenceSample, truth: Truth, mapped: ClassMap) -> Iterator[str]:
    """Describe the reference data that were left out, and what was assumed of the rest."""
    unit = "point" if truth.form == "points" else "pixel"
    if truth.n_outside:
        feature = "feature" if truth.form == "shapes" else unit
        yield f"Left out {_count(truth.n_outside, feature)} lying outside the map."
    if sample.n_unclassified:
        yield f"Left out {_count(sample.n_unclassified, unit)} where the map has no class."
    if truth.n_conflicting:
        yield f"Left out {_count(truth.n_conflicting, 'pixel')} with conflicting classes."
    if sample.extra_classes:
        is_extra = (sample.table.reference >= len(mapped.classes)) & (sample.table.mapped >= 0)
        yield (
            f"The map lacks the {plural('class', len(sample.extra_classes))} "
            f"{list_titles(sample.extra_classes)}, so it is wrong at "
            f"{_count(int(sample.table.counts[is_extra].sum()), unit)}. If the reference only "
            "spells a class differently, correct it."
        )
    if sample.compared_by == "number":
        yield from unscored_zero_notes(mapped.classes, truth)
    if sample.compared_by != "number" or mapped.classes[0].has_user_value:
        return
    if has_names(mapped.classes):
        yield (
            "The reference has only numbers, which were taken for the values that sscag gave this "
            f"map ({mapped.list_values()}). If they mean something else, pass legend= (--legend)."
        )
    elif mapped.is_clusters:
        yield (
            "The map has unnamed clusters, so the reference's numbers were taken for its values "
            "(cluster id + 1). Name the clusters first, or use score to match them."
        )


def _blank_points(sample: ReferenceSample, strata: ClassMap) -> Iterator[str]:
    totals = np.bincount(sample.strata, minlength=len(strata.sizes))
    blanks = np.bincount(sample.strata[sample.is_blank], minlength=len(strata.sizes))
    if where := _too_many(blanks, totals, strata):
        yield (
            f"{where} were left blank. Blank points are often the hard ones, so the accuracy may "
            "be too high and the intervals may not hold. Give every point a class."
        )


def _altered_sample(sample: ReferenceSample, strata: ClassMap, seed: int) -> Iterator[str]:
    """Compare the points with the sample that the same seed would draw from these strata."""
    n_strata = len(strata.sizes)
    ranks = ranks_in_class(
        strata.labels, sample.positions, sample.strata, n_strata, seed, strata.training
    )
    expected, missing, n_stray = np.zeros(n_strata, int), np.zeros(n_strata, int), 0
    for stratum in np.unique(sample.strata).tolist():
        stratum_ranks = ranks[sample.strata == stratum]
        # The ranks of a sample are spread evenly, so one far beyond the rest was not drawn here.
        drawn = stratum_ranks[stratum_ranks <= 6 * np.median(stratum_ranks) + 20]
        n_stray += len(stratum_ranks) - len(drawn)
        expected[stratum], missing[stratum] = drawn.max(), max(0, drawn.max() - len(drawn))
    where = _too_many(missing, expected, strata)
    if where or n_stray > _MOST_STRAY * len(ranks):
        detail = f"{where} are missing" if where else f"{n_stray:,} points do not belong to it"
        yield (
            f"The points are not the random sample that this map gives: {detail}. If points were "
            "removed, added or moved by hand, the intervals do not hold. If they were drawn from "
            "another map, pass that map as strata= (--strata)."
        )


def _too_many(parts: Array, totals: Array, strata: ClassMap) -> str | None:
    """Say how many points are absent, if their share is large overall or in one class."""
    if parts.sum() > _MOST_MISSING * totals.sum():
        return f"{parts.sum():,} of {totals.sum():,} points"
    shares = np.where(parts >= 5, parts / np.maximum(totals, 1), 0)
    if shares[worst := int(shares.argmax())] > _MOST_MISSING_IN_A_CLASS:
        return f"{parts[worst]:,} of {totals[worst]:,} points of {strata.names[worst]!r}"
    return None


def _small_strata(counts: Array, strata: ClassMap) -> Iterator[str]:
    is_empty = (counts == 0) & (strata.sizes > 0)
    if is_empty.any():
        share = strata.sizes[is_empty].sum() / strata.sizes.sum()
        classes = list_titles(strata.classes[i] for i in np.flatnonzero(is_empty))
        yield (
            f"There are no points, and so too few for any interval, where the map has {classes}. "
            f"Every estimate leaves out that {share:.2%} of the map. Draw points with sample."
        )
    few = np.flatnonzero((counts > 0) & (counts < np.minimum(strata.sizes, FEWEST_POINTS)))
    if len(few):
        listed = ", ".join(f"{strata.names[i]!r} ({counts[i]})" for i in few[:8].tolist())
        yield (
            f"There are too few points where the map has {listed}{' and more' * (len(few) > 8)}. "
            f"Intervals are unreliable with fewer than {FEWEST_POINTS} in a class. A larger sample "
            "with the same seed keeps the points that you have."
        )


def _count(count: int, noun: str) -> str:
    return counted(count, f"reference {noun}")
