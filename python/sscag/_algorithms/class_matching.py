"""Decides which class of one legend is which class of another: by name, or else by number."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from .._base.class_names import normalize_class_name
from .._base.formatting import list_first
from .._io.truth import ClassEntry, Truth

ARROW = " → "
"""What joins the two names of a class of change, as in "forest → urban"."""

# Programs give such names to classes that nobody has named.
_PLACEHOLDER = re.compile(r"(?:cluster|class)?[ _#]*\d+", re.I)
# An ENVI header cannot hold braces or commas in a name, so sscag writes these in their place.
_AS_IN_ENVI = str.maketrans("{},_", "(); ")


def has_names(classes: Iterable[ClassEntry]) -> bool:
    """Tell whether any class has a real name, and not only one such as "Cluster 3"."""
    return any(entry.name and not _PLACEHOLDER.fullmatch(entry.name) for entry in classes)


def pair_by_name(own: Sequence[ClassEntry], others: Sequence[ClassEntry]) -> list[int | None]:
    """Find, for each of `others`, the index of the class in `own` that has the same name.

    An exact spelling wins. Failing that, case and spacing are ignored. Where one of two classes has
    no name, their numbers decide, if a person chose the number of the one in `others`.
    """
    exact = {entry.name: i for i, entry in reversed(list(enumerate(own))) if entry.name}
    loose = {_loose_spelling(name): i for name, i in exact.items()}

    def find(other: ClassEntry, by_number: int | None) -> int | None:
        if other.name:
            named = exact.get(other.name, loose.get(_loose_spelling(other.name)))
            if named is not None:
                return named
        if by_number is None or not has_names([other]):
            return by_number
        is_numbered = own[by_number].has_user_number and not has_names([own[by_number]])
        return by_number if is_numbered else None

    return list(map(find, others, pair_by_number(own, others)))


def pair_by_number(own: Sequence[ClassEntry], others: Sequence[ClassEntry]) -> list[int | None]:
    """Find, for each of `others`, the index of the class in `own` that has the same number."""
    # A number that a person chose outranks the same number from sscag.
    in_order = sorted(enumerate(own), key=lambda pair: pair[1].has_user_number)
    index_of = {entry.number: i for i, entry in in_order}
    return [index_of.get(other.number) if other.has_user_number else None for other in others]


def pair_classes(
    own: Sequence[ClassEntry], others: Sequence[ClassEntry]
) -> tuple[str, list[int | None]]:
    """Pair two lists of classes by name if both have names, and otherwise by number.

    Numbers also serve when the two share no name but both have users' numbers, as when one legend
    is in another language.

    Returns
    -------
    basis : str
        "name" or "number".
    partners : list
        For each of `others`, the index of its class in `own`, or None.
    """
    by_name, by_number = pair_by_name(own, others), pair_by_number(own, others)
    has_name_pair, has_number_pair = (
        any(index is not None for index in pairs) for pairs in (by_name, by_number)
    )
    if has_names(own) and has_names(others):
        is_translated = has_number_pair and all(entry.has_user_value for entry in own)
        return ("number", by_number) if is_translated and not has_name_pair else ("name", by_name)
    return ("name", by_name) if has_name_pair and not has_number_pair else ("number", by_number)


def unscored_zero_notes(map_classes: Sequence[ClassEntry], truth: Truth) -> list[str]:
    """Give a note if the user's map has a class 0, whereas 0 means unlabelled in the truth."""
    is_zero_a_class = any(e.value == 0 and e.has_user_value for e in map_classes)
    if not (is_zero_a_class and truth.leaves_out_zero):
        return []
    return [
        "The map has a class 0, but 0 in the true classes means unlabelled, so any such pixels "
        "were left out. If 0 is a class there too, use a file that declares another nodata."
    ]


def list_titles(classes: Iterable[ClassEntry], most: int = 8) -> str:
    """List the first few classes for a message."""
    classes = list(classes)
    prefix = "value " if any(entry.name for entry in classes) else ""
    titles = [repr(entry.name) if entry.name else f"{prefix}{entry.value}" for entry in classes]
    return list_first(titles, most)


def _loose_spelling(name: str) -> str:
    name = re.sub(r"\s*(?:-+>|→)\s*", ARROW, name.translate(_AS_IN_ENVI))
    return normalize_class_name(name).casefold()
