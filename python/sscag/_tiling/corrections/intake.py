"""What a model keeps of its scene's values, to bring other scenes into the same form."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array
from ..._base.validity import missing_values
from ..._io import Scene
from ..._io.borrowed import read_window
from ..blocks import Window
from .conversion import Conversion, Corrections
from .unpacking import Packing, Unpacking, reordered

_MOST_FRAME_BYTES = 900 << 20
_PROBED_LINES = 8
_MOST_PROBES = 48
_PROBE_VALUES = 1 << 18
_PLAINLY_OTHER_UNITS = math.log(3)


@dataclass(frozen=True, eq=False)
class Intake:
    packing: Packing = None
    band_names: tuple[str, ...] | None = None
    level: float | None = None
    """The size of a typical stored value."""
    corrections: Corrections | None = None
    shift: Array | None = None
    examples: Array | None = None
    """Some converted spectra in the bands that the model uses, to compare other scenes with."""

    def loaded(self) -> Intake:
        """With any reference frame that is still on disk read, as a model file needs it."""
        if self.corrections is None or (references := self.corrections.references) is None:
            return self
        frames = [one.values for one in references.given.values()]
        if sum(math.prod(one.shape) * one.dtype.itemsize for one in frames) > _MOST_FRAME_BYTES:
            raise ValueError(
                f"The reference frames are past the {_MOST_FRAME_BYTES >> 20} MiB that a model "
                "file may hold. To save a model, fit with references that are lines or spectra."
            )
        whole = Window(
            0, max(one.shape[0] for one in frames), 0, max(one.shape[1] for one in frames)
        )
        return replace(
            self, corrections=replace(self.corrections, references=references.within(whole))
        )

    def packing_of(self, stored: Scene, order: Array) -> Packing:
        """What a scene's stored values mean, in the model's band order.

        If only one side declares a packing, the other holds either physical values or the same
        counts without their metadata. The size of the values tells which.
        """
        own = reordered(stored._packing, order)
        declared = own or self.packing
        if declared is None or (own and self.packing):
            return own
        level = typical_value(stored)
        if not level or not self.level:
            return self.packing
        scale, offset = (float(np.median(part)) for part in declared)
        packed, plain = (level, self.level) if own else (self.level, level)
        as_physical = abs(math.log(max(abs(packed * scale + offset), 1e-300) / plain))
        as_counts = abs(math.log(packed / plain))
        return self.packing if as_physical > max(as_counts, _PLAINLY_OTHER_UNITS) else own

    def conversion(
        self, stored: Scene, order: Array, packing: Packing, marks_missing: bool = False
    ) -> Conversion | None:
        """None if the stored values serve as they are. `marks_missing` asks for NaN as the fill."""
        is_physical = self.corrections is not None and self.corrections.changes_units
        target = None if is_physical else self.packing
        unpacking = Unpacking.between(order, stored.nodata, packing, target)
        is_needed = self.corrections or self.shift is not None or marks_missing
        if unpacking.is_identity(stored.shape[2]) and not is_needed:
            return None
        is_narrow = np.can_cast(stored.data.dtype, np.float32) and self.shift is None
        dtype = np.dtype(np.float32 if is_narrow else np.float64)
        return Conversion(unpacking, dtype, self.corrections, self.shift)


def typical_size(values: Array) -> float | None:
    sizes = np.abs(values[values != 0].astype(np.float64))
    return float(np.median(sizes)) if sizes.size else None


def typical_value(stored: Scene) -> float | None:
    """`typical_size` of a few lines spread over a scene."""
    (n_rows, n_columns, n_bands), found = stored.shape, []
    width = min(n_columns, max(1, _PROBE_VALUES // n_bands))
    for step in range(1, _MOST_PROBES):
        row, left = int(step * 0.618 % 1 * n_rows), int(step * 0.414 % 1 * (n_columns - width + 1))
        window = slice(row, row + 1), slice(left, left + width)
        values = read_window(stored.data, window)[0][:, stored.good_bands]
        if (shown := stored._stored_mask(*window)) is not None:
            values = values[shown[0]]
        if size := typical_size(values[~missing_values(values, stored.nodata)]):
            found.append(size)
        if len(found) == _PROBED_LINES:
            break
    return typical_size(np.array(found))
