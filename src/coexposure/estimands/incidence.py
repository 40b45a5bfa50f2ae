"""The cumulative incidence of an event that others compete with, from both causes' hazards.

A row's risk by some time is Σ S(u−) (1 − exp(−dΛ)) dΛ₁ / dΛ, where S and Λ are of all causes. The
sum is over periods, within each of which the two hazards count as proportional. They are as few as
will give the risks that many short ones do.

For an average over the rows, those with like hazards form cells. A cell has its rows' mean hazard
of the event, and their mean competing hazard as weighted by that. So the average is exact in the
terms Λ₁ and Λ₁Λ₂ of its series, and errs only by what varies within a cell in the others.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Self

import numpy as np
from scipy import special

from coexposure.estimands.predictor import Predictor
from coexposure.estimands.rates import RateCells, rate_cells
from coexposure.estimands.risk_tables import add_incidences
from coexposure.estimands.risks import mean_risks
from coexposure.families.risk_sets import COMPETING, EVENT, risk_sets
from coexposure.runtime.memo import memoised
from coexposure.study.inputs import Deviations
from coexposure.study.sample import Sample, given_covariates, with_added_columns
from coexposure.study.values import variable_values, with_cells

_SHORT_PERIODS, _MOST_PERIODS, _CELLS = 48, 14, 32
# Periods are split until so many rows' risks err by under this share of their mean.
_TRIAL_ROWS, _TOLERANCE = 400, 0.002
# Random intercepts with a standard deviation over this need five nodes of quadrature, not three.
_WIDE_FRAILTY = 0.75
# Numbers in one block of draws × points × cells.
_BLOCK = 500_000


def period_ends(sample: Sample, end: float) -> np.ndarray:
    """The times before this end that divide it into short periods, by the crude risk of any event.

    The first are the shortest, since the rows with the highest hazards leave in them.
    """
    y = np.array(sample.y)
    y[:, EVENT] += y[:, COMPETING]
    sets, weights = risk_sets(y), 1.0 * sample.people
    order = np.argsort(sets.times)
    times, hazards = sets.times[order], (sets.failing(weights) / sets.at_risk(weights))[order]
    risks = -np.expm1(-np.cumsum(hazards[times < end]) / len(np.unique(sets.strata)))
    steps = risks.max(initial=0) * (np.arange(1, _SHORT_PERIODS) / _SHORT_PERIODS) ** 2
    return times[np.searchsorted(risks, steps)] if len(risks) else times[:0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Incidence(Predictor):
    """The predictor whose η is log(−log(1 − F)), for the cumulative incidence F by some time.

    Any random intercepts are integrated out of it. Its sample's covariates end with the indicators
    of any strata. `increments` (strata, draws, causes, periods) are the baseline hazards'.
    """

    causes: tuple[Predictor, ...]
    increments: np.ndarray

    @classmethod
    def of(cls, sample: Sample, causes: Sequence[Predictor], logs: Sequence[np.ndarray]) -> Self:
        """From each cause's log cumulative baseline hazard (draws, periods, strata)."""
        own, totals = causes[0], np.exp(logs).transpose(3, 1, 0, 2)
        draws = replace(own.draws, parameters={})
        increments = _increments(totals[..., _few_periods(causes, _typical(totals))])
        return cls(sample, draws, own.seed, None, causes=tuple(causes), increments=increments)

    def at(self, x: np.ndarray, deviations: Deviations | None = None) -> np.ndarray:
        """The g of the event, and below it that of the competing events."""
        return np.concatenate([cause.at(x, deviations) for cause in self.causes])

    def mean(self, rows: Sample | None = None) -> np.ndarray:
        """The η of these rows at the posterior mean of both hazards."""
        rows = rows or self.sample
        columns, strata = self._covariates(rows.c)
        etas = [
            cause.mean(replace(rows, c=c))[None]
            for cause, c in zip(self.causes, columns, strict=True)
        ]
        increments = _increments(_typical(self.increments.cumsum(axis=3)))
        sds = [cause.draws.cluster_sd.mean(keepdims=True) for cause in self.causes]
        return _linked(_incidences(etas, sds, increments, strata))[0]

    def by_rows(
        self, points: np.ndarray, c: np.ndarray, offset: np.ndarray | None, width: int = 1
    ) -> Iterator[tuple[slice, np.ndarray]]:
        (own, other), strata = self._covariates(c)
        for block, eta in self.causes[0].by_rows(points, own, offset, width):
            parts = self.causes[1].by_rows(points[block], other[block], None)
            etas = [eta, np.hstack([part for _, part in parts])]
            yield block, _linked(_incidences(etas, self.sds, self.increments, strata[block]))

    def with_rows(self, change: Callable[[Sample], Sample]) -> "Incidence":
        causes = tuple(cause.with_rows(change) for cause in self.causes)
        return replace(self, sample=change(self.sample), causes=causes)

    @cached_property
    def sds(self) -> list[np.ndarray]:
        """Each cause's draws of the standard deviation of its random intercepts."""
        return [cause.draws.cluster_sd for cause in self.causes]

    def _covariates(self, c: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Each cause's own columns, since each fit chose what to add, and the rows' strata."""
        first, second = (cause.sample for cause in self.causes)
        own, indicators = np.hsplit(c, [first.c.shape[1]])
        other = with_added_columns(second, c[:, : given_covariates(first).shape[1]])
        strata = indicators @ np.arange(1, 1 + indicators.shape[1])
        return [own, other], strata.astype(int)


def _increments(totals: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.diff(totals, axis=3, prepend=0).clip(0))


def _typical(totals: np.ndarray) -> np.ndarray:
    """Cumulative hazards as one draw. Their level varies against η's, so it is a mean of logs."""
    return np.exp(np.log(totals).mean(axis=1, keepdims=True))


def _few_periods(causes: Sequence[Predictor], totals: np.ndarray) -> list[int]:
    """Which of the short periods end the long ones, by forward selection at the posterior mean."""
    rows = slice(None, None, max(1, len(causes[0].sample.y) // _TRIAL_ROWS))
    etas, strata = [_mean_of(cause)[rows] for cause in causes], risk_sets(causes[0].sample.y).codes

    def risks(choices: np.ndarray) -> np.ndarray:
        """The rows' risks under each choice of ends (choices, periods), as if each were a draw."""
        increments = _increments(totals[:, 0][..., choices].swapaxes(1, 2))
        copies = [np.tile(eta, (len(choices), 1)) for eta in etas]
        return _incidences(copies, [np.zeros(len(choices))] * 2, increments, strata[rows])

    count = totals.shape[3]
    exact, ends = risks(np.arange(count)[None]), [count - 1]
    while len(ends) < min(_MOST_PERIODS, count):
        choices = np.sort([[*ends, k] for k in range(count) if k not in ends])
        errors = np.abs(risks(choices) - exact).mean(axis=1)
        ends = choices[errors.argmin()].tolist()
        if errors.min() < _TOLERANCE * exact.mean():
            break
    return ends


@memoised
def _mean_of(predictor: Predictor) -> np.ndarray:
    return predictor.mean()


def _linked(risks: np.ndarray) -> np.ndarray:
    return np.log(-np.log1p(-risks.clip(1e-300, 1 - 1e-15)))


def _incidences(
    etas: Sequence[np.ndarray],
    sds: Sequence[np.ndarray],
    increments: np.ndarray,
    strata: np.ndarray,
) -> np.ndarray:
    """The incidences (draws, rows) of rows with these η of each cause, and in these strata."""
    risks = np.empty_like(etas[0])
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum) if np.ptp(strata) else slice(None)
        own, other = (np.ascontiguousarray(eta[:, rows]) for eta in etas)
        total, work = np.zeros_like(own), np.empty((3, own.shape[1]))
        for (first, a), (second, b) in product(*map(_intercepts, sds)):
            tilted = increments[stratum] * np.exp(np.column_stack([first, second]))[:, :, None]
            add_incidences(own, other, tilted, a * b, work, total)
        risks[:, rows] = total
    return risks


def _intercepts(sd: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The nodes (draws,) and the weights of Gauss-Hermite quadrature over a random intercept."""
    count = 1 if not sd.any() else 3 if sd.mean() < _WIDE_FRAILTY else 5
    nodes, weights = special.roots_hermitenorm(count)
    return [(sd * z, float(w)) for z, w in zip(nodes, weights / weights.sum(), strict=True)]


@mean_risks.register
def _mean_incidences(
    predictor: Incidence, g: np.ndarray, covariate: str | None = None, value: float | None = None
) -> np.ndarray:
    cells, (_, draws, points) = _cells(predictor, covariate, value), g.shape
    parts = np.split(g, [len(cells.multipliers[0])])
    risks, step = np.empty((draws, points)), max(1, _BLOCK // (points * len(cells.shares)))
    for some in (slice(start, start + step) for start in range(0, draws, step)):
        etas = [
            (np.tensordot(own[:, some], h, (0, 0)) + level[some, None]).reshape(
                len(level[some]), -1
            )
            for own, h, level in zip(parts, cells.multipliers, cells.levels, strict=True)
        ]
        sds, strata = [sd[some] for sd in predictor.sds], np.tile(cells.strata, points)
        found = _incidences(etas, sds, predictor.increments[:, some], strata)
        risks[some] = found.reshape(len(found), points, -1) @ cells.shares
    return risks.clip(1e-300, 1 - 1e-15)


@memoised
def _cells(predictor: Incidence, covariate: str | None, value: float | None) -> RateCells:
    """The cells of the rows, with any covariate changed as for `mean_risks`."""
    change = partial(_changed, covariate=covariate, value=value)
    causes = [cause.with_rows(change) for cause in predictor.causes]
    return rate_cells(causes, risk_sets(causes[0].sample.y).codes, _CELLS)


def _changed(sample: Sample, covariate: str | None, value: float | None) -> Sample:
    if covariate is None:
        return sample
    own = variable_values(sample, covariate)[2]
    values = own + 1 if value is None else np.full(len(own), value)
    return with_cells(sample, {covariate: (np.arange(len(own)), values)})
