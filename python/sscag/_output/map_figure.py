"""The map-only figure: a map with its legend, areas, scale bar and coordinates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._base.formatting import short_label
from .._base.types import PathLike
from .._system.memory import check_memory
from .escaping import writable
from .figures import check_picture_name, load_matplotlib, new_figure, save_figure
from .map_picture import AreaUnit, MapFrame, MapPicture, ticks

_LONGER_SIDE_INCHES = 7.0
_MARGIN_INCHES = 0.7
_BOTTOM_INCHES = 1.2
_LEGEND_ROW_INCHES = 0.23
_MOST_ROWS = 30
_MOST_CLASSES = 60
_LONGEST_NAME = 44
_DOTS_PER_INCH = 200
_FIGURE_BYTES = 160 << 20  # For matplotlib itself, and its copies of the picture.


def plot_map_only(
    picture: MapPicture,
    path: PathLike | None = None,
    *,
    title: str | None = None,
    area_texts: Sequence[str] | None = None,
    legend_title: str = "Mapped area",
    overwrite: bool = False,
    inputs: Iterable[PathLike] = (),
    max_memory: int | str | None = None,
) -> Any:
    """Draw a map for a paper or a report, and return the matplotlib figure.

    Parameters
    ----------
    picture : MapPicture
        The map.
    path : path, optional
        Where to save the figure.
    title : str, optional
        The text above the map.
    area_texts : sequence of str, optional
        What the legend says after each name. By default it is the mapped area.
    legend_title : str
        The text above the legend.
    overwrite : bool, default False
        Replace a file that exists, unless it is one of `inputs`.
    inputs : iterable of path
        The files that the map was made from.
    max_memory : int or str, optional
        A bound on the memory of the whole process.
    """
    if path is not None:
        check_picture_name(path)
    if max_memory is not None:
        check_memory(_FIGURE_BYTES, max_memory, "Drawing this map")
    frame = MapFrame.of(picture)
    width = _LONGER_SIDE_INCHES / max(1, frame.aspect)
    height = width * frame.aspect
    labels = _legend_labels(picture, area_texts)
    n_columns = math.ceil(len(labels) / _MOST_ROWS)
    legend_width = n_columns * (0.8 + 0.075 * max(map(len, [*labels.values(), legend_title])))
    legend_height = _LEGEND_ROW_INCHES * (math.ceil(len(labels) / n_columns) + 2)

    # Sizes are fixed in inches, so that the map keeps its true proportions.
    full_width = _MARGIN_INCHES + width + 0.2 + legend_width
    full_height = _MARGIN_INCHES + max(height + _BOTTOM_INCHES, legend_height)
    figure = new_figure(full_width, full_height, on_screen=path is None, layout=None)
    box = np.array([_MARGIN_INCHES, full_height - _MARGIN_INCHES - height, width, height])
    axes = figure.add_axes(box / ([full_width, full_height] * 2))
    _draw_map(axes, picture, frame, width, height)
    _draw_scale_bar(axes, frame, height)
    _draw_legend(axes, picture, labels, legend_title, n_columns, width)
    if title:
        axes.set_title(writable(title), loc="left", parse_math=False)
    if path is not None:
        save_figure(figure, path, overwrite, inputs, dpi=_DOTS_PER_INCH)
    return figure


def _draw_map(axes: Any, picture: MapPicture, frame: MapFrame, width: float, height: float) -> None:
    rows, columns = picture.shape
    a, b, c, d, e, f = picture.georeference.transform_or_identity
    to_coordinates = load_matplotlib("transforms").Affine2D.from_values(a, d, b, e, c, f)
    axes.imshow(
        picture.rgba(),
        extent=(0, columns, rows, 0),
        transform=to_coordinates + axes.transData,
        interpolation="nearest",
        aspect="auto",
    )
    x_ticks = ticks(frame.left, frame.right, max(1, int(width / 0.9)))
    y_ticks = ticks(frame.bottom, frame.top, max(1, int(height / 0.9)))
    axes.set_xticks(list(x_ticks), list(x_ticks.values()), fontsize=9)
    axes.set_yticks(list(y_ticks), list(y_ticks.values()), fontsize=9, rotation=90, va="center")
    axes.set(xlim=(frame.left, frame.right), ylim=(frame.bottom, frame.top))
    axes.set_xlabel(writable(frame.x_title), fontsize=9, parse_math=False)
    axes.set_ylabel(writable(frame.y_title), fontsize=9, parse_math=False)


def _draw_scale_bar(axes: Any, frame: MapFrame, height: float) -> None:
    """Draw the scale bar and the name of the CRS under the map, where they hide none of it."""
    in_axes = {"transform": axes.transAxes, "clip_on": False}
    if bar := frame.scale_bar():
        share, text = bar
        inches_below = np.array([0.64, 0.72, 0.72, 0.64])
        axes.plot([0, 0, share, share], -inches_below / height, color="black", lw=1.4, **in_axes)
        axes.annotate(
            text,
            (share, -0.72 / height),
            xycoords="axes fraction",
            xytext=(5, 0),
            textcoords="offset points",
            fontsize=9,
        )
    title = writable(frame.crs_title)
    axes.text(0, -0.95 / height, title, fontsize=8, color="0.35", parse_math=False, **in_axes)


def _legend_labels(picture: MapPicture, area_texts: Sequence[str] | None) -> dict[int, str]:
    """Word the legend's entry for each id, keeping only the largest classes of a long legend."""
    if area_texts is None:
        unit = AreaUnit.for_areas(picture.areas)
        both = zip(picture.areas, picture.sizes, strict=True)
        area_texts = [f"{unit.number(area, size)} {unit.name}" for area, size in both]
    labels = {}
    for i in sorted(np.argsort(-picture.sizes, kind="stable")[:_MOST_CLASSES].tolist()):
        name = short_label(writable(picture.legend.names[i]), _LONGEST_NAME)
        labels[i] = f"{name}: {area_texts[i]}"
    return labels


def _draw_legend(
    axes: Any, picture: MapPicture, labels: dict[int, str], title: str, n_columns: int, width: float
) -> None:
    if len(labels) < len(picture.sizes):
        title += f" (largest {len(labels)} of {len(picture.sizes)} classes)"
    patch, colors = load_matplotlib("patches").Patch, picture.legend.colors / 255
    legend = axes.legend(
        [patch(facecolor=colors[i], edgecolor="0.4", linewidth=0.5) for i in labels],
        ["-"] * len(labels),
        title=title,
        loc="upper left",
        bbox_to_anchor=(1 + 0.15 / width, 1),
        ncols=n_columns,
        alignment="left",
        borderaxespad=0,
        frameon=False,
        fontsize=10,
        handlelength=1.2,
    )
    # The texts are set afterwards, because matplotlib drops a label that starts with "_".
    for text, label in zip(legend.get_texts(), labels.values(), strict=True):
        text.set(text=label, parse_math=False)
