"""The steps of an assessment: read the reference, estimate, check the design, and report."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._algorithms.class_matching import list_titles
from .._base.errors import AnswerWarning, AssessmentWarning, warn
from .._base.rasters import strips
from .._io.answers.fields import FieldChoice
from .._io.truth import load_truth
from .assessment import Assessment
from .class_map import ClassMap, check_map_memory
from .estimators import estimate
from .reference_sample import collect_sample
from .sample_checks import FEWEST_REFERENCE_POINTS, check_design, find_rare_classes, list_omissions

_MOST_TRAINING_PIXELS = 4_000_000


def assess_map(
    mapped: ClassMap,
    strata: ClassMap,
    reference: Any,
    fields: FieldChoice,
    assume_random: bool,
    max_memory: int | str | None,
) -> Assessment:
    """Assess a map against reference points that were drawn within the classes of `strata`."""
    if strata.shape != mapped.shape or not _same_transform(strata, mapped):
        raise ValueError(
            "strata must be on the map's grid, pixel for pixel. Resample the map to the grid that "
            "the sample was drawn on."
        )
    has_two_columns = isinstance(reference, np.ndarray) and reference.shape[1:] == (2,)
    if has_two_columns and mapped.shape[1] != 2:  # These are the points that `sample` returned.
        raise ValueError(
            "The reference must give each point its true class, as in {(row, column): 'forest'}. "
            "Or let sample write a file with output=, fill it in, and pass that file."
        )
    truth = load_truth(reference, mapped.shape, None, mapped.scene, fields, max_memory)
    check_map_memory(mapped.shape, truth.resident_bytes, max_memory, "Assessing this map")
    sample = collect_sample(truth, mapped, strata)
    design = check_design(sample, truth, strata, assume_random)
    omissions = list(list_omissions(sample, truth, mapped))

    table, extra_names = sample.table, [entry.title for entry in sample.extra_classes]
    n_classes, has_scale = len(mapped.classes) + len(extra_names), mapped.pixel_areas is not None
    stratum_areas = strata.areas if has_scale and strata.pixel_areas else strata.sizes * 1.0
    estimates = estimate(table, strata.sizes, stratum_areas, n_classes)
    areas_pixels = estimates.areas * (strata.sizes.sum() / stratum_areas.sum())
    areas_m2 = (
        estimates.areas if stratum_areas is strata.areas else np.full(estimates.areas.shape, np.nan)
    )
    classes = mapped.classes + sample.extra_classes
    has_few_points, is_small = find_rare_classes(sample, strata, areas_pixels[0])
    rarity_warnings = []
    if rare := [classes[i] for i in np.flatnonzero(has_few_points)]:
        each = " each" if len(rare) > 1 else ""
        rarity_warnings.append(
            f"The reference has fewer than {FEWEST_REFERENCE_POINTS} points{each} of "
            f"{list_titles(rare)}. For so rare a class, the intervals of area and producer's "
            "accuracy are often too narrow. A larger sample helps."
        )
    for message in design.problems + rarity_warnings:
        warn(message, AssessmentWarning)
    for message in omissions:
        warn(message, AnswerWarning)

    matrix, is_mapped = np.zeros((n_classes, n_classes), np.int64), table.mapped >= 0
    np.add.at(
        matrix, (table.mapped[is_mapped], table.reference[is_mapped]), table.counts[is_mapped]
    )
    return Assessment(
        names=mapped.names + extra_names,
        matrix=matrix,
        proportions=estimates.proportions,
        oa=float(estimates.oa[0]),
        oa_se=float(estimates.oa[1]),
        users=estimates.users[0],
        users_se=estimates.users[1],
        producers=estimates.producers[0],
        producers_se=estimates.producers[1],
        areas_m2=areas_m2[0],
        areas_se=areas_m2[1],
        areas_pixels=areas_pixels[0],
        areas_pixels_se=areas_pixels[1],
        shares=estimates.shares[0],
        shares_se=estimates.shares[1],
        mapped_areas_m2=np.append(mapped.areas, [0 if has_scale else np.nan] * len(extra_names)),
        mapped_pixels=np.pad(mapped.sizes, (0, len(extra_names))),
        n_points=int(matrix.sum()),
        n_blank=len(truth.blanks),
        n_outside=truth.n_outside,
        n_unclassified=sample.n_unclassified,
        n_conflicting=truth.n_conflicting,
        n_training=sample.n_training,
        missing_classes=extra_names,
        rare_classes=[classes[i].title for i in np.flatnonzero(has_few_points | is_small)],
        compared_by=sample.compared_by,
        design=design.kind,
        intervals_hold=not design.problems,
        warnings=design.problems + rarity_warnings + omissions,
        settings={
            "map": mapped.title,
            "size": "{:,} rows × {:,} columns".format(*mapped.shape),
            "reference": _file_names(reference),
            **fields._asdict(),
            "strata": None if strata is mapped else strata.title,
            "sample_seed": design.seed,
            "known_training_pixels": len(mapped.training),
            "map_settings": mapped.settings,
        },
        _picture=mapped.picture(),
        _input_files=(*mapped.files, *strata.files, *truth.files),
        _max_memory=max_memory,
    )


def with_training(mapped: ClassMap, training: Any, fields: FieldChoice) -> ClassMap:
    """Add the pixels of some answers to a map's known training pixels."""
    if training is None:
        if mapped.has_lost_training:
            warn(
                f"{mapped.title or 'The map'} was cropped or resampled after it was taught, so its "
                "training pixels are not known, and reference points may lie on them. Give the "
                "answers that taught it with training= (--training).",
                AssessmentWarning,
            )
        return mapped
    answers = load_truth(training, mapped.shape, None, mapped.scene, fields)
    positions, count = [mapped.training], 0
    for top, strip in strips(answers):
        positions.append(np.flatnonzero(strip) + top * mapped.shape[1])
        if (count := count + len(positions[-1])) > _MOST_TRAINING_PIXELS:
            raise ValueError(
                f"training covers more than the limit of {_MOST_TRAINING_PIXELS:,} pixels. Give "
                "the answers that taught the map, and not a whole map."
            )
    files = (*mapped.files, *answers.files)
    return replace(mapped, training=np.unique(np.concatenate(positions)), files=files)


def _same_transform(one: ClassMap, other: ClassMap) -> bool:
    first, second = one.scene.transform, other.scene.transform
    return first is None or second is None or np.allclose(first[:6], second[:6], 1e-9, 1e-12)


def _file_names(reference: Any) -> str:
    sources = reference if isinstance(reference, list | tuple) else [reference]
    return ", ".join(Path(one).name for one in sources if isinstance(one, str | os.PathLike))
