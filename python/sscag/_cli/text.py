"""The commands' records, written for people."""

from __future__ import annotations

import os
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import Any, TypeAlias

from .._base.ranges import index_ranges

Record: TypeAlias = dict[str, Any]
Rows: TypeAlias = Iterator[tuple[str, str]]

INDENT = 13
_MOST_LISTED = 40


def map_summary(record: Record) -> str:
    return table(_run(record))


def printable(message: object) -> str:
    """Text that the terminal can encode and will not obey, whatever a file held."""
    encoding = getattr(sys.stdout, "encoding", None) or "ascii"
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(message))
    return text.encode(encoding, "backslashreplace").decode(encoding)


def table(rows: Rows) -> str:
    return "\n".join(
        textwrap.fill(
            text,
            # A path must stay in one piece.
            len(text) + INDENT if os.sep in text else 100,
            initial_indent=title.ljust(INDENT),
            subsequent_indent=" " * INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for title, text in rows
    )


def _run(record: Record) -> Rows:
    scene = record["input"]
    yield "Read", f"{scene['path']} ({scene['format']})"
    yield "", size(scene)
    yield from (("", note) for note in scene["notes"])
    yield from band_rows(scene["shape"][2], record["dropped_bands"], "used")
    yield "Pixels", f"{record['n_valid']:,} of {record['n_pixels']:,} labelled"
    for reason, count in record["dropped_pixels"].items():
        yield "", f"dropped {count:,}: {reason}"
    yield "Method", settings(record["params"])
    shares = [f"{count / max(1, record['n_valid']):.1%}" for count in record["sizes"]]
    listed = " ".join(shares[:_MOST_LISTED]) + " ..." * (len(shares) > _MOST_LISTED)
    yield "Clusters", f"{record['n_clusters']}, with shares {listed}"
    if record["evidence"]:
        ranked = sorted(record["evidence"].items(), key=lambda item: -(item[1] or 0))[:5]
        yield "", "best counts: " + ", ".join(f"{n} ({value or 0:.3g})" for n, value in ranked)
    if record["score"]:
        yield from score_rows(record["score"])
    yield "Time", f"{record['seconds']:.2f}s in all; {stages(record['timings'])}"
    first = record["first_map_value"]
    values = f"clusters are {first} to {first + record['n_clusters'] - 1}, no label is {first - 1}"
    yield "Wrote", f"{record['written'][0]} ({values})"
    yield from (("", name) for name in record["written"][1:])


def size(scene: Record) -> str:
    rows, columns, bands = scene["shape"]
    return f"{rows} rows x {columns} columns x {bands} bands, {scene['dtype']}"


def band_rows(total: int, dropped: dict[str, str], verb: str) -> Rows:
    yield "Bands", f"{total - len(dropped)} of {total} {verb}"
    for reason in dict.fromkeys(dropped.values()):
        bands = sorted(int(band) for band, why in dropped.items() if why == reason)
        yield "", f"dropped {index_ranges(bands)}: {reason}"


def settings(params: Record) -> str:
    def show(value: Any) -> str:
        if isinstance(value, list):
            return ",".join(map(show, value))
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    rest = [
        f"{'seed' if key == 'random_state' else key}={show(value)}"
        for key, value in params.items()
        if key not in ("method", "n_clusters", "version") and value is not None
    ]
    return f"{params['method']} ({', '.join(rest)})"


def stages(timings: dict[str, float]) -> str:
    return ", ".join(f"{stage} {seconds:.2f}s" for stage, seconds in timings.items())


def score_rows(score: Record) -> Rows:
    names = ("OA", "AA", "kappa", "NMI", "ARI", "purity")
    yield "Score", "  ".join(f"{name} {score[name.lower()]:.4f}" for name in names)
    missing = score["n_unclassified"]
    wrong = f"; {missing:,} of them have no cluster and count as wrong" if missing else ""
    yield "", f"on {score['n_labelled']:,} pixels with ground truth{wrong}"
