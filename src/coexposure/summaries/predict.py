"""What outcome does the model expect, for these exposures and covariates?"""

import numpy as np
import pandas as pd
from scipy import special

from coexposure.errors import InputError
from coexposure.posterior.posterior import Posterior, population_draws
from coexposure.summaries.estimate import estimate, tail_of
from coexposure.summaries.sandwich import Sandwich, sandwich_of
from coexposure.summaries.scales import checked_scale

_SPREAD = ["sd", "lower", "upper"]


def predict(
    posterior: Posterior,
    x: np.ndarray,
    c: np.ndarray,
    offset: np.ndarray | None,
    *,
    level: float,
    scale: str | None,
    predictive: bool,
) -> pd.DataFrame:
    """An estimate for each row of x and c, which are on the model's scale, a block at a time.

    An outcome of ordered levels has one for each `level` of each row.
    """
    sample, draws, family = posterior.sample, posterior.draws, posterior.sample.family
    scale = checked_scale(scale, sample.outcome, family, change=False)
    if predictive and (family.levels or not family.parameters.has_intercept):
        raise InputError(
            f"predictive (--predictive) has no meaning for {family.noun}. Leave it out. "
            + family.scales(sample.outcome).lacking_risks
        )
    is_mean, sandwich, tail = (
        scale == family.link.mean_scale,
        sandwich_of(posterior),
        tail_of(level),
    )

    origin = _origin(posterior)
    if not family.parameters.has_intercept:  # A ratio of rates does not depend on the time at risk.
        offset = None

    def summary(eta: np.ndarray, sandwich: Sandwich | None = None) -> pd.DataFrame:
        return estimate(
            eta,
            sample.outcome,
            level=level,
            scale=scale,
            change=False,
            family=family,
            sandwich=sandwich,
        )

    def expected(eta: np.ndarray) -> pd.DataFrame:
        """Averaged over the random intercepts."""
        if family.levels and is_mean:
            parameters = {name: values[:, None] for name, values in draws.parameters.items()}
            chances = family.noise.level_probabilities(eta, parameters).clip(1e-300, 1 - 1e-15)
            table = summary(special.logit(chances.reshape(len(draws), -1)), sandwich)
            table.insert(0, "level", list(family.levels) * eta.shape[1])
            return table
        if origin is not None:
            return summary(eta - origin[:, None], sandwich)
        eta = family.link.marginal(eta, draws.cluster_sd[:, None]) if is_mean else eta
        return summary(eta, sandwich)

    # All rows share each draw's noise, so a row's interval does not depend on the rows beside it.
    # The noise is shuffled quantiles, which leave less Monte Carlo error than random numbers would.
    rng = np.random.default_rng(posterior.seed)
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
                eta, mean, draws.parameters, second, tail, posterior.seed
            )
        return summary(eta)[_SPREAD].to_numpy()

    blocks, width = [], len(family.levels) if family.levels and is_mean else 1
    for rows, eta in draws.predictor(x, c, offset, width):
        blocks.append(table := expected(eta))
        if predictive:
            table[_SPREAD] = newcomer(eta, table["estimate"].to_numpy(), rows)
    return pd.concat(blocks or [expected(np.empty((len(draws), 0)))], ignore_index=True)


def _origin(posterior: Posterior) -> np.ndarray | None:
    """Draws of what η is measured from: the intercept where cut-points take its place, and the
    study's average where it has no level of its own."""
    sample, family = posterior.sample, posterior.sample.family
    if family.parameters.has_intercept and not family.levels:
        return None
    draws = population_draws(sample, posterior.draws)
    if family.parameters.has_intercept:
        return draws.intercept
    f = draws.mixture.average(sample.points, sample.shares)
    return draws.intercept + f + draws.covariate_effects @ (sample.shares @ sample.c)
