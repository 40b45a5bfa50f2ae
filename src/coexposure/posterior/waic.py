"""The widely applicable information criterion (Watanabe 2010), and the densities behind it."""

from collections.abc import Iterator

import numpy as np

from coexposure.posterior.draws import Draws
from coexposure.study.sample import Sample


def log_densities(sample: Sample, draws: Draws) -> Iterator[tuple[slice, np.ndarray]]:
    """log p(yᵢ | θ) (draws, rows) by blocks of rows, marginal over any random intercept.

    The density is that of the outcome after its log.
    """
    parameters = {name: values[:, None] for name, values in draws.parameters.items()}
    if not sample.family.has_independent_rows:
        eta = np.hstack([eta for _, eta in draws.predictor(sample.points, sample.c, sample.offset)])
        yield slice(None), sample.family.marginal_log_density(sample.y, eta, parameters)
        return
    for rows, eta in draws.predictor(sample.points, sample.c, sample.offset):
        yield (
            rows,
            sample.family.marginal_log_density(
                sample.y[rows], eta, sample.by_row(parameters, rows)
            ),
        )


def waic(sample: Sample, draws: Draws) -> float:
    """−2 Σᵢ [log mean p(yᵢ | θ) − var log p(yᵢ | θ)]. A survey's rows are weighted."""
    total = 0.0
    for rows, density in log_densities(sample, draws):
        peak = density.max(axis=0)
        density -= peak
        scores = peak - density.var(axis=0, ddof=1)
        scores += np.log(np.exp(density, out=density).mean(axis=0))
        total += scores.sum() if sample.survey is None else scores @ sample.survey.weights[rows]
    return float(-2 * total)
