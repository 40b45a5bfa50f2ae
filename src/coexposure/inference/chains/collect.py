"""The engine's tapes, as draws in the study's units."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from coexposure.engine.prior import Prior
from coexposure.engine.tape import Tape
from coexposure.inference.problem.arrays import Problem
from coexposure.model.mixture import Mixture
from coexposure.model.terms import unpack
from coexposure.posterior.draws import Draws


def collect(problem: Problem, tapes: Sequence[Tape], prior: Prior) -> Draws:
    """Join the tapes of all chains."""
    draws, entries, covariates = (np.concatenate(part) for part in zip(*tapes, strict=True))
    keys, term = np.unique(entries["key"], return_inverse=True)
    cells, cell = np.unique(entries["cell"], return_inverse=True)
    pairs, product = np.unique(term * len(cells) + cell, return_inverse=True)
    terms, degrees = unpack(keys, prior.max_order), unpack(cells, prior.max_order)
    exposures = terms[pairs // max(len(cells), 1)]
    products = exposures * problem.basis.width + degrees[pairs % max(len(cells), 1)]
    products[exposures < 0] = -1

    draw = np.repeat(np.arange(len(draws)), draws["columns"])
    opens = entries["opens"]
    included = sparse.csc_array((opens[opens], (draw[opens], term[opens])), (len(draws), len(keys)))
    scale = problem.outcome_scale
    coefficients = sparse.csr_array(
        (entries["coefficient"] * scale, (draw, product)), (len(draws), len(products))
    )
    effects = covariates @ problem.to_effects.T * scale
    centre = draws["centre"] * scale
    plan = problem.plan
    return Draws(
        chains=len(tapes),
        terms=terms,
        included=included,
        mixture=Mixture(problem.basis, products, coefficients, centre),
        intercept=effects[:, 0] + centre + problem.outcome_mean,
        covariate_effects=effects[:, 1:],
        sigma=draws["sigma"] * scale,
        background=draws["background"] > 0,
        modifiers=int(prior.modifiers),
        cluster_sd=draws["cluster_sd"] * scale if plan and plan.clusters is not None else None,
        dispersion=draws["dispersion"].copy() if plan and plan.family == "count" else None,
    )
