"""The commands' records, written for people."""

from __future__ import annotations

import math
import os
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import Any, TypeAlias

from .._output.layer import index_ranges

Rows: TypeAlias = Iterator[tuple[str, str]]

_INDENT = 13
_MOST_LISTED = 40


def summary(command: str, record: dict[str, Any]) -> str:
    if command == "demo":
        return _demo(record)
    if command == "score":
        return _table(_score(record)) + "\n\n" + _classes(record)
    if command != "info":
        return _table(_run(record))
    if "config" in record:
        return "\n".join(record["config"])
    return _table(_model(record) if "params" in record else _info(record))


def printable(message: object) -> str:
    """Text that the terminal can encode and will not obey, whatever a file held."""
    encoding = getattr(sys.stdout, "encoding", None) or "ascii"
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(message))
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _table(rows: Rows) -> str:
    return "\n".join(
        textwrap.fill(
            text,
            # A path must stay in one piece.
            len(text) + _INDENT if os.sep in text else 100,
            initial_indent=title.ljust(_INDENT),
            subsequent_indent=" " * _INDENT,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for title, text in rows
    )


def _run(record: dict[str, Any]) -> Rows:
    scene = record["input"]
    yield "Read", f"{scene['path']} ({scene['format']})"
    yield "", _size(scene)
    yield from (("", note) for note in scene["notes"])
    yield from _bands(scene["shape"][2], record["dropped_bands"], "used")
    yield "Pixels", f"{record['n_valid']:,} of {record['n_pixels']:,} labelled"
    for reason, count in record["dropped_pixels"].items():
        yield "", f"dropped {count:,}: {reason}"
    yield "Method", _settings(record["params"])
    shares = [f"{size / max(1, record['n_valid']):.1%}" for size in record["sizes"]]
    listed = " ".join(shares[:_MOST_LISTED]) + " ..." * (len(shares) > _MOST_LISTED)
    yield "Clusters", f"{record['n_clusters']}, with shares {listed}"
    if record["evidence"]:
        ranked = sorted(record["evidence"].items(), key=lambda item: -(item[1] or 0))[:5]
        yield "", "best counts: " + ", ".join(f"{n} ({value or 0:.3g})" for n, value in ranked)
    if record["score"]:
        yield from _score(record["score"])
    yield "Time", f"{record['seconds']:.2f}s in all; {_stages(record['timings'])}"
    first = record["first_map_value"]
    values = f"clusters are {first} to {first + record['n_clusters'] - 1}, no label is {first - 1}"
    yield "Wrote", f"{record['written'][0]} ({values})"
    yield from (("", name) for name in record["written"][1:])


def _info(scene: dict[str, Any]) -> Rows:
    yield "File", f"{scene['path']} ({scene['format']})"
    yield "Size", f"{_size(scene)}, {scene['bytes'] / 2**20:,.1f} MiB"
    known = [nm for nm in scene["wavelengths"] or () if nm is not None]
    yield "Wavelengths", f"{min(known):g} to {max(known):g} nm" if known else "none"
    yield from _bands(scene["shape"][2], scene["bad_bands"], "usable")
    yield "Nodata", "none" if scene["nodata"] is None else str(scene["nodata"])
    yield "CRS", scene["crs"] or "none"
    terms = scene["transform"]
    yield "Transform", ", ".join(f"{term + 0:.12g}" for term in terms) if terms else "none"
    if terms:
        a, b, _, d, e, _ = terms
        yield "Pixel size", f"{math.hypot(a, d):.6g} x {math.hypot(b, e):.6g}"
    yield from (("Note", note) for note in scene["notes"])


def _model(record: dict[str, Any]) -> Rows:
    yield "Model", f"{record['path']}: {record['n_clusters']} clusters, {record['n_bands']} bands"
    yield "Method", _settings(record["params"])


def _size(scene: dict[str, Any]) -> str:
    rows, columns, bands = scene["shape"]
    return f"{rows} rows x {columns} columns x {bands} bands, {scene['dtype']}"


def _bands(total: int, dropped: dict[str, str], verb: str) -> Rows:
    yield "Bands", f"{total - len(dropped)} of {total} {verb}"
    for reason in dict.fromkeys(dropped.values()):
        bands = sorted(int(band) for band, why in dropped.items() if why == reason)
        yield "", f"dropped {index_ranges(bands)}: {reason}"


def _settings(params: dict[str, Any]) -> str:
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


def _stages(timings: dict[str, float]) -> str:
    return ", ".join(f"{stage} {seconds:.2f}s" for stage, seconds in timings.items())


def _score(score: dict[str, Any]) -> Rows:
    names = ("OA", "AA", "kappa", "NMI", "ARI", "purity")
    yield "Score", "  ".join(f"{name} {score[name.lower()]:.4f}" for name in names)
    missing = score["n_unclassified"]
    wrong = f"; {missing:,} of them have no cluster and count as wrong" if missing else ""
    yield "", f"on {score['n_labelled']:,} pixels with ground truth{wrong}"


def _classes(score: dict[str, Any]) -> str:
    cluster_of = {str(value): cluster for cluster, value in score["matching"].items()}
    lines = ["Class     Pixels  Accuracy  Cluster id"]
    for (value, accuracy), row in zip(score["per_class"].items(), score["confusion"], strict=True):
        lines.append(
            f"{value:>5} {sum(row):>10,} {accuracy:>9.4f} {cluster_of.get(value, '-'):>11}"
        )
    return "\n".join(lines)


def _demo(record: dict[str, Any]) -> str:
    size = " x ".join(map(str, record["shape"]))
    runs = record["methods"].items()
    lines = [
        f"{record['scene']}: {size}, {record['n_clusters']} clusters",
        record["credit"],
        "",
        *(
            f"{name:<{_INDENT}}OA {run['oa']:.4f}  AA {run['aa']:.4f}  kappa {run['kappa']:.4f}"
            f"  in {run['seconds']:.2f}s"
            for name, run in runs
        ),
        "",
        "Stage times",
        _table((name, _stages(run["timings"])) for name, run in runs),
        "",
        f"Wrote {record['written'][0]}",
    ]
    return "\n".join(lines)
