"""Assessments and maps of change as HTML: a whole page to hand over, or a view for a notebook.

A page is one file. It has no script, and refers to nothing outside itself.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._base.types import Array
from .._output.html_view import class_cell, escape, legend_html, map_svg, picture_html, table_html
from .._output.map_picture import MapPicture
from . import report_tables as tables
from .report_tables import Record, Table

_MOST_NOTEBOOK_CLASSES = 20
_MOST_HORIZONTAL_TITLES = 8
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; background: #fff; max-width: 66em;
  margin: 2em auto; padding: 0 1em; print-color-adjust: exact; -webkit-print-color-adjust: exact }
h1 { font-size: 1.7em; line-height: 1.2; margin-bottom: .4em; overflow-wrap: anywhere }
h2 { font-size: 1.2em; margin: 1.8em 0 .4em; break-after: avoid }
p, li { max-width: 52em; overflow-wrap: anywhere }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .7em; text-align: right; border-bottom: 1px solid #dde1e6 }
th { vertical-align: bottom; border-bottom-color: #1c2026 }
td { white-space: nowrap }
td:first-child, .settings td { white-space: normal; text-align: left }
.settings th { text-align: left }
.settings td + td { overflow-wrap: anywhere }
.scroll { overflow-x: auto }
.many th + th { writing-mode: vertical-rl; transform: rotate(180deg); text-align: left;
  max-height: 14em; border-bottom: none; vertical-align: middle }
.many td, .many th { padding: .15em .4em; line-height: 1.2 }
.many td:first-child { min-width: 11em }
.map { display: flex; flex-wrap: wrap; gap: 0 1em; align-items: flex-start }
.map svg { flex: 1 1 22em; max-width: 44em; min-width: 0; height: auto; break-inside: avoid }
.map table { margin-top: 1.4em; max-width: 100% }
.note { color: #555d68; font-size: .9em }
section, tr { break-inside: avoid }
@page { margin: 16mm }
@media print { body { font-size: 10pt; margin: 0; padding: 0 } .scroll { overflow: visible } }
"""
_DESIGNS = {
    "sample": "The reference is a stratified random sample of pixels, which sscag drew.",
    "assumed random": "The reference points were declared to be a random sample.",
    "census": "The reference covers the whole map or nearly, so there is little or no sampling "
    "error.",
    "areas": "The reference is polygons or patches, whose pixels were treated as if they were a "
    "random sample. They are not one.",
    "unknown": "It is not known how the reference points were chosen. They were treated as a "
    "random sample.",
}
_OLOFSSON = (
    "Olofsson, Foody, Herold, Stehman, Woodcock and Wulder (2014), “Good practices for estimating "
    "area and assessing accuracy of land change”"
)
_CHANGE_CAVEAT = (
    "Mapped change includes the errors of both maps: a pixel that either map has wrong usually "
    "appears as a change. To estimate the real area, draw a sample from the map of change, give "
    "each point its true pair of classes, and assess that map."
)


def assessment_page(record: Record, picture: MapPicture, title: str | None) -> str:
    """Write the whole report of an assessment."""
    colors, settings = picture.legend.colors, dict(record["settings"])
    map_settings = settings.pop("map_settings")
    sections = [
        _headline(record) + _warnings(record),
        _map_section(picture),
        _section(
            "Accuracy and area of each class",
            _class_rows(tables.class_table(record), colors),
            "User's accuracy is the share of what is mapped as a class that truly is that class. "
            "Producer's accuracy is the share of a class's true area that the map has found. The "
            "mapped area includes the map's errors, so quote the estimated area. ± gives the 95% "
            f"confidence interval. {tables.rare_note(record)}",
        ),
        _section(
            "Confusion matrix in points",
            _matrix(tables.confusion_table(record), colors),
            "Rows are the map's classes, and columns are the reference's.",
        ),
        _section(
            "Confusion matrix in percent of the area",
            _matrix(tables.confusion_table(record, in_percent=True), colors),
            "Each point is weighted by the area that it stands for. The accuracies come from here.",
        ),
        _section("Method", "".join(f"<p>{escape(text)}</p>" for text in _method(record))),
        _section("Settings of the assessment", _settings({**settings, "sscag": record["version"]})),
        _section("Settings of the map", _settings(map_settings)) if map_settings else "",
    ]
    of_map = f" of {settings['map']}" if settings["map"] else ""
    return _page(title or f"Accuracy assessment{of_map}", sections)


def assessment_view(record: Record, picture: MapPicture) -> str:
    """Show an assessment in a notebook."""
    colors = picture.legend.colors
    parts = [_headline(record), _warnings(record), _class_rows(tables.class_table(record), colors)]
    parts += [f"<p>{note}</p>"] if (note := tables.rare_note(record)) else []
    if len(record["names"]) <= _MOST_NOTEBOOK_CLASSES:
        parts.append(_matrix(tables.confusion_table(record), colors))
    return _view(parts)


