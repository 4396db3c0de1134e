"""From spectra to a few components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import _core
from .._base.types import Array


@dataclass(frozen=True, eq=False)
class View:
    """A projection of the spectra, scaled so that adjacent pixels are typically 1 apart."""

    floor: Array | None
    """If set, the view starts from the square root of each value's height above this."""
    offset: Array
    matrix: Array
    low: Array
    high: Array
    """The components' range over ordinary pixels."""

    @property
    def clipping(self) -> tuple[Array, Array]:
        margin = self.high - self.low + 2
        return self.low - margin, self.high + margin


def components(spectra: Array, views: Sequence[View], n_threads: int) -> Array:
    """The views side by side, clipped so that a hot pixel stays within reach of the others."""
    parts = [(one.floor, one.offset, one.matrix, *one.clipping) for one in views]
    return _core.project(spectra, parts, n_threads)
