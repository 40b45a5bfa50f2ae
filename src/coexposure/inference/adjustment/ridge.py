"""The shared prior of covariates that are near the rows in number, with its size learnt.

A ridge alone lets an exposure take the credit for many weak confounders, since its slope is cheaper
than all of theirs (Hahn and others 2018). So where the shrunk covariates predict an exposure, that
prediction, its propensity score, is adjusted for without shrinkage.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from coexposure.families.gaussian import profiled_gain
from coexposure.inference.adjustment.greedy import Targets
from coexposure.inference.adjustment.working import WorkingModel
from coexposure.study.adjustment import Ridge
from coexposure.study.sample import Sample, covariate_units

# The shares of a variance that the shrunk covariates may explain, all alike before the data.
_SHARES = np.linspace(0.0, 0.995, 200)
# An exposure gets a score if that raises its log likelihood by this much, and there are the rows.
_LEAST_GAIN, _ROWS_A_SCORE = 1.0, 8


def ridge_of(
    model: WorkingModel, targets: Targets, sample: Sample, columns: np.ndarray, x: np.ndarray
) -> Ridge:
    """The ridge of these columns of c, at the posterior mean of the share that they explain.

    Along the eigenvectors of their information, whose eigenvalues are d, the scores of the outcome
    or of an exposure's line are independent, with the variances σ²d(1 + τ²d). The lines begin `x`.
    """
    means, spreads = (one[columns] for one in covariate_units(sample))
    own, spreads = sample.c[:, columns] - means, np.where(spreads > 0, spreads, np.inf)
    left = model.beyond_covariates(own / spreads)
    values, vectors = np.linalg.eigh(left.T @ model.times(left))
    real = values > 1e-9 * values.max()
    values, vectors = values[real], vectors[:, real]
    variances = _SHARES / (1 - _SHARES) * model.df / values.sum()
    growth = variances[:, None] * values

    def log_likelihoods(crossed: np.ndarray, totals: Any, gain: Callable[..., Any]) -> np.ndarray:
        """The log likelihood (shares, k) of columns whose sums of squares are the `totals`."""
        explained = gain((growth / (1 + growth) / values) @ crossed**2, totals, model.df, 1e-6)
        return (explained - np.log1p(growth).sum(axis=1)[:, None]) / 2

    outcome = vectors.T @ (left.T @ targets.outcome[:, :1])
    chances = special.softmax(log_likelihoods(outcome, model.df, model.noise.deviance_gain)[:, 0])
    variance = np.interp(max(chances @ _SHARES, _SHARES[1]), _SHARES, variances)

    lines = model.beyond_covariates(x[:, : len(sample.exposures)])
    weighted = model.times(lines)
    crossed = vectors.T @ (left.T @ weighted)
    squares = np.einsum("ij,ij->j", lines, weighted) + 1e-12
    heights = log_likelihoods(crossed, squares, profiled_gain)
    gains, best = heights.max(axis=0), variances[heights.argmax(axis=0)]
    chosen = np.argsort(-gains)[: min((gains > _LEAST_GAIN).sum(), model.df // _ROWS_A_SCORE)]
    slopes = vectors @ (crossed * best / (1 + np.outer(values, best)))[:, chosen]
    # Twin exposures have one score between them.
    slopes = slopes[:, np.abs(np.diag(np.linalg.qr(left @ slopes, "r"))) > 1e-6]
    return Ridge(columns, float(1 / variance), slopes / spreads[:, None])
