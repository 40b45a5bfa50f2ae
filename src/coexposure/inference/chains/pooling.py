"""The runs of stacked imputations, as one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from coexposure.inference.chains.running import Run
from coexposure.model.mixture import Mixture
from coexposure.study.sample import Sample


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
