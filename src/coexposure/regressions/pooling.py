"""Estimates and Wald tests from one fit, or by Rubin's rules from one for each imputation."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from coexposure.regressions.solver import TOLERANCE
from coexposure.study.weighted import Array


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
    estimates: Array, covariances: Sequence[Array], df: float, from_design: bool
) -> float:
    """The p value that all k coefficients are zero, or NaN if that cannot be tested.

    A covariance from a design has only `df` degrees of freedom, so the statistic is referred to
    Hotelling's distribution: W (df − k + 1) / (df k) is F(k, df − k + 1). Imputations are pooled
    by the D1 statistic of Li, Raghunathan and Rubin.
    """
    count, k = estimates.shape
    within = np.mean(covariances, axis=0)
    scale = np.sqrt(np.diag(within).clip(0))
    if k == 0 or np.isnan(estimates).any() or (from_design and k > df) or not scale.all():
        return math.nan
    values, vectors = np.linalg.eigh(within / np.outer(scale, scale))
    if values[0] < TOLERANCE:
        return math.nan
    white = (estimates / scale) @ vectors / np.sqrt(values)
    statistic = np.sum(white.mean(axis=0) ** 2) / k
    if from_design:
        statistic, df = statistic * (df - k + 1) / df, df - k + 1
    if count > 1 and (rise := (1 + 1 / count) * white.var(axis=0, ddof=1).mean()) > TOLERANCE:
        t = k * (count - 1)
        if t > 4:
            own = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
        else:
            own = t * (1 + 1 / k) * (1 + 1 / rise) ** 2 / 2
        statistic, df = statistic / (1 + rise), 1 / (1 / own + 1 / df)
    return float(fdtrc(k, df, statistic))
