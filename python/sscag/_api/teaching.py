"""`Result.suggest` and `Result.teach`."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import __version__, _system
from .._base import checks
from .._base.legend import Legend
from .._base.types import Array
from .._io.answers import Answers, read_answers
from .._methods.model_state import ModelState
from .._methods.taught.lesson import Lesson, learn_lesson, make_rule, studied
from .._methods.taught.questions import choose_questions, visit_islands
from .._output.colors import palette
from .._tiling.labelling import Labelling
from .addresses import Addresses
from .study import Study, study_of
from .subject import Subject

MAX_QUESTIONS = 10_000
_MOST_SKIPPED = 1_000
_FEW_CANDIDATES = 2_000
_DRAWN_CANDIDATES = 4_000


def suggest(subject: Subject, n: Any, answers: Any, among: Any) -> Array:
    count = checks.whole_number("n", n, 0, MAX_QUESTIONS)
    given = _read(subject, answers)
    study = study_of(subject)
    positions, areas = _candidates(study, subject, given.asked, among, count)
    if not len(positions):
        return study.addresses.for_user(positions)
    space, links = study.space, study.links_at(positions)
    with _system.serial_blas():
        lesson = _lesson(study, given)
        best = choose_questions(space, lesson, links, areas, count, study.n_threads)
    skipped = study.links_at(np.setdiff1d(given.asked, given.positions, True)[:_MOST_SKIPPED])
    met = np.append(lesson.islands, space.island_of(skipped))
    rare = visit_islands(space, links, met, len(given.asked) + count)[: (len(best) + 1) // 2]
    best = np.append(best[~np.isin(best, rare)][: len(best) - len(rare)], rare)
    return study.addresses.for_user(positions[best])


def teach(subject: Subject, answers: Any) -> tuple[ModelState, Labelling, dict[str, float]]:
    given = _read(subject, answers)
    if not len(given.positions):
        raise ValueError(
            "There is no answer to learn from. Give at least one labelled pixel of this scene a "
            "class: a number above 0 in a raster, or a name or number in the field 'class'."
        )
    study = study_of(subject)
    places = study.addresses.on_grid(given.positions) - study.survey.origin
    answered = np.column_stack([places, given.ids]).astype(np.int32)[np.lexsort(places.T[::-1])]
    with _system.serial_blas():
        rule = make_rule(study.space, _lesson(study, given), answered, study.n_threads)
    counts = {"n_clusters": len(given.names), "n_answers": len(answered)}
    state = replace(
        subject.state,
        params={**subject.state.params, **counts, "version": __version__},
        front=study.front,
        labeller=rule,
        ids=np.arange(len(given.names), dtype=np.int32),
        fingerprint=study.fingerprint,
        tree=None,
        cell_sizes=None,
        legend=Legend(given.names, given.numbers, _colors(given.numbers)),
    )
    return state, *study.label(rule)


def _read(subject: Subject, answers: Any) -> Answers:
    study = subject.memo.get("study")
    addresses = study.addresses if study else Addresses(subject.source)
    are_labelled = partial(addresses.are_labelled, subject.labels)
    scene = subject.source.scene
    given = read_answers(answers, scene, addresses.given, addresses.locate, are_labelled)
    # No output may replace these.
    subject.memo["inputs"] = list(dict.fromkeys([*subject.memo.get("inputs", ()), *given.files]))
    return given


def _lesson(study: Study, given: Answers) -> Lesson:
    """A round of `teach` and `suggest` learns from its answers once."""
    key = hashlib.sha256(given.positions.tobytes() + given.ids.tobytes()).digest()
    if (last := study.last_lesson) is None or last[0] != key:
        rows = studied(given.ids, study.tickets(given.positions))
        links = study.links_at(given.positions[rows])
        last = study.last_lesson = key, learn_lesson(study.space, links, given.ids[rows])
    return last[1]


def _candidates(
    study: Study, subject: Subject, asked: Array, among: Any, count: int
) -> tuple[Array, Array]:
    """Pixels that may be asked about, in random order, and the area that each stands for.

    They come from the sample, whose links are at hand, unless too few of it may be asked about.
    """
    enough, order = max(_FEW_CANDIDATES, count), np.argsort(study.sampled)
    sampled, chances = study.sampled[order], study.chances[order]
    is_open, drawn = ~np.isin(sampled, asked), np.empty(0, np.int64)
    bar = 0.0  # Every pixel with a lower ticket is among those drawn.

    if among is not None or is_open.sum() < enough:
        is_open[:], tickets, bar = False, np.empty(0), 1.0
        for positions in study.addresses.labelled(subject.labels, among):
            positions = positions[~np.isin(positions, asked)]
            is_open |= np.isin(sampled, positions)
            own = study.tickets(positions)
            drawn = np.append(drawn, positions[own < bar])
            tickets = np.append(tickets, own[own < bar])
            if len(drawn) > (most := max(_DRAWN_CANDIDATES, count)):
                bar = np.partition(tickets, most)[most]
                drawn, tickets = drawn[tickets < bar], tickets[tickets < bar]
        if is_open.sum() >= enough:
            drawn, bar = drawn[:0], 0.0

    drawn = np.setdiff1d(drawn, sampled)
    positions = np.append(sampled[is_open], drawn)
    chances = np.maximum(np.append(chances[is_open], np.zeros(len(drawn))), bar)
    order = np.argsort(study.tickets(positions), kind="stable")
    return positions[order], 1 / chances[order]


def _colors(numbers: Array) -> Array:
    """By number where that can be, so that a class keeps its colour as others are added."""
    if numbers[-1] <= checks.MAX_CLUSTERS:
        return np.asarray(palette(int(numbers[-1]))[numbers - 1])
    return palette(len(numbers))
