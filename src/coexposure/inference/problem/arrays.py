"""A sample and a basis, as the arrays that the engine takes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from coexposure.engine.design import (
    ALL_WRITTEN,
    NO_LINKS,
    NO_ROOTS,
    OUTCOME,
    VARIANCE_PRIOR,
    Design,
    Source,
    new_mark,
)
from coexposure.engine.screen import Screen
from coexposure.engine.store import new_store
from coexposure.engine.structure import new_record
from coexposure.engine.workspace import MainBlock, Workspace
from coexposure.execution.threads import Threads
from coexposure.inference.problem.main_block import main_block, with_responses
from coexposure.inference.problem.plan import (
    in_sampling_order,
    likelihood_weights,
    needs_steps,
    plan_of,
)
from coexposure.model.basis import Basis
from coexposure.model.terms import FIELD
from coexposure.steps.state import Plan
from coexposure.study.sample import Sample, covariate_units, predictor_units

# With more numbers than this in the basis, memory is worth more than a little time.
_LARGEST_WHOLE = 100_000_000


class Caches(NamedTuple):
    """What the chains of one outcome leave to those of the next. It never changes a draw."""

    workspaces: list[Workspace]
    screen: Screen


@dataclass(frozen=True)
class Problem:
    """The engine's view of a study, and the way back to the study's units."""

    basis: Basis
    design: Design
    mains: MainBlock | None
    correlations: np.ndarray  # of the exposures and modifiers
    outcome_mean: float
    outcome_scale: float
    to_effects: np.ndarray  # turns a tape's covariates into the intercept and the covariate effects
    plan: Plan | None = None  # of the steps between sweeps; with one, each chain has its own design
    caches: Caches | None = None
    members: Sequence[tuple[int, ...]] = ()  # the exposures or the modifier of each input

    @property
    def rows(self) -> int:
        return self.design.basis.shape[1]

    def write(self, entries: np.ndarray, threads: Threads) -> None:
        """Fill in each exposure that has a column among these entries which is not written.

        It must not be called during a run.
        """
        (unwritten, points, _, _), width = self.design.source, self.basis.width
        if not len(unwritten):
            return
        mains = entries[entries["key"] <= FIELD]
        held = (mains["key"] - 1) * width + mains["cell"] - 1

        def write(j: int) -> None:
            first = int(unwritten[j * width :].argmax())
            own = slice(j * width + first, j * width + self.basis.df[j])
            self.basis.columns(j, points[j], self.design.basis[own], first)
            unwritten[j * width : (j + 1) * width] = False

        list(threads.map(write, np.unique(held[unwritten[held]] // width)))


# The problems of one set of rows, by their bases, for fits that differ only in their outcome.
Sharing = dict[Hashable, Problem]


def build_problem(
    sample: Sample, basis: Basis, threads: Threads, factors: np.ndarray | None = None
) -> Problem:
    """Standardise the outcome and the covariates, and evaluate the basis.

    `factors` is how many of each variable's columns a product can hold, if not all. A very large
    study writes the others only for the exposures whose curves turn out to need them.
    """
    sample = in_sampling_order(sample)
    points = sample.inputs.values
    rows, variables = points.shape
    blocks, source = np.zeros((variables, basis.width, rows), dtype=np.float32), ALL_WRITTEN
    written = np.full(variables, basis.width)
    if factors is not None and blocks.size > _LARGEST_WHOLE and not needs_steps(sample):
        written = np.minimum(factors, written)
        unwritten = (np.arange(basis.width) >= written[:, None]).ravel()
        arrays = points.T, basis.knots, basis.pieces
        source = Source(unwritten, *(np.require(a, None, ["C", "W"]) for a in arrays))

    def write(j: int) -> None:
        """Columns beyond an input's df are left as the zeros they are, and so take no memory."""
        basis.columns(j, points[:, j], blocks[j, : min(written[j], basis.df[j])])

    list(threads.map(write, range(variables)))
    columns = blocks.reshape(-1, rows)
    standard, unscale = _standardised(sample)
    mean, scale = predictor_units(sample)
    settled = min((int(cells.rows[0]) for cells in sample.incomplete.drawn.cells), default=rows)
    nothing, outcome, identity = np.empty(0), new_record(OUTCOME), np.eye(standard.shape[1])
    outcome.columns = outcome.settled_columns = new_mark()
    parts = standard.T, identity, nothing, nothing, outcome, settled, new_store(settled)
    empty = Design(columns, columns, basis.width, NO_ROOTS, NO_LINKS, *parts, source)
    empty = empty._replace(frequencies=sample.weighting.frequencies_or(nothing))
    correlations = _correlations(points[sample.weighting.repeats])
    problem = Problem(basis, empty, None, correlations, mean, scale, unscale)
    problem = replace(problem, members=sample.inputs.members)
    if needs_steps(sample):
        return replace(problem, plan=plan_of(sample, basis, standard.T))

    if (weights := likelihood_weights(sample)) is not None:
        empty = empty._replace(roots=np.sqrt(weights))
        standard *= empty.roots[:, None]
    q, r = linalg.qr(standard, mode="economic", overwrite_a=True, check_finite=False)
    design = empty._replace(covariates=np.ascontiguousarray(q.T))
    if weights is not None:
        design.covariates[:] *= design.roots
    design = _with_response(design, sample)
    mains = main_block(design, basis, threads, 1 if sample.windows else basis.width)
    return replace(problem, design=design, mains=mains, to_effects=unscale @ linalg.inv(r))


