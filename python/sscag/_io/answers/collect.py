"""Joins answers from any sources, numbers their classes, and reports those that cannot count."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import AnswerWarning, warn
from ..._base.types import Array
from ..scene import Scene
from .entries import MAX_CLASS_NUMBER, Label, check_count
from .forms import entries_in

_SKIPPED = -1


@dataclass(frozen=True)
class Answers:
    positions: Array
    """The answered pixels, as increasing indices into the flattened map."""
    ids: Array
    """Each one's index in `numbers` and `names`."""
    numbers: Array
    """Increasing."""
    names: tuple[str, ...]
    asked: Array
    """`positions`, and the labelled pixels that were passed over or left in a tie."""
    files: tuple[Path, ...]


def read_answers(
    answers: Any,
    scene: Scene,
    given: Array | None,
    locate: Callable[[Array], Array],
    are_labelled: Callable[[Array], Array],
) -> Answers:
    """Read answers, and warn of those that are outside the scene, masked or in conflict.

    Args:
        given: the coordinates of each pixel, if the scene is a table of pixels.
        locate: the position of each (row, column), or -1.
        are_labelled: which of some increasing positions have a label.
    """
    parts = entries_in(answers, scene, given)
    check_count(sum(len(part.which) for part in parts))
    used = [part.labels[i] for part in parts for i in np.unique(part.which).tolist()]
    classes = _numbered({label for label in used if label})

    found, n_outside = [np.empty((2, 0), np.int64)], sum(part.n_outside for part in parts)
    for part in parts:
        table = [classes.get(label, (_SKIPPED,))[0] if label else _SKIPPED for label in part.labels]
        found.append(np.array([locate(part.places), np.array(table, np.int64)[part.which]]))
    positions, numbers = np.hstack(found)
    n_outside += int(np.sum((positions < 0) & (numbers != _SKIPPED)))
    _report(n_outside, "outside the scene. Check their coordinates and their CRS")
    asked = np.unique(positions[positions >= 0])

    counted = (positions >= 0) & (numbers != _SKIPPED)
    positions, numbers, disputed = _majority(positions[counted], numbers[counted])
    if len(disputed):
        first = given[disputed[0]] if given is not None else np.divmod(disputed[0], scene.shape[1])
        warn(
            f"Answers are in conflict at {len(disputed):,} pixel{'s' * (len(disputed) > 1)}, the "
            f"first at row {first[0]}, column {first[1]}. There the class given most often counts, "
            "and in a tie none.",
            AnswerWarning,
        )
    labelled = are_labelled(positions)
    _report(int(np.sum(~labelled)), "on a pixel that is masked or has no data")

    kept, ids = np.unique(numbers[labelled], return_inverse=True)
    names = dict(classes.values())
    return Answers(
        positions[labelled],
        ids.astype(np.int32),
        kept,
        tuple(names[number] for number in kept.tolist()),
        asked[are_labelled(asked)],
        tuple(file for part in parts for file in part.files),
    )


def _numbered(labels: set[Label]) -> dict[Label, tuple[int, str]]:
    """Each label's number and name. Bare names take the lowest free numbers, alphabetically."""
    usable = {label: _usable(label) for label in labels}
    if unfit := sorted({one.number or 0 for one in labels if usable[one] != one}):
        warn(
            f"A map's classes run from 1 to {MAX_CLASS_NUMBER:,}, so {unfit[:5]} got other "
            "numbers, and kept these as names.",
            AnswerWarning,
        )
    pairs = {(one.name, one.number) for one in usable.values() if one.name and one.number}
    for side, word in enumerate(("name", "number")):
        if twice := [key for key, n in Counter(pair[side] for pair in pairs).items() if n > 1]:
            both = sorted(pair for pair in pairs if pair[side] == min(twice))
            raise ValueError(
                f"The answers give one class {word} to two classes, {both[0]} and {both[1]}. Keep "
                "one number for each name."
            )
    numbers, taken = dict(pairs), {one.number for one in usable.values() if one.number}
    free = (number for number in count(1) if number not in taken)
    loose = {one.name for one in usable.values() if one.name and one.name not in numbers}
    numbers.update(zip(sorted(loose, key=lambda name: (name.casefold(), name)), free, strict=False))
    if len(taken) + len(loose) > checks.MAX_CLUSTERS:
        raise ValueError(
            f"The answers hold {len(taken) + len(loose):,} classes, past the limit of "
            f"{checks.MAX_CLUSTERS:,}. Check that they are classes, and not ids or measurements."
        )
    if alike := [key for key, n in Counter(map(str.casefold, numbers)).items() if n > 1]:
        spellings = sorted(name for name in numbers if name.casefold() == alike[0])
        warn(
            f"The classes {spellings} differ only in case. If they are one, spell them alike.",
            AnswerWarning,
        )
    names = {number: name for name, number in numbers.items()}
    resolved = {label: one.number or numbers[one.name or ""] for label, one in usable.items()}
    return {label: (n, names.get(n, str(n))) for label, n in resolved.items()}


def _usable(label: Label) -> Label:
    if label.number is None or 1 <= label.number <= MAX_CLASS_NUMBER:
        return label
    return Label(None, label.name or str(label.number))


def _majority(positions: Array, numbers: Array) -> tuple[Array, Array, Array]:
    """Each pixel that has a most frequent class, that class, and the pixels with several."""
    classes, ranks = np.unique(numbers, return_inverse=True)
    pairs, votes = np.unique(positions * len(classes) + ranks, return_counts=True)
    order = np.lexsort((-votes, pairs // len(classes)))
    pairs, votes = pairs[order], votes[order]
    pixels = pairs // len(classes)
    is_first = np.diff(pixels, prepend=-1) > 0
    has_rival = np.diff(pixels, append=-1) == 0
    wins = is_first & ~(has_rival & (np.diff(votes, append=0) == 0))
    return pixels[wins], classes[pairs[wins] % len(classes)], pixels[is_first & has_rival]


def _report(n_lost: int, where: str) -> None:
    if n_lost:
        subject = "1 answer was" if n_lost == 1 else f"{n_lost:,} answers were"
        warn(f"{subject} left out for lying {where}.", AnswerWarning)
