"""The numbers of an assessment or a change as tables of plain text, for the terminal and for HTML.

Each function takes the dictionary that `to_dict` gives. In a table, the first row holds the titles.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from .._output.map_picture import AreaUnit
from .estimators import Z_95

Record: TypeAlias = dict[str, Any]
Table: TypeAlias = list[list[str]]

_UNKNOWN = "n/a"


def percent_text(value: float | None, standard_error: float | None) -> str:
    """Write a share in percent, with the half-width of its 95% interval."""
    if value is None:
        return _UNKNOWN
    margin = _UNKNOWN if standard_error is None else f"{100 * Z_95 * standard_error:.1f}"
    return f"{100 * value:.1f} ± {margin}"


def area_texts(record: Record, with_unit: bool = False) -> list[str]:
    """Write each class's estimated area, with the half-width of its 95% interval."""
    unit = _unit_of(record["mapped_areas_m2"])
    keys = ("areas_m2", "areas_pixels", "areas_se", "areas_pixels_se")
    areas = np.array([record[key] for key in keys], float).T
    return [
        f"{unit.number(area, pixels)} ± {unit.number(Z_95 * area_se, Z_95 * pixels_se)}"
        + f" {unit.name}" * with_unit
        + _rare_mark(record, name)
        for name, (area, pixels, area_se, pixels_se) in zip(record["names"], areas, strict=True)
    ]


def rare_note(record: Record) -> str:
    """Explain the intervals that are often too narrow. It is empty if there are none."""
    notes = []
    if record["rare_classes"]:
        notes.append(
            "* The class is rare for a sample of this size, so this interval is often too narrow."
        )
    if 0 in record["areas_pixels_se"]:
        notes.append("An area ± 0 is exact only if every pixel was checked.")
    return " ".join(notes)


def class_table(record: Record) -> Table:
    """Tabulate each class's accuracy, and its area as mapped and as estimated."""
    unit = _unit_of(record["mapped_areas_m2"])
    titles = ["Class", "Points", "User's (%)", "Producer's (%)"]
    table = [[*titles, f"Mapped ({unit.name})", f"Estimated ({unit.name})"]]
    for i, (name, estimated) in enumerate(zip(record["names"], area_texts(record), strict=True)):
        users, producers = (
            percent_text(record[key][i], record[f"{key}_se"][i]) for key in ("users", "producers")
        )
        producers += _rare_mark(record, name)
        mapped = unit.number(record["mapped_areas_m2"][i] or 0, record["mapped_pixels"][i])
        table.append([name, f"{sum(record['matrix'][i]):,}", users, producers, mapped, estimated])
    return table


def confusion_table(record: Record, in_percent: bool = False) -> Table:
    """Tabulate the confusion matrix with its totals: in points, or in percent of the area."""
    matrix = 100 * np.array(record["proportions"]) if in_percent else np.array(record["matrix"])
    pattern = "{:.2f}" if in_percent else "{:,}"
    cells = [[pattern.format(value) for value in row] for row in _with_totals(matrix).tolist()]
    return _square_table("Map \\ reference", record["names"], cells)


def from_to_table(record: Record) -> Table:
    """Tabulate the area that went from each class to each other one, with the totals."""
    areas, pixels = np.array(record["areas_m2"], float), np.array(record["matrix"])
    unit = _unit_of(areas)
    cells = [
        [unit.number(*cell) for cell in zip(*rows, strict=True)]
        for rows in zip(_with_totals(areas), _with_totals(pixels), strict=True)
    ]
    return _square_table(f"Before \\ after ({unit.name})", record["names"], cells)


def left_out_text(record: Record) -> str:
    """Say how many reference points were left out, and why. It is empty if none were."""
    reasons = {
        "n_blank": "left blank",
        "n_outside": "outside the map",
        "n_unclassified": "on pixels with no class",
        "n_conflicting": "with conflicting classes",
    }
    return ", ".join(f"{record[key]:,} {text}" for key, text in reasons.items() if record[key])


def _rare_mark(record: Record, name: str) -> str:
    return "*" if name in record["rare_classes"] else ""


def _unit_of(areas: Any) -> AreaUnit:
    return AreaUnit.for_areas(np.array(areas, float))


def _with_totals(matrix: Any) -> Any:
    matrix = np.column_stack([matrix, matrix.sum(axis=1)])
    return np.vstack([matrix, matrix.sum(axis=0)])


def _square_table(corner: str, names: list[str], cells: Table) -> Table:
    titles = [*names, "Total"]
    return [[corner, *titles], *([title, *row] for title, row in zip(titles, cells, strict=True))]
