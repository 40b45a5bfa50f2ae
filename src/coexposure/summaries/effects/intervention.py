"""What would change in the population, if each row's own exposures were changed by a policy?

This is the g-formula: the mean over rows of the outcome after the change, against the same before.
A mean of η is linear in the coefficients, and costs one pass over the rows. A mean of risks or of
counts is taken draw by draw.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.sample import Sample
from coexposure.study.subset import take
from coexposure.study.values import with_cells
from coexposure.summaries.debiasing.correction import correction_of
from coexposure.summaries.effects.differences import Modifier, difference_table, without_rounding
from coexposure.summaries.effects.horizon import effect_draws, mean_predictor
from coexposure.summaries.effects.levels import Level, View, by_view, views_of
from coexposure.summaries.effects.policies import Changes, Policy
from coexposure.summaries.effects.risks import comparable, row_means
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.scales import RISK_SCALES, checked_scale

# In a larger study, so many of the changed rows and of the others stand for the rest.
_MOST_ROWS = 5000
# The ratios of the number of cases after a change to the number before it.
_OF_CASES = ("risk_ratio", "rate_ratio")
PREVENTED = ("share_prevented", "share_prevented_lower", "share_prevented_upper")


def intervention(
    posterior: Posterior,
    changes: Changes,
    *,
    level: float = 0.95,
    scale: str | None = None,
    modifier: Modifier = None,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> pd.DataFrame:
    """The population's outcome under the changes, against its outcome as it is."""
    sample = posterior.sample
    policy, views = Policy(sample, changes), views_of(sample, modifier)
    posterior = effect_draws(posterior, debiased, horizon)
    family = posterior.sample.family
    scale = checked_scale(scale, sample.outcome, family)
    cases = next((s for s in family.scales(sample.outcome).effects if s in _OF_CASES), None)
    with one_blas_thread():
        populations = _Populations(posterior, policy)
        tables = [populations.table(view, level, scale, cases) for view in views]
        described = {
            "share_changed": np.average(policy.changed, weights=sample.weights),
            "share_extrapolated": _share_extrapolated(sample, policy),
            **policy.flags(),
        }
    return by_view(sample, pd.DataFrame(index=[0]), views, tables).assign(**described)


class _Effect(NamedTuple):
    """Draws of an effect, or of a ratio's log, and each row's influence on their mean."""

    draws: np.ndarray
    influence: np.ndarray


class _Populations:
    """The study's rows before and after a policy, as they are or all at one modifier's level."""

    def __init__(self, posterior: Posterior, policy: Policy) -> None:
        self._posterior, self._policy = posterior, policy
        self._known: dict[tuple[int, float] | None, _Comparison] = {}

    def table(self, view: View, level: float, scale: str, cases: str | None) -> pd.DataFrame:
        """One row. With a scale of `cases`, it has the share of them that is prevented."""
        counted = scale == cases or (cases == "rate_ratio" and scale == "percent")
        table = self._estimate(view, level, scale, cases if counted else scale)
        if cases:
            ratio = self._estimate(view, level, cases, cases)[["estimate", "upper", "lower"]]
            table[list(PREVENTED)] = np.nan if view.versus else 1 - ratio.to_numpy()
        return table

    def _estimate(self, view: View, level: float, scale: str, of: str | None) -> pd.DataFrame:
        draws, influence = self._at(view.at).effect(of)
        if view.versus:
            other = self._at(view.versus).effect(of)
            draws, influence = draws - other.draws, influence - other.influence
        # A survey's rows only stand for the population's exposures, which adds to the variance.
        survey = self._posterior.sample.survey
        added = survey.variances(influence[:, None]) if survey else 0.0
        draws = without_rounding(self._posterior, draws[:, None])
        return difference_table(
            self._posterior, draws, level, scale, 4 if view.versus else 2, added
        )

    def _at(self, at: Level | None) -> "_Comparison":
        key = (at.modifier, at.value) if at else None
        if key not in self._known:
            sample, count = self._posterior.sample, len(self._posterior.sample.exposures)
            if at:
                rows, name = np.arange(len(sample.y)), sample.modifiers[at.modifier].variable.name
                sample = with_cells(sample, {name: (rows, np.full(len(rows), at.value))})
            sample = _with_strata_rates(self._posterior, sample)
            after = replace(sample, x=self._policy.points[:, :count])
            self._known[key] = _Comparison(self._posterior, sample, after, self._policy.changed)
        return self._known[key]


