"""Which windows of the lagged exposures the sampler gets, and with what prior weights.

The prior is on windows of every start and end, which are too many to hold. So they are sampled:
window w is kept with a probability π that is high where the prior or the data favour it, and then
has its prior over π (Horvitz and Thompson 1952). That is a quadrature of the same prior, which is
fine where the posterior lies. The choice depends on the data alone, and is saved with the fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from coexposure.inference.adjustment.working import WorkingModel, unshrunk_model
from coexposure.model.limits import MAX_EXPOSURES
from coexposure.model.windows import all_windows
from coexposure.study.inputs import Lagged, Window, running_sums
from coexposure.study.sample import Sample

# So many windows of an exposure are kept for their prior, and at most so many of all exposures.
_BY_PRIOR, _ALL_BY_PRIOR = 30, 150
# So many more are kept about each place where the data put a window, and at most so many in all.
_BY_DATA, _MOST = 45, 450
# With more rows than this each window is costly, and fewer are kept, down to this share.
_CHEAP_ROWS, _LEAST_EFFORT = 10_000, 0.33
# The search follows so many windows. It takes one whose log posterior odds are above this.
_MOST_FOLLOWED, _FOLLOWED = 20, -3.0
# The variances of a window's z-score that the rough Bayes factor averages over.
_SPREADS = np.array([4.0, 25.0, 200.0])
# The search is linear and knows few of the other terms, so it trusts its odds only to this power.
_TRUST = 0.7
# A window needs a time that varies, and that so many rows have, and this share of them.
_FEWEST_ROWS, _LEAST_SHARE = 10, 0.02
# A window is straight if ragged ends could give a bend of it this z-score.
_SPURIOUS = 0.5


class _Candidates(NamedTuple):
    """Windows, whose `start` and `end` are places among all exposures' running sums."""

    owner: np.ndarray
    start: np.ndarray
    end: np.ndarray
    prior: np.ndarray
    is_period: np.ndarray


def most_windows(sample: Sample) -> int:
    """About how many windows a fit will hold, at most."""
    every = sum(math.comb(len(one.centres) + 1, 2) for one in sample.lagged)
    return min(every, _MOST, (_BY_PRIOR + 3 * _BY_DATA) * len(sample.lagged))


