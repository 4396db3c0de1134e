"""`Answers`: one class for each answered pixel, with a record of where each answer came from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.formatting import join_words
from ..._base.types import Array
from .records import Features


@dataclass(frozen=True)
class Answers:
    """The answered pixels of one or several scenes, and their classes."""

    positions: Array
    """(n,): the pixels, as increasing indices into the flattened maps laid end to end."""
    ids: Array
    """(n,): each pixel's class, as an index into `numbers` and `names`."""
    numbers: Array
    """(n_classes,): the increasing values that the classes have in a map file. 0 may be one."""
    names: tuple[str, ...]
    asked: Array
    """`positions`, together with the pixels that were left blank or whose answers tied."""
    files: tuple[Path, ...]
    """The files that were read."""
    feature_ids: Array
    """(n,): each pixel's polygon, point or line of a table, as an index into `features`. The
    pixels of a raster or an array have -1."""
    features: Features
    fields: tuple[str, ...]
    """The names of the fields that held the classes."""
    has_user_values: bool
    """Whether the user gave every class's number, rather than sscag."""

    def on_valid_pixels(self, is_valid: Callable[[Array], Array]) -> Answers:
        """Drop the answers on pixels that are masked or have no data, and warn of them.

        Parameters
        ----------
        is_valid : callable
            Takes increasing positions, and tells for each whether the pixel can be used.
        """
        is_asked_valid = is_valid(self.asked)
        is_kept = is_asked_valid[self.asked.searchsorted(self.positions)]
        kept_ids, ids = np.unique(self.ids[is_kept], return_inverse=True)
        if not is_kept.all():
            self._warn_of_invalid_pixels(is_kept)
            lost_ids = np.setdiff1d(self.ids, kept_ids)
            warn_of_lost_classes([self.names[i] for i in lost_ids], "are masked or have no data")
        return replace(
            self,
            positions=self.positions[is_kept],
            ids=ids.astype(np.int32),
            numbers=self.numbers[kept_ids],
            names=tuple(self.names[i] for i in kept_ids),
            asked=self.asked[is_asked_valid],
            feature_ids=self.feature_ids[is_kept],
        )

    def _warn_of_invalid_pixels(self, is_kept: Array) -> None:
        affected = self.feature_ids[~is_kept]
        if len(np.unique(affected)) == len(affected):
            message = f"{count_answers(len(affected))} left out for lying on a pixel that is masked"
            message += " or has no data."
        else:
            message = f"{len(affected):,} answered pixels were left out, because they are masked"
            message += " or have no data."
        if len(lost := np.setdiff1d(affected[affected >= 0], self.feature_ids[is_kept])):
            message += f" Nothing is left of {self.features.describe(lost)}."
        warn(message, AnswerWarning)


def count_answers(count: int) -> str:
    """Start a sentence with "1 answer was" or "5 answers were"."""
    return "1 answer was" if count == 1 else f"{count:,} answers were"


def warn_of_lost_classes(names: list[str], reason: str) -> None:
    """Warn that classes have no answer left. `reason` ends the words "all their pixels"."""
    if not names:
        return
    listed = join_words([repr(name) for name in names], most=20)
    if len(names) == 1:
        message = f"The class {listed} is lost: all its pixels {reason}."
    else:
        message = f"The classes {listed} are lost: all their pixels {reason}."
    warn(f"{message} Add answers elsewhere.", AnswerWarning)