def change_page(record: Record, picture: MapPicture, colors: Array, title: str | None) -> str:
    """Write the whole report of a change. `colors` has one for each class of the table."""
    sections = [
        _change_headline(record),
        _map_section(picture),
        _section(
            "From-to table",
            _matrix(tables.from_to_table(record), colors),
            "Rows are the classes before, and columns are the classes after.",
        ),
        _section("Settings", _settings({**record["settings"], "sscag": record["version"]})),
    ]
    return _page(title or "Mapped change", sections)


def change_view(record: Record, picture: MapPicture, colors: Array) -> str:
    """Show a map of change in a notebook."""
    parts = [_change_headline(record), picture_html(picture)]
    if len(record["names"]) <= _MOST_NOTEBOOK_CLASSES:
        parts.append(_matrix(tables.from_to_table(record), colors))
    return _view(parts)


def _page(title: str, sections: list[str]) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style></head>",
            f"<body><h1>{escape(title)}</h1>",
            *sections,
            "</body></html>\n",
        ]
    )


def _view(parts: list[str]) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _section(title: str, content: str, note: str = "") -> str:
    below = f'<p class="note">{escape(note)}</p>' if note else ""
    return f"<section><h2>{title}</h2>{content}{below}</section>"


def _map_section(picture: MapPicture) -> str:
    legend = legend_html(picture.legend, picture.sizes, picture.areas, most_rows=None)
    note = "The legend gives the areas as mapped."
    if picture.step > 1:
        note += f" The picture shows one in {picture.step} of the map's rows and columns."
    return f'<div class="map">{map_svg(picture)}{legend}</div><p class="note">{note}</p>'


def _headline(record: Record) -> str:
    accuracy = tables.percent_text(record["oa"], record["oa_se"])
    left_out = tables.left_out_text(record)
    unused = f" Not used: {left_out}." if left_out else ""
    return (
        f"<p><b>Overall accuracy {accuracy}%</b> (95% confidence interval), from "
        f"{record['n_points']:,} reference points.{unused}</p>"
    )


def _change_headline(record: Record) -> str:
    return (
        f"<p><b>The two maps differ on {record['changed_share']:.1%}</b> of the area where both "
        f"have a class.</p><p>{_CHANGE_CAVEAT}</p>"
    )


def _warnings(record: Record) -> str:
    if not record["warnings"]:
        return ""
    title = "Notes" if record["intervals_hold"] else "The confidence intervals do not hold"
    color = "#8a93a0" if record["intervals_hold"] else "#c9472b"
    items = "".join(f"<li>{escape(text)}</li>" for text in record["warnings"])
    style = f"border-left:4px solid {color};padding-left:1em;margin:1em 0"
    return f'<div style="{style}"><b>{title}</b><ul style="margin:.3em 0">{items}</ul></div>'


def _class_rows(table: Table, colors: Array) -> str:
    rows = [
        [class_cell(name, colors[i] if i < len(colors) else None), *map(escape, cells)]
        for i, (name, *cells) in enumerate(table[1:])
    ]
    return f'<div class="scroll">{table_html([escape(title) for title in table[0]], rows)}</div>'


def _matrix(table: Table, colors: Array) -> str:
    """Show a square table that ends in totals, with its diagonal in bold."""
    rows = [[escape(cell) for cell in row] for row in table[1:]]
    for i, row in enumerate(rows[:-1]):
        row[0] = class_cell(table[i + 1][0], colors[i] if i < len(colors) else None)
        row[i + 1] = f"<b>{row[i + 1]}</b>"
    is_wide = len(rows) > _MOST_HORIZONTAL_TITLES + 1 or len("".join(table[0])) > 70
    # A matrix shrinks with its number of columns, so that it still fits a printed page.
    size = f"font-size:{min(1, 12 / len(rows)):.2f}em;" if len(rows) <= 30 else ""
    html = table_html([escape(title) for title in table[0]], rows)
    return f'<div class="scroll{" many" * is_wide}" style="{size}margin-top:.6em">{html}</div>'


def _settings(settings: Mapping[str, Any]) -> str:
    rows = [
        [escape(key.replace("_", " ")), escape(value)]
        for key, value in settings.items()
        if value not in (None, "", [], {})
    ]
    return f'<div class="settings">{table_html(["Setting", "Value"], rows)}</div>'


def _method(record: Record) -> list[str]:
    strata = "The strata are the map's classes."
    if record["settings"]["strata"] is not None:
        strata = (
            "The strata are the classes of another map, so the estimators take the general form of "
            "Stehman (2014), “Estimating area and map accuracy for stratified random sampling when "
            "the strata are different from the map classes”."
        )
    return [
        f"{_DESIGNS[record['design']]} Its classes were compared with the map's by "
        f"{record['compared_by']}, and each pixel counts once.",
        f"Accuracy and area were estimated with the stratified estimators of {_OLOFSSON}. "
        f"{strata} Each point stands for its share of its stratum's area. The estimates cover the "
        "pixels that have a class in the map.",
        "An interval reaches 1.96 standard errors to each side of its estimate. It covers sampling "
        "error, but not mistakes in the reference. It is too narrow when an accuracy is near "
        "100%, or when a rare class is hidden in a large one and few points happen to find it.",
    ]
