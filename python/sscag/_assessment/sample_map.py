"""The steps of drawing a sample: size it, share it among the classes, draw it, and write it."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._algorithms.class_matching import list_titles, pair_classes
from .._base import checks
from .._base.errors import AssessmentWarning, warn
from .._base.types import Array
from .._io.truth import load_truth
from .._output.points import write_points
from . import stratified_sample as sampling
from .change_map import possible_pairs
from .class_map import ClassMap, check_map_memory
from .reference_sample import MAX_POINTS
from .sample_checks import FEWEST_POINTS

DEFAULT_TARGET_SE = 0.02
DEFAULT_EXPECTED_ACCURACY = 0.8
_MOST_EXCLUDED = 0.05
_MOST_CHOICES = 2500


@dataclass(frozen=True, eq=False)
class DrawnSample:
    """A sample, and how it was shared among the classes."""

    pixels: Array
    """(n, 2) rows and columns, in random order."""
    counts: Array
    """The points in each class of the map."""
    seed: int


def draw_sample(
    mapped: ClassMap,
    n: int | None,
    min_per_class: int | None,
    target_se: float | None,
    expected_accuracy: float | None,
    random_state: int | None,
) -> DrawnSample:
    """Check the arguments of `sscag.sample`, and draw the sample."""
    if random_state is None:
        random_state = int(np.random.default_rng().integers(sampling.N_SEEDS))
    seed = checks.whole_number("random_state (--seed)", random_state, 0) % sampling.N_SEEDS
    taught = sampling.values_at(mapped.labels, mapped.training)
    sizes = mapped.sizes - np.bincount(taught[taught >= 0], minlength=len(mapped.sizes))
    if not sizes.any():
        raise ValueError("Every pixel of the map was used for training, so none is left to check.")
    if (excluded := 1 - sizes.sum() / mapped.sizes.sum()) > _MOST_EXCLUDED:
        warn(
            f"The sample avoids training pixels, which are {excluded:.0%} of the map. Estimates "
            "will take the other pixels of each class to stand for them.",
            AssessmentWarning,
        )

    floor = sampling.DEFAULT_FLOOR
    if min_per_class is not None:
        floor = checks.whole_number("min_per_class (--min-per-class)", min_per_class, 2)
    if n is None:
        n = _size_for_target(sizes, floor, target_se, expected_accuracy)
    elif target_se is not None or expected_accuracy is not None:
        raise ValueError("Give either n, or the target_se and expected_accuracy that set it.")
    else:
        n = checks.whole_number("n", n, 1, MAX_POINTS)
        if n > sizes.sum():
            raise ValueError(f"n is {n:,}, but the map has only {sizes.sum():,} pixels to draw.")
        if min_per_class is None:
            floor = max(2, min(floor, n // int(np.count_nonzero(sizes))))
        if n < (needed := np.minimum(sizes, floor).sum()):
            raise ValueError(
                f"{n:,} points cannot give {floor:,} to each of the map's "
                f"{np.count_nonzero(sizes):,} classes. Ask for at least {needed:,}."
            )
    counts = sampling.allocate(sizes, n, floor)
    if len(few := np.flatnonzero(counts < np.minimum(sizes, FEWEST_POINTS))):
        warn(
            f"The sample has too few points of {list_titles(mapped.classes[i] for i in few)} for "
            f"reliable intervals, which need {FEWEST_POINTS} in each class. Ask for at least "
            f"{np.minimum(sizes, FEWEST_POINTS).sum():,} in all.",
            AssessmentWarning,
        )
    positions = sampling.draw(mapped.labels, sizes, counts, seed, mapped.training)
    return DrawnSample(np.column_stack(np.divmod(positions, mapped.shape[1])), counts, seed)


def write_sample(
    path: Path,
    pixels: Array,
    mapped: ClassMap,
    reference: Any,
    overwrite: bool,
    max_memory: int | str | None,
) -> None:
    """Write the points, with a list of the map's classes but not each point's mapped class.

    Their class is left blank, unless there is a `reference` to read it from.
    """
    classes, inputs = None, list(mapped.files)
    if reference is not None:
        truth = load_truth(reference, mapped.shape, None, mapped.scene, None, max_memory)
        check_map_memory(mapped.shape, truth.resident_bytes, max_memory, "Reading the reference")
        codes = sampling.values_at(truth, pixels @ np.array([mapped.shape[1], 1])).tolist()
        entries = {code: mapped.with_user_name(truth.entry(code)) for code in set(codes) - {0}}
        titles = {code: entry.title for code, entry in entries.items()}
        if all(entry.has_user_value for entry in mapped.classes):
            _, partners = pair_classes(mapped.classes, list(entries.values()))
            paired = zip(entries, partners, strict=True)
            titles |= {code: mapped.names[i] for code, i in paired if i is not None}
        classes = [titles.get(code, "") for code in codes]
        inputs += truth.files
    choices = possible_pairs(mapped.names)
    choices = choices if len(choices) <= _MOST_CHOICES else mapped.names
    options: dict[str, Any] = {"choices": choices, "overwrite": overwrite, "inputs": inputs}
    write_points(path, pixels, mapped.scene, classes, **options)


def _size_for_target(
    sizes: Array, floor: int, target_se: float | None, accuracy: float | None
) -> int:
    target_se = DEFAULT_TARGET_SE if target_se is None else target_se
    accuracy = DEFAULT_EXPECTED_ACCURACY if accuracy is None else accuracy
    for name, value in (("target_se", target_se), ("expected_accuracy", accuracy)):
        if checks.real_number(name, value, 1) in (0, 1):
            raise ValueError(f"{name} must be a share between 0 and 1, not {value!r}.")
    n = sampling.size_for_target(sizes, floor, target_se, accuracy)
    if n > MAX_POINTS:
        raise ValueError(
            f"This sample would need {n:,} points, past the limit of {MAX_POINTS:,}. Raise "
            "target_se (--target-se), or lower min_per_class (--min-per-class)."
        )
    return n
