"""The draws in ArviZ's layout."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coexposure.errors import CoexposureWarning, warn
from coexposure.families.parts.reader import observed
from coexposure.posterior.diagnostics import scale_parameters, spread_rows
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Posterior, population_draws
from coexposure.posterior.waic import log_densities
from coexposure.runtime.memory import require_memory
from coexposure.words import listed

if TYPE_CHECKING:
    import xarray as xr


class Group(NamedTuple):
    """The arguments of an xarray dataset: each variable is its dimensions and its values."""

    variables: dict[str, tuple[Any, Any]]
    coords: dict[str, Any]
    attrs: dict[str, Any] | None = None


def datatree(posterior: Posterior, log_likelihood: bool = False) -> "xr.DataTree":
    """What `Fit.to_datatree` describes."""
    import xarray as xr  # It is slow to import, and saving a fit does without it.

    requested = {"log_likelihood": _log_likelihood(posterior)} if log_likelihood else {}
    groups = arviz_groups(posterior) | requested
    return xr.DataTree.from_dict({name: xr.Dataset(*group) for name, group in groups.items()})


def arviz_groups(posterior: Posterior) -> dict[str, Group]:
    """The groups of ArviZ's layout, none of which shares the fit's memory."""
    sample, draws = posterior.sample, population_draws(posterior.sample, posterior.draws)
    rows = spread_rows(sample)
    exposures = [exposure.name for exposure in sample.exposures]
    covariates = [column.title for column in sample.covariate_columns]

    def drawn(values: np.ndarray, *dims: str) -> tuple[tuple[str, ...], np.ndarray]:
        return ("chain", "draw", *dims), draws.by_chain(values).copy()

    named = scale_parameters(sample, draws) | sample.family.parameters.exported(draws.intercept)
    variables = {
        "f": drawn(draws.mixture(sample.inputs.values[rows]), "row"),
        "inclusion": drawn(draws.main_effects().astype(np.int8), "exposure"),
        "background": drawn(draws.background.astype(np.int8)),
        **{name: drawn(values) for name, values in named.items()},
    }
    coords = _coordinates(draws, row=sample.rows[rows], exposure=exposures)
    if covariates:
        variables["covariate_effects"] = drawn(draws.covariate_effects, "covariate")
        coords["covariate"] = covariates
    attrs = {
        "inference_library": "coexposure",
        "seed": posterior.seed,
        "family": sample.family.name,
    }
    by_observation = {"observation": sample.rows.copy()}
    by_row = {
        "offset": sample.offset,
        **{name: values for one in sample.designs for name, values in one.columns.items()},
        **{name: sample.y[:, k] for k, name in enumerate(sample.family.further.in_y, 1)},
    }
    constants: dict[str, Any] = {"x": (("observation", "exposure"), sample.x.copy())}
    constants |= {name: ("observation", v.copy()) for name, v in by_row.items() if v is not None}
    axes: dict[str, Any] = {**by_observation, "exposure": exposures}
    if sample.m is not None:
        p, count = draws.exposures, draws.modifiers
        held = np.array([[draws.holds([j, p + k]) for j in range(p)] for k in range(count)])
        variables["modifier_inclusion"] = drawn(held.T.astype(np.int8), "exposure", "modifier")
        constants["m"] = ("observation", "modifier"), sample.m.copy()
        coords["modifier"] = axes["modifier"] = [m.variable.name for m in sample.modifiers]
    return {
        "posterior": Group(variables, coords, attrs),
        "sample_stats": Group(
            {"acceptance_rate": ("move", list(draws.acceptance.values()))},
            {"move": np.array(list(draws.acceptance), dtype=str)},
        ),
        "observed_data": Group({"y": ("observation", observed(sample.y).copy())}, by_observation),
        "constant_data": Group(constants, axes),
    }


def _log_likelihood(posterior: Posterior) -> Group:
    sample, draws = posterior.sample, posterior.draws
    require_memory(
        8 * len(draws) * len(sample.y),
        f"The log likelihood of {len(sample.y):,} rows at {len(draws):,} draws",
        "Keep fewer draws, or compare models by the WAIC of model_comparison().",
    )
    designs = sample.weighting, *sample.designs
    if ignored := dict.fromkeys(words for one in designs for words in one.remarks.ignored_by_rows):
        warn(
            f"Each row's log likelihood ignores {listed(ignored)}, so leave-one-out "
            "cross-validation from it is only a rough guide.",
            CoexposureWarning,
        )
    values = np.empty((len(draws), len(sample.y)))
    for part, rows, density in log_densities(sample, draws):
        values[part, rows] = density
    kept = sample.family.likelihood.observations(values)
    variables = {"y": (("chain", "draw", "observation"), draws.by_chain(values[:, kept]))}
    return Group(variables, _coordinates(draws, observation=sample.rows[kept].copy()))


def _coordinates(draws: Draws, **others: Any) -> dict[str, Any]:
    length = len(draws) // draws.chains
    return {"chain": np.arange(draws.chains), "draw": np.arange(length), **others}
