"""Where the study's exposures lie: their quantiles, correlations and detection limits."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from coexposure.designs.weights import repetitions
from coexposure.estimands.effect_draws import sorted_quantiles
from coexposure.runtime.memo import memoised
from coexposure.study.dilution import typical_limits
from coexposure.study.sample import Sample
from coexposure.study.subset import by_person
from coexposure.study.weighted import (
    are_frequencies,
    pearson,
    quantiles,
    without_codes,
)
from coexposure.summaries.extrapolation import Support
from coexposure.tables.variable import Variable

_PERCENTILES = [k / 100 for k in range(101)]
_QUARTILES = (0.25, 0.75)
# The tails that a contrast leaves out, as it is widened until it moves a tied exposure.
_LADDER = (0.25, 0.1, 0.05, 0.01, 0.0)


class Percentiles(Protocol):
    """What places a study's exposures at quantiles, as `ExposureDistribution` does at its own."""

    def at(self, levels: Iterable[float]) -> np.ndarray: ...

    def between(self, low: float, high: float) -> np.ndarray: ...


class ExposureDistribution:
    """The rows' exposures x (rows, exposures), on the model's scale, and any weights."""

    def __init__(
        self, x: np.ndarray, weights: np.ndarray | None = None, exposures: Sequence[Variable] = ()
    ) -> None:
        self._x, self._weights = x, weights
        self._categorical = {j: one for j, one in enumerate(exposures) if one.levels}
        self._nominal = {j: one for j, one in self._categorical.items() if one.is_nominal}
        self._quantiles: dict[float, np.ndarray] = {}

    def at(self, levels: Iterable[float]) -> np.ndarray:
        """New points (levels, exposures), each with every exposure at one of its quantiles.

        An exposure with two values takes the nearer one. One whose quartiles are equal is at least
        as high as its widened high above the median, and at most as low as its low below it.
        Ordered categories are at their highest level above the median, and at their lowest below
        it. Unordered ones stay at their reference.
        """
        wanted = np.array(list(levels), dtype=float).round(12)
        points, (low, high) = self._unwidened(wanted), self._bounds
        points = np.where(wanted[:, None] > 0.5, np.maximum(points, high), points)
        points = np.where(wanted[:, None] < 0.5, np.minimum(points, low), points)
        for j, one in self._categorical.items():
            ranks = np.select(
                [wanted < 0.5, wanted > 0.5], [0, len(one.levels) - 1], points[:, j].round()
            )
            points[:, j] = ranks if one.ordered else one.reference
        return points

    def between(self, low: float, high: float) -> np.ndarray:
        """The points at two levels, widened for any numeric exposure that would not move."""
        ends = self.at([low, high])
        for j in np.flatnonzero(ends[0] == ends[1]):
            if j not in self._categorical:
                ends[:, j] = self._widened(int(j), low, high)
        return ends

    @cached_property
    def tied(self) -> np.ndarray:
        """Whether each numeric exposure's effects compare other values than its quartiles."""
        tied = (self.at(_QUARTILES) != self.quantiles(_QUARTILES)).any(axis=0)
        tied[list(self._categorical)] = False
        return tied

    @cached_property
    def two_valued(self) -> np.ndarray:
        columns = zip(self._x.T, *self.quantiles([0, 1]), strict=True)
        return np.array(
            [not ((x > lowest) & (x < highest)).any() for x, lowest, highest in columns]
        )

    def _unwidened(self, levels: Iterable[float]) -> np.ndarray:
        points, (lowest, highest) = self.quantiles(levels), self.quantiles([0, 1])
        nearer = np.where(points > (lowest + highest) / 2, highest, lowest)
        return np.where(self.two_valued, nearer, points)

    @cached_property
    def _bounds(self) -> np.ndarray:
        """The widened low and high of each exposure with equal quartiles. Others have none."""
        lower, upper = self._unwidened(_QUARTILES)
        bounds = np.outer([np.inf, -np.inf], np.ones(len(lower)))
        for j in np.flatnonzero(lower == upper):
            bounds[:, j] = self._widened(int(j), *_QUARTILES)
        return bounds

    def _widened(self, exposure: int, low: float, high: float) -> tuple[float, float]:
        """The first pair of observed values along the ladder that differ."""
        column = self._x[:, exposure]
        for tail in _LADDER:
            lower, upper = self.quantiles([min(low, tail), max(high, 1 - tail)])[:, exposure]
            if lower < upper:
                break
        return column[column <= lower].max(), column[column >= upper].min()

    def quantiles(self, levels: Iterable[float]) -> np.ndarray:
        """The true quantiles (levels, exposures), which describe the study whatever its ties.

        The first call takes every percentile from its sort, so that few others need one.
        """
        wanted = [round(float(level), 12) for level in levels]
        if new := sorted({*wanted, *_PERCENTILES} - self._quantiles.keys()):
            columns = [self._quantiles_of(column, new) for column in self._x.T]
            self._quantiles.update(zip(new, np.column_stack(columns), strict=True))
        return np.array([self._quantiles[level] for level in wanted])

    def _quantiles_of(self, column: np.ndarray, levels: list[float]) -> np.ndarray:
        if self._weights is None:  # For so many levels, a sort is quicker than `np.quantile`.
            return sorted_quantiles(np.sort(column), levels)
        return quantiles(column, levels, self._weights)

    def span(self, exposure: int, points: int) -> np.ndarray:
        """Evenly spaced values from an exposure's lowest to its highest, or just its two values.

        A categorical one has its levels.
        """
        if exposure in self._categorical:
            return np.arange(float(len(self._categorical[exposure].levels)))
        lowest, highest = self.at([0, 1])[:, exposure]
        return np.linspace(lowest, highest, 2 if self.two_valued[exposure] else points)

    @cached_property
    def correlations(self) -> np.ndarray:
        return without_codes(list(self._nominal), pearson(self._x, self._weights))

    @cached_property
    def support(self) -> Support:
        """What tells a point that the rows could have had from one that they could not."""
        lowest, highest = self.quantiles([0, 1])
        x = self._x[repetitions(self._weights)] if are_frequencies(self._weights) else self._x
        return Support(x, lowest, highest, self._nominal)


