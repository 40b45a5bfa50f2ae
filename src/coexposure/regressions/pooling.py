"""Models fitted to each imputation, and their estimates and tests by Rubin's rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from coexposure.regressions.matrix import TOLERANCE, Column
from coexposure.regressions.solver import COLLINEAR, FEWEST_DF, TOO_FEW, Solution, Solver
from coexposure.regressions.variance import ModelVariance
from coexposure.study.sample import Sample
from coexposure.study.weighted import Array


class PooledEstimates(NamedTuple):
    """Pooled estimates, with their standard errors, degrees of freedom and notes."""

    estimate: Array
    se: Array
    df: Array
    notes: Sequence[str]


def has_likelihood(sample: Sample, variance: ModelVariance) -> bool:
    """Whether the regressions have a true likelihood, for AIC and likelihood ratio tests."""
    return type(variance) is ModelVariance and sample.stack.count == 1


@dataclass(frozen=True, eq=False)
class PooledModel:
    """One model, fitted to each imputation by its solver. `plain` is as in `Regressions`."""

    solvers: Sequence[Solver]
    fits: Sequence[Solution]
    plain: bool

    def adding(self, columns: Sequence[Column]) -> "PooledModel":
        """The larger model that has these columns too."""
        each = zip(self.solvers, self.fits, strict=True)
        return replace(self, fits=[solver.solve(columns, fit) for solver, fit in each])

    @property
    def rank(self) -> int:
        return self.fits[0].rank

    @property
    def notes(self) -> list[str]:
        """For each column added last, the first reason why an imputation has no estimate of it."""
        by_column = zip(*(fit.notes for fit in self.fits), strict=True)
        return [next(filter(None, notes), "") for notes in by_column]

    def slopes(self, first: int = 0) -> PooledEstimates:
        """The coefficients of the columns added last, from the first wanted on."""
        estimates = np.array([fit.estimates[first:] for fit in self.fits])
        variances = np.array([np.diag(fit.covariance)[first:] for fit in self.fits])
        caution = self.solvers[0].caution(self.fits[0])
        notes = [note or caution for note in self.notes[first:]]
        return PooledEstimates(*pooled(estimates, variances, self.fits[0].df), notes)

    def total(self, weights: Array, slopes: Any = slice(None)) -> PooledEstimates:
        """A weighted sum of the slopes, or of some of them."""
        sums = [[weights @ fit.estimates[slopes]] for fit in self.fits]
        variances = [[weights @ fit.covariance[slopes][:, slopes] @ weights] for fit in self.fits]
        notes = np.array(self.notes, dtype=object)[slopes]
        note = next(filter(None, notes), self.solvers[0].caution(self.fits[0]))
        total = pooled(np.array(sums), np.array(variances), self.fits[0].df)
        return PooledEstimates(*total, [note])

    def aic(self) -> float:
        """Akaike's criterion, or NaN without a likelihood."""
        solver = self.solvers[0]
        known = has_likelihood(solver.matrix.sample, solver.variance)
        return solver.aic(self.fits[0]) if known else math.nan

    def r_squared(self) -> float:
        """The mean share of the variance explained, or NaN if not by least squares."""
        each = zip(self.solvers, self.fits, strict=True)
        return float(np.mean([solver.r_squared(fit) for solver, fit in each]))

    def test_against(self, smaller: "PooledModel") -> tuple[float, str]:
        """The p value of the columns that this model adds to a smaller one, and any note.

        It is from an F test or a likelihood ratio where there is a likelihood, and else Wald's.
        """
        solver, first, notes = self.solvers[0], self.fits[0], self.notes
        if self.plain and solver.matrix.sample.size - self.rank < FEWEST_DF:
            return math.nan, TOO_FEW
        note, caution = next(filter(None, notes), ""), solver.caution(first)
        if has_likelihood(solver.matrix.sample, solver.variance):
            extra = self.rank - smaller.rank
            gain = np.maximum(first.log_likelihood - smaller.fits[0].log_likelihood, 0)
            # Separation leaves the likelihood ratio without its chi-squared distribution.
            if extra < 1 or note not in ("", COLLINEAR):
                return math.nan, note
            return solver.ratio_test(gain, extra, first), caution
        df, estimates = first.df, np.array([fit.estimates for fit in self.fits])
        left = solver.variance.denominator_df(df, len(notes))
        p_value = wald_test(estimates, [fit.covariance for fit in self.fits], df, left)
        if notes and not note and math.isnan(p_value):
            note = f"the design's {df:.0f} degrees of freedom cannot test {len(notes)} coefficients"
        return p_value, note or caution


def pooled(estimates: Array, variances: Array, df: float) -> tuple[Array, Array, Array]:
    """Estimates, standard errors and Barnard and Rubin's df, from (imputations, estimates)."""
    count, mean, within = len(estimates), estimates.mean(axis=0), variances.mean(axis=0)
    within = np.where(within > 0, within, np.nan)
    if count == 1:
        return mean, np.sqrt(within), np.full(len(mean), df)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    missing = between / (within + between)
    observed = (df + 1) / (df + 3) * df * (1 - missing)
    return mean, np.sqrt(within + between), 1 / (missing**2 / (count - 1) + 1 / observed)


def wald_test(
    estimates: Array, covariances: Sequence[Array], df: float, denominator_df: float
) -> float:
    """The p value that all k coefficients are zero, or NaN if that cannot be tested.

    The covariance has `df` degrees of freedom, of which the F test keeps `denominator_df`.
    Imputations are pooled by the D1 statistic of Li, Raghunathan and Rubin.
    """
    count, k = estimates.shape
    within = np.mean(covariances, axis=0)
    scale = np.sqrt(np.diag(within).clip(0))
    if k == 0 or np.isnan(estimates).any() or denominator_df < 1 or not scale.all():
        return math.nan
    values, vectors = np.linalg.eigh(within / np.outer(scale, scale))
    if values[0] < TOLERANCE:
        return math.nan
    white = (estimates / scale) @ vectors / np.sqrt(values)
    statistic, df = np.sum(white.mean(axis=0) ** 2) / k * denominator_df / df, denominator_df
    if count > 1 and (rise := (1 + 1 / count) * white.var(axis=0, ddof=1).mean()) > TOLERANCE:
        t = k * (count - 1)
        if t > 4:
            own = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
        else:
            own = t * (1 + 1 / k) * (1 + 1 / rise) ** 2 / 2
        statistic, df = statistic / (1 + rise), 1 / (1 / own + 1 / df)
    return float(fdtrc(k, df, statistic))
