"""The names and answers that a list of edits adds up to."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

Edit: TypeAlias = dict[str, Any]
Pixel: TypeAlias = tuple[int, int]

MAX_NAME_LENGTH = 100
SKIPPED = ""


@dataclass
class Annotations:
    """Edits are JSON objects of three kinds:

    - {"kind": "name", "leaves": [...], "name": text}, where "" takes the name away;
    - {"kind": "answer", "pixels": [[row, column, text], ...]}, where "" skips and null forgets;
    - {"kind": "rename", "old": text, "name": text} for a class, where "" forgets its answers.
    """

    names: dict[int, str] = field(default_factory=dict)
    """By leaf of the tree, so that they hold at every number of clusters."""
    answers: dict[Pixel, str] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)
    """Each class's number, which fixes its colour. It stays when its last answer goes."""

    @classmethod
    def of(cls, edits: Iterable[Edit]) -> Annotations:
        work = cls()
        for edit in edits:
            if edit["kind"] == "name":
                work._name(edit["leaves"], checked_name(edit["name"]))
            elif edit["kind"] == "answer":
                for row, column, name in edit["pixels"]:
                    work._answer((int(row), int(column)), name and checked_name(name))
            elif edit["kind"] == "rename":
                work._rename(edit["old"], checked_name(edit["name"]))
            else:
                raise ValueError(f"There is no edit of the kind {edit['kind']!r}.")
        return work

    @property
    def classes(self) -> list[str]:
        """Those with an answer, by number."""
        return sorted(set(self.answers.values()) - {SKIPPED}, key=self.numbers.__getitem__)

    def training_labels(self) -> dict[Pixel, tuple[int, str]]:
        """The answers, as `Result.teach` takes them."""
        given = sorted(self.answers.items())
        return {pixel: (self.numbers[name], name) for pixel, name in given if name != SKIPPED}

    def asked(self) -> dict[Pixel, tuple[int, str] | None]:
        """The answers and the skipped pixels, as `Result.suggest` takes them."""
        return {**dict.fromkeys(self.answers), **self.training_labels()}

    def _name(self, leaves: Iterable[int], name: str) -> None:
        for leaf in leaves:
            self.names.pop(leaf, None)
            if name:
                self.names[int(leaf)] = name

    def _answer(self, pixel: Pixel, name: str | None) -> None:
        self.answers.pop(pixel, None)
        if name is not None:
            self.answers[pixel] = name
        if name:
            self.numbers.setdefault(name, max(self.numbers.values(), default=0) + 1)

    def _rename(self, old: str, name: str) -> None:
        if name and name not in self.classes and old in self.numbers:
            self.numbers[name] = self.numbers.pop(old)
        for pixel in [pixel for pixel, given in self.answers.items() if given == old]:
            self._answer(pixel, name or None)


def checked_name(name: Any) -> str:
    """The name as it is kept: on one line, and with one spelling for each accented letter."""
    if not isinstance(name, str):
        raise ValueError(f"A name must be text, not {name!r}.")
    text = unicodedata.normalize("NFC", " ".join(name.split()))
    if len(text) > MAX_NAME_LENGTH:
        raise ValueError(f"A name may have {MAX_NAME_LENGTH} characters. Shorten this one.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ValueError("This name holds a character that cannot be written. Type it again.")
    return text
