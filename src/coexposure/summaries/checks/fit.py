"""How well the model fits: the WAIC of each candidate, and the variation that is left."""

import numpy as np
import pandas as pd

from coexposure.estimands import EffectDraws, Estimator
from coexposure.estimands.predictor import posterior_predictor
from coexposure.estimands.sandwich import cut_points, sandwich_with
from coexposure.posterior.posterior import Posterior, population_draws
from coexposure.posterior.waic import waic

_COLUMNS = ["df", "waic", "slab_variance", "selected", "em_estimate", "lower_bound", "converged"]


def model_comparison(posterior: Posterior) -> pd.DataFrame:
    """A row for each candidate. The adaptive model is one, without a df or a slab variance."""
    rows = [vars(candidate) for candidate in posterior.candidates]
    if not rows:
        inclusion = posterior.draws.main_effects().mean(axis=0)
        rows = [{"inclusion": inclusion, "selected": True, "converged": posterior.converged}]
    table = pd.DataFrame(rows).reindex(columns=_COLUMNS).astype({"df": "Int64"})
    if len(table) == 1 and table["waic"].isna().all():
        table["waic"] = waic(posterior.sample, posterior.draws)
    names = [f"pip_{exposure.name}" for exposure in posterior.sample.exposures]
    return table.join(pd.DataFrame([row["inclusion"] for row in rows], columns=names))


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
    sandwich = sandwich_with(posterior_predictor(posterior), cut_points) if family.levels else None
    scale = Estimator(posterior).on_link().response.scale
    table = EffectDraws(values.T, scale, sandwich).estimate(level)
    table.insert(0, "component", list(found))
    return table.assign(**family.parameters.table_columns(list(found), scale.name))