def choose_windows(sample: Sample, causes: Sequence[Sample]) -> tuple[Window, ...]:
    """The windows of every lagged exposure, for the outcomes of all these `causes`.

    Each exposure has the window of all its times.
    """
    if not sample.lagged:
        return ()
    models = [unshrunk_model(one) for one in causes]
    sums, offsets, parts = [], [0], []
    for number, lagged in enumerate(sample.lagged):
        centred = sample.x[:, lagged.exposure] + lagged.deviations.T - lagged.centres[:, None]
        present = ~np.isnan(centred)
        sums.append(running_sums(np.nan_to_num(centred, copy=False)))
        usable = present @ sample.people >= max(_FEWEST_ROWS, _LEAST_SHARE * sample.size)
        usable &= np.ptp(centred, axis=1) > 1e-9 * np.abs(centred).max()
        parts.append(_candidates(number, offsets[-1], lagged, usable))
        offsets.append(offsets[-1] + len(sums[-1]))
    every = _Candidates(*map(np.concatenate, zip(*parts, strict=True)))
    is_whole = np.r_[np.diff(every.owner) > 0, True]
    room = min(_MOST, MAX_EXPOSURES - len(sample.exposures) - len(sample.modifiers) - 1)
    chances = min(_BY_PRIOR, _ALL_BY_PRIOR / len(sums)) * every.prior
    if len(chances) <= min(room, _ALL_BY_PRIOR):
        chances = np.ones(len(chances))
    else:
        for model in models:
            chances += _BY_DATA * _promise(every, sums, model, len(sample.exposures))
        chances *= np.clip(np.sqrt(_CHEAP_ROWS / len(sample.y)), _LEAST_EFFORT, 1)
    # Debiasing takes the periods that it finds, so with many exposures it finds few.
    is_sure = is_whole | (every.is_period & (every.is_period.sum() <= room / 2))
    while np.minimum(chances, 1)[~is_sure].sum() > max(room - np.sum(is_sure & ~is_whole), 1e-9):
        chances *= 0.9
    chances = np.where(is_sure, 1.0, np.minimum(chances, 1))
    kept = np.flatnonzero(is_sure | (np.diff(np.r_[0.5, 0.5 + chances.cumsum()] // 1) > 0))
    weights, windows = every.prior[kept] / chances[kept], list[Window]()
    for number, lagged in enumerate(sample.lagged):
        own = every.owner[kept] == number
        starts, ends = np.array([every.start[kept[own]], every.end[kept[own]]]) - offsets[number]
        straight = np.any([_must_be_straight(lagged, starts, ends, one) for one in models], axis=0)
        shares = weights[own] / weights[own].sum()
        each = zip(*(a.tolist() for a in (starts, ends, shares, straight)), strict=True)
        windows += [Window(lagged.exposure, *one) for one in each]
    return tuple(windows)


def _candidates(number: int, offset: int, lagged: Lagged, usable: np.ndarray) -> _Candidates:
    """One exposure's windows, of which the last is the whole. Each needs a `usable` time."""
    start, end, prior = all_windows(len(usable), lagged.times.date is not None)
    counts = running_sums(usable)
    kept = np.r_[(counts[end] > counts[start])[:-1], True]
    start, end = start[kept], end[kept]
    owner, prior = np.full(len(start), number), prior[kept] / prior[kept].sum()
    periods = [first * len(counts) + last for first, last in lagged.periods]
    is_period = np.isin(start * len(counts) + end, periods)
    return _Candidates(owner, start + offset, end + offset, prior, is_period)


def _informations(every: _Candidates, sums: list[np.ndarray], model: WorkingModel) -> np.ndarray:
    """The information (2, windows) of each one's sum, before and after the covariates are taken
    out. It follows from the Gram matrix of the running sums."""
    parts, offset = [], 0
    for number, own in enumerate(sums):
        start, end = (places[every.owner == number] - offset for places in (every.start, every.end))
        raw, effects = own @ model.times(own.T), model.projection(own.T)
        grams = raw, raw - effects.T @ np.linalg.solve(model.inverse, effects)
        parts.append([g[end, end] - 2 * g[start, end] + g[start, start] for g in grams])
        offset += len(own)
    return np.hstack(parts)


def _promise(
    every: _Candidates, sums: list[np.ndarray], model: WorkingModel, exposures: int
) -> np.ndarray:
    """Each window's rough posterior probability, beside those that a forward search finds, or in
    the place of one of them."""
    first = np.cumsum([0, *map(len, sums)])
    raw, information = _informations(every, sums, model)

    def products(column: np.ndarray) -> np.ndarray:
        totals = np.concatenate([own @ column for own in sums])
        return totals[every.end] - totals[every.start]

    scores, dispersion = products(model.scores), model.dispersion(model.scores)
    chosen, crosses = list[int](), np.empty((0, len(scores)))

    def log_odds(held: list[int]) -> np.ndarray:
        """Of adding each window to these places among the chosen."""
        own, places = crosses[held], [chosen[k] for k in held]
        gram = own[:, places] + 1e-3 * np.diag(information[places])
        solved = np.linalg.solve(gram, own)
        left = np.maximum(information - np.einsum("kw,kw->w", own, solved), 0.0)
        spreads = _SPREADS[:, None] / np.maximum(raw, 1e-300)
        squares = (scores - scores[places] @ solved) ** 2 / dispersion
        factors = (squares * spreads / (1 + spreads * left) - np.log1p(spreads * left)) / 2
        entering = np.where(np.isin(every.owner, every.owner[places]), 0.5, 1 / exposures)
        entering *= every.prior * (1 + len(held)) / len(_SPREADS)
        return np.logaddexp.reduce(factors) + np.log(entering)

    while len(chosen) < _MOST_FOLLOWED:
        odds = log_odds(list(range(len(chosen))))
        totals = np.bincount(every.owner, np.exp(np.minimum(odds, 500)))
        odds[chosen] = -np.inf
        best = int(odds.argmax())
        if totals[every.owner[best]] < np.exp(_FOLLOWED) or odds[best] < np.log(every.prior[best]):
            break
        own = sums[every.owner[best]]
        ends = np.array([every.start[best], every.end[best]]) - first[every.owner[best]]
        column = model.beyond_covariates((own[ends[1]] - own[ends[0]])[:, None])
        chosen.append(best)
        crosses = np.vstack([crosses, products(model.times(column)[:, 0])])

    places, promise = list(range(len(chosen))), np.zeros(len(scores))
    for k in (*places, None):
        odds = log_odds([other for other in places if other != k])
        mass = min(special.logsumexp(odds), 0.0) if k is not None else special.logsumexp(odds)
        # A wider choice than the odds alone would give, however sharp those are.
        excess = odds - np.log(every.prior)
        excess *= min(_TRUST, 40 / max(excess.max(), 1.0))
        promise += np.exp(min(mass, 1.0)) * special.softmax(excess + np.log(every.prior))
        promise[odds.argmax()] += k is not None
    return promise


def _must_be_straight(
    lagged: Lagged, starts: np.ndarray, ends: np.ndarray, model: WorkingModel
) -> np.ndarray:
    """Whether ragged ends could pass for a bend of each window.

    A mean of fewer times varies more, so its square follows the row's length. With v one over a
    row's number of times, or 0 for none, their correlation is at most sd(v) / (√2 mean(v)). That
    times the outcome's own z-score for the number of times bounds what a bend would show of it.
    """
    present = ~np.isnan(lagged.deviations.T)
    straight = np.zeros(len(starts), dtype=bool)
    if present.all():
        return straight
    counts, dispersion = running_sums(present).astype(int), model.dispersion(model.scores)
    for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
        count = counts[end] - counts[start]
        scores, weights = (np.bincount(count, own) for own in (model.scores, model.weights))
        (seen,) = np.nonzero(weights)
        excess = np.sum(scores[seen] ** 2 / weights[seen]) / dispersion - (len(seen) - 1)
        v, shares = (seen > 0) / seen.clip(1), weights[seen] / weights.sum()
        straight[k] = excess * (shares @ v**2 / (shares @ v) ** 2 - 1) / 2 > _SPURIOUS**2
    return straight
