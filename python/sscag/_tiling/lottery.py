"""Draws pixels by a hash of their position, so that tiles and row order change nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.grid import find
from .._base.types import Array
from .blocks import Block, Window
from .tile import Pixels


@dataclass(frozen=True)
class Lottery:
    """Gives each position a ticket in [0, 1), and draws those below `share`."""

    origin: Array
    share: float
    seed: int = 0
    reserved: Array | None = None
    """Sorted positions that are always drawn, and come first."""
    patch: int = 1
    """Positions share a ticket in squares of this side."""

    def tickets(self, coords: Array) -> Array:
        places = np.subtract(coords, self.origin, dtype=np.int64, order="C")
        tickets = _core.tickets(places if self.patch == 1 else places // self.patch, self._key)
        if self.reserved is not None:
            tickets[find(self.reserved, coords) >= 0] = 0
        return tickets

    def drawn_in(self, block: Block) -> Array:
        """The indices of the block's drawn pixels."""
        if isinstance(window := block.places, Window) and self.reserved is None and self.patch == 1:
            top, left = (window.top, window.left) - self.origin
            height, width, _ = block.values.shape
            return _core.low_tickets(top, left, height, width, self._key, self.share)
        return np.flatnonzero(self.tickets(block.coords) < self.share)

    def draw(self, pixels: Pixels) -> Pixels:
        return pixels.select(self.tickets(pixels.coords) < self.share)

    def order(self, coords: Array) -> Array:
        """The order in which any leading part of a sample is a fair sample too."""
        return np.lexsort((coords[:, 1], coords[:, 0], self.tickets(coords)))

    @property
    def _key(self) -> int:
        return (self.seed + 1) * 0x9E3779B97F4A7C15 % 2**64
