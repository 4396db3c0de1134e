"""Brings existing answers into a session, where they can be edited like those made in the page."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._active.training_set import find_patches
from .._base.formatting import hex_color
from .._base.types import Array
from .._io.answers import Answers
from .._output.legends import legend_of_classes
from .annotations import checked_name
from .class_styles import Style
from .drawing import runs_of_pixels
from .editing import Editor
from .workspace import Workspace


def load_answers(workspace: Workspace, answers: Answers) -> None:
    """Add answers to the session, unless an earlier run did.

    Answers on pixels without data are kept, with a warning, since a mask may be redrawn.
    """
    n_columns = workspace.valid.shape[1]

    def pixels_of(positions: Array) -> Array:
        return np.column_stack(np.divmod(positions, n_columns))

    names = [checked_name(name) for name in answers.names]
    points: list[Any] = []
    shapes: list[Any] = []
    for class_id, pixels in _split(answers, pixels_of(answers.positions)):
        if len(pixels) == 1:
            points.append([*pixels[0].tolist(), names[class_id]])
        else:
            shapes.append([names[class_id], runs_of_pixels(pixels)])
    if not points and not shapes:
        workspace.alerts.append("None of the answers that were given lies on this scene.")
        return
    legend = legend_of_classes(names, answers.numbers, answers.has_user_values)
    styles = map(Style, legend.classes.tolist(), map(hex_color, legend.colors))
    wanted = dict(zip(names, styles, strict=True))
    source = answers.files[0].name if answers.files else "Python"
    earlier = {edit.get("source") for edit in workspace.session.work.edits}
    editor = Editor(workspace, workspace.view())
    if editor.load({"pixels": points, "shapes": shapes}, source, wanted):
        answers.on_valid_pixels(lambda positions: workspace.valid.at(pixels_of(positions)))
        if source in earlier:
            workspace.alerts.append(
                f"The answers from {source} have changed, and replace those loaded before. What "
                "you answered in the page is kept."
            )


def _split(answers: Answers, pixels: Array) -> list[tuple[int, Array]]:
    """Group the pixels by polygon or point, and those of a raster by patches that touch."""
    groups = answers.feature_ids.astype(np.int64)
    if (is_raster := groups < 0).any():
        groups[is_raster] = -1 - find_patches(pixels[is_raster], answers.ids[is_raster])
    order = np.lexsort((answers.ids, groups))
    is_start = (np.diff(groups[order]) != 0) | (np.diff(answers.ids[order]) != 0)
    parts = np.split(order, np.flatnonzero(is_start) + 1)
    return [(int(answers.ids[part[0]]), pixels[part]) for part in parts if len(part)]
