"""Gives every class of the answers one number and one name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable
from itertools import count
from typing import NamedTuple

from ..._base import checks
from ..._base.class_names import warn_of_similar_names
from ..._base.errors import AnswerWarning, warn
from .entries import MAX_CLASS_NUMBER, Label


class Numbering(NamedTuple):
    """The classes of all sources together."""

    number_of_label: dict[Label, int]
    name_of_number: dict[int, str]
    is_from_user: bool
    """Whether the user gave the number of every class."""


def number_classes(labels: set[Label]) -> Numbering:
    """Keep the user's numbers, and give the lowest free ones to bare names, alphabetically.

    A class with no name is called by its number.

    Raises
    ------
    ValueError
        If a name has two numbers or a number has two names, or if there are too many classes.
    """
    usable = {label: _with_usable_number(label) for label in labels}
    if unfit := sorted({label.number or 0 for label in labels if usable[label] != label}):
        warn(
            f"A map's classes run from 0 to {MAX_CLASS_NUMBER:,}, so {unfit[:5]} got other "
            "numbers, and kept these as names.",
            AnswerWarning,
        )
    pairs = {(name, number) for number, name in usable.values() if name and number is not None}
    for side, word in enumerate(("name", "number")):
        if twice := [key for key, n in Counter(pair[side] for pair in pairs).items() if n > 1]:
            both = sorted(pair for pair in pairs if pair[side] == min(twice))
            raise ValueError(
                f"The answers give one class {word} to two classes, {both[0]} and {both[1]}. Keep "
                "one number for each name."
            )
    number_of_name = dict(pairs)
    taken = {number for number, _ in usable.values() if number is not None}
    unnumbered = {name for _, name in usable.values() if name and name not in number_of_name}
    if (n_classes := len(taken) + len(unnumbered)) > checks.MAX_CLUSTERS:
        raise ValueError(
            f"The answers hold {n_classes:,} classes, past the limit of {checks.MAX_CLUSTERS:,}. "
            "Check that they are classes, and not ids or measurements. field= (--field) chooses "
            "another field."
        )
    number_of_name.update(number_alphabetically(unnumbered, taken))
    warn_of_similar_names(number_of_name)

    names = {number: str(number) for number in taken}
    names.update({number: name for name, number in number_of_name.items()})
    numbers = {
        label: number_of_name[name or ""] if number is None else number
        for label, (number, name) in usable.items()
    }
    return Numbering(numbers, names, is_from_user=bool(taken) and not unnumbered)


def number_alphabetically(names: Iterable[str], taken: Container[int]) -> dict[str, int]:
    """Give names, in alphabetical order, the lowest numbers from 1 that are not `taken`."""
    free = (number for number in count(1) if number not in taken)
    in_order = sorted(names, key=lambda name: (name.casefold(), name))
    return dict(zip(in_order, free, strict=False))


def _with_usable_number(label: Label) -> Label:
    if label.number is None or 0 <= label.number <= MAX_CLASS_NUMBER:
        return label
    return Label(None, label.name or str(label.number))