def with_outcome(problem: Problem, sample: Sample, threads: Threads) -> Problem:
    """The problem of the same rows, for another sample's Gaussian outcome."""
    design, (mean, scale) = _with_response(problem.design, sample), predictor_units(sample)
    mains = problem.mains and with_responses(problem.mains, design, problem.basis, threads)
    return replace(problem, design=design, mains=mains, outcome_mean=mean, outcome_scale=scale)


def _with_response(design: Design, sample: Sample) -> Design:
    mean, scale = predictor_units(sample)
    covariates, y = design.covariates, (sample.y - mean) / scale
    weights = likelihood_weights(sample)
    fitted, response = covariates @ y, y if weights is None else y * weights
    outcome = new_record(OUTCOME)
    outcome.total, outcome.sigma_rate = y @ response - fitted @ fitted, VARIANCE_PRIOR
    outcome.sigma_shape = VARIANCE_PRIOR + (sample.size - len(covariates)) / 2
    outcome.columns = outcome.settled_columns = design.outcome.columns
    outcome.response = outcome.settled_response = new_mark()
    return design._replace(response=response, fitted=fitted, outcome=outcome)


def _standardised(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The standardised c with an intercept, and the map back to the coefficients of 1 and c."""
    c, (mean, scale) = sample.c, covariate_units(sample)
    standard = np.ones((len(c), c.shape[1] + 1), order="F")
    np.subtract(c, mean, out=standard[:, 1:])
    standard[:, 1:] /= scale
    unscale = np.diag(np.r_[1.0, 1 / scale])
    unscale[0, 1:] = -mean / scale
    return standard, unscale


def _correlations(x: np.ndarray) -> np.ndarray:
    part = x[:: max(1, len(x) // 10_000)]
    part = part - part.mean(axis=0)
    part /= np.maximum(np.linalg.norm(part, axis=0), 1e-300)
    return part.T @ part


def can_share(sample: Sample) -> bool:
    """Whether the columns and their weights are the same whatever the outcome."""
    is_as_given = sample.adjustment is None and sample.noise is None
    is_as_given &= not (sample.lagged or sample.sums)
    designs_allow = all(design.allows_sharing for design in sample.designs)
    return is_as_given and designs_allow and not needs_steps(sample)
