"""Drawing censored and missing values, weighed by the outcome.

The joint model of exposures and covariates proposes each row's cells by a move that is reversible
for it. So the Metropolis-Hastings ratio is that of the outcome's likelihood alone. That is how
curves and interactions inform the cells. Such rows come last, so that the others cost nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.intercepts import Rows
from coexposure.engine.tape import add_fixed
from coexposure.runtime.compiled import inner, integer, unit
from coexposure.runtime.pointers import call_likelihood
from coexposure.steps.joint_model import JointModel, Values, redraw, take_row
from coexposure.steps.likelihood import Evaluator
from coexposure.steps.state import State, Step
from coexposure.steps.unknowns import (
    ChainColumns,
    Dependencies,
    Incomplete,
    tilt_and_precision,
    write_row,
)

_NOTHING = np.empty(0)


class Completion(NamedTuple):
    """One chain's cells, and all that `draw_cells` reads and writes."""

    model: JointModel  # whose sums include the present values
    present: Values
    proposed: Values
    scratch: tuple[np.ndarray, np.ndarray]
    links: Dependencies
    columns: ChainColumns
    moves_covariates: bool
    moves_noise: bool
    first: int  # the first row whose η is needed
    offset: np.ndarray
    codes: np.ndarray  # of any clusters
    y: np.ndarray  # of a normal outcome, and otherwise empty
    likelihood: Rows  # of any other ...
    free: np.ndarray  # ... and its own parameters
    parts: np.ndarray  # (incomplete rows,): each one's part of it; rows of one part move together
    powers: np.ndarray
    precisions: np.ndarray  # (2, incomplete rows): of the noise, at present and as proposed
    eta: np.ndarray  # (2, rows): likewise
    ratios: np.ndarray  # (incomplete rows,): of the likelihoods, as logs
    counts: np.ndarray  # of the rows' moves: accepted, tried


class Imputation(Step):
    """One chain's completion. It writes to the chain's own basis, covariates and powers."""

    name = "imputation"

    def __init__(self, state: State, incomplete: Incomplete) -> None:
        super().__init__(state)
        plan, unknowns, links = state.plan, incomplete.unknowns, incomplete.links
        state.design = state.design._replace(basis=state.design.basis.copy())
        state.covariates, moves_noise = state.covariates.copy(), len(links.in_noise.columns) > 0
        state.powers = state.powers.copy() if moves_noise else state.powers
        self.values, rows = unknowns.start.copy(), unknowns.rows
        parts = plan.family.likelihood.compiled_parts(plan.y)
        # A survey's weight says how many people a row stands for, and nothing of its own values.
        precisions = np.ones(len(rows)) if plan.precisions is None else plan.precisions[rows]
        self._completion = Completion(
            model=unknowns.model.including(self.values),
            present=self.values,
            proposed=self.values.copy(),
            scratch=unknowns.model.scratch(),
            links=links,
            columns=incomplete.columns(state.design.basis, state.covariates),
            moves_covariates=bool((links.in_covariates.targets >= 0).any()),
            moves_noise=moves_noise,
            first=plan.family.likelihood.first_needed(rows),
            offset=np.array(plan.offset),
            codes=plan.clusters.codes,
            y=_NOTHING,
            likelihood=Rows(np.empty(0, dtype=np.int64), *[_NOTHING] * 4),
            free=_NOTHING,
            parts=rows if parts is None else parts[rows],
            powers=np.require(state.powers, float, ["C", "W"]),
            precisions=np.array([precisions, precisions]),
            eta=np.zeros((2, len(plan.y))),
            ratios=np.zeros(len(rows)),
            counts=np.zeros(2, dtype=np.int64),
        )

    def judge_as_normal(self) -> None:
        """Take the likelihood of a continuous outcome."""
        self._completion = self._completion._replace(y=np.array(self.state.plan.y))

    def judge_by(self, likelihood: Evaluator) -> None:
        """Take the chain's likelihood, which is not normal."""
        rows, free = likelihood.rows, likelihood.free[0]
        self._completion = self._completion._replace(likelihood=rows, free=free)

    def completion(self) -> Completion:
        """What `draw_cells` takes, with the chain's present array of covariates."""
        columns = self._completion.columns._replace(covariates=self.state.covariates)
        return self._completion._replace(columns=columns)

    def start(self) -> None:
        self._completion.counts[:] = 0

    def counts(self) -> dict[str, tuple[int, int]]:
        return {self.name: tuple(self._completion.counts.tolist())}


