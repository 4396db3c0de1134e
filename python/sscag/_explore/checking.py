"""Checks the map on show against a stratified random sample (accuracy assessment).

The page asks for the class of each sampled pixel with the map hidden. These reference labels are
kept apart from the answers, so they never teach. If the map changes afterwards, the sample still
serves: the map that it was drawn from gives the strata.

Every method of `Checker` is slow, and runs on the job queue.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sscag

from .._api.result import Result
from .._base import checks
from .annotations import Annotations, Edit, Json, Pixel, Sample
from .workspace import View, Workspace, json_numbers

if TYPE_CHECKING:
    from sscag import Assessment

MAX_SAMPLE_SIZE = 10_000


class Checker:
    """Draws samples from a workspace's maps, and assesses the maps with them."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._strata: tuple[list[Pixel], Result] | None = None

    def draw_sample(self, view: View, n: Any) -> Edit:
        """Draw `n` pixels from the map on show, and give the edit that keeps them.

        Raises
        ------
        ValueError
            If the map has no named class, or `n` is out of range.
        """
        count = checks.whole_number("The number of points", n, 1, MAX_SAMPLE_SIZE)
        if not self._workspace.styles(view.work):
            raise ValueError("Name some clusters, or answer some pixels, before you check the map.")
        result = self._workspace.shown_result(view)
        # With one seed, a larger sample holds the smaller one, whose labels are then kept.
        pixels = sscag.sample(result, count, random_state=0).tolist()
        self._strata = [(row, column) for row, column in pixels], result
        return {"kind": "sample", "pixels": pixels, "mode": view.mode, "clusters": view.n_clusters}

    def assess(self, view: View, result: Result | None = None) -> Assessment | None:
        """Assess `result`, or else the map on show. Give None if no point has a label yet."""
        sample = view.work.sample
        if sample is None or not any(sample.labels.values()):
            return None
        strata = self._strata_of(view.work, sample)
        # Points that were not yet asked are no blanks: the sample is in random order.
        reference = {sample.pixels[i]: name or None for i, name in sorted(sample.labels.items())}
        return sscag.assess(result or self._workspace.shown_result(view), reference, strata=strata)

    def figures(self, view: View) -> Json:
        """Give the figures of the assessment, each estimate with its standard error.

        Raises
        ------
        ValueError
            If no point has a label yet.
        """
        report = self.assess(view)
        if report is None:
            raise ValueError("Say what some of the sample's points are first.")

        def pairs(values: Any, errors: Any) -> list[list[float | None]]:
            return [list(pair) for pair in zip(*map(json_numbers, (values, errors)), strict=True)]

        has_areas = report.areas_m2 is not None and None not in json_numbers(report.areas_m2)
        return {
            "names": report.names,
            "matrix": report.matrix.tolist(),
            "overall": pairs(report.oa, report.oa_se)[0],
            "users": pairs(report.users, report.users_se),
            "producers": pairs(report.producers, report.producers_se),
            "shares": pairs(report.shares, report.shares_se),
            "areas": pairs(report.areas_m2, report.areas_se) if has_areas else None,
            "warnings": report.warnings,
        }

    def _strata_of(self, work: Annotations, sample: Sample) -> Result:
        """Give the map that the sample was drawn from, by replaying the edits before it."""
        if self._strata is None or self._strata[0] != sample.pixels:
            earlier = Annotations(work.edits[: sample.n_earlier_edits])
            view = View(sample.mode, sample.n_clusters, earlier)
            self._strata = sample.pixels, self._workspace.shown_result(view)
        return self._strata[1]
