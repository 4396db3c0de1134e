"""Lays out several images of one scene as the panels of a figure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.rasters import strips
from .._base.types import Array, Raster
from .figures import new_figure

_WIDTH_INCHES = 13.0
_LONGEST_SIDE = 900
_MOST_STRETCHED = 3.0
_MOST_FOLDS = 8


@dataclass(frozen=True)
class PanelLayout:
    """How a raster fits a panel.

    A panel shows every `step`-th pixel. A long scene, such as a flight line, is cut into `folds`
    parts that lie side by side.
    """

    step: int
    folds: int
    is_tall: bool
    aspect: float
    """A panel's height over its width."""

    @classmethod
    def of(cls, shape: Sequence[int]) -> PanelLayout:
        """Choose the layout for a raster of so many rows and columns."""
        short, long = sorted(shape)
        folds = 1 if long <= 4 * short else min(_MOST_FOLDS, round(math.sqrt(long / short / 1.5)))
        step = math.ceil(max(long / folds, short * folds) / _LONGEST_SIDE)
        ratio = min(
            _MOST_STRETCHED if folds > 1 else 4, long / folds / (short * (1.1 * folds - 0.1))
        )
        is_tall = shape[0] >= shape[1]
        return cls(step, folds, is_tall, ratio if is_tall else 1 / ratio)

    def sample(self, raster: Raster) -> Array:
        """Read every `step`-th row and column of a raster, which may have further axes."""
        step = self.step
        # The parts are copies, so that each strip is freed before the next is read.
        parts = [strip[-start % step :: step, ::step].copy() for start, strip in strips(raster)]
        return np.concatenate(parts)

    def fold(self, image: Array) -> Array:
        """Cut a long (rows, columns, channels) image into parts, and lay them side by side."""
        if self.folds == 1:
            return image
        tall = image if self.is_tall else image.swapaxes(0, 1)
        gap = math.ceil(tall.shape[1] / 10)
        padded = np.pad(tall, ((0, -len(tall) % self.folds), (0, gap), (0, 0)))
        folded = np.hstack(np.split(padded, self.folds))[:, :-gap]
        return folded if self.is_tall else folded.swapaxes(0, 1)

    def panel_inches(self, columns: int) -> float:
        """Give the height of a panel, when so many stand in a row."""
        return min(7.0, (_WIDTH_INCHES / columns - 0.12) * self.aspect)

    def grid(self, count: int) -> tuple[int, float]:
        """Give the columns for `count` panels, and the height of all their rows in inches."""
        rows = math.ceil(count / (5 if self.aspect > 0.6 else 2))
        columns = math.ceil(count / rows)
        return columns, rows * (self.panel_inches(columns) + 0.4)


def new_wide_figure(height: float, on_screen: bool) -> Any:
    """Make a figure of the width that `PanelLayout` assumes, and `height` inches."""
    return new_figure(_WIDTH_INCHES, height, on_screen, layout="constrained")


def draw_panels(figure: Any, images: Mapping[str, Array], layout: PanelLayout, columns: int) -> Any:
    """Draw RGBA images under their titles, and return the axes of the last."""
    # Panels must stand further apart than the parts of one folded panel.
    space = 0.1 if layout.folds > 1 else None
    grid = figure.add_gridspec(math.ceil(len(images) / columns), columns, wspace=space)
    for index, (title, image) in enumerate(images.items()):
        axes = figure.add_subplot(grid[index])
        axes.imshow(layout.fold(image), interpolation="nearest", aspect="auto")
        axes.set_box_aspect(layout.aspect)
        axes.set_title(title, fontsize=11, parse_math=False)
        axes.set_axis_off()
    if layout.folds > 1:
        order = "left to right" if layout.is_tall else "top to bottom"
        figure.supxlabel(f"The scene is cut into {layout.folds} parts, {order}.", fontsize=9)
    return axes
