"""Settles the class of a pixel that has several answers, by majority vote."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array


def vote(positions: Array, classes: Array, groups: Array) -> tuple[Array, Array]:
    """Choose one answer for each pixel.

    The class given most often wins. In a tie, a smaller group wins if it lies wholly within other
    answers, as a pond that is drawn inside a field does, or a click that corrects a polygon. In any
    other tie the pixel gets no answer.

    Parameters
    ----------
    positions, classes, groups : ndarrays of shape (n,)
        Each answer's pixel, its class, and the feature or raster that it belongs to. All count
        from 0.

    Returns
    -------
    winners : ndarray
        The indices of the chosen answers, in the order of their pixels.
    disputed : ndarray
        The increasing positions that had answers of more than one class.
    """
    sizes = np.bincount(groups)
    # Of equal answers the one from the smallest group comes first, and represents the others.
    order = np.lexsort((sizes[groups], classes, positions))
    is_new_pixel = np.diff(positions[order], prepend=-1) != 0
    starts = np.flatnonzero(is_new_pixel | (np.diff(classes[order], prepend=-1) != 0))
    candidates, is_first = order[starts], is_new_pixel[starts]
    has_rival = ~is_first | np.append(~is_first[1:], False)[: len(is_first)]
    if not has_rival.any():
        return candidates, positions[:0]

    rivals, votes = candidates[has_rival], np.diff(starts, append=len(order))[has_rival]
    disputed = np.unique(positions[rivals])
    n_disputed = np.bincount(groups[np.isin(positions, disputed)], minlength=len(sizes))
    tie_breaker = np.where(n_disputed == sizes, sizes, len(positions) + 1)[groups[rivals]]
    ranking = np.lexsort((tie_breaker, -votes, positions[rivals]))
    rivals, votes, tie_breaker = rivals[ranking], votes[ranking], tie_breaker[ranking]
    # Every disputed pixel has at least two candidates, so its runner-up follows its best one.
    best = np.flatnonzero(np.diff(positions[rivals], prepend=-1))
    is_clear = (votes[best] > votes[best + 1]) | (tie_breaker[best] < tie_breaker[best + 1])
    winners = np.concatenate([candidates[~has_rival], rivals[best[is_clear]]])
    return winners[np.argsort(positions[winners], kind="stable")], disputed
