"""Words a command's record as a summary for people: rows of a title and some text."""

from __future__ import annotations

import os
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import Any, TypeAlias

from .._base.ranges import index_ranges
from .options import CORRECTIONS

Record: TypeAlias = dict[str, Any]
Rows: TypeAlias = Iterator[tuple[str, str]]

INDENT = 13
_MOST_LISTED = 40
_MOST_DOUBTS = 10


def map_summary(record: Record) -> str:
    return table(_run(record) if "input" in record else _runs(record))


def printable(message: object) -> str:
    """Make text safe to print: remove control codes, and escape what the terminal cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "ascii"
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(message))
    return text.encode(encoding, "backslashreplace").decode(encoding)


def table(rows: Rows) -> str:
    """Lay out rows in two columns, and wrap their text."""
    return "\n".join(
        textwrap.fill(
            part,
            # A path, or options to copy, must stay in one piece.
            len(part) + INDENT if os.sep in part or part.startswith("--") else 100,
            initial_indent=("" if index else title).ljust(INDENT),
            subsequent_indent=" " * INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for title, text in rows
        for index, part in enumerate(re.split(r"(?<= add) (?=--mask)", text))
    )


def _run(record: Record) -> Rows:
    scene = record["input"]
    yield "Read", f"{scene['path']} ({scene['format']})"
    yield "", size(scene)
    yield from (("", note) for note in scene["notes"])
    yield from band_rows(scene["shape"][2], record["dropped_bands"], "used")
    yield "Pixels", f"{sum(record['sizes']):,} of {record['n_pixels']:,} labelled"
    for reason, count in record["dropped_pixels"].items():
        yield "", f"dropped {count:,}: {reason}"
    yield from _clusters(record, record["sizes"])
    if record["score"]:
        yield from score_rows(record["score"])
    yield "Time", f"{record['seconds']:.2f}s in all; {stages(record['timings'])}"
    yield from _written(record)


def _runs(record: Record) -> Rows:
    for index, one in enumerate(record["scenes"]):
        scene, labelled = one["input"], f"{sum(one['sizes']):,} of {one['n_pixels']:,} labelled"
        yield "" if index else "Read", f"{scene['path']}: {size(scene)}; {labelled}"
    notes = dict.fromkeys(note for one in record["scenes"] for note in one["input"]["notes"])
    yield from (("", note) for note in list(notes)[:_MOST_LISTED])
    first = record["scenes"][0]
    yield from band_rows(first["input"]["shape"][2], first["dropped_bands"], "used")
    sizes = zip(*(one["sizes"] for one in record["scenes"]), strict=True)
    yield from _clusters(record, list(map(sum, sizes)))
    yield "Time", f"{record['seconds']:.2f}s in all"
    yield from _written(record)


def _clusters(record: Record, sizes: list[int]) -> Rows:
    params = record["params"]
    if "n_answers" in params:
        field = f", with the class in the field {params['field']!r}" if params.get("field") else ""
        yield "Taught", f"from {params['n_answers']:,} answered pixels{field}"
    else:
        yield "Method", settings(params)
    if applied := corrections(record["params"]):
        yield "Corrections", applied
    shares = [f"{count / max(1, sum(sizes)):.1%}" for count in sizes]
    if is_named(record):
        entries = list(zip(record["classes"], shares, record["names"], strict=True))
        yield "Classes", f"{record['n_clusters']}, by value in a raster map:"
        for value, share, name in entries[:_MOST_LISTED]:
            yield "", f"{value:>5} {share:>6}  {one_line(name)}"
        yield from [("", "...")] * (len(entries) > _MOST_LISTED)
    else:
        yield "Clusters", f"{record['n_clusters']}, with shares {listed(shares)}"
    doubtful = record["doubtful_answers"]
    for index, answer in enumerate(doubtful[:_MOST_DOUBTS]):
        yield "" if index else "Doubtful", one_line(answer["message"])
    if len(doubtful) > _MOST_DOUBTS:
        yield "", f"and {len(doubtful) - _MOST_DOUBTS} more, which --json lists"
    if record["evidence"]:
        ranked = sorted(record["evidence"].items(), key=lambda item: -(item[1] or 0))[:5]
        yield "", "best counts: " + ", ".join(f"{n} ({value or 0:.3g})" for n, value in ranked)


def _written(record: Record) -> Rows:
    first, path = record["first_map_value"], record["written"][0]
    count = record["n_clusters"]
    values = f"clusters are {first} to {first + count - 1}, no label is {first - 1}"
    if path.lower().endswith((".gpkg", ".geojson")):
        values = "polygons"
    elif stores_classes(path) and (
        is_named(record) or record["classes"] != list(range(1, count + 1))
    ):
        values = "no label is the file's nodata" if 0 in record["classes"] else "no label is 0"
    yield "Wrote", f"{path} ({values})"
    yield from (("", name) for name in record["written"][1:])


def stores_classes(path: os.PathLike[str] | str) -> bool:
    """Tell whether a map's format stores the classes' values, rather than the ids."""
    return not os.fspath(path).lower().endswith((".npy", ".mat", ".gpkg", ".geojson"))


def is_named(record: Record) -> bool:
    return any(name != f"Cluster {i}" for i, name in enumerate(record["names"]))


def one_line(text: str) -> str:
    return " ".join(text.split())


def listed(items: list[str], separator: str = " ") -> str:
    return separator.join(items[:_MOST_LISTED]) + " ..." * (len(items) > _MOST_LISTED)


def corrections(params: Record) -> str:
    return ", ".join(f"{key}={params[key]}" for key in CORRECTIONS if params.get(key))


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
        if key not in ("method", "n_clusters", "version", *CORRECTIONS) and value is not None
    ]
    return f"{params['method']} ({', '.join(rest)})"


def stages(timings: dict[str, float]) -> str:
    return ", ".join(f"{stage} {seconds:.2f}s" for stage, seconds in timings.items() if seconds)


def score_rows(score: Record) -> Rows:
    names = ("OA", "AA", "F1", "kappa", "NMI", "ARI", "purity")
    yield "Score", "  ".join(f"{name} {score[name.lower()]:.4f}" for name in names)
    missing = score["n_unclassified"]
    wrong = f"; {missing:,} of them have no label and count as wrong" if missing else ""
    yield "", f"on {score['n_labelled']:,} pixels with ground truth{wrong}"
    is_matched = score["compared_by"] == "matching"
    matched = "the map's values were matched to the true classes one to one, as clusters are"
    yield "", matched if is_matched else f"classes were compared by {score['compared_by']}"
