"""The stratified estimators of accuracy and area, with their standard errors.

When the strata are the map's classes, these are the estimators of Olofsson et al. (2014), "Good
practices for estimating area and assessing accuracy of land change". They are written in the more
general form of Stehman (2014), "Estimating area and map accuracy for stratified random sampling
when the strata are different from the map classes", so that a sample can also assess later versions
of the map that it was drawn from.

Every estimate is the area on which some condition holds, or the ratio of two such areas. Where
pixels differ in size, as on a grid of degrees, each point is weighted by its pixel's area.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Array

Z_95 = 1.96
"""The half-width of a 95% confidence interval, in standard errors."""


@dataclass(frozen=True, eq=False)
class SampleTable:
    """The reference points, counted by stratum, map class and reference class.

    All the arrays have one element for each combination that occurs.
    """

    strata: Array
    mapped: Array
    """The class in the map, or -1 for a point in a stratum where the map has no class."""
    reference: Array
    counts: Array
    areas: Array
    """The summed areas of the points' pixels, in any unit."""
    squared_areas: Array


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates. All but `proportions` have values in row 0 and standard errors in row 1."""

    oa: Array
    """(2,)"""
    users: Array
    """(2, classes), like the next three."""
    producers: Array
    shares: Array
    areas: Array
    """The area of each class, in the unit of the strata's areas."""
    proportions: Array
    """(classes, classes): the confusion matrix as estimated shares of the area."""


def estimate(table: SampleTable, sizes: Array, areas: Array, n_classes: int) -> Estimates:
    """Estimate accuracy and area from a stratified random sample.

    Parameters
    ----------
    table : SampleTable
        The sample.
    sizes, areas : ndarray of shape (strata,)
        The pixels and the area of each stratum. A stratum with no point is left out of everything.
    n_classes : int
        The number of classes in the map and the reference together.
    """
    estimator = _Estimator(table, sizes, areas)
    is_mapped, is_right = table.mapped >= 0, table.mapped == table.reference
    users, producers, shares, class_areas = np.empty((4, 2, n_classes))
    for i in range(n_classes):
        in_map, in_reference = table.mapped == i, is_mapped & (table.reference == i)
        users[:, i] = estimator.ratio(is_right & in_map, in_map)
        producers[:, i] = estimator.ratio(is_right & in_reference, in_reference)
        shares[:, i] = estimator.ratio(in_reference, is_mapped)
        class_areas[:, i] = estimator.total(in_reference)
        if table.counts[in_map].sum() == 1 and sizes[table.strata[in_map]][0] > 1:
            users[1, i] = math.nan  # One point says nothing of the variance.

    proportions = np.zeros((n_classes, n_classes))
    cells = table.mapped[is_mapped], table.reference[is_mapped]
    np.add.at(proportions, cells, estimator.represented_areas[is_mapped])
    oa = np.array(estimator.ratio(is_right, is_mapped))
    return Estimates(oa, users, producers, shares, class_areas, proportions / proportions.sum())


class _Estimator:
    """Estimates the total, over the map, of a variable that is known at the points."""

    def __init__(self, table: SampleTable, sizes: Array, areas: Array) -> None:
        self._strata, self._n_strata = table.strata, len(sizes)
        n_points = self._by_stratum(table.counts)
        sampled_area = self._by_stratum(table.areas)
        self._weights = table.areas / sampled_area
        self.represented_areas = areas[table.strata] * self._weights
        # With pixels of one size, this gives the usual A² p (1 - p) / (n - 1) for each stratum. As
        # in Olofsson et al. there is no finite population correction, except that a stratum whose
        # every pixel is in the sample has no sampling error.
        correction = n_points / np.maximum(n_points - 1, 1) * (n_points < sizes[table.strata])
        expansion = areas[table.strata] / sampled_area
        self._variance_factors = expansion**2 * table.squared_areas * correction

    def total(self, variable: Array) -> tuple[float, float]:
        """Give the estimated total, and its standard error."""
        deviations = variable - self._by_stratum(self._weights * variable)
        variance = self._variance_factors @ deviations**2
        return float(self.represented_areas @ variable), math.sqrt(variance)

    def ratio(self, numerator: Array, denominator: Array) -> tuple[float, float]:
        """Give the ratio of two totals, and its standard error by Taylor linearisation."""
        whole = float(self.represented_areas @ denominator)
        if whole == 0:
            return math.nan, math.nan
        ratio = float(self.represented_areas @ numerator) / whole
        return ratio, self.total(numerator - ratio * denominator)[1] / whole

    def _by_stratum(self, values: Array) -> Array:
        """Give each element the sum of `values` over its stratum."""
        return np.asarray(np.bincount(self._strata, values, self._n_strata)[self._strata])
