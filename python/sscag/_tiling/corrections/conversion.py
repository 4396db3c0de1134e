"""From a block of stored values to the values that a model works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.types import Array
from ..blocks import Block, Window
from .gaps import GapFiller, is_fillable
from .normalizing import without_baseline, without_brightness
from .references import References
from .unpacking import Unpacking

_CHUNK_VALUES = 1 << 17


@dataclass(frozen=True, eq=False)
class Corrections:
    """In their order: references, gaps, normalising. Each pixel is corrected on its own."""

    references: References | None = None
    gaps: str | None = None
    normalize: str | None = None
    bands: Array | None = None
    """Those that filling and normalising work on. None until the scene has been inspected."""
    filler: GapFiller | None = None
    basis: Array | None = None
    """Of the baseline."""

    @property
    def changes_units(self) -> bool:
        return bool(self.references or self.normalize)

    @property
    def params(self) -> dict[str, str | None]:
        given = self.references.given if self.references else {}
        kinds = {name: given[name].kind if name in given else None for name in ("white", "dark")}
        return {**kinds, "normalize": self.normalize, "gaps": self.gaps}

    def apply(self, values: Array, coords: Array) -> Array:
        """`values` is overwritten."""
        bands = slice(None) if self.bands is None else self.bands
        # What a dead element of a reference spoils is filled in any case.
        may_fill = True if self.gaps else ~np.isnan(values[:, bands]).any(axis=1)
        if self.references:
            self.references.apply(values, coords)
        if self.bands is None or self.filler is None:
            return values
        used = values.take(self.bands, axis=1)
        n_present = np.count_nonzero(~np.isnan(used), axis=1)
        self.filler.fill(used, is_fillable(n_present, len(self.bands)) & may_fill)
        if self.normalize:
            normal = (
                without_brightness(used)
                if self.basis is None
                else without_baseline(used, self.basis)
            )
            # A pixel with gaps keeps them, so that the survey can tell what it lacks.
            used = np.where(np.isnan(normal[:, :1]), used, normal)
            values[:] = np.nan
        values[:, bands] = used
        return values


@dataclass(frozen=True, eq=False)
class Conversion:
    unpacking: Unpacking
    dtype: np.dtype[Any]
    corrections: Corrections | None = None
    shift: Array | None = None
    """Taken off last, where float32 could not hold both the values' level and their detail."""

    @property
    def changes_units(self) -> bool:
        return self.corrections is not None and self.corrections.changes_units

    @property
    def frame_bytes(self) -> int:
        """Of the reference frames under one pixel."""
        references = self.corrections and self.corrections.references
        frames = [one.values for one in references.given.values()] if references else []
        return sum(one.shape[2] * one.dtype.itemsize for one in frames if one.shape[0] > 1)

    def within(self, window: Window) -> Conversion:
        """One that holds no more of the reference frames than this window needs."""
        if not self.corrections or not self.corrections.references:
            return self
        references = self.corrections.references.within(window)
        return replace(self, corrections=replace(self.corrections, references=references))

    def __call__(self, block: Block) -> Block:
        height, width, n_stored = block.values.shape
        converted = np.empty((height * width, len(self.unpacking.order)), self.dtype)
        step = max(1, _CHUNK_VALUES // (width * n_stored))
        for top in range(0, height, step):
            pixels = slice(top * width, (top + step) * width)
            stored = block.values[top : top + step].reshape(-1, n_stored)
            with np.errstate(over="ignore", invalid="ignore"):  # Such values count as missing.
                values = self.unpacking(stored, self.dtype)
                if self.corrections:
                    values = self.corrections.apply(values, block.coords[pixels])
                converted[pixels] = values if self.shift is None else values - self.shift
        return replace(block, values=converted.reshape(height, width, converted.shape[1]))

    def reported(self, values: Array, n_stored: int) -> Array:
        """Back in the scene's band order, and in its units unless a correction changed them."""
        order, gain, bias = self.unpacking.order, self.unpacking.gain, self.unpacking.bias
        values = values if self.shift is None else values + self.shift
        if gain is not None and not self.changes_units:
            values = (values - bias) / np.where(gain, gain, np.nan)
        stored = np.full((*values.shape[:-1], n_stored), np.nan)
        stored[..., order[order >= 0]] = values[..., order >= 0]
        return stored
