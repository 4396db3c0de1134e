"""A sample of features that is spread evenly over the scene, with pixels close by as partners."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.grid import cube_coordinates, find
from .._base.types import Array
from .blocks import Block, Window
from .lottery import Lottery
from .run import Run
from .survey import Survey
from .tile import Front, Pixels, Tile

N_PARTNERS = 2


class PairedSample(NamedTuple):
    pixels: Pixels
    """The drawn pixels and their partners, each once."""
    drawn: Array
    pairs: Array
    """(2, pairs): drawn pixels and their partners. Like `drawn`, they are rows of `pixels`."""


@dataclass(frozen=True)
class _Lattice:
    """Draws one position from each box of `steps` rows and columns."""

    origin: Array
    steps: Array
    reach: int
    reserved: Array | None

    def drawn_among(self, coords: Array) -> Array:
        """The indices of the drawn ones."""
        chosen = np.ones(len(coords), bool)
        if self.steps.max() > 1:
            picks = self._pick((coords - self.origin) // self.steps)
            chosen = (picks[:, 0] == coords[:, 0]) & (picks[:, 1] == coords[:, 1])
        if self.reserved is not None:
            chosen |= find(self.reserved, coords) >= 0
        return np.flatnonzero(chosen)

    def drawn_in(self, block: Block) -> Array:
        """The drawn positions, and perhaps some just outside. A rectangle needs no search."""
        if self.reserved is not None or not isinstance(window := block.places, Window):
            return block.coords_of(self.drawn_among(block.coords))
        corners = np.array([[window.top, window.left], [window.bottom - 1, window.right - 1]])
        first, last = (corners - self.origin) // self.steps
        return self._pick(cube_coordinates(*first, *(last - first + 1)))

    def partners(self, drawn: Array) -> Array:
        """(N_PARTNERS, drawn, 2): other positions within reach."""
        side = 2 * self.reach + 1
        tickets = Lottery(self.origin, 1, seed=1).tickets(drawn)
        places = np.empty((N_PARTNERS, *drawn.shape), np.int64)
        for partner in places:
            tickets, choice = np.modf(tickets * (side * side - 1))
            choice += choice >= side * side // 2  # Skips the pixel itself.
            partner[:, 0], partner[:, 1] = np.divmod(choice.astype(np.int64), side)
        return np.asarray(places + (drawn - self.reach))

    def _pick(self, boxes: Array) -> Array:
        tickets = Lottery(np.zeros(2, np.int64), 1).tickets(boxes)
        across, down = np.modf(tickets * self.steps[0])
        within = np.column_stack([down, across * self.steps[1]]).astype(np.int64)
        return np.asarray(self.origin + boxes * self.steps + within)


def sample_pairs(
    run: Run, survey: Survey, front: Front, size: int, reach: int, reserved: Array | None = None
) -> PairedSample:
    """About `size` pixels, the same ones whatever the seed, with partners within ±`reach`."""
    spacing = survey.n_valid / size
    rows = max(1, round(math.sqrt(spacing)))
    steps = np.array([rows, max(1, round(spacing / rows))])
    lattice = _Lattice(survey.origin, steps, reach, reserved)
    parts = run.map(
        "features", partial(_draw, lattice, front), survey.selection, max(front.halo, reach)
    )
    pixels = Pixels(*map(np.concatenate, zip(*filter(None, parts), strict=True)))
    rows, columns = pixels.coords.T
    pixels = pixels.select(np.argsort((rows << 32) + columns, kind="stable"))
    drawn = lattice.drawn_among(pixels.coords)
    if not len(drawn):  # The valid pixels form a pattern that the lattice misses.
        return sample_pairs(run, survey, front, 4 * size, reach, reserved)
    partners = find(pixels.coords, lattice.partners(pixels.coords.take(drawn, axis=0)))
    exists = partners >= 0
    pairs = np.stack([np.broadcast_to(drawn, partners.shape)[exists], partners[exists]])
    return PairedSample(pixels, drawn, pairs)


def _draw(lattice: _Lattice, front: Front, tile: Tile) -> Pixels | None:
    pixels = tile.features(front)
    if pixels is None or lattice.steps.max() == 1:
        return pixels
    block, drawn = tile.block, lattice.drawn_in(tile.block)
    wanted = np.zeros(len(block.shown) + 1, bool)  # -1 marks the spare last entry.
    wanted[block.find(np.vstack([drawn, *lattice.partners(drawn)]))] = True
    return pixels.select(wanted[:-1][tile.valid & tile.in_core])
