"""Formats lists, counts, names and colours as text, for messages, labels and files."""

from __future__ import annotations

from collections.abc import Sequence

from .types import Array


def list_first(items: Sequence[str], most: int = 12) -> str:
    """List at most `most` items and count the rest, as in "a, b, c" or "a, b and 5 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def join_words(words: Sequence[str], most: int | None = None) -> str:
    """Join words as in "a, b and c". The words after the first `most` are only counted."""
    if most is not None and len(words) > most:
        return list_first(words, most)
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} and {words[-1]}"


def plural(noun: str, count: int) -> str:
    """Give a regular noun in the form that goes with `count`, such as "pixel" or "classes"."""
    if count == 1:
        return noun
    return f"{noun}es" if noun.endswith("s") else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 pixel" or "1,200 pixels"."""
    return f"{count:,} {plural(noun, count)}"


def short_label(name: str, longest: int) -> str:
    """Put a name on one line, and cut it to `longest` characters with an ellipsis."""
    line = " ".join(name.split())
    return line if len(line) <= longest else f"{line[: longest - 1]}…"


def hex_color(rgb: Array) -> str:
    """Write a colour's red, green and blue, each from 0 to 255, as "#rrggbb"."""
    return f"#{bytes(map(int, rgb)).hex()}"
