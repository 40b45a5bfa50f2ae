"""Contrasts in the population: each row's own exposures after a change, against those before it.

This is the g-formula: the mean over rows of the outcome after the change, against the same before.
A mean of η is linear in the coefficients, and costs one pass over the rows. A mean of risks or of
counts is taken draw by draw.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from coexposure.estimands.effect_draws import EffectDraws
from coexposure.estimands.estimator import Estimator
from coexposure.estimands.levels import Level
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.response import Response
from coexposure.estimands.risks import comparable, row_means
from coexposure.estimands.scales import RISK_SCALES
from coexposure.runtime.memo import memoised
from coexposure.study.inputs import Lagged
from coexposure.study.sample import Sample
from coexposure.study.subset import take
from coexposure.study.values import with_cells

# In a larger study, so many of the changed rows and of the others stand for the rest.
_MOST_ROWS = 5000
# The ratios of the number of cases after a change to the number before it.
_OF_CASES = ("risk_ratio", "rate_ratio")


@dataclass(frozen=True, eq=False)
class PopulationContrast:
    """The study's rows with the exposures `after` (rows, exposures), against them as they are.

    The times of lagged exposures keep their places about x, unless others are given as `lagged`.
    """

    after: np.ndarray
    lagged: tuple[Lagged, ...] = ()

    def draws(self, estimator: Estimator, at: Level | None = None) -> EffectDraws:
        """The one effect on the population's mean, with all rows `at` any level."""
        means, scale = _means_of(self, estimator.predictor, at), estimator.response.scale.name
        if scale == "percent" and scale_of_cases(estimator.response) == "rate_ratio":
            scale = "rate_ratio"
        of_outcomes = scale in (*RISK_SCALES, *_OF_CASES)
        draws, influence = means.change_in_outcome(scale) if of_outcomes else means.change_in_eta()
        return estimator.effect_draws(draws[:, None], influence[:, None]).without_rounding()


def scale_of_cases(response: Response) -> str | None:
    """The scale that compares numbers of cases, if the response has one."""
    offered = response.family.scales(response.sample.outcome).effects
    return next((scale for scale in offered if scale in _OF_CASES), None)


@memoised
def _means_of(contrast: PopulationContrast, predictor: Predictor, at: Level | None) -> "_Means":
    sample = predictor.sample
    if at:
        rows, name = np.arange(len(sample.y)), sample.modifiers[at.modifier].variable.name
        sample = with_cells(sample, {name: (rows, np.full(len(rows), at.value))})
    sample = _with_strata_rates(predictor, sample)
    after = replace(sample, x=contrast.after, lagged=contrast.lagged or sample.lagged)
    return _Means(predictor, sample, after)


def _with_strata_rates(predictor: Predictor, sample: Sample) -> Sample:
    """The rows, with any stratum's rate of counts, and then the covariates' part, in the offset.

    A stratum then weighs as its events do, whatever a draw says of differences between strata.
    """
    fitted, draws = predictor.sample, predictor.draws
    eta = partial(draws.mean_predictor, fitted.inputs.values, fitted.c, fitted.offset)
    if (rates := fitted.family.further.strata_rates(fitted.y, eta)) is None:
        return sample
    offset = rates + sample.c @ draws.covariate_effects.mean(axis=0)
    if sample.offset is not None:
        offset += sample.offset
    return replace(sample, c=np.zeros_like(sample.c), offset=offset)


class _Means:
    """The means over two samples that differ in the exposures of some rows.

    Each change comes as its draws, or those of a ratio's log, and each row's influence on it.
    """

    def __init__(self, predictor: Predictor, before: Sample, after: Sample) -> None:
        self._predictor, self._samples, self._shares = predictor, (before, after), before.shares
        self._changed = (after.x != before.x).any(axis=1)
        self._eta = np.array([predictor.mean(one) for one in self._samples])

    def change_in_eta(self) -> tuple[np.ndarray, np.ndarray]:
        """The change in the mean of η."""
        before, after = (
            self._predictor.mixture_total(
                one.inputs.values[self._changed], self._shares[self._changed]
            )
            for one in self._samples
        )
        change = self._eta[1] - self._eta[0]
        return after - before, self._shares * (change - self._shares @ change)

    def change_in_outcome(self, scale: str) -> tuple[np.ndarray, np.ndarray]:
        """The change in the mean risk or count, on this scale."""
        totals = self._typical @ self._shares
        step = 1e-6 * totals
        slopes = (comparable(totals, scale) - comparable(totals - step, scale)) / step
        influence = self._shares * ((slopes * [-1, 1]) @ (self._typical - totals[:, None]))
        before, after = comparable(self._outcomes, scale)
        return after - before, influence

    @cached_property
    def _typical(self) -> np.ndarray:
        """Every row's risk or count (2, rows) at the posterior mean, before and after."""
        return row_means(self._predictor, self._eta, typical=True)

    @cached_property
    def _outcomes(self) -> np.ndarray:
        """Draws (2, draws) of the mean risk or count, before and after.

        Where some rows stand for all, a ratio estimator takes away their error at the posterior
        mean.
        """
        (before, after), typical = self._samples, self._typical
        means = np.zeros((2, len(self._predictor.draws)))
        for among, order, sides in (
            (~self._changed, typical[0], [(before, [0, 1])]),
            (self._changed, typical[1] - typical[0], [(before, [0]), (after, [1])]),
        ):
            rows, shares = representatives(np.flatnonzero(among), order, self._shares)
            for sample, own in sides if len(rows) else ():
                whole, part = typical[own[0], among], typical[own[0], rows]
                ratio = (whole @ self._shares[among]) / (part @ shares)
                some = take(sample, rows)
                for block, eta in self._predictor.by_rows(some.inputs.values, some.c, some.offset):
                    means[own] += ratio * (row_means(self._predictor, eta) @ shares[block])
        return means


def representatives(
    rows: np.ndarray, order: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their shares; if they are many, a systematic sample along this order."""
    rows = rows[shares[rows] > 0]
    if len(rows) <= _MOST_ROWS:
        return rows, shares[rows]
    rows = rows[np.argsort(order[rows], kind="stable")]
    running = np.cumsum(shares[rows])
    each = running[-1] / _MOST_ROWS
    chosen = np.searchsorted(running, each * (np.arange(_MOST_ROWS) + 0.5))
    return rows[chosen], np.full(_MOST_ROWS, each)
