"""Writes assessments and from-to tables as CSV and JSON, and several reports together."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from .._base.types import PathLike
from .._output.atomic import atomic_paths, check_all_writable
from .._output.figures import PICTURE_SUFFIXES, check_picture_name
from .._output.table import write_csv
from .report_tables import Record

HTML_SUFFIXES = (".html", ".htm")
REPORT_SUFFIXES = (*HTML_SUFFIXES, ".csv", ".json", *PICTURE_SUFFIXES)

_CLASS_COLUMNS = (
    *("mapped_pixels", "mapped_areas_m2", "users", "users_se", "producers", "producers_se"),
    *("areas_m2", "areas_se", "shares", "shares_se"),
)


def check_report_names(paths: Sequence[Path], overwrite: bool, inputs: Iterable[PathLike]) -> None:
    """Raise now if any of these reports could not be written."""
    for path in paths:
        if path.suffix.lower() not in REPORT_SUFFIXES:
            raise ValueError(
                f"Cannot write a report as {path}. End its name in .html, .csv or .json, or in "
                ".png, .pdf or .svg for the figure."
            )
        if path.suffix.lower() in PICTURE_SUFFIXES:
            check_picture_name(path)
    check_all_writable(paths, overwrite, inputs)


def write_together(
    paths: PathLike | Iterable[PathLike],
    write: Callable[[Path], None],
    overwrite: bool,
    inputs: Sequence[PathLike],
) -> None:
    """Call `write` for one report or several, so that either all appear or none."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    files = [Path(path).expanduser() for path in listed]
    check_report_names(files, overwrite, inputs)
    with atomic_paths(files, overwrite, inputs) as staged:
        for file in files:
            write(staged[file])


def write_json(record: Record, path: Path) -> None:
    """Write a dictionary of JSON's types."""
    path.write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_assessment_csv(record: Record, path: Path) -> None:
    """Write a row for each class, ending in its row of the confusion matrix, and one for all."""
    matrix_titles = [f"reference: {name}" for name in record["names"]]
    rows: list[dict[str, Any]] = [
        {
            "class": name,
            "points": sum(record["matrix"][i]),
            **{key: record[key][i] for key in _CLASS_COLUMNS},
            **dict(zip(matrix_titles, record["matrix"][i], strict=True)),
        }
        for i, name in enumerate(record["names"])
    ]
    overall = {key: record[key] for key in ("oa", "oa_se")}
    warnings = " ".join(record["warnings"])
    rows.append({"class": "Overall", "points": record["n_points"], **overall, "warnings": warnings})
    titles = ["class", "points", *_CLASS_COLUMNS, *overall, *matrix_titles, "warnings"]
    write_csv(path, titles, rows)


def write_change_csv(record: Record, path: Path) -> None:
    """Write a row for each pair of classes that occurs, with its value in the map of change."""
    write_csv(path, list(record["transitions"][0]), record["transitions"])
