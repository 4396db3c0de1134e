"""Flat-field calibration with white and dark references: (value − dark) ÷ (white − dark)."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.types import Array, Raster
from .._io.adapters import read_window
from .._io.scene import Crop
from .._tiling.tile import Window
from .scaling import BandTransform

_DEAD_SHARE = 0.02
"""A detector element with under this share of its band's median signal is dead, not vignetted."""
_JUDGED_LINES = 4


@dataclass(frozen=True, eq=False)
class Reference:
    """A white or a dark reference, with the transform into the model's bands and units."""

    values: Raster
    """(1, 1, bands), (1, columns, bands) or a whole frame, which may stay on disk."""
    band_transform: BandTransform
    corner: tuple[int, int] = (0, 0)
    """The scene's row and column at which `values` start, if they are part of a frame."""

    @property
    def kind(self) -> str:
        rows, columns, _ = self.values.shape
        return "frame" if rows > 1 else "line" if columns > 1 else "spectrum"

    def fits(self, shape: tuple[int, ...]) -> bool:
        rows, columns, _ = self.values.shape
        return (rows, columns) in ((1, 1), (1, shape[1]), shape)

    def check_fits(self, name: str, shape: tuple[int, int]) -> None:
        """Raise ValueError unless the reference can be laid on a scene of this shape."""
        if not self.fits(shape):
            rows, columns, _ = self.values.shape
            raise ValueError(
                f"The model's {name} reference is a {self.kind} of {rows} × {columns} pixels, but "
                f"this scene has {shape[0]} × {shape[1]}. Pass the scene's own with {name}= "
                f"(--{name})."
            )

    def within(self, window: Window) -> Reference:
        """Load the part of a frame that lies in a window. Other references are given whole."""
        if self.kind != "frame":
            return self
        values = read_window(self.values, window.slices)
        return replace(self, values=values, corner=(window.top, window.left))

    def cropped(self, crop: Crop) -> Reference:
        """Crop a line or a frame that has the size which the scene had before it was cropped."""
        if self.kind == "spectrum" or not self.fits(crop.whole_shape):
            return self
        rows = crop.rows if self.kind == "frame" else slice(0, 1)
        return replace(self, values=read_window(self.values, (rows, crop.columns)))

    def at(self, coords: Array, dtype: Any) -> Array:
        """Give the reference at these pixels as (pixels, bands), or as one row if all share it."""
        n_rows, n_columns, _ = self.values.shape
        if n_rows == 1:
            line = self.band_transform(self.values[0], dtype)
            return line if n_columns == 1 else line.take(coords[:, 1] - self.corner[1], axis=0)
        return self.band_transform(self.values[tuple((coords - self.corner).T)], dtype)


@dataclass(frozen=True, eq=False)
class References:
    """The white and the dark reference of a scene, either of which may be absent."""

    white: Reference | None
    dark: Reference | None
    least_signal: Array | float = 0.0
    """(bands,): an element is dead if its white is no more than this above its dark."""

    @classmethod
    def of(cls, white: Reference | None, dark: Reference | None) -> References:
        """Pair two references, and work out below which signal an element is dead."""
        if white is None:
            return cls(white, dark)
        signal = cls(white, dark)._signal()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # A band may have no value at all.
            typical = np.nan_to_num(np.nanmedian(signal, axis=0))
        return cls(white, dark, _DEAD_SHARE * np.maximum(typical, 0))

    @property
    def given(self) -> dict[str, Reference]:
        return {name: one for name, one in (("white", self.white), ("dark", self.dark)) if one}

    def check_fits(self, shape: tuple[int, int]) -> None:
        """Raise ValueError unless every reference can be laid on a scene of this shape."""
        for name, reference in self.given.items():
            reference.check_fits(name, shape)

    def dead_shares(self) -> Array:
        """Give the share of each band's detector elements that cannot correct a value."""
        signal = self._signal()
        is_live = signal > self.least_signal if self.white else np.isfinite(signal)
        return np.asarray(1 - is_live.mean(axis=0))

    def within(self, window: Window) -> References:
        cut: dict[str, Any] = {name: one.within(window) for name, one in self.given.items()}
        return replace(self, **cut)

    def cropped(self, crop: Crop) -> References:
        """Crop both references as a scene was cropped."""
        cut: dict[str, Any] = {name: one.cropped(crop) for name, one in self.given.items()}
        return replace(self, **cut)

    def apply(self, values: Array, coords: Array) -> None:
        """Calibrate (pixels, bands) in place. A value under a dead element becomes NaN."""
        dark = self.dark.at(coords, values.dtype) if self.dark else 0
        values -= dark
        if self.white:
            signal = self.white.at(coords, values.dtype) - dark
            signal[~(signal > self.least_signal)] = np.nan
            values /= signal

    def _signal(self) -> Array:
        """Give white − dark for every detector element, or for a few lines of a frame."""
        n_rows, n_columns = np.max([one.values.shape[:2] for one in self.given.values()], axis=0)
        lines = []
        for row in np.unique(np.linspace(0, n_rows - 1, _JUDGED_LINES + 2)[1:-1].astype(int)):
            cut = self.within(Window(row, row + 1, 0, n_columns))
            coords = np.column_stack([np.full(n_columns, row), np.arange(n_columns)])
            white, dark = (one.at(coords, float) if one else 0 for one in (cut.white, cut.dark))
            lines.append(np.atleast_2d(white - dark))
        return np.concatenate(lines)
