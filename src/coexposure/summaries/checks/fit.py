"""How well the model fits: the WAIC of each candidate, and the variation that is left."""

import math

import numpy as np
import pandas as pd

from coexposure.estimands import EffectDraws, Estimator
from coexposure.estimands.predictor import Predictor
from coexposure.estimands.sandwich import cut_points, sandwich_with
from coexposure.posterior.posterior import Candidate, Posterior, population_draws
from coexposure.posterior.waic import waic


def model_comparison(posterior: Posterior) -> pd.DataFrame:
    """A row for each candidate. The adaptive model is one, without a df or a slab variance."""
    candidates = posterior.candidates or (_as_candidate(posterior),)
    scores = [candidate.waic for candidate in candidates]
    if len(candidates) == 1 and math.isnan(scores[0]):
        scores = [waic(posterior.sample, posterior.draws)]
    pips = np.array([candidate.inclusion for candidate in candidates])
    kept = ("slab_variance", "selected", "em_estimate", "lower_bound", "converged")
    return pd.DataFrame(
        {
            "df": pd.array([candidate.df for candidate in candidates], dtype="Int64"),
            "waic": scores,
            **{name: [getattr(candidate, name) for candidate in candidates] for name in kept},
            **{f"pip_{x.name}": pips[:, j] for j, x in enumerate(posterior.sample.exposures)},
        }
    )


def _as_candidate(posterior: Posterior) -> Candidate:
    return Candidate(
        df=None,
        slab_variance=math.nan,
        em_estimate=math.nan,
        lower_bound=math.nan,
        bound_grid=np.empty(0),
        bound_curve=np.empty(0),
        waic=math.nan,
        inclusion=posterior.draws.main_effects().mean(axis=0),
        converged=posterior.converged,
        selected=True,
    )


def variance_components(posterior: Posterior, level: float) -> pd.DataFrame:
    """The standard deviations of any clusters and of the residual, or the family's parameters."""
    sample, family = posterior.sample, posterior.sample.family
    draws = population_draws(sample, posterior.draws)
    parameters = {**draws.parameters, "intercept": draws.intercept}
    found = {
        name.removesuffix("_sd"): parameters[name] for name in sample.random_effects.parameters
    }
    found |= family.noise.components(parameters)
    values = np.reshape([np.broadcast_to(v, len(draws)) for v in found.values()], (-1, len(draws)))
    sandwich = sandwich_with(Predictor.of(posterior), cut_points) if family.levels else None
    scale = Estimator(posterior).on_link().response.scale
    table = EffectDraws(values.T, scale, sandwich).estimate(level)
    table.insert(0, "component", list(found))
    return table.assign(**family.parameters.table_columns(list(found), scale.name))
