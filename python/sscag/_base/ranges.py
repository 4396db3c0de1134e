"""Writes a list of indices as ranges."""

from __future__ import annotations


def index_ranges(indices: list[int]) -> str:
    """Write rising indices in the notation of `--bands`, such as "0-3,7"."""
    runs: list[list[int]] = []
    for index in indices:
        if runs and index == runs[-1][1] + 1:
            runs[-1][1] = index
        else:
            runs.append([index, index])
    return ",".join(f"{first}-{last}" if last > first else f"{first}" for first, last in runs)
