"""A few spectra, drawn during a pass that has another purpose and before the pixels are counted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .blocks import Block
from .lottery import Lottery


class Handful(NamedTuple):
    """The pixels with the lowest tickets, which are the same however the scene is tiled."""

    values: Array
    tickets: Array
    size: int

    @classmethod
    def of(cls, block: Block, pixels: Array, bands: Array, size: int) -> Handful:
        """From among these pixels of a block."""
        tickets = Lottery(np.zeros(2, np.int64), 1.0).tickets(block.coords_of(pixels))
        drawn = _lowest(tickets, size)
        return cls(block.take(pixels[drawn], bands), tickets[drawn], size)

    def joined(self, other: Handful) -> Handful:
        tickets = np.concatenate([self.tickets, other.tickets])
        drawn = _lowest(tickets, self.size)
        return Handful(
            np.concatenate([self.values, other.values])[drawn], tickets[drawn], self.size
        )


def _lowest(tickets: Array, size: int) -> Array:
    some = np.argpartition(tickets, size)[:size] if len(tickets) > size else np.arange(len(tickets))
    return some[np.argsort(tickets[some])]
