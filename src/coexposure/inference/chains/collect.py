"""The engine's traces, as draws in the study's units."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from coexposure.engine.prior import Prior
from coexposure.engine.tape import Trace
from coexposure.inference.problem.arrays import Problem
from coexposure.model.mixture import Mixture
from coexposure.model.terms import unpack
from coexposure.posterior.draws import Draws


def collect(problem: Problem, traces: Sequence[Trace], prior: Prior) -> Draws:
    """Join the traces of all chains."""
    draws, entries, covariates, named, counts = Trace.then(*traces)
    keys, term = np.unique(entries["key"], return_inverse=True)
    cells, cell = np.unique(entries["cell"], return_inverse=True)
    pairs, product = np.unique(term * len(cells) + cell, return_inverse=True)
    terms, degrees = unpack(keys, prior.max_order), unpack(cells, prior.max_order)
    exposures = terms[pairs // max(len(cells), 1)]
    products = exposures * problem.basis.width + degrees[pairs % max(len(cells), 1)]
    products[exposures < 0] = -1

    draw = np.repeat(np.arange(len(draws)), draws["columns"])
    opens = entries["opens_term"]
    included = sparse.csc_array((opens[opens], (draw[opens], term[opens])), (len(draws), len(keys)))
    if prior.further:
        terms, included = _by_exposure(terms, included, problem.members)
    scale = problem.outcome_scale
    coefficients = sparse.csr_array(
        (entries["coefficient"] * scale, (draw, product)), (len(draws), len(products))
    )
    effects = covariates @ problem.to_effects.T * scale
    centre = draws["centre"] * scale
    totals = {name: np.sum([one.counts[name] for one in traces], axis=0) for name in counts}
    return Draws(
        chains=len(traces),
        terms=terms,
        included=included,
        mixture=Mixture(problem.basis, products, coefficients, centre),
        intercept=effects[:, 0] + centre + problem.outcome_mean,
        covariate_effects=effects[:, 1:],
        # Only a family with a σ has a scale other than 1, and its parameters are deviations.
        parameters={name: values * scale for name, values in named.items()},
        background=draws["background"] > 0,
        modifiers=int(prior.modifiers),
        acceptance={name: float(yes / tried) for name, (yes, tried) in totals.items() if tried},
        further=int(prior.further),
    )


def _by_exposure(
    terms: np.ndarray, included: sparse.csc_array, members: Sequence[tuple[int, ...]]
) -> tuple[np.ndarray, sparse.csc_array]:
    """The terms of inputs, as the terms of exposures that they make."""
    made = []
    for k, term in enumerate(terms.tolist()):
        own = sorted({j for place in term if place >= 0 for j in members[place]})
        is_sum = len(members[term[0]]) > 1
        made += [(k, one) for one in (combinations(own, 2) if is_sum else [tuple(own)])]
    found = sorted({one for _, one in made}, key=lambda one: (len(one), one[::-1]))
    places, table = (
        {one: k for k, one in enumerate(found)},
        np.full((len(found), terms.shape[1]), -1),
    )
    for row, one in zip(table, found, strict=True):
        row[: len(one)] = one
    cells = np.array([(k, places[one]) for k, one in made], dtype=int).reshape(-1, 2).T
    makes = sparse.csc_array((np.ones(len(made), dtype=bool), cells), (len(terms), len(found)))
    return table, sparse.csc_array(included @ makes)
