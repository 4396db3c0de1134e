"""Decides when two spellings name the same class."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from .errors import AnswerWarning, warn

# NUL, the soft hyphen, the zero-width space, direction marks, the word joiner and the byte order
# mark. They come with text that was pasted from a web page or a PDF, and nobody can see them.
_INVISIBLE = re.compile("[\0\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def normalize_class_name(name: str) -> str:
    """Give a name in Unicode form NFC, with single spaces between words and none around them."""
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", name).split()))


def warn_of_similar_names(names: Iterable[str]) -> None:
    """Warn of names that differ only in case, or in their spaces, hyphens and full stops.

    Such names stay separate classes, because some legends do tell "Qa" from "QA".
    """
    groups = defaultdict(set)
    for name in names:
        # A separator before a digit may matter, as in "1-12" and "11-2".
        groups[re.sub(r"[ ._-](?!\d)", "", unicodedata.normalize("NFKC", name).casefold())].add(
            name
        )
    if similar := [sorted(group) for group in groups.values() if len(group) > 1]:
        listed = ", and ".join(map(str, similar[:5]))
        warn(
            f"The classes {listed} differ only in case, spacing or punctuation. If they are one, "
            "spell them alike.",
            AnswerWarning,
        )
