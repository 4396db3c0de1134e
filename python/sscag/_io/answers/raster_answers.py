"""Reads answers from a raster of class numbers, or an array of names, that is mostly unknown."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.rasters import STRIP_VALUES
from ..._base.types import Array
from ..._base.values import fill_values, missing_values
from ..adapters import read_window
from ..resampling import Resampled, Scaled
from ..scene import Scene, read_mask, with_single_nodata
from ..stored_legend import read_stored_legend
from ..warp import NoOverlapError, apply, earth_crs, has_common_place, locate
from .coordinates import pixels_at
from .entries import Entries, Label, are_inside, check_count, is_missing_mark, label_of, text_of

_Window = Callable[[slice, slice], Array]
# The readers below give NaN for unknown pixels, so that 0 can be a class.
_UNKNOWN = np.float64("nan")
_NO_CLASS_NAMES = {"unclassified", "unlabelled", "unlabeled", "unknown", "undefined", "nodata"}
_BACKGROUND_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class RasterAnswers:
    """A raster of class numbers, ready to be located on any number of scenes."""

    raster: Scene
    has_class_zero: bool
    max_memory: int | str | None

    @classmethod
    def read(cls, raster: Scene, max_memory: int | str | None) -> RasterAnswers:
        """Check the raster, and decide what 0 means in it."""
        if raster.good_bands.sum() != 1:
            raise ValueError(
                f"{raster.path or 'The raster of answers'} has {raster.shape[2]} bands, but "
                "answers are one band of class numbers."
            )
        return cls(with_single_nodata(raster), zero_is_class(raster), max_memory)

    def on_scene(self, scene: Scene | None, must_overlap: bool = True) -> Entries:
        """Match by coordinates if the raster and the scene have them, and else pixel for pixel."""
        is_georeferenced = scene is not None and has_common_place(scene, self.raster)
        places, values = self._pixels(scene, must_overlap)
        entries = _numbered_entries(places, values)
        names = read_stored_legend(self.raster).names
        numbers = [label.number for label in entries.labels if label and label.number is not None]
        labels = [Label(number, text_of(names.get(number)) or None) for number in numbers]
        named = [label.name for label in labels if label.name]
        return replace(
            entries,
            # Names that repeat, such as "Unused", cannot stand for the numbers.
            labels=labels if len(set(named)) == len(named) else entries.labels,
            files=self.raster.metadata.files,
            is_georeferenced=is_georeferenced,
            has_user_numbers=self.raster.metadata.attributes.get("sscagkind")
            not in ("clusters", "classes"),
        )

    def _pixels(self, scene: Scene | None, must_overlap: bool) -> tuple[Array, Array]:
        raster = self.raster
        if scene is None:
            return _known_pixels(self._window, raster.shape, self.max_memory)
        try:
            names = ("the scene", "the raster of answers")
            locator, _ = locate(scene, raster, names, lambda note: warn(note, AnswerWarning))
        except NoOverlapError:
            if must_overlap:
                raise
            return np.empty((0, 2), np.int64), np.empty(0)
        if locator == Scaled():
            return _known_pixels(self._window, raster.shape, self.max_memory)

        window = Resampled(self._window, raster.shape[:2], locator, _UNKNOWN)
        places, values = _known_pixels(window, scene.shape, self.max_memory)
        if raster.transform is None or scene.transform is None:
            return places, values
        # A cell that is outside, or smaller than a pixel, may lie under no pixel's centre.
        cells, cell_values = _known_pixels(self._window, raster.shape, self.max_memory)
        centres = apply(raster.transform, *cells.T[::-1] + 0.5)
        under = pixels_at(scene, *centres, earth_crs(raster))
        strides = np.array([scene.shape[1], 1])
        missed = ~(are_inside(under, scene.shape) & np.isin(under @ strides, places @ strides))
        return np.vstack([places, under[missed]]), np.append(values, cell_values[missed])

    def _window(self, rows: slice, columns: slice) -> Array:
        values = _values_or_nan(self.raster, rows, columns)
        return values if self.has_class_zero else np.where(values == 0, _UNKNOWN, values)


def zero_is_class(raster: Scene) -> bool:
    """Decide whether 0 is a class in a raster of class numbers, or means "unknown".

    It is a class where the file declares another nodata value. There are two exceptions: the file's
    legend calls 0 "Unclassified" or the like, or 0 fills nearly all of the raster, as when polygons
    are burnt into a raster of zeros. A warning is given where the decision is open to doubt.
    """
    fills = fill_values(raster.nodata)
    if not fills or 0 in fills:
        return False
    name = text_of(read_stored_legend(raster).names.get(0))
    if name.casefold().replace(" ", "") in _NO_CLASS_NAMES:
        return False
    simple, n_zeros, n_known = with_single_nodata(raster), 0, 0
    for rows in _strips(raster.shape):
        values = _values_or_nan(simple, rows, slice(0, raster.shape[1]))
        n_zeros += int(np.count_nonzero(values == 0))
        n_known += int(np.count_nonzero(~np.isnan(values)))
    source = raster.path or "the raster"
    if n_zeros > _BACKGROUND_SHARE * raster.shape[0] * raster.shape[1] and not name:
        warn(
            f"0 fills nearly all of {source}, so it was taken as unknown, though the file's nodata "
            f"is {fills[0]:g}. Set the nodata to 0, or if 0 is a class, add 1 to all classes.",
            AnswerWarning,
        )
        return False
    if 2 * n_zeros > n_known and not name:
        warn(
            f"Most values of {source} are 0, which was taken as a class because the file's nodata "
            f"is {fills[0]:g}. If 0 means unknown, set the nodata to 0.",
            AnswerWarning,
        )
    return True


def read_array(array: Array, max_memory: int | str | None) -> Entries:
    """Read a 2-D array of class numbers with 0 for unknown, or of names with "" for unknown."""
    if array.dtype.kind in "biuf":

        def window(rows: slice, columns: slice) -> Array:
            values = np.ma.filled(array[rows, columns], 0)
            return np.where(values == 0, _UNKNOWN, values.astype(np.float64))

        return _numbered_entries(*_known_pixels(window, array.shape, max_memory))

    index_of_label: dict[Label, int] = {}

    @cache
    def index_of(value: object) -> float:
        label = label_of(value)
        if label is None or not value or is_missing_mark(label):
            return np.nan
        return index_of_label.setdefault(label, len(index_of_label))

    def indices(rows: slice, columns: slice) -> Array:
        texts: Array = np.ma.filled(np.ma.asarray(array[rows, columns], object), "")
        return np.fromiter(map(index_of, texts.ravel()), float, texts.size)

    places, which = _known_pixels(indices, array.shape, max_memory)
    return Entries(places, which.astype(np.int64), list(index_of_label), "raster")


def _strips(shape: tuple[int, ...]) -> list[slice]:
    step = max(1, STRIP_VALUES // shape[1])
    return [slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step)]


def _values_or_nan(raster: Scene, rows: slice, columns: slice) -> Array:
    values = read_window(raster.data, (rows, columns))[:, :, int(raster.good_bands.argmax())]
    is_known = ~missing_values(values, raster.nodata)
    if (unmasked := read_mask(raster, rows, columns)) is not None:
        is_known &= unmasked
    return np.where(is_known, values.astype(np.float64), _UNKNOWN)


def _known_pixels(
    window: _Window, shape: tuple[int, ...], max_memory: int | str | None
) -> tuple[Array, Array]:
    """Give the (row, column) of each pixel that has a finite value, and those values."""
    places, values, count, width = [], [], 0, shape[1]
    for rows in _strips(shape):
        strip = window(rows, slice(0, width)).ravel()
        cells = np.flatnonzero(np.isfinite(strip))
        check_count(count := count + len(cells), max_memory)
        places.append(np.column_stack(np.divmod(cells + rows.start * width, width)))
        values.append(strip[cells])
    return np.concatenate(places), np.concatenate(values)


def _numbered_entries(places: Array, values: Array) -> Entries:
    if n_negative := np.count_nonzero(values < 0):
        warn(
            f"{n_negative:,} pixels of the answers are negative, and were taken as unknown. In an "
            "array, or a file with no nodata value, so is 0: if that is a class, add 1 to all.",
            AnswerWarning,
        )
        places, values = places[values >= 0], values[values >= 0]
    classes = np.unique(values)
    if (is_fraction := classes != np.rint(classes)).any():
        raise ValueError(
            f"The answers hold {classes[is_fraction][0]:g}, which is not a class number."
        )
    labels = [Label(int(number), None) for number in classes.tolist()]
    return Entries(places, classes.searchsorted(values), labels, "raster")
