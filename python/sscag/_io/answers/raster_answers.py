"""Reads answers from a raster of class numbers, or an array of names, that is mostly unknown."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.rasters import STRIP_VALUES
from ..._base.types import Array
from ..._base.values import fill_values, missing_values
from ..adapters import read_window
from ..conventions.choice import LABEL_NAMES
from ..dispatch import open_plane
from ..maps import CLASSES, CLUSTERS, open_map
from ..resampling import Resampled, Scaled
from ..scene import Scene, read_mask, with_single_nodata
from ..stored_legend import read_stored_legend
from ..warp import NoOverlapError, apply, can_be_warped, earth_crs, locate
from .coordinates import pixels_at
from .entries import Entries, Label, are_inside, check_count, is_missing_mark, label_of, text_of

_Window = Callable[[slice, slice], Array]
# The readers below give NaN for unknown pixels, so that 0 can be a class.
_UNKNOWN = np.float64("nan")
_NO_CLASS = re.compile("un(classified|labell?ed|assigned|known|defined)|no[ _]?data", re.IGNORECASE)
_BACKGROUND_SHARE = 0.9
_USUAL_FILLS = (255, 32767, 65535)
_VARIABLE_NAMES = f"answers?|train.*|{LABEL_NAMES}"


@dataclass(frozen=True, eq=False)
class RasterAnswers:
    """A raster of class numbers, ready to be located on any number of scenes."""

    raster: Scene
    """The raster's grid and files."""
    window: _Window
    """Gives the class numbers in some rows and columns, with NaN where they are unknown."""
    names: Mapping[int, str]
    has_user_numbers: bool
    max_memory: int | str | None

    @classmethod
    def read(cls, raster: Scene, max_memory: int | str | None) -> RasterAnswers:
        """Check the raster, and decide what 0 means in it."""
        if raster.good_bands.sum() != 1:
            raise ValueError(
                f"{raster.path or 'The raster of answers'} has {raster.shape[2]} bands, but "
                "answers are one band of class numbers."
            )
        has_class_zero, simple = zero_is_class(raster), with_single_nodata(raster)

        def window(rows: slice, columns: slice) -> Array:
            values = _values_or_nan(simple, rows, columns)
            return values if has_class_zero else np.where(values == 0, _UNKNOWN, values)

        has_user_numbers = raster.metadata.attributes.get("sscagkind") not in (CLUSTERS, CLASSES)
        return cls(simple, window, read_stored_legend(raster).names, has_user_numbers, max_memory)

    def on_scene(self, scene: Scene | None, must_overlap: bool = True) -> Entries:
        """Match by coordinates if the raster and the scene have them, and else pixel for pixel."""
        pixels, values = self._answered_pixels(scene, must_overlap)
        unnamed = (fill for fill in _USUAL_FILLS if fill not in self.names)
        sizes = {fill: int(np.count_nonzero(values == fill)) for fill in unnamed}
        warn_of_undeclared_nodata(sizes, len(values), self.raster.path or "the raster")
        entries = _numbered_entries(pixels, values)
        numbers = [label.number for label in entries.labels if label and label.number is not None]
        return replace(
            entries,
            labels=self._labels(numbers),
            files=self.raster.metadata.files,
            is_georeferenced=scene is not None and can_be_warped(scene, self.raster),
            has_user_numbers=self.has_user_numbers,
        )

    def _labels(self, numbers: list[int]) -> list[Label]:
        """Name the numbers from the raster's legend. A class cannot have two numbers."""
        names = [text_of(self.names.get(number)) or None for number in numbers]
        shared = [name for name, count in Counter(names).items() if name and count > 1]
        if shared:
            warn(
                f"The legend of {self.raster.path or 'the raster'} gives the name {shared[0]!r} to "
                "several values. They stay separate classes, called by their numbers. To merge "
                "them, give them one value.",
                AnswerWarning,
            )
        pairs = zip(numbers, names, strict=True)
        return [Label(number, None if name in shared else name) for number, name in pairs]

    def _answered_pixels(self, scene: Scene | None, must_overlap: bool) -> tuple[Array, Array]:
        raster = self.raster
        if scene is None:
            return _known_pixels(self.window, raster.shape, self.max_memory)
        try:
            names = ("the scene", "the raster of answers")
            locator, _ = locate(scene, raster, names, lambda note: warn(note, AnswerWarning))
        except NoOverlapError:
            if must_overlap:
                raise
            return np.empty((0, 2), np.int64), np.empty(0)
        if locator == Scaled():
            return _known_pixels(self.window, raster.shape, self.max_memory)

        window = Resampled(self.window, raster.shape[:2], locator, _UNKNOWN)
        pixels, values = _known_pixels(window, scene.shape, self.max_memory)
        if raster.transform is None or scene.transform is None:
            return pixels, values
        # A cell that is outside, or smaller than a pixel, may lie under no pixel's centre.
        cells, cell_values = _known_pixels(self.window, raster.shape, self.max_memory)
        centres = apply(raster.transform, *cells.T[::-1] + 0.5)
        under = pixels_at(scene, *centres, earth_crs(raster))
        strides = np.array([scene.shape[1], 1])
        missed = ~(are_inside(under, scene.shape) & np.isin(under @ strides, pixels @ strides))
        return np.vstack([pixels, under[missed]]), np.append(values, cell_values[missed])


