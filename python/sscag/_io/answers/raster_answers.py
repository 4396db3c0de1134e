"""Answers as a sparse raster, in which 0 means unknown."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.rasters import STRIP_VALUES
from ..._base.types import Array
from ..._base.values import missing_values
from ..adapters import read_window
from ..resampling import Resampled, Scaled
from ..scene import Scene, read_mask, with_single_nodata
from ..warp import apply, earth_crs, locate
from .coordinates import are_inside, pixels_at
from .entries import Entries, Label, check_count, label_of


def read_raster(raster: Scene, scene: Scene | None) -> Entries:
    """By place if both have one, and else pixel for pixel."""
    if raster.good_bands.sum() != 1:
        raise ValueError(
            f"{raster.path or 'The raster of answers'} has {raster.shape[2]} bands, but answers "
            "are one band of class numbers."
        )
    read = partial(_known_values, with_single_nodata(raster))
    names = ("the scene", "the raster of answers")
    locator = (
        Scaled()
        if scene is None
        else locate(scene, raster, names, partial(warn, category=AnswerWarning))[0]
    )
    if scene is None or locator == Scaled():
        return _described(_entries(*_nonzero(read, raster.shape)), raster)

    window = Resampled(read, raster.shape[:2], locator, raster.data.dtype.type(0))
    places, values = _nonzero(window, scene.shape)
    if raster.transform is not None and scene.transform is not None:
        # A cell that is outside, or smaller than a pixel, may lie under no pixel's centre.
        cells, own = _nonzero(read, raster.shape)
        under = pixels_at(scene, *apply(raster.transform, *cells.T[::-1] + 0.5), earth_crs(raster))
        keys = np.array([scene.shape[1], 1])
        missed = ~(are_inside(under, scene.shape) & np.isin(under @ keys, places @ keys))
        places, values = np.vstack([places, under[missed]]), np.append(values, own[missed])
    return _described(_entries(places, values), raster)


def read_array(array: Any) -> Entries:
    """A 2-D array of class numbers, or of names in which "" means unknown."""
    if array.dtype.kind in "biuf":
        return _entries(*_nonzero(lambda *window: np.ma.filled(array[window], 0), array.shape))
    texts: Array = np.ma.filled(np.ma.asarray(array, object), "")
    places = np.argwhere(texts.astype(bool))
    labels = list(map(label_of, texts[tuple(places.T)]))
    known = np.flatnonzero([label is not None for label in labels])
    return Entries(places[known], known, labels)


def _described(entries: Entries, raster: Scene) -> Entries:
    """With the names of a classification file."""
    names = dict(enumerate((isinstance(raster, Scene) and raster.metadata.class_names) or ()))
    numbers = [label and label.number for label in entries.labels]
    labels = [Label(number, names.get(number or 0, "").strip() or None) for number in numbers]
    named = [label.name for label in labels if label.name]
    is_clear = len(set(named)) == len(named)
    return replace(
        entries, labels=labels if is_clear else entries.labels, files=raster.metadata.files
    )


def _known_values(raster: Scene, rows: slice, columns: slice) -> Array:
    values = read_window(raster.data, (rows, columns))[:, :, int(raster.good_bands.argmax())]
    known = ~missing_values(values, raster.nodata)
    shown = read_mask(raster, rows, columns)
    return np.where(known if shown is None else known & shown, values, values.dtype.type(0))


def _nonzero(read: Callable[[slice, slice], Array], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The places that hold a number other than 0, and those numbers."""
    (height, width), count = shape[:2], 0
    places, values, step = [], [], max(1, STRIP_VALUES // width)
    for top in range(0, height, step):
        strip = read(slice(top, min(top + step, height)), slice(0, width)).ravel()
        cells = np.flatnonzero(strip != 0)
        cells = cells[np.isfinite(strip[cells])]
        check_count(count := count + len(cells))
        places.append(np.column_stack(np.divmod(cells + top * width, width)))
        values.append(strip[cells])
    return np.concatenate(places), np.concatenate(values)


def _entries(places: Array, values: Array) -> Entries:
    if n_negative := np.count_nonzero(values < 0):
        warn(
            f"{n_negative:,} pixels of the answers are negative, and were taken as unknown, as 0 "
            "is. Classes count from 1: if 0 is one of yours, add 1 to them all.",
            AnswerWarning,
        )
    classes, which = np.unique(values[values > 0], return_inverse=True)
    if (wrong := classes != np.rint(classes)).any():
        raise ValueError(f"The answers hold {classes[wrong][0]:g}, which is not a class number.")
    return Entries(places[values > 0], which, [label_of(int(number)) for number in classes])