@memoised
def distribution_of(sample: Sample) -> ExposureDistribution:
    """The sample's distribution, which is kept for as long as the sample is."""
    first = by_person(sample)
    return ExposureDistribution(first.x, first.weights, sample.exposures)


def detection_limit(sample: Sample, exposure: int) -> float | None:
    """An exposure's limit in the user's units, or None if none of its values is censored."""
    limit = _limits(sample)[exposure]
    return float(sample.exposures[exposure].to_user(limit)) if np.isfinite(limit) else None


def limit_column(sample: Sample, *points: np.ndarray) -> dict[str, np.ndarray]:
    """The column `below_limit`, if the study has censored values, for effects that compare these
    points (effects, exposures): whether an exposure that differs among them goes below its limit.
    """
    if not np.isfinite(_limits(sample)).any():
        return {}
    stacked = np.array(np.broadcast_arrays(*points))
    lowest = stacked.min(axis=0)
    moved = stacked.max(axis=0) > lowest
    return {"below_limit": (are_below_limits(sample, lowest) & moved).any(axis=1)}


def are_below_limits(sample: Sample, points: np.ndarray) -> np.ndarray:
    """Whether each value of the points (points, exposures) lies below its exposure's limit."""
    limits = _limits(sample)
    # A value at the limit is not below it, whatever a log has done to its last bits.
    return (points < limits) & ~np.isclose(points, limits, rtol=1e-12, atol=0)


@memoised
def _limits(sample: Sample) -> np.ndarray:
    """Each exposure's median limit among its censored values, after any log; −∞ without any."""
    exposures = {exposure.name: exposure for exposure in sample.exposures}
    found = {
        cells.name: quantiles(
            typical_limits(sample, exposures[cells.name], cells),
            [0.5],
            sample.people[cells.rows[cells.censored]],
        )[0]
        for cells in sample.incomplete.cells
        if cells.censored.any()
    }
    return np.array([found.get(exposure.name, -np.inf) for exposure in sample.exposures])
