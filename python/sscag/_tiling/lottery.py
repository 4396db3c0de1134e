"""Draws pixels by a hash of their position, so that tiles and row order change nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.grid import find
from .._base.types import Array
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
        places = coords - self.origin
        rows, columns = (places if self.patch == 1 else places // self.patch).astype(np.uint64).T
        state = (rows << np.uint64(32)) + columns
        state += np.uint64((self.seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
        # The SplitMix64 finaliser.
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state ^= state >> np.uint64(shift)
            state *= np.uint64(factor)
        tickets: Array = (state >> np.uint64(11)) * 2.0**-53
        if self.reserved is not None:
            tickets[find(self.reserved, coords) >= 0] = 0
        return tickets

    def draw(self, pixels: Pixels) -> Pixels:
        return pixels.select(self.tickets(pixels.coords) < self.share)

    def order(self, coords: Array) -> Array:
        """The order in which any leading part of a sample is a fair sample too."""
        return np.lexsort((coords[:, 1], coords[:, 0], self.tickets(coords)))
