"""Makes and saves matplotlib figures. matplotlib is optional, so it is imported on first use."""

from __future__ import annotations

import io
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from .._base.errors import require
from .._base.types import PathLike
from .atomic import atomic_path

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")


def load_matplotlib(part: str = "") -> Any:
    """Import matplotlib or one of its modules, or say how to install it."""
    return require(f"matplotlib.{part}".rstrip("."), "plot", "Drawing a picture")


def new_figure(width: float, height: float, on_screen: bool, layout: str | None) -> Any:
    """Make a figure of a size in inches. With `on_screen`, `pyplot.show` can display it."""
    if not on_screen:  # pyplot would keep the figure alive, and may need a display.
        figure = load_matplotlib("figure").Figure(figsize=(width, height), layout=layout)
        figure._repr_png_ = partial(_png_of, figure)  # A notebook shows it even without pyplot.
        return figure
    pyplot = load_matplotlib("pyplot")
    figure = pyplot.figure(figsize=(width, height), layout=layout)
    if "inline" in pyplot.get_backend():
        # A notebook shows pyplot's open figures when a cell ends, and also shows the cell's value.
        # So a figure that is the value leaves pyplot as it is shown, and appears only once.
        figure._repr_html_ = partial(pyplot.close, figure)
    return figure


def check_picture_name(path: PathLike) -> None:
    """Raise now if a picture cannot be drawn, or cannot be saved under this name."""
    load_matplotlib()
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise ValueError(
            f"Cannot write a picture as {path}. End its name in {', '.join(PICTURE_SUFFIXES)}."
        )


def save_figure(
    figure: Any, path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = (), **options: Any
) -> None:
    """Write a figure whole or not at all, and never over one of `inputs`."""
    options = {"dpi": 130, "facecolor": "white", "bbox_inches": "tight", **options}
    with atomic_path(path, overwrite, inputs) as temporary:
        figure.savefig(temporary, **options)


def _png_of(figure: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", bbox_inches="tight")
    return file.getvalue()
