"""The engine's traces as draws in the study's units, and those of stacked imputations as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from coexposure.engine.prior import Prior
from coexposure.engine.tape import Trace
from coexposure.inference.chains.running import Run
from coexposure.inference.problem.arrays import Problem
from coexposure.model.mixture import Mixture
from coexposure.model.terms import unpack
from coexposure.posterior.draws import Draws
from coexposure.study.sample import Sample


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
    )


def pooled(sample: Sample, runs: Sequence[Run]) -> Run:
    """All the draws, with f centred on the sample's own rows. Each run was judged alone."""
    each = [run.draws for run in runs]

    def joined(name: str) -> Any:
        return np.concatenate([getattr(draws, name) for draws in each])

    terms, included = _stacked([(draws.terms, draws.included) for draws in each])
    products, coefficients = _stacked([(d.mixture.products, d.mixture.coefficients) for d in each])
    centre = np.concatenate([draws.mixture.centre for draws in each])
    mixture = Mixture(each[0].mixture.basis, products, coefficients, centre)
    draws = replace(
        each[0],
        chains=sum(draws.chains for draws in each),
        terms=terms,
        included=included.tocsc(),
        mixture=mixture,
        intercept=joined("intercept"),
        covariate_effects=joined("covariate_effects"),
        parameters={k: np.concatenate([d.parameters[k] for d in each]) for k in each[0].parameters},
        background=joined("background"),
        imputations=len(runs),
    ).centred(sample.inputs.values, np.full(len(sample.y), 1 / len(sample.y)))
    verdicts = enumerate(run.verdict for run in runs)
    worst, verdict = max(verdicts, key=lambda each: (not each[1].converged, each[1].rhat))
    if not verdict.converged:
        verdict = replace(verdict, complaint=f"Imputation {worst + 1}: {verdict.complaint}")
    return Run(draws, max(run.thinning for run in runs), verdict)


def _stacked(parts: Sequence[tuple[np.ndarray, Any]]) -> tuple[np.ndarray, sparse.csr_array]:
    """Stack matrices (draws, columns), each of which has a table that names its columns."""
    names, places = np.unique(np.vstack([table for table, _ in parts]), axis=0, return_inverse=True)
    ends = np.cumsum([len(table) for table, _ in parts])
    blocks = []
    for (_, matrix), own in zip(parts, np.split(places.ravel(), ends[:-1]), strict=True):
        cells = matrix.tocoo()
        shape = matrix.shape[0], len(names)
        blocks.append(sparse.csr_array((cells.data, (cells.row, own[cells.col])), shape))
    return names, sparse.vstack(blocks, format="csr")
