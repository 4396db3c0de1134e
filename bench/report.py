"""Markdown tables and line charts for the benchmarks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sscag._base.types import Array


@dataclass(frozen=True)
class Study:
    """A measure against one parameter."""

    title: str
    parameter: str
    measure: str
    values: Sequence[float]
    lines: dict[str, Array]
    """Each is (values, seeds)."""

    def table(self) -> str:
        rows = [[name, *map(mean_and_spread, line)] for name, line in self.lines.items()]
        return table(self.title, [self.parameter, *(f"{value:g}" for value in self.values)], rows)


def mean_and_spread(values: Any) -> str:
    return f"{np.mean(values):.3f} ± {np.std(values):.3f}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def draw_studies(studies: Sequence[Study]) -> Figure:
    """A panel for each study: the mean over the seeds, with a band of one standard deviation."""
    figure = Figure(figsize=(3.3 * len(studies), 3.3), layout="constrained")
    for axes, study in zip(
        figure.subplots(1, len(studies), squeeze=False)[0], studies, strict=True
    ):
        for name, line in study.lines.items():
            mean, spread = line.mean(axis=1), line.std(axis=1)
            axes.plot(study.values, mean, marker="o", markersize=4, label=name)
            axes.fill_between(study.values, mean - spread, mean + spread, alpha=0.15)
        axes.set(xlabel=study.parameter, ylabel=study.measure)
        axes.set_xticks(study.values[:: 1 + len(study.values) // 8])
        if study.measure == "Seconds":
            axes.set_ylim(bottom=0)
        axes.set_title(study.title, fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=8, ncols=2)
    return figure