def open_raster_answers(path: Path, max_memory: int | str | None) -> RasterAnswers:
    """Open a raster file of class numbers, or a map that sscag saved in any raster format."""
    # sscag's NumPy and MATLAB files hold ids from 0, and keep the legend apart.
    if path.suffix.lower() in (".npy", ".mat"):
        stored = None
        with suppress(ValueError):  # The other reader knows more names for the variable.
            stored = open_map(path, role="answers")
        if stored is not None and stored.scene is not None and stored.classes is not None:

            def window(rows: slice, columns: slice) -> Array:
                values = stored.values[rows][:, columns]
                return np.where(values < 0, _UNKNOWN, values)

            has_user_numbers = stored.kind not in (CLUSTERS, CLASSES)
            return RasterAnswers(
                stored.scene, window, stored.legend.names, has_user_numbers, max_memory
            )
    return RasterAnswers.read(open_plane(path, None, "the answers", _VARIABLE_NAMES), max_memory)


def zero_is_class(raster: Scene) -> bool:
    """Decide whether 0 is a class in a raster of class numbers, or means "unknown".

    It is a class where the file declares another nodata value. There are two exceptions in files
    from other programs: the legend calls 0 "Unclassified" or the like, or 0 fills nearly all of the
    raster, as when polygons are burnt into a raster of zeros. A warning is given where the decision
    is open to doubt.
    """
    fills, source = fill_values(raster.nodata), raster.path or "the raster"
    if 0 in fills:
        return False
    if "0" in re.findall(r"\d+", str(raster.metadata.attributes.get("sscagclasses"))):
        return True
    name = text_of(read_stored_legend(raster).names.get(0))
    if _NO_CLASS.fullmatch(name):
        return False
    if name and (fills or "flagvalues" in raster.metadata.attributes):
        return True  # The CF conventions list only real classes, whereas other legends start at 0.
    if not fills and raster.data.dtype.kind != "f" and raster.mask is None:
        return False

    simple, n_zeros, n_known = with_single_nodata(raster), 0, 0
    n_pixels = raster.shape[0] * raster.shape[1]
    for rows in _strips(raster.shape):
        values = _values_or_nan(simple, rows, slice(0, raster.shape[1]))
        n_zeros += int(np.count_nonzero(values == 0))
        n_known += int(np.count_nonzero(~np.isnan(values)))
    if not fills:
        _warn_of_dropped_zeros(n_zeros, n_pixels - n_known, source)
        return False
    if n_zeros > _BACKGROUND_SHARE * n_pixels:
        warn(
            f"0 fills nearly all of {source}, so it was taken as unknown, though the file's nodata "
            f"is {fills[0]:g}. Set the nodata to 0, or if 0 is a class, add 1 to all classes.",
            AnswerWarning,
        )
        return False
    if 2 * n_zeros > n_known:
        warn(
            f"Most values of {source} are 0, which was taken as a class because the file's nodata "
            f"is {fills[0]:g}. If 0 means unknown, set the nodata to 0.",
            AnswerWarning,
        )
    return True


def warn_of_undeclared_nodata(sizes: Mapping[int, int], n_known: int, source: object) -> None:
    """Warn if a value such as 255 fills most of a raster. `sizes` has the pixels of each value."""
    for fill in _USUAL_FILLS:
        if n_known / 2 < sizes.get(fill, 0) < n_known:
            warn(
                f"Most values of {source} are {fill}, which was taken as a class. If it means "
                "unknown, declare it as the file's nodata.",
                AnswerWarning,
            )


def _warn_of_dropped_zeros(n_zeros: int, n_missing: int, source: object) -> None:
    """Warn if 0 looks like a class, because NaN or a mask marks most of the unknown pixels."""
    if 0 < n_zeros < n_missing:
        warn(
            f"The value 0 in {source} ({n_zeros:,} of its pixels) was taken as unknown, as NaN and "
            "masked pixels are. If 0 is a class, add 1 to all classes, or declare a nodata value.",
            AnswerWarning,
        )


def read_array(array: Array, max_memory: int | str | None) -> Entries:
    """Read a 2-D array of class numbers with 0 for unknown, or of names with "" for unknown."""
    if array.dtype.kind in "biuf":
        if array.dtype.kind == "f" or np.ma.is_masked(array):
            n_zeros = n_missing = 0
            for rows in _strips(array.shape):
                strip = np.ma.filled(array[rows].astype(np.float64), np.nan)
                n_zeros += int(np.count_nonzero(strip == 0))
                n_missing += int(np.count_nonzero(np.isnan(strip)))
            _warn_of_dropped_zeros(n_zeros, n_missing, "the array of answers")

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

    pixels, label_ids = _known_pixels(indices, array.shape, max_memory)
    return Entries(pixels, label_ids.astype(np.int64), list(index_of_label), "raster")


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
    pixels, values, count, width = [], [], 0, shape[1]
    for rows in _strips(shape):
        strip = window(rows, slice(0, width)).ravel()
        cells = np.flatnonzero(np.isfinite(strip))
        check_count(count := count + len(cells), max_memory)
        pixels.append(np.column_stack(np.divmod(cells + rows.start * width, width)))
        values.append(strip[cells])
    return np.concatenate(pixels), np.concatenate(values)


def _numbered_entries(pixels: Array, values: Array) -> Entries:
    if n_negative := np.count_nonzero(values < 0):
        warn(
            f"{n_negative:,} pixels of the answers are negative, and were taken as unknown. In an "
            "array, or a file with no nodata value, so is 0: if that is a class, add 1 to all.",
            AnswerWarning,
        )
        pixels, values = pixels[values >= 0], values[values >= 0]
    classes = np.unique(values)
    if (is_fraction := classes != np.rint(classes)).any():
        raise ValueError(
            f"The answers hold {classes[is_fraction][0]:g}, which is not a class number."
        )
    labels = [Label(int(number), None) for number in classes.tolist()]
    return Entries(pixels, classes.searchsorted(values), labels, "raster")
