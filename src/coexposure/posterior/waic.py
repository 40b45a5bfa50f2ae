"""The widely applicable information criterion (Watanabe 2010), and the densities behind it."""

from collections.abc import Iterator

import numpy as np

from coexposure.posterior.draws import Draws
from coexposure.study.sample import Sample, parameters_by_row

# Where rows are linked, draws are thinned towards so many densities, but to no fewer draws.
_MOST_DENSITIES, _FEWEST_DRAWS = 10_000_000, 500


def log_densities(
    sample: Sample, draws: Draws, step: int = 1
) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """The log p(yᵢ | θ) of some draws and rows at a time, marginal over any random intercept.

    The density is that of the outcome after its log. Where the likelihood links the rows, only
    every so many draws are taken.
    """
    family, every = sample.family, slice(None)
    parameters = {name: values[:, None] for name, values in draws.parameters.items()}
    if family.likelihood.has_independent_rows:
        for rows, eta in draws.predictor(sample.inputs.values, sample.c, sample.offset):
            own = parameters_by_row(sample, parameters, rows)
            yield every, rows, family.likelihood.marginal_log_density(sample.y[rows], eta, own)
        return
    for _, part in draws.blocks(len(sample.y), step):
        eta = draws.whole_predictor(part, sample.inputs.values, sample.c)
        if sample.offset is not None:
            eta += sample.offset
        own = {name: values[part] for name, values in parameters.items()}
        yield part, every, family.likelihood.marginal_log_density(sample.y, eta, own)


def waic(sample: Sample, draws: Draws) -> float:
    """The WAIC, −2 Σᵢ [log mean p(yᵢ | θ) − var log p(yᵢ | θ)], with any weights of the rows."""
    step = max(1, len(draws) // max(_FEWEST_DRAWS, _MOST_DENSITIES // len(sample.y)))
    counts, means, squares = np.zeros((3, len(sample.y)))
    totals = np.full(len(sample.y), -np.inf)
    for _, rows, density in log_densities(sample, draws, step):
        peak, count = density.max(axis=0), len(density)
        density -= peak
        # Chan's update of the mean and of the sum of squares about it.
        shift, share = peak + density.mean(axis=0) - means[rows], count / (counts[rows] + count)
        squares[rows] += count * density.var(axis=0) + shift**2 * share * counts[rows]
        means[rows] += shift * share
        counts[rows] += count
        own = peak + np.log(np.exp(density, out=density).sum(axis=0))
        totals[rows] = np.logaddexp(totals[rows], own)
    scores = totals - np.log(counts) - squares / (counts - 1)
    return float(-2 * (scores.sum() if sample.weights is None else scores @ sample.weights))
