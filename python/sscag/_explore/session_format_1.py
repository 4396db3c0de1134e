"""Serves only sessions of format 1, by migrating them to format 2.

Format 1 had edits of the kinds "name", "answer" and "rename", without ids or styles. It numbered a
class when the class was first answered, and coloured it by that number.
"""

from __future__ import annotations

from .._base.formatting import hex_color
from .._output.colors import palette
from .annotations import Edit, Json, checked_name


def migrate(record: Json) -> Json:
    """Give the record of format 2 with the same names, answers, class values and undo history."""
    edits: list[Edit] = []
    answers: dict[tuple[int, int], str | None] = {}
    numbers: dict[str, int] = {}
    for edit in record["edits"]:
        given = []
        if edit["kind"] == "answer":
            given = [((row, column), name) for row, column, name in edit["pixels"]]
        elif edit["kind"] == "rename":
            old, new = edit["old"], edit["name"]
            if new and new not in answers.values() and old in numbers:
                numbers[new] = numbers.pop(old)
            given = [(pixel, new or None) for pixel, name in answers.items() if name == old]
        answers.update(given)
        styles = {}
        for name in dict.fromkeys(name for _, name in given if name):
            number = numbers.setdefault(name, max(numbers.values(), default=0) + 1)
            styles[checked_name(name)] = [number, hex_color(palette(number)[-1])]
        edits.append({**edit, "id": len(edits) + 1, "styles": styles})
    added = {"display": {}, "identity": {}, "statistics": {}, "undone": [], "revision": len(edits)}
    return {**record, **added, "edits": edits}
