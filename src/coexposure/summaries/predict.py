"""What outcome does the model expect, for these exposures and covariates?"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from coexposure.errors import InputError
from coexposure.estimands import EffectDraws, Estimator
from coexposure.estimands.effect_draws import tail_of
from coexposure.estimands.predictor import Predictor
from coexposure.posterior.posterior import population_draws
from coexposure.study.new_rows import encode_covariates, encode_exposures, encode_offset

_SPREAD = ["sd", "lower", "upper"]


def predict(estimator: Estimator, data: Any, predictive: bool) -> pd.DataFrame:
    """An estimate for each row of the data, or else for each of the study's own.

    An outcome of ordered levels has one for each `level` of each row.
    """
    sample = estimator.sample
    x = sample.points if data is None else encode_exposures(sample, data)
    c = sample.c if data is None else encode_covariates(sample, data)
    offset = sample.offset if data is None else encode_offset(sample, data)
    c, strata = estimator.response.with_strata(c, data)
    found = _predictions(estimator, x, c, offset, predictive)
    found = estimator.response.without_unknown(found, strata)
    if data is None or "level" in found:
        rows = sample.rows if data is None else np.arange(1, len(x) + 1)
        found["row"] = np.repeat(rows, len(found) // max(len(x), 1))
    return found


def _predictions(
    estimator: Estimator, x: np.ndarray, c: np.ndarray, offset: np.ndarray | None, predictive: bool
) -> pd.DataFrame:
    """The estimates at rows that are on the model's scale, a block at a time."""
    predictor, scale = estimator.predictor, estimator.response.prediction_scale
    sample, draws, family = predictor.sample, predictor.draws, estimator.response.family
    if predictive and (family.levels or not family.parameters.has_intercept):
        raise InputError(
            f"predictive (--predictive) has no meaning for {family.noun}. Leave it out. "
            + family.scales(sample.outcome).lacking_risks
        )
    sandwich, level = estimator.sandwich, estimator.options.level
    is_mean, tail = scale.name == family.link.mean_scale, tail_of(level)
    origin = _origin(predictor)
    if not family.parameters.has_intercept:  # A ratio of rates does not depend on the time at risk.
        offset = None

    def expected(eta: np.ndarray) -> pd.DataFrame:
        """The expected outcome, averaged over the random intercepts."""
        if family.levels and is_mean:
            parameters = {name: values[:, None] for name, values in draws.parameters.items()}
            chances = family.noise.level_probabilities(eta, parameters).clip(1e-300, 1 - 1e-15)
            log_odds = special.logit(chances.reshape(len(draws), -1))
            table = EffectDraws(log_odds, scale, sandwich).estimate(level)
            table.insert(0, "level", list(family.levels) * eta.shape[1])
            return table
        if origin is not None:
            eta = eta - origin[:, None]
        elif is_mean:
            eta = family.link.marginal(eta, draws.cluster_sd[:, None])
        return EffectDraws(eta, scale, sandwich).estimate(level)

    # All rows share each draw's noise, so a row's interval does not depend on the rows beside it.
    # The noise is shuffled quantiles, which leave less Monte Carlo error than random numbers would.
    rng = np.random.default_rng(predictor.seed)
    first, second = ((rng.permutation(len(draws)) + 0.5) / len(draws) for _ in range(2))
    sigma = draws.parameters.get("sigma", np.zeros(len(draws)))[:, None]

    def newcomer(eta: np.ndarray, mean: np.ndarray, rows: slice) -> np.ndarray:
        """The spread of one new person's outcome, in a new cluster."""
        if sandwich:
            widening = special.stdtrit(sandwich.df, 1 - tail) / special.ndtri(1 - tail)
            centre = eta.mean(axis=0)
            eta = centre + (eta - centre) * sandwich.factors(eta) * widening
        own = sigma / np.sqrt(
            sample.noise.precisions(x[rows, : len(sample.exposures)], c[rows])
            if sample.noise
            else 1.0
        )
        eta = eta + np.hypot(own, draws.cluster_sd[:, None]) * special.ndtri(first)[:, None]
        if is_mean:
            return family.noise.new_outcome(
                eta, mean, draws.parameters, second, tail, predictor.seed
            )
        return EffectDraws(eta, scale).estimate(level)[_SPREAD].to_numpy()

    blocks, width = [], len(family.levels) if family.levels and is_mean else 1
    for rows, eta in draws.predictor(x, c, offset, width):
        blocks.append(table := expected(eta))
        if predictive:
            table[_SPREAD] = newcomer(eta, table["estimate"].to_numpy(), rows)
    return pd.concat(blocks or [expected(np.empty((len(draws), 0)))], ignore_index=True)


def _origin(predictor: Predictor) -> np.ndarray | None:
    """Draws of what η is measured from: the intercept where cut-points take its place, and the
    study's average where it has no level of its own."""
    sample, family = predictor.sample, predictor.sample.family
    if family.parameters.has_intercept and not family.levels:
        return None
    draws = population_draws(sample, predictor.draws)
    if family.parameters.has_intercept:
        return draws.intercept
    f = draws.mixture.average(sample.points, sample.shares)
    return draws.intercept + f + draws.covariate_effects @ (sample.shares @ sample.c)
