"""Finds the answers that the other answers contradict, by leave-one-group-out cross-validation."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class DoubtfulAnswer:
    """A point or polygon whose pixels look like another class than the one that it was given.

    Such an answer is often a slip, or is older than the scene. It counts for little in the map.

    Attributes
    ----------
    where : str
        How to find the answer, such as "feature 12 of plots.gpkg" or "row 3, column 4".
    scene : int
        The index of its scene in the list given to `teach_scenes`, and otherwise 0.
    row, column : int or float
        One of its pixels. For a table of pixels, these are the pixel's `coords`.
    n_pixels : int
        How many pixels it covers.
    name : str
        The class that it was given.
    looks_like : str
        The class that the other answers give to its pixels.
    """

    where: str
    scene: int
    row: float
    column: float
    n_pixels: int
    name: str
    looks_like: str

    def __str__(self) -> str:
        return f"{self.where} is given as {self.name!r}, but looks like {self.looks_like!r}"
