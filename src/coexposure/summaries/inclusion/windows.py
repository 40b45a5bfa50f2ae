"""When a lagged exposure acts: each time's probability, and the windows that those make."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from coexposure.estimands import Contrast
from coexposure.model.mixture import Mixture
from coexposure.posterior.posterior import FOUND, Posterior
from coexposure.runtime.memo import memoised
from coexposure.study.inputs import Lagged
from coexposure.study.preparation.lags import row_means
from coexposure.study.sample import Sample
from coexposure.study.subset import by_person
from coexposure.summaries.exposure_distribution import ExposureDistribution, distribution_of


class FoundWindow(NamedTuple):
    """A run of probable times, from the position `start` to that before `end`.

    `pip` is the probability that the exposure acts at some time in it.
    """

    exposure: int
    start: int
    end: int
    pip: float


def lagged_of(sample: Sample, exposure: int) -> Lagged | None:
    """The exposure's times, if it has any."""
    return next((one for one in sample.lagged if one.exposure == exposure), None)


def holding(mixture: Mixture, products: np.ndarray) -> np.ndarray:
    """Whether each draw holds any of the products that are marked."""
    return np.diff(mixture.coefficients[:, products].indptr) > 0


@memoised
def _inputs_held(posterior: Posterior) -> np.ndarray:
    """Whether each draw holds each input (draws, inputs), of those that are windows."""
    mixture = posterior.draws.mixture
    first, degree = np.divmod(mixture.products[:, 0], mixture.basis.width)
    lines = np.flatnonzero((degree == 0) & (mixture.products[:, 1:] < 0).all(axis=1))
    held = np.zeros((len(mixture.centre), len(mixture.basis.df)), dtype=bool)
    cells = mixture.coefficients[:, lines].tocoo()
    held[cells.row, first[lines][cells.col]] = True
    return held


def times_held(posterior: Posterior, lagged: Lagged) -> np.ndarray:
    """Whether each time lies in some window of each draw (draws, times)."""
    inputs, times = posterior.sample.inputs, np.arange(len(lagged.centres))
    own = {place: one for place, one in inputs.windows.items() if one.exposure == lagged.exposure}
    covers = np.array([(times >= one.start) & (times < one.end) for one in own.values()], "f4")
    return _inputs_held(posterior)[:, list(own)] @ covers > 0


@memoised
def found_windows(posterior: Posterior, exposure: int) -> list[FoundWindow]:
    """The runs of times whose probability is above one half, cut where the effect changes sign."""
    if (lagged := lagged_of(posterior.sample, exposure)) is None:
        return []
    held = times_held(posterior, lagged)
    if not (probable := held.mean(axis=0) > FOUND).any():
        return []
    sample, count = posterior.sample, len(probable)
    moves = moves_over_time(
        sample, lagged, np.eye(count, dtype=bool), time_quantiles(sample, lagged)
    )
    f, m = posterior.draws.mixture.averaged(), sample.m
    m = None if m is None else np.tile(np.quantile(m, 0.5, axis=0, method="lower"), (count, 1))
    high, low = (
        f(sample.inputs.at(x, m, own))[0]
        for x, own in zip((moves.high, moves.low), moves.deviations, strict=True)
    )
    found, start = [], 0
    for sign, run in groupby(np.where(high >= low, 1, -1) * probable):
        end = start + len(list(run))
        if sign:
            found.append(FoundWindow(exposure, start, end, held[:, start:end].any(axis=1).mean()))
        start = end
    return found


def time_quantiles(
    sample: Sample, lagged: Lagged, low: float = 0.25, high: float = 0.75
) -> np.ndarray:
    """Two quantiles of all the exposure's values, at whatever time."""
    return _of_all_times(sample, lagged.exposure).between(low, high)[:, 0]


@memoised
def _of_all_times(sample: Sample, exposure: int) -> ExposureDistribution:
    first = by_person(sample)
    return _distribution(_values(first, exposure), first.weights)


def window_quantiles(sample: Sample, window: FoundWindow, low: float, high: float) -> np.ndarray:
    """Two quantiles of people's means over the window."""
    first = by_person(sample)
    means = row_means(_values(first, window.exposure)[:, window.start : window.end])
    return _distribution(means[:, None], first.weights).between(low, high)[:, 0]


def _values(sample: Sample, exposure: int) -> np.ndarray:
    lagged = lagged_of(sample, exposure)
    assert lagged is not None
    # A mean and a deviation must give back equal values as equal, or ties would go unseen.
    return (sample.x[:, [exposure]] + lagged.deviations).astype("f4").astype(float)


def _distribution(values: np.ndarray, weights: np.ndarray | None) -> ExposureDistribution:
    known = ~np.isnan(values)
    own = None if weights is None else np.repeat(weights, known.sum(axis=1))
    return ExposureDistribution(values[known][:, None], own)


def moves_over_time(
    sample: Sample, lagged: Lagged, moved: np.ndarray, ends: np.ndarray
) -> Contrast:
    """Moves of the times that are `moved` (moves, times) between two `ends`, the low first.

    All else is at its median.
    """
    medians = np.tile(distribution_of(sample).at([0.5]), (len(moved), 1))
    low, high = ({lagged.exposure: moved * (end - medians[0, lagged.exposure])} for end in ends)
    return Contrast(medians, medians, (high, low))
