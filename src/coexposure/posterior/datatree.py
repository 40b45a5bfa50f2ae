"""The draws in ArviZ's layout."""

from typing import Any

import numpy as np
import xarray as xr

from coexposure.posterior.diagnostics import scale_parameters, spread_rows
from coexposure.posterior.posterior import Posterior, population_draws


def datatree(posterior: Posterior) -> xr.DataTree:
    """The groups that `Fit.to_datatree` describes. Nothing shares the fit's memory."""
    sample, draws = posterior.sample, population_draws(posterior.sample, posterior.draws)
    rows = spread_rows(sample)
    exposures = [exposure.name for exposure in sample.exposures]
    covariates = [column.title for column in sample.covariate_columns]

    def drawn(values: np.ndarray, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
        return ("chain", "draw", *dims), draws.by_chain(values).copy()

    variables = {
        "f": drawn(draws.mixture(sample.points[rows]), "row"),
        "inclusion": drawn(draws.main_effects().astype(np.int8), "exposure"),
        "background": drawn(draws.background.astype(np.int8)),
        **{name: drawn(values) for name, values in scale_parameters(draws).items()},
        "intercept": drawn(draws.intercept),
    }
    coords: dict[str, Any] = {
        "chain": np.arange(draws.chains),
        "draw": np.arange(len(draws) // draws.chains),
        "row": sample.rows[rows],
        "exposure": exposures,
    }
    if covariates:
        variables["covariate_effects"] = drawn(draws.covariate_effects, "covariate")
        coords["covariate"] = covariates
    attrs = {
        "inference_library": "coexposure",
        "seed": posterior.seed,
        "family": sample.family.name,
    }
    observed = {"observation": sample.rows.copy()}
    by_row = {
        "offset": sample.offset,
        "cluster": None if sample.clusters is None else sample.clusters.codes,
        "weight": None if sample.survey is None else sample.survey.weights,
    }
    constants: dict[str, Any] = {"x": (("observation", "exposure"), sample.x.copy())}
    constants |= {name: ("observation", v.copy()) for name, v in by_row.items() if v is not None}
    axes: dict[str, Any] = {**observed, "exposure": exposures}
    if sample.m is not None:
        p, count = draws.exposures, draws.modifiers
        held = np.array([[draws.holds([j, p + k]) for j in range(p)] for k in range(count)])
        variables["modifier_inclusion"] = drawn(held.T.astype(np.int8), "exposure", "modifier")
        constants["m"] = ("observation", "modifier"), sample.m.copy()
        coords["modifier"] = axes["modifier"] = [m.variable.name for m in sample.modifiers]
    return xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset(variables, coords, attrs),
            "sample_stats": xr.Dataset(
                {"acceptance_rate": ("move", list(draws.acceptance.values()))},
                {"move": np.array(list(draws.acceptance), dtype=str)},
            ),
            "observed_data": xr.Dataset({"y": ("observation", sample.y.copy())}, observed),
            "constant_data": xr.Dataset(constants, axes),
        }
    )
