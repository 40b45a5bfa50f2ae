"""The outcome that is expected at given rows, and the spread of one new person's about it."""

import numpy as np
import pandas as pd
from scipy import special

from coexposure.estimands.effect_draws import EffectDraws, tail_of
from coexposure.estimands.estimator import Estimator
from coexposure.families.parts.noise import Predicted
from coexposure.posterior.posterior import population_draws

_SPREAD = ["sd", "lower", "upper"]


def predictions(
    estimator: Estimator, x: np.ndarray, c: np.ndarray, offset: np.ndarray | None, predictive: bool
) -> pd.DataFrame:
    """The estimates at rows that are on the model's scale, averaged over any random intercepts.

    If `predictive`, their spread is that of one new person's outcome, in a new cluster.
    """
    sample, draws, family = estimator.sample, estimator.predictor.draws, estimator.response.family
    if predictive:
        family.parameters.require_predictive(sample.outcome)
    scale, origin = estimator.response.prediction_scale, _origin(estimator)
    is_mean = scale.name == family.link.mean_scale
    labels = family.noise.mean_labels if is_mean else {}
    parameters = {name: values[:, None] for name, values in draws.parameters.items()}
    sandwich, level, seed = estimator.sandwich, estimator.options.level, estimator.predictor.seed
    tail, between = tail_of(level), draws.cluster_sd[:, None]

    def expected(eta: np.ndarray) -> pd.DataFrame:
        linked = family.noise.linked_means(eta, parameters) if is_mean else eta - origin[:, None]
        table = EffectDraws(linked, scale, sandwich).estimate(level)
        for heading, own in labels.items():
            table.insert(0, heading, list(own) * eta.shape[1])
        return table

    # All rows share each draw's noise, so a row's interval does not depend on the rows beside it.
    # The noise is shuffled quantiles, which leave less Monte Carlo error than random numbers would.
    rng = np.random.default_rng(seed)
    first, second = ((rng.permutation(len(draws)) + 0.5) / len(draws) for _ in range(2))
    sigma = draws.parameters.get("sigma", np.zeros(len(draws)))[:, None]

    def newcomer(eta: np.ndarray, mean: np.ndarray, rows: slice) -> np.ndarray:
        """The spread of one new person's outcome."""
        if sandwich:
            widening = special.stdtrit(sandwich.survey.df, 1 - tail) / special.ndtri(1 - tail)
            centre = eta.mean(axis=0)
            eta = centre + (eta - centre) * sandwich.factors(eta) * widening
        within = sigma
        if sample.noise:
            within = sigma / np.sqrt(sample.noise.precisions(x[rows, : draws.exposures], c[rows]))
        eta = eta + np.hypot(within, between) * special.ndtri(first)[:, None]
        if is_mean:
            return family.noise.new_outcome(
                Predicted(eta, mean, draws.parameters, second, seed), tail
            )
        return EffectDraws(eta, scale).estimate(level)[_SPREAD].values

    blocks, width = [], max(map(len, labels.values()), default=1)
    for rows, eta in estimator.predictor.by_rows(x, c, offset, width):
        blocks.append(table := expected(eta))
        if predictive:
            table[_SPREAD] = newcomer(eta, table["estimate"].to_numpy(), rows)
    return pd.concat(blocks or [expected(np.empty((len(draws), 0)))], ignore_index=True)


def _origin(estimator: Estimator) -> np.ndarray:
    """Draws of what the family measures a prediction of η from."""
    sample, draws = estimator.sample, estimator.predictor.draws

    def average() -> np.ndarray:
        f = draws.mixture.average(sample.inputs.values, sample.shares)
        return draws.intercept + f + draws.covariate_effects @ (sample.shares @ sample.c)

    parameters = estimator.response.family.parameters
    return parameters.origin(lambda: population_draws(sample, draws).intercept, average)