@unit
def draw_cells(
    cells: Completion,
    design: Design,
    entries: np.ndarray,
    effects: np.ndarray,
    intercepts: np.ndarray,
    sigma: float,
    rng: np.random.Generator,
) -> None:
    """Update each incomplete row, given a draw's f, b, random intercepts and σ."""
    for side in range(2):
        if side:
            _propose(cells, rng)
        eta, offset = cells.eta[side, cells.first :], cells.offset[cells.first :]
        for i in range(len(eta)):
            eta[i] = offset[i]
        for i in range(cells.first, len(cells.codes)):
            cells.eta[side, i] += intercepts[cells.codes[i]]
        add_fixed(entries, effects, design, cells.columns.covariates, cells.first, eta)
    if len(cells.y):
        _normal_ratios(cells, sigma)
    else:
        _other_ratios(cells, rng)
    accepted = False
    for i, row in enumerate(cells.links.rows):
        if i == 0 or cells.parts[i] != cells.parts[i - 1]:
            accepted = cells.ratios[i] >= 0 or cells.ratios[i] > -rng.standard_exponential()
        if not accepted:
            _undo(cells, i)
            continue
        take_row(cells.model, cells.proposed, cells.present, i, integer(1))
        cells.counts[0] += 1
        if cells.moves_noise:
            cells.powers[row] *= cells.precisions[1, i] / cells.precisions[0, i]
            cells.precisions[0, i] = cells.precisions[1, i]
    cells.counts[1] += len(cells.ratios)
    design.outcome.columns += 1
    design.outcome.response += 1


@inner
def _propose(cells: Completion, rng: np.random.Generator) -> None:
    """Write the joint model's proposals. A tilt is the first stage of a delayed acceptance."""
    links, columns = cells.links, cells.columns
    redraw(cells.model, cells.proposed, cells.scratch, rng)
    for i in range(len(links.rows)):
        before = tilt_and_precision(links, i, columns)[0] if len(links.in_added.form) else 0.0
        write_row(links, cells.proposed.cells, i, columns)
        if len(columns.line):
            after, precision = tilt_and_precision(links, i, columns)
            if after < before and after - before < -rng.standard_exponential():
                _undo(cells, i)
                precision = cells.precisions[0, i]
            if cells.moves_noise:
                cells.precisions[1, i] = precision


@inner
def _undo(cells: Completion, i: int) -> None:
    take_row(cells.model, cells.present, cells.proposed, i, integer(0))
    write_row(cells.links, cells.present.cells, i, cells.columns)


@inner
def _normal_ratios(cells: Completion, sigma: float) -> None:
    """Write each row's log ratio of the proposal's normal likelihood to the present one."""
    for i, row in enumerate(cells.links.rows):
        before, after = cells.precisions[0, i], cells.precisions[1, i]
        old, new = cells.y[row] - cells.eta[0, row], cells.y[row] - cells.eta[1, row]
        cells.ratios[i] = (before * old * old - after * new * new) / (2 * sigma * sigma)
        if cells.moves_noise:
            cells.ratios[i] += math.log(after / before) / 2


@inner
def _other_ratios(cells: Completion, rng: np.random.Generator) -> None:
    """The same for any other likelihood. One that links its rows is first made a Poisson one."""
    likelihood, rows, ratios = cells.likelihood, cells.links.rows, cells.ratios
    if len(likelihood.events):
        for k in range(len(likelihood.shapes)):
            likelihood.gammas[k] = rng.standard_gamma(likelihood.shapes[k])
        call_likelihood(likelihood.call, cells.eta[0], likelihood.gammas)
        for i, row in enumerate(rows):
            change = min(cells.eta[1, row] - cells.eta[0, row], 300.0)
            gain = likelihood.events[row] * change - likelihood.parts[row] * math.expm1(change)
            ratios[i] = gain / cells.powers[row]
        return
    for side in range(2):
        call_likelihood(likelihood.call, cells.eta[side], cells.free)
        for i, row in enumerate(rows):
            part = likelihood.parts[cells.parts[i]] / cells.powers[row]
            ratios[i] = part - ratios[i] if side else part
