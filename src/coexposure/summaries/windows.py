"""When a lagged exposure acts: each time's probability, and the windows that those make."""

from collections.abc import Sequence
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
_RULED_OUT, _NEARLY_SURE = 0.2, 0.9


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

    It is exactly 0 at a time that lies in none of the draw's windows. The window of all times does
    not count where it is forced in.
    """
    inputs, times = posterior.sample.inputs, np.arange(len(lagged.centres))
    own = {place: one for place, one in inputs.windows.items() if one.exposure == lagged.exposure}
    covers = np.array([(times >= one.start) & (times < one.end) for one in own.values()])
    tested = ~posterior.forced[lagged.exposure] | (np.array(list(own)) != lagged.exposure)
    per_unit = posterior.draws.mixture.basis.pieces[list(own), 0, 1, 0] / covers.sum(axis=1)
    return _slopes(posterior)[:, list(own)] @ (covers * (per_unit * tested)[:, None])


@memoised
def found_windows(posterior: Posterior, exposure: int) -> list[FoundWindow]:
    """The runs of times whose probability is above one half, cut where the effect changes sign.

    There are none unless it is firmly found that something acts. Where the data are vague about
    the time, all the times are one run.
    """
    if (lagged := lagged_of(posterior.sample, exposure)) is None:
        return []
    if posterior.draws.main_effects().any(axis=1).mean() < FIRM:
        return []
    slopes = slopes_by_time(posterior, lagged)
    held, rising = slopes != 0, (slopes > 0).sum(axis=0)
    leaning = 2 * rising / np.maximum(held.sum(axis=0), 1) - 1
    edges = np.flatnonzero(np.diff(np.r_[0, held.mean(axis=0) > FOUND, 0])).reshape(-1, 2)
    # The prior alone gives many times a probability near one half, and must not name a window.
    if len(edges) and is_vague(posterior, lagged):
        edges = np.array([[0, held.shape[1]]])
    found = []
    for start, end in edges.tolist():
        clear = start + np.flatnonzero(abs(leaning[start:end]) > _ONE_SIGN)
        turns = (a + b + 1 for a, b in pairwise(clear.tolist()) if leaning[a] * leaning[b] < 0)
        for first, last in pairwise([start, *(twice // 2 for twice in turns), end]):
            pip = float(held[:, first:last].any(axis=1).mean())
            found.append(FoundWindow(exposure, first, last, pip))
    return found


def is_vague(posterior: Posterior, lagged: Lagged) -> bool:
    """Whether the data have hardly told the times apart: given that the exposure acts, no time is
    nearly sure, and none all but ruled out."""
    held = slopes_by_time(posterior, lagged) != 0
    chances = held.sum(axis=0) / max(held.any(axis=1).sum(), 1)
    return bool(chances.min() > _RULED_OUT and chances.max() < _NEARLY_SURE)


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


def time_quantiles(sample: Sample, lagged: Lagged, low: float, high: float) -> np.ndarray:
    """The ends (2, times) of each time's move: two quantiles of the values at all times, or where
    those differ in level, of its own."""
    times = range(len(lagged.centres))
    if lagged.spreads is None:
        ends = _of_all_times(sample, lagged.exposure).between(low, high)
        return np.repeat(ends, len(times), axis=1)
    each = (FoundWindow(lagged.exposure, k, k + 1, 0.0) for k in times)
    return np.column_stack([window_quantiles(sample, one, low, high) for one in each])


@memoised
def _of_all_times(sample: Sample, exposure: int) -> ExposureDistribution:
    first = by_person(sample)
    return _distribution(_values(first, exposure), first.weights)


def window_quantiles(sample: Sample, window: FoundWindow, low: float, high: float) -> np.ndarray:
    """Two quantiles of people's means over the window."""
    return _over_window(sample, *window[:3]).between(low, high)[:, 0]


@memoised
def _over_window(sample: Sample, exposure: int, start: int, end: int) -> ExposureDistribution:
    first = by_person(sample)
    return _distribution(
        row_means(_values(first, exposure, slice(start, end)))[:, None], first.weights
    )


def _values(sample: Sample, exposure: int, times: slice = slice(None)) -> np.ndarray:
    lagged = lagged_of(sample, exposure)
    assert lagged is not None
    return sample.x[:, [exposure]] + lagged.deviations[:, times]


def _distribution(values: np.ndarray, weights: np.ndarray | None) -> ExposureDistribution:
    known = ~np.isnan(values)
    own, values = None if weights is None else np.repeat(weights, known.sum(axis=1)), values[known]
    # A mean and a deviation give back equal values with different last bits, which would hide ties.
    digits = 11 - int(np.log10(max(np.abs(values).max(), 1e-200)))
    return ExposureDistribution(values.round(digits)[:, None], own)


def moves_over_time(
    sample: Sample, lagged: Lagged, spans: Sequence[tuple[int, int]], ends: np.ndarray
) -> Contrast:
    """A move of the mean over each span between its `ends` (2, spans), the low first.

    All else is at its median.
    """
    medians, j = np.tile(distribution_of(sample).at([0.5]), (len(spans), 1)), lagged.exposure
    low, high = both = np.array([lagged.typical(medians[:, j])] * 2)
    for k, (start, end) in enumerate(spans):
        both[:, k, start:end] = lagged.times_at(ends[:, k], start, end) - medians[k, j]
    return Contrast(medians, medians, ({j: high}, {j: low}))
