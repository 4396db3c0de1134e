"""Maps and legends as pieces of HTML, for notebooks and reports.

The pieces carry their pictures and styles with them, and need no library beyond NumPy. Every text
passes through `escape`, so a class's name can never become markup.
"""

from __future__ import annotations

import base64
import html
import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._base.formatting import hex_color
from .._base.legend import Legend
from .._base.types import Array
from .cluster_map import ClusterMap
from .escaping import writable
from .map_picture import AreaUnit, MapFrame, MapPicture, ticks

_NOTEBOOK_SIDE = 440  # The longer side of a map in a notebook, in CSS pixels.
_MOST_NOTEBOOK_ROWS = 40
_LONGEST_UNBROKEN_NAME = 28
_SVG_WIDTH, _SVG_HEIGHT = 600, 560  # The largest frame.


def map_html(clusters: ClusterMap) -> str:
    """Show a map beside its legend, small enough for a notebook's output."""
    if clusters.scene is None:  # A table of pixels may have no layout worth drawing.
        return legend_html(clusters.legend, clusters.sizes)
    return picture_html(MapPicture.of_map(clusters, 2 * _NOTEBOOK_SIDE))


def picture_html(picture: MapPicture) -> str:
    """Show a reduced map beside its legend."""
    height, width = picture.shape
    scale = _NOTEBOOK_SIDE / max(height, width)
    image = (
        f'<img alt="The map" src="{_data_url(picture)}" width="{math.ceil(width * scale)}" '
        f'height="{math.ceil(height * scale)}" style="image-rendering:pixelated;max-width:100%">'
    )
    legend = legend_html(picture.legend, picture.sizes, picture.areas)
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1.5em;align-items:flex-start">'
        f"<div>{image}</div><div>{legend}</div></div>"
    )


def legend_html(
    legend: Legend,
    sizes: Array | None = None,
    areas: Array | None = None,
    most_rows: int | None = _MOST_NOTEBOOK_ROWS,
) -> str:
    """Show a legend as a table.

    Parameters
    ----------
    legend : Legend
        The names, values and colours.
    sizes, areas : ndarray, optional
        Each class's pixels and square metres, which add columns for its area and its share.
    most_rows : int or None, default 40
        The classes after so many are only counted.
    """
    titles = ["Class" if legend.is_named else "Cluster", "Value"]
    rows = [
        [class_cell(name, color), str(value)]
        for name, value, color in zip(legend.names, legend.classes, legend.colors, strict=True)
    ]
    if sizes is not None:
        areas = np.full(len(sizes), np.nan) if areas is None else areas
        unit = AreaUnit.for_areas(areas)
        titles += [f"Area ({unit.name})", "Share"]
        for row, size, area in zip(rows, sizes, areas, strict=True):
            share = size / max(1, sizes.sum()) if unit.name == "pixels" else area / areas.sum()
            row += [unit.number(area, size), f"{share:.1%}"]
    if most_rows is not None and len(rows) > most_rows:
        rows[most_rows:] = [[f"and {len(rows) - most_rows:,} more"]]
    return table_html(titles, rows)


def table_html(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Make a table from cells that are already HTML. Only its first column is aligned left."""

    def line(tag: str, cells: Sequence[str]) -> str:
        first = f'<{tag} style="text-align:left">{cells[0]}</{tag}>'
        return f"<tr>{first}{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells[1:])}</tr>"

    body = "\n".join(line("td", row) for row in rows)
    # These classes keep a notebook from reading text between dollar signs as mathematics.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><thead>{line("th", titles)}</thead>\n'
        f"<tbody>{body}</tbody></table>"
    )


def class_cell(name: str, color: Array | None) -> str:
    """Show a class's name after a patch of its colour, or after an empty box if it has none."""
    fill = "transparent" if color is None else hex_color(color)
    style = (
        "display:inline-block;width:0.9em;height:0.9em;margin-right:0.5em;vertical-align:-0.1em;"
        f"border:1px solid #888;background-color:{fill}"
    )
    wrapping = "nowrap" if len(name) <= _LONGEST_UNBROKEN_NAME else "normal"
    return (
        f'<span style="white-space:{wrapping}"><span style="{style}"></span>{escape(name)}</span>'
    )


def escape(text: object) -> str:
    """Make any text safe as the content of an element or of an attribute."""
    return html.escape(writable(str(text)))


def map_svg(picture: MapPicture) -> str:
    """Draw a map in a frame with coordinates and a scale bar, as an inline SVG element."""
    frame = MapFrame.of(picture)
    width = min(_SVG_WIDTH, _SVG_HEIGHT / frame.aspect)
    height = width * frame.aspect
    x_scale, y_scale = width / (frame.right - frame.left), height / (frame.bottom - frame.top)
    a, b, c, d, e, f = picture.georeference.transform_or_identity
    terms = np.array([a, d, b, e, c - frame.left, f - frame.top]) * ([x_scale, y_scale] * 3)
    rows, columns = picture.shape
    parts = [
        f'<image transform="matrix({" ".join(f"{term:.9g}" for term in terms)})" '
        f'width="{columns}" height="{rows}" preserveAspectRatio="none" '
        f'style="image-rendering:pixelated" href="{_data_url(picture)}"/>',
        _line(f"M0 0H{width:.1f}V{height:.1f}H0Z"),
    ]
    for value, text in ticks(frame.left, frame.right, max(1, int(width / 85))).items():
        x = (value - frame.left) * x_scale
        parts += [_line(f"M{x:.1f} {height:.1f}v5"), _text(text, x, height + 18)]
    for value, text in ticks(frame.bottom, frame.top, max(1, int(height / 85))).items():
        y = (value - frame.top) * y_scale
        parts += [_line(f"M0 {y:.1f}h-5"), _text(text, -10, y, is_vertical=True)]
    parts.append(_text(frame.x_title, width / 2, height + 35))
    parts.append(_text(frame.y_title, -28, height / 2, is_vertical=True))
    if bar := frame.scale_bar():
        parts.append(_line(f"M0 {height + 50:.1f}v6h{bar[0] * width:.1f}v-6", 1.5))
        parts.append(_text(bar[1], bar[0] * width + 7, height + 58, anchor="start"))
    parts.append(_text(frame.crs_title, 0, height + 76, anchor="start"))
    box_width, box_height = max(width + 80, 380), height + 112
    return (
        f'<svg role="img" aria-label="The map" viewBox="-48 -28 {box_width:.0f} {box_height:.0f}" '
        f'width="{box_width:.0f}" font-size="12">{"".join(parts)}</svg>'
    )


def _line(path: str, thickness: float = 0.8) -> str:
    return f'<path d="{path}" fill="none" stroke="currentColor" stroke-width="{thickness}"/>'


def _text(text: str, x: float, y: float, anchor: str = "middle", is_vertical: bool = False) -> str:
    transform = f"translate({x:.1f} {y:.1f}){' rotate(-90)' * is_vertical}"
    attributes = f'transform="{transform}" text-anchor="{anchor}" fill="currentColor"'
    return f"<text {attributes}>{escape(text)}</text>"


def _data_url(picture: MapPicture) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture.png()).decode()}"
