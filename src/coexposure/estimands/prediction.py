"""The outcome that is expected at given rows, and the spread of one new person's about it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from coexposure.errors import InputError
from coexposure.estimands.effect_draws import EffectDraws, tail_of
from coexposure.estimands.estimator import Estimator
from coexposure.posterior.posterior import population_draws

_SPREAD = ["sd", "lower", "upper"]


def predictions(
    estimator: Estimator, x: np.ndarray, c: np.ndarray, offset: np.ndarray | None, predictive: bool
) -> pd.DataFrame:
    """The estimates at rows that are on the model's scale, averaged over any random intercepts.

    If `predictive`, their spread is that of one new person's outcome, in a new cluster.
    """
    sample, family = estimator.sample, estimator.response.family
    is_mean = estimator.response.prediction_scale.name == family.link.mean_scale
    if not family.parameters.has_intercept:
        blocks = _against_average(estimator, x, c)
    elif levels := family.levels:
        blocks = (
            _by_level(estimator, x, c, levels) if is_mean else _on_latent_scale(estimator, x, c)
        )
    else:
        return pd.concat(_expected(estimator, x, c, offset, is_mean, predictive), ignore_index=True)
    if predictive:
        raise InputError(
            f"predictive (--predictive) has no meaning for {family.noun}. Leave it out. "
            + family.scales(sample.outcome).lacking_risks
        )
    return pd.concat(blocks, ignore_index=True)


def _blocks(
    estimator: Estimator,
    x: np.ndarray,
    c: np.ndarray,
    offset: np.ndarray | None = None,
    width: int = 1,
) -> Iterator[tuple[slice, np.ndarray]]:
    """Draws of η for a block of rows at a time. Without rows there is one block, which is empty."""
    draws = estimator.predictor.draws
    if not len(x):
        yield slice(0), np.empty((len(draws), 0))
    yield from draws.predictor(x, c, offset, width)


def _estimate(estimator: Estimator, eta: np.ndarray) -> pd.DataFrame:
    draws = EffectDraws(eta, estimator.response.prediction_scale, estimator.sandwich)
    return draws.estimate(estimator.options.level)


def _against_average(estimator: Estimator, x: np.ndarray, c: np.ndarray) -> Iterator[pd.DataFrame]:
    """Ratios to the study's average, where η has no level of its own. They take no offset."""
    sample, draws = estimator.sample, estimator.predictor.draws
    f = draws.mixture.average(sample.points, sample.shares)
    average = draws.intercept + f + draws.covariate_effects @ (sample.shares @ sample.c)
    for _, eta in _blocks(estimator, x, c):
        yield _estimate(estimator, eta - average[:, None])


def _on_latent_scale(estimator: Estimator, x: np.ndarray, c: np.ndarray) -> Iterator[pd.DataFrame]:
    """An ordinal outcome's η without the intercept, whose place the cut-points take."""
    intercept = population_draws(estimator.sample, estimator.predictor.draws).intercept
    for _, eta in _blocks(estimator, x, c):
        yield _estimate(estimator, eta - intercept[:, None])


def _by_level(
    estimator: Estimator, x: np.ndarray, c: np.ndarray, levels: tuple[str, ...]
) -> Iterator[pd.DataFrame]:
    """The probability of each of an ordinal outcome's levels, for each row."""
    draws, noise = estimator.predictor.draws, estimator.response.family.noise
    parameters = {name: values[:, None] for name, values in draws.parameters.items()}
    for _, eta in _blocks(estimator, x, c, width=len(levels)):
        chances = noise.level_probabilities(eta, parameters).clip(1e-300, 1 - 1e-15)
        table = _estimate(estimator, special.logit(chances.reshape(len(draws), -1)))
        table.insert(0, "level", list(levels) * eta.shape[1])
        yield table


def _expected(
    estimator: Estimator,
    x: np.ndarray,
    c: np.ndarray,
    offset: np.ndarray | None,
    is_mean: bool,
    predictive: bool,
) -> Iterator[pd.DataFrame]:
    """The expected outcome, on the scale of its mean or of the link."""
    sample, draws, family = estimator.sample, estimator.predictor.draws, estimator.response.family
    sandwich, level, seed = estimator.sandwich, estimator.options.level, estimator.predictor.seed
    tail, between = tail_of(level), draws.cluster_sd[:, None]
    # All rows share each draw's noise, so a row's interval does not depend on the rows beside it.
    # The noise is shuffled quantiles, which leave less Monte Carlo error than random numbers would.
    rng = np.random.default_rng(seed)
    first, second = ((rng.permutation(len(draws)) + 0.5) / len(draws) for _ in range(2))
    sigma = draws.parameters.get("sigma", np.zeros(len(draws)))[:, None]

    def newcomer(eta: np.ndarray, mean: np.ndarray, rows: slice) -> np.ndarray:
        """The spread of one new person's outcome."""
        if sandwich:
            widening = special.stdtrit(sandwich.df, 1 - tail) / special.ndtri(1 - tail)
            centre = eta.mean(axis=0)
            eta = centre + (eta - centre) * sandwich.factors(eta) * widening
        within = sigma
        if sample.noise:
            within = sigma / np.sqrt(sample.noise.precisions(x[rows, : draws.exposures], c[rows]))
        eta = eta + np.hypot(within, between) * special.ndtri(first)[:, None]
        if is_mean:
            return family.noise.new_outcome(eta, mean, draws.parameters, second, tail, seed)
        return EffectDraws(eta, estimator.response.prediction_scale).estimate(level)[_SPREAD].values

    for rows, eta in _blocks(estimator, x, c, offset):
        table = _estimate(estimator, family.link.marginal(eta, between) if is_mean else eta)
        if predictive and len(table):
            table[_SPREAD] = newcomer(eta, table["estimate"].to_numpy(), rows)
        yield table
