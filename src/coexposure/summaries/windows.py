"""When a lagged exposure acts: each time's probability, and the windows that those make."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coexposure.estimands import Contrast
from coexposure.posterior.posterior import FIRM, FOUND, Posterior
from coexposure.runtime.memo import memoised
from coexposure.study.inputs import Lagged
from coexposure.study.preparation.lags import row_means
from coexposure.study.sample import Sample
from coexposure.study.subset import by_person
from coexposure.summaries.exposure_distribution import ExposureDistribution, distribution_of

# A time's sign is clear if the share of its slopes with one sign passes the other's by so much.
_ONE_SIGN = 0.6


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


@memoised
def _slopes(posterior: Posterior) -> np.ndarray:
    """Each draw's coefficient of each input's line (draws, inputs), which is 0 if it lacks that."""
    mixture = posterior.draws.mixture
    first, degree = np.divmod(mixture.products[:, 0], mixture.basis.width)
    lines = np.flatnonzero((degree == 0) & (mixture.products[:, 1:] < 0).all(axis=1))
    slopes = np.zeros((len(mixture.centre), len(mixture.basis.df)))
    slopes[:, first[lines]] = mixture.coefficients[:, lines].toarray()
    return slopes


def slopes_by_time(posterior: Posterior, lagged: Lagged) -> np.ndarray:
    """Each draw's slope at each time (draws, times), from its windows' lines alone.

    It is exactly 0 at a time that lies in none of the draw's windows.
    """
    inputs, times = posterior.sample.inputs, np.arange(len(lagged.centres))
    own = {place: one for place, one in inputs.windows.items() if one.exposure == lagged.exposure}
    covers = np.array([(times >= one.start) & (times < one.end) for one in own.values()])
    per_unit = posterior.draws.mixture.basis.pieces[list(own), 0, 1, 0] / covers.sum(axis=1)
    return _slopes(posterior)[:, list(own)] @ (covers * per_unit[:, None])


@memoised
def found_windows(posterior: Posterior, exposure: int) -> list[FoundWindow]:
    """The runs of times whose probability is above one half, cut where the effect changes sign.

    There are none unless it is firmly found that something acts.
    """
    if (lagged := lagged_of(posterior.sample, exposure)) is None:
        return []
    if posterior.draws.main_effects().any(axis=1).mean() < FIRM:
        return []
    slopes = slopes_by_time(posterior, lagged)
    held, rising = slopes != 0, (slopes > 0).sum(axis=0)
    leaning = 2 * rising / np.maximum(held.sum(axis=0), 1) - 1
    edges = np.flatnonzero(np.diff(np.r_[0, held.mean(axis=0) > FOUND, 0])).reshape(-1, 2)
    found = []
    for start, end in edges.tolist():
        clear = start + np.flatnonzero(abs(leaning[start:end]) > _ONE_SIGN)
        turns = (a + b + 1 for a, b in pairwise(clear.tolist()) if leaning[a] * leaning[b] < 0)
        for first, last in pairwise([start, *(twice // 2 for twice in turns), end]):
            pip = float(held[:, first:last].any(axis=1).mean())
            found.append(FoundWindow(exposure, first, last, pip))
    return found


def interacting_times(
    posterior: Posterior, first: int, second: int
) -> tuple[float, list[tuple[int, int] | None]] | None:
    """The probability that a product joins these two exposures, or two windows of one; and for
    each, the span of the times that are in most such products. It is None without any window."""
    inputs, mixture = posterior.sample.inputs, posterior.draws.mixture
    if first not in inputs.windows and second not in inputs.windows:
        return None
    places = np.where(mixture.products < 0, -1, mixture.products // mixture.basis.width)
    own = [np.isin(places, inputs.holding(j)) for j in (first, second)]
    joins = own[0].any(axis=1) & own[1].any(axis=1) & ((own[0] | own[1]).sum(axis=1) > 1)
    held = (mixture.coefficients[:, joins] != 0).astype("f4")
    count, spans = np.count_nonzero(np.diff(held.indptr)), list[tuple[int, int] | None]()
    for j, marks in zip((first, second), own, strict=True):
        covers = np.zeros((joins.sum(), inputs.windows[j].end if j in inputs.windows else 0))
        for k, position in np.argwhere(marks[joins]) if j in inputs.windows else ():
            window = inputs.windows[places[joins][k, position]]
            covers[k, window.start : window.end] = 1
        likely = np.flatnonzero((held @ covers > 0).sum(axis=0) > FOUND * count)
        spans.append((int(likely[0]), int(likely[-1]) + 1) if len(likely) else None)
    return count / len(mixture.centre), spans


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