def _with_strata_rates(posterior: Posterior, sample: Sample) -> Sample:
    """For counts within strata: with each stratum's rate and the covariates' part in the offset.

    A stratum then weighs as its events do, whatever a draw says of differences between strata.
    """
    fitted, draws = posterior.sample, posterior.draws
    eta = draws.mean_predictor(fitted.points, fitted.c, fitted.offset)
    if (rates := fitted.family.strata_rates(fitted.y, eta)) is None:
        return sample
    offset = rates + sample.c @ draws.covariate_effects.mean(axis=0)
    if sample.offset is not None:
        offset += sample.offset
    return replace(sample, c=np.zeros_like(sample.c), offset=offset)


class _Comparison:
    """Two samples that differ in the exposures of their `changed` rows."""

    def __init__(
        self, posterior: Posterior, before: Sample, after: Sample, changed: np.ndarray
    ) -> None:
        self._posterior, self._samples, self._changed = posterior, (before, after), changed
        self._shares, self._means = before.shares, np.empty(0)
        self._eta = np.array([mean_predictor(posterior, one) for one in self._samples])

    def effect(self, scale: str | None) -> _Effect:
        if scale not in (*RISK_SCALES, *_OF_CASES):
            change = self._eta[1] - self._eta[0]
            return _Effect(self._mean_change(), self._shares * (change - self._shares @ change))
        rows = row_means(self._posterior, self._eta, typical=True)
        totals = rows @ self._shares
        if not len(self._means):
            self._means = self._mean_outcomes(rows)
        step = 1e-6 * totals
        slopes = (comparable(totals, scale) - comparable(totals - step, scale)) / step
        influence = self._shares * ((slopes * [-1, 1]) @ (rows - totals[:, None]))
        before, after = comparable(self._means, scale)
        return _Effect(after - before, influence)

    def _mean_change(self) -> np.ndarray:
        """Draws of the change in the mean of η."""
        mixture, correction = self._posterior.draws.mixture, correction_of(self._posterior)
        shares, means = self._shares[self._changed], []
        for sample in self._samples:
            points = sample.points[self._changed]
            means.append(mixture.average(points, shares))
            for rows in correction.columns.blocks(len(points)) if correction else ():
                assert correction is not None
                means[-1] += correction.steps @ (shares[rows] @ correction.columns(points[rows]))
        return means[1] - means[0]

    def _mean_outcomes(self, typical: np.ndarray) -> np.ndarray:
        """Draws (2, draws) of the mean risk or count, before and after.

        Where some rows stand for all, a ratio estimator takes away their error at the posterior
        mean, at which `typical` (2, rows) has every row's.
        """
        before, after = self._samples
        means = np.zeros((2, len(self._posterior.draws)))
        for among, order, sides in (
            (~self._changed, typical[0], [(before, [0, 1])]),
            (self._changed, typical[1] - typical[0], [(before, [0]), (after, [1])]),
        ):
            rows, shares = _representatives(np.flatnonzero(among), order, self._shares)
            for sample, own in sides if len(rows) else ():
                whole, part = typical[own[0], among], typical[own[0], rows]
                ratio = (whole @ self._shares[among]) / (part @ shares)
                means[own] += ratio * _total(self._posterior, take(sample, rows), shares)
        return means


def _total(posterior: Posterior, sample: Sample, shares: np.ndarray) -> np.ndarray:
    """Draws of the sum of the rows' expected outcomes, each times its share."""
    total, correction = np.zeros(len(posterior.draws)), correction_of(posterior)
    for rows, eta in posterior.draws.predictor(sample.points, sample.c, sample.offset):
        if correction:
            eta += correction(sample.points[rows])
        total += row_means(posterior, eta) @ shares[rows]
    return total


def _representatives(
    rows: np.ndarray, order: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their shares; if they are many, a systematic sample along this order."""
    if len(rows) <= _MOST_ROWS:
        return rows, shares[rows]
    rows = rows[np.argsort(order[rows], kind="stable")]
    running = np.cumsum(shares[rows])
    each = running[-1] / _MOST_ROWS
    chosen = np.searchsorted(running, each * (np.arange(_MOST_ROWS) + 0.5))
    return rows[chosen], np.full(_MOST_ROWS, each)


def _share_extrapolated(sample: Sample, policy: Policy) -> float:
    """The share of the population that the policy takes to exposures unlike those observed."""
    count, changed = len(sample.exposures), np.flatnonzero(policy.changed)
    rows, shares = _representatives(changed, sample.x[:, policy.exposures[0]], sample.shares)
    leaves = distribution_of(sample).support.excludes(policy.points[rows, :count], sample.x[rows])
    return min(float(shares @ leaves), 1.0)
