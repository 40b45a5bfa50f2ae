"""The widely applicable information criterion."""

import math

import numpy as np

from coexposure.model.likelihood import count_kernel, curvature, log_density, score
from coexposure.posterior.draws import Draws
from coexposure.study.sample import Sample

_NODES, _NEWTON_STEPS = 9, 2


def waic(sample: Sample, draws: Draws) -> float:
    """−2 Σᵢ [log mean p(yᵢ | θ) − var log p(yᵢ | θ)], for the outcome after its log, by blocks.

    Each row's density is marginal over its random intercept. A survey's rows are weighted.
    """
    total = 0.0
    for rows, eta in draws.mixture.blocks(sample.points):
        eta += draws.covariate_effects @ sample.c[rows].T
        eta += draws.intercept[:, None]
        if sample.offset is not None:
            eta += sample.offset[rows]
        density = _log_densities(sample.family.name, sample.y[rows], eta, draws)
        peak = density.max(axis=0)
        density -= peak
        scores = peak - density.var(axis=0, ddof=1)
        scores += np.log(np.exp(density, out=density).mean(axis=0))
        total += scores.sum() if sample.survey is None else scores @ sample.survey.weights[rows]
    return float(-2 * total)


def _log_densities(family: str, y: np.ndarray, eta: np.ndarray, draws: Draws) -> np.ndarray:
    """log p(y | θ) (draws, rows). This may overwrite η."""
    spread = draws.spread[:, None]
    tau = 0.0 if draws.cluster_sd is None else draws.cluster_sd[:, None]
    if family == "gaussian":
        # In place, since the fixed model computes this for each of its candidates.
        variance = spread**2 + tau**2
        eta -= y
        np.square(eta, out=eta)
        eta *= -0.5 / variance
        eta -= 0.5 * np.log(2 * math.pi * variance)
        return eta
    if family == "binary":
        return log_density(family, y, eta / np.sqrt(1 + tau**2), spread)
    if draws.cluster_sd is None:
        return log_density(family, y, eta, spread)
    return _marginal_count(y, eta, spread, np.maximum(tau, 1e-8))


def _marginal_count(
    y: np.ndarray, eta: np.ndarray, dispersion: np.ndarray, tau: np.ndarray
) -> np.ndarray:
    """Gauss-Hermite quadrature about each integrand's mode, as a large count's is narrow."""
    u = (np.log(y + 0.5) - eta) * tau**2 / (tau**2 + dispersion + 1 / (y + 0.5))
    for _ in range(_NEWTON_STEPS):
        precision = curvature("count", y, eta + u, dispersion) + tau**-2
        u += ((score("count", y, eta + u, dispersion) - u / tau**2) / precision).clip(-1, 1)
    width = (curvature("count", y, eta + u, dispersion) + tau**-2) ** -0.5
    at_mode, total = count_kernel(y, eta + u, dispersion), np.zeros_like(u)
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(_NODES), strict=True):
        v = u + width * node
        gain = count_kernel(y, eta + v, dispersion) - at_mode - (v**2 - u**2) / (2 * tau**2)
        total += weight * np.exp(gain + node**2 / 2)
    prior = np.log(width / tau / math.sqrt(2 * math.pi)) - u**2 / (2 * tau**2)
    return log_density("count", y, eta + u, dispersion) + prior + np.log(total)
