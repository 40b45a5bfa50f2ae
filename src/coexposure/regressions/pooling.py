"""Models fitted to each imputation, and their estimates and tests by Rubin's rules."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from coexposure.regressions.least_squares import LeastSquares
from coexposure.regressions.matrix import TOLERANCE, Column
from coexposure.regressions.solver import (
    COLLINEAR,
    FEWEST_DF,
    TOO_FEW,
    ConditionalSolver,
    QuasiSolver,
    Solution,
    Solver,
)
from coexposure.regressions.variance import ModelVariance
from coexposure.study.sample import Sample
from coexposure.study.weighted import Array

_SOLVERS: dict[str, type[Solver]] = {
    "maximum likelihood": Solver,
    "least squares": LeastSquares,
    "conditional likelihood": ConditionalSolver,
    "quasi-likelihood": QuasiSolver,
}

# One model, fitted to each imputation.
Fits = list[Solution]


class PooledEstimates(NamedTuple):
    """Pooled estimates, with their standard errors, degrees of freedom and notes."""

    estimate: Array
    se: Array
    df: Array
    notes: Sequence[str]


def solver_of(sample: Sample, variance: ModelVariance, common: Sequence[Column]) -> Solver:
    """The solver that suits the sample's family."""
    return _SOLVERS[sample.family.likelihood.estimation](sample, variance, common)


def has_likelihood(sample: Sample, variance: ModelVariance) -> bool:
    """Whether the regressions have a true likelihood, for AIC and likelihood ratio tests."""
    return type(variance) is ModelVariance and sample.stack.count == 1


class PooledModels:
    """The solvers of every imputation of a sample. `plain` is as in `Regressions`."""

    def __init__(
        self, sample: Sample, variance: ModelVariance, common: Sequence[Column], plain: bool
    ) -> None:
        self.solvers = [solver_of(one, variance, common) for one in (sample, *sample.stack.others)]
        self.covariates_only = [solver.solve([]) for solver in self.solvers]
        self._first, self._has_likelihood = self.solvers[0], has_likelihood(sample, variance)
        self._size, self._plain = sample.size, plain

    def fit(self, added: Sequence[Column], smaller: Fits | None = None) -> Fits:
        """The model that adds these columns to a smaller one, or else to the covariates."""
        starts = zip(self.solvers, smaller or self.covariates_only, strict=True)
        return [solver.solve(added, start) for solver, start in starts]

    def slopes(self, fits: Fits, first: int = 0) -> PooledEstimates:
        """The coefficients of the columns added last, from the first wanted on."""
        estimates = np.array([fit.estimates[first:] for fit in fits])
        variances = np.array([np.diag(fit.covariance)[first:] for fit in fits])
        notes = [note or self._first.caution(fits[0]) for note in notes_of(fits)[first:]]
        return PooledEstimates(*pooled(estimates, variances, fits[0].df), notes)

    def total(self, fits: Fits, weights: Array, slopes: Any = slice(None)) -> PooledEstimates:
        """A weighted sum of a model's slopes, or of some of them."""
        total = pooled(
            np.array([[weights @ fit.estimates[slopes]] for fit in fits]),
            np.array([[weights @ fit.covariance[slopes][:, slopes] @ weights] for fit in fits]),
            fits[0].df,
        )
        notes = np.array(notes_of(fits), dtype=object)[slopes]
        return PooledEstimates(*total, [next(filter(None, notes), self._first.caution(fits[0]))])

    def aic(self, fits: Fits) -> float:
        """Akaike's criterion, or NaN without a likelihood."""
        return self._first.aic(fits[0]) if self._has_likelihood else math.nan

    def r_squared(self, fits: Fits) -> float:
        """The mean share of the variance explained, or NaN if not by least squares."""
        each = zip(self.solvers, fits, strict=True)
        return float(np.mean([solver.r_squared(fit) for solver, fit in each]))

    def test(self, smaller: Fits, larger: Fits) -> tuple[float, str]:
        """The p value of the columns that the larger model adds, and any note.

        It is from an F test or a likelihood ratio where there is a likelihood, and else Wald's.
        """
        df, notes, caution = larger[0].df, notes_of(larger), self._first.caution(larger[0])
        if self._plain and self._size - larger[0].rank < FEWEST_DF:
            return math.nan, TOO_FEW
        note = next(filter(None, notes), "")
        if self._has_likelihood:
            extra = larger[0].rank - smaller[0].rank
            gain = np.maximum(larger[0].log_likelihood - smaller[0].log_likelihood, 0)
            # Separation leaves the likelihood ratio without its chi-squared distribution.
            if extra < 1 or note not in ("", COLLINEAR):
                return math.nan, note
            return self._first.ratio_test(gain, extra, larger[0]), caution
        estimates = np.array([fit.estimates for fit in larger])
        left = self._first.variance.denominator_df(df, len(notes))
        p_value = wald_test(estimates, [fit.covariance for fit in larger], df, left)
        if notes and not note and math.isnan(p_value):
            note = f"the design's {df:.0f} degrees of freedom cannot test {len(notes)} coefficients"
        return p_value, note or caution


def notes_of(fits: Fits) -> list[str]:
    """For each column, the first reason why an imputation has no estimate of it."""
    by_column = zip(*(fit.notes for fit in fits), strict=True)
    return [next(filter(None, notes), "") for notes in by_column]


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
