"""Joins the answers from all sources on all scenes, and reports every answer that cannot count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.formatting import counted
from ..._base.types import Array
from ..scene import Scene
from .answer_set import Answers, count_answers, warn_of_lost_classes
from .csv_table import heading
from .entries import Entries, Label, Target, check_count
from .field_guess import CLEAR_NAMES
from .fields import LAYER_FIELD, FieldChoice
from .forms import Reader, is_list_of_sources, open_sources, sources_in
from .numbering import Numbering, number_classes
from .records import Features
from .voting import vote

_BLANK = -1


@dataclass(frozen=True, eq=False)
class _Located:
    """The answers of one source that lie on any of the scenes."""

    entries: Entries
    """The source as read on one scene, for its labels, records, files and fields."""
    positions: Array
    label_ids: Array
    """The index in `entries.labels` for each position."""
    outside: Array
    """The index in `entries.labels` for each record, or pixel of a raster, that is on no scene."""
    is_also_elsewhere: bool = False
    """Whether the source was paired with one scene, although it also lies on another."""

    @property
    def classes(self) -> set[Label]:
        return {label for label in self.entries.labels if label}


def read_answers(answers: Any, scene: Scene, **options: Any) -> Answers:
    """Read answers on a single scene. The options are the keywords of `collect_answers`."""
    return collect_answers(answers, [Target(scene)], **options)


def collect_answers(
    answers: Any,
    targets: Sequence[Target],
    *,
    field: str | None = None,
    value_field: str | None = None,
    layer: str | None = None,
    max_memory: int | str | None = None,
) -> Answers:
    """Read answers in any of their forms, and find their pixels. No pixel of a scene is read.

    Parameters
    ----------
    answers : path, array, mapping, table, vector features, or a list of these
        Answers with map coordinates count on every scene that they lie on. But a list with one
        item for each of several scenes pairs the items with the scenes. An item may then be None
        or a list, and counts on other scenes only where it lies outside the one it is paired with.
    targets : sequence of Target
        The scenes.
    field, value_field, layer : str, optional
        The field that holds the class, the field that holds the class's number, and the layer.
        `layer` may also be "a,b" for several layers, or "*" for all. Among several files or layers,
        `field="layer"` makes the name of each its class.
    max_memory : int or str, optional
        The bound on the memory of the process.

    Returns
    -------
    Answers
        Some may still lie on pixels with no data: call `on_valid_pixels` next.

    Raises
    ------
    ValueError
        If a source cannot be read, is unclear, or is past a limit.

    Warns
    -----
    AnswerWarning
        For every assumption, and for every answer or class that is left out.
    """
    is_paired = len(targets) > 1 and is_list_of_sources(answers) and len(answers) == len(targets)
    items = enumerate(answers) if is_paired else [(None, answers)]
    sources = [
        (paired_scene, source) for paired_scene, item in items for source in sources_in(item, layer)
    ]
    choice = FieldChoice(field, value_field, layer)
    readers = open_sources([source for _, source in sources], choice, max_memory, len(targets))
    parts: list[_Located] = []
    for (paired_scene, _), read in zip(sources, readers, strict=True):
        parts.append(_locate(read, targets, paired_scene))
        check_count(sum(len(part.positions) for part in parts), max_memory)
    _warn_of_doubtful_pairing(parts)
    if field is None:
        _warn_of_one_class_in_all(parts)
    _warn_of_names_beside_numbers(parts)
    return _join(parts, targets)


def _locate(read: Reader, targets: Sequence[Target], paired_scene: int | None) -> _Located:
    """Find one source on the scenes. The user may have paired the source with one of them."""
    starts = np.cumsum([0, *(target.n_pixels for target in targets)])
    first_scene = paired_scene or 0
    first = read(targets[first_scene])
    if paired_scene is None and len(targets) > 1 and not first.is_georeferenced and first.labels:
        raise ValueError(
            "Answers by row and column do not say which scene they are on. Give a list with one "
            f"item for each of the {len(targets)} scenes (None for a scene with no answers), or "
            "use answers with map coordinates."
        )
    found = targets[first_scene].positions(first.pixels)
    positions, label_ids = [found[found >= 0] + starts[first_scene]], [first.label_ids[found >= 0]]
    outside, is_also_elsewhere = first.label_ids[found < 0], False

    for index, target in enumerate(targets):
        can_lie_here = first.is_georeferenced and (
            target.scene.transform is not None or paired_scene is None
        )
        if index == first_scene or not can_lie_here:
            continue
        entries = read(target)
        if entries.kind == "raster":
            if paired_scene is not None and len(positions[0]):
                continue
            entries, first = _with_common_labels(entries, first)
        found = target.positions(entries.pixels)
        is_used = found >= 0
        if paired_scene is not None:
            is_on_paired_scene = np.isin(entries.label_ids, label_ids[0])
            is_also_elsewhere |= bool((is_used & is_on_paired_scene).any())
            is_used &= ~is_on_paired_scene
        positions.append(found[is_used] + starts[index])
        label_ids.append(entries.label_ids[is_used])

    inside = np.concatenate(label_ids)
    if first.records is not None:
        outside = np.setdiff1d(np.append(outside, first.outside_records).astype(np.int64), inside)
        outside = outside[[first.labels[i] is not None for i in outside.tolist()]]
    elif len(targets) > 1:
        # The pixels of a raster cannot be followed from one grid to another, but its classes can.
        outside = outside[~np.isin(outside, inside)]
        if not len(inside) and not len(outside):
            warn("A raster of answers has no answer on any of the scenes.", AnswerWarning)
    return _Located(first, np.concatenate(positions), inside, outside, is_also_elsewhere)


def _with_common_labels(entries: Entries, first: Entries) -> tuple[Entries, Entries]:
    """Make two readings of a raster share one list of labels, which extends that of `first`."""
    labels = list(dict.fromkeys([*first.labels, *entries.labels]))
    indices = np.array([labels.index(label) for label in entries.labels], np.int64)
    return replace(entries, label_ids=indices[entries.label_ids]), replace(first, labels=labels)


def _warn_of_doubtful_pairing(parts: list[_Located]) -> None:
    """Warn if a list looks like one file for each class, and not like one for each scene."""
    shared = [part for part in parts if part.is_also_elsewhere]
    if len(shared) > 1 and not any(a.classes & b.classes for a, b in combinations(shared, 2)):
        warn(
            "There are as many sources of answers as scenes, so each was used for one scene only, "
            "though they share no class. To use all of them on every scene, put them into one "
            "file, or in Python into one more list: [[first, second]].",
            AnswerWarning,
        )


def _warn_of_one_class_in_all(parts: list[_Located]) -> None:
    """Warn if files that may each stand for a class all have one value in the chosen field."""
    if len(parts) < 2 or len({label for part in parts for label in part.classes}) != 1:
        return
    field = parts[0].entries.field
    if field and heading(field) not in CLEAR_NAMES:
        warn(
            f"All {len(parts)} sources of answers have the same value in the field {field!r}, "
            f"which was taken as the class. If each file is a class, pass field={LAYER_FIELD!r} "
            f"(--field {LAYER_FIELD}).",
            AnswerWarning,
        )


def _warn_of_names_beside_numbers(parts: list[_Located]) -> None:
    """Warn if one file has only names and another only numbers, so that none of them are joined."""
    files = [part for part in parts if part.entries.field and len(part.classes) > 1]
    named = [part for part in files if all(label.number is None for label in part.classes)]
    numbered = [part for part in files if all(label.name is None for label in part.classes)]
    is_linked = any(None not in label for part in parts for label in part.classes)
    if named and numbered and not is_linked:
        warn(
            f"One source of answers has names in {named[0].entries.field!r} and another has "
            f"numbers in {numbered[0].entries.field!r}, so they are all different classes. If they "
            "are the same classes, write them in the same way.",
            AnswerWarning,
        )


def _join(parts: list[_Located], targets: Sequence[Target]) -> Answers:
    numbering = number_classes({label for part in parts for label in part.classes})
    features = Features(tuple(p.entries.records for p in parts if p.entries.records is not None))
    positions, numbers, groups = _as_columns(parts, numbering, features)
    asked = np.unique(positions)
    is_answered = numbers != _BLANK
    positions, numbers, groups = positions[is_answered], numbers[is_answered], groups[is_answered]
    names = numbering.name_of_number

    _warn_of_outside(parts, len(targets))
    inside = np.unique(numbers)
    lost = [names[number] for number in sorted(set(names) - set(inside.tolist()))]
    warn_of_lost_classes(lost, "lie outside the scene, or have no coordinates")

    winners, disputed = vote(positions, numbers, groups)
    if len(disputed):
        involved = np.unique(groups[np.isin(positions, disputed)])
        _warn_of_conflicts(disputed, features.describe(involved[involved < len(features)]), targets)
    kept, ids = np.unique(numbers[winners], return_inverse=True)
    outvoted = [names[number] for number in np.setdiff1d(inside, kept).tolist()]
    warn_of_lost_classes(outvoted, "are also answered with another class")

    sources = [part.entries for part in parts]
    return Answers(
        positions=positions[winners],
        ids=ids.astype(np.int32),
        numbers=kept,
        names=tuple(names[number] for number in kept.tolist()),
        asked=asked,
        files=tuple(file for source in sources for file in source.files),
        feature_ids=np.where(groups[winners] < len(features), groups[winners], np.int32(-1)),
        features=features,
        fields=tuple(dict.fromkeys(one.field for one in sources if one.field)),
        has_user_values=numbering.is_from_user and all(one.has_user_numbers for one in sources),
    )


def _as_columns(
    parts: list[_Located], numbering: Numbering, features: Features
) -> tuple[Array, Array, Array]:
    """Give each answer's position, class number and group.

    A group is one feature, or one whole raster. Features are numbered first, and then rasters.
    """
    positions, numbers, groups = [np.empty(0, np.int64)], [np.empty(0, np.int64)], []
    next_feature, next_raster = 0, len(features)
    for part in parts:
        labels, records = part.entries.labels, part.entries.records
        table = [numbering.number_of_label[label] if label else _BLANK for label in labels]
        positions.append(part.positions)
        numbers.append(np.array(table, np.int64)[part.label_ids])
        if records is None:
            groups.append(np.full(len(part.label_ids), next_raster, np.int32))
            next_raster += 1
        else:
            groups.append((part.label_ids + next_feature).astype(np.int32))
            next_feature += len(records)
    all_groups = np.concatenate([np.empty(0, np.int32), *groups])
    return np.concatenate(positions), np.concatenate(numbers), all_groups


def _warn_of_outside(parts: list[_Located], n_scenes: int) -> None:
    if n_outside := sum(len(part.outside) for part in parts):
        listed = "; ".join(
            part.entries.records.describe(part.outside)
            for part in parts
            if part.entries.records is not None and len(part.outside)
        )
        scenes = "the scene" if n_scenes == 1 else "every scene"
        detail = f": {listed}" if listed else ""
        warn(
            f"{count_answers(n_outside)} left out for lying outside {scenes}{detail}. Check the "
            "coordinates and the CRS.",
            AnswerWarning,
        )


def _warn_of_conflicts(disputed: Array, listed: str, targets: Sequence[Target]) -> None:
    position, index = int(disputed[0]), 0
    while position >= targets[index].n_pixels:
        position, index = position - targets[index].n_pixels, index + 1
    row, column = targets[index].row_and_column(position)
    scene = f" of scene {index + 1}" if len(targets) > 1 else ""
    detail = f": see {listed}" if listed else ""
    warn(
        f"Answers are in conflict at {counted(len(disputed), 'pixel')}, the first "
        f"at row {row}, column {column}{scene}{detail}. There the "
        "class given most often counts. In a tie, an answer that lies wholly within a larger one "
        "counts, and otherwise none.",
        AnswerWarning,
    )
