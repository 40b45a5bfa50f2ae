"""Where the study's exposures lie: their quantiles, correlations and detection limits."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from coexposure.runtime.memo import memoised
from coexposure.study.sample import Sample
from coexposure.study.weighted import pearson, quantiles
from coexposure.summaries.estimate import sorted_quantiles
from coexposure.summaries.extrapolation import Support

_PERCENTILES = [k / 100 for k in range(101)]


class ExposureDistribution:
    """The rows' exposures x (rows, exposures), on the model's scale, and any survey weights."""

    def __init__(self, x: np.ndarray, weights: np.ndarray | None = None) -> None:
        self._x, self._weights = x, weights
        self._quantiles: dict[float, np.ndarray] = {}

    def at(self, levels: Iterable[float]) -> np.ndarray:
        """New points (levels, exposures), each with every exposure at one of its quantiles.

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
        """Evenly spaced values from an exposure's lowest to its highest."""
        lowest, highest = self.at([0, 1])[:, exposure]
        return np.linspace(lowest, highest, points)

    @cached_property
    def correlations(self) -> np.ndarray:
        return pearson(self._x, self._weights)

    @cached_property
    def support(self) -> Support:
        """What tells a point that the rows could have had from one that they could not."""
        lowest, highest = self.at([0, 1])
        return Support(self._x, lowest, highest)


@memoised
def distribution_of(sample: Sample) -> ExposureDistribution:
    """The sample's distribution, which is kept for as long as the sample is."""
    return ExposureDistribution(sample.x, sample.weights)


def detection_limit(sample: Sample, exposure: int) -> float | None:
    """An exposure's limit in the user's units, or None if none of its values is censored."""
    limit = _limits(sample)[exposure]
    return float(sample.exposures[exposure].to_user(limit)) if np.isfinite(limit) else None


def limit_column(sample: Sample, *points: np.ndarray) -> dict[str, np.ndarray]:
    """The column `below_limit`, if the study has censored values, for effects that compare these
    points (effects, exposures): whether an exposure that differs among them goes below its limit.
    """
    limits = _limits(sample)
    if not np.isfinite(limits).any():
        return {}
    stacked = np.array(np.broadcast_arrays(*points))
    lowest = stacked.min(axis=0)
    # A value at the limit is not below it, whatever a log has done to its last bits.
    below = (lowest < limits) & ~np.isclose(lowest, limits, rtol=1e-12, atol=0)
    return {"below_limit": (below & (stacked.max(axis=0) > lowest)).any(axis=1)}


@memoised
def _limits(sample: Sample) -> np.ndarray:
    """Each exposure's median limit among its censored values, after any log; −∞ without any."""
    found = {
        cells.name: np.median(cells.limits[cells.censored])
        for cells in sample.unobserved
        if cells.censored.any()
    }
    return np.array([found.get(exposure.name, -np.inf) for exposure in sample.exposures])
