"""A sample of a scene in which rare materials count for more than their area."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._base.types import Array
from ..._stages.graph import spread_anchors
from ..._tiling.lottery import Lottery
from ..._tiling.run import Run
from ..._tiling.sampling import SpectraSample, shuffled
from ..._tiling.survey import Survey
from ..._tiling.tile import Tile
from ..projection import components
from ..views import clean_sample
from .front import OWN_MIDDLE, SMOOTH_MIDDLE, TwofoldFront, learn_front
from .strangers import find_strangers

EVEN_PIXELS = 12_000
_ODD_PIXELS = 2_000
_MOST_ODDNESS = 300.0
_COMMON_SPECTRA = 32


class Sample(NamedTuple):
    """In the order of their tickets."""

    features: Array
    coords: Array
    chances: Array
    """The chance that each had of being drawn."""


def draw_sample(
    run: Run, survey: Survey, spectra: SpectraSample, seed: int
) -> tuple[TwofoldFront, Lottery, Sample]:
    """Every pixel has the lottery's chance, or more if it is far from all common spectra."""
    clean = clean_sample(spectra)
    strangers = find_strangers(run, survey, clean)
    front = learn_front(clean, strangers.values)
    lottery = Lottery(survey.origin, EVEN_PIXELS / survey.n_valid, seed + 1, strangers.coords)
    points = components(clean.spectra, [front.views[SMOOTH_MIDDLE]], 1)
    common = spread_anchors(points, _COMMON_SPECTRA, 1)
    squares = _core.nearest_anchors(points, common, 1, 1)[1]
    # The views put adjacent pixels about 1 apart, so a mean near 0 is a scene without noise.
    typical = max(float(squares.mean()), 0.01)
    task = partial(_draw, front, lottery, common, typical, _ODD_PIXELS / survey.n_valid)
    parts = run.map("features", task, survey.selection, front.halo)
    return front, lottery, Sample(*shuffled(parts, lottery))


def _draw(
    front: TwofoldFront, lottery: Lottery, common: Array, typical: float, share: float, tile: Tile
) -> Sample | None:
    if (pixels := tile.features(front)) is None:
        return None
    points = np.ascontiguousarray(pixels.values[:, front.columns[OWN_MIDDLE]])
    squares = _core.nearest_anchors(points, common, 1, tile.n_threads)[1][:, 0]
    oddness = np.minimum(squares.astype(np.float64) / typical, _MOST_ODDNESS)
    chances = np.minimum(np.maximum(lottery.share, share * oddness), 1)
    tickets = lottery.tickets(pixels.coords)
    chances[tickets == 0] = 1  # Reserved.
    drawn = tickets < chances
    return Sample(*pixels.select(drawn), chances[drawn])
