"""The shared prior of covariates that are near the rows in number, with its size learnt."""

import numpy as np
from scipy import special

from coexposure.inference.adjustment.greedy import Targets
from coexposure.inference.adjustment.working import WorkingModel
from coexposure.study.adjustment import Ridge

# The shares of the outcome's variance that the shrunk covariates may explain, all alike a priori.
_SHARES = np.linspace(0.0025, 0.9975, 200)


def ridge_of(model: WorkingModel, targets: Targets, c: np.ndarray, columns: np.ndarray) -> Ridge:
    """The ridge of these columns of c, at the posterior mean of the variance that they explain.

    Along the eigenvectors of their information, whose eigenvalues are d, the scores are independent
    with the variances σ²d(1 + τ²d).
    """
    own = c[:, columns]
    left = model.beyond_covariates((own - own.mean(axis=0)) / np.maximum(own.std(axis=0), 1e-300))
    values, vectors = np.linalg.eigh(left.T @ model.times(left))
    real = values > 1e-9 * values.max()
    values, squares = values[real], (targets.outcome[:, 0] @ left @ vectors[:, real]) ** 2
    variances = _SHARES / (1 - _SHARES) / values.sum() * model.df
    growth = variances[:, None] * values
    explained = (growth / (1 + growth)) @ (squares / values)
    if model.has_sigma:
        total = model.df * model.dispersion(model.scores) / targets.dispersion
        explained = -model.df * np.log(np.maximum(1 - explained / total, 1e-6))
    chances = special.softmax((explained - np.log1p(growth).sum(axis=1)) / 2)
    return Ridge(columns, float(1 / np.interp(chances @ _SHARES, _SHARES, variances)))
