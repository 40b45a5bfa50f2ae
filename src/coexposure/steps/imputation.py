"""Drawing censored and missing values, weighed by the outcome.

The joint model of exposures and covariates proposes each row's cells by a move that is reversible
for it. So the Metropolis-Hastings ratio is that of the outcome's likelihood alone. That is how
curves and interactions inform the cells. Such rows come last, so that the others cost nothing.
"""

import numpy as np

from coexposure.families.parts.likelihood import Evaluation, RowMoves
from coexposure.steps.joint_model import Values
from coexposure.steps.projection import Weighting
from coexposure.steps.state import Engine, Stale, State, Step
from coexposure.steps.unknowns import AddedColumns, Incomplete


class Imputation(Step):
    """One chain's completion. It writes to the chain's own basis and covariates."""

    name = "imputation"

    def __init__(self, state: State, incomplete: Incomplete) -> None:
        super().__init__(state)
        state.design = state.design._replace(basis=state.design.basis.copy())
        state.covariates = state.covariates.copy()
        self._incomplete, self.values = incomplete, incomplete.unknowns.start
        plan, rows = state.plan, incomplete.unknowns.rows
        self._start = start = plan.family.likelihood.first_needed(rows)
        self._rows, self._y, self._weights = rows - start, plan.y[start:], plan.powers[start:]
        # A survey's weight says how many people a row stands for, and nothing of its own values.
        self._precisions = None if plan.precisions is None else plan.precisions[rows]
        self._stale = Stale.COLUMNS | (Stale.COVARIATES if incomplete.in_covariates else Stale(0))

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, rng, unknowns = self.state, engine.chain.rng, self._incomplete.unknowns
        old, known = self.values, state.known(self._start)
        eta, new = state.fixed(self._start) + known, unknowns.model.propose(old, rng)
        if added := self._incomplete.in_added:
            new = self._tilted(added, new, rng)
        self._write(new.cells, new.cells != old.cells)
        proposed = (state.fixed(self._start) + known)[self._rows]
        before = after = self._precisions
        if spread := self._incomplete.in_noise:
            after = spread.precisions(*self._incomplete.rows(new.cells, state.covariates))
        precisions = None if before is None else np.array([before, after])
        moves = RowMoves(self._rows, proposed, precisions)
        accepted = state.plan.family.likelihood.accepts(
            Evaluation(self._y, eta, state.parameters, self._weights), moves, rng
        )
        self.tried += len(accepted)
        self.accepted += int(np.count_nonzero(accepted))
        self.values = unknowns.settled(old, new, accepted)
        self._write(self.values.cells, ~accepted[unknowns.owners])
        if spread is None or precisions is None:
            return self._stale
        self._precisions, state.powers = np.where(accepted, *precisions[::-1]), state.powers.copy()
        state.powers[unknowns.rows] *= self._precisions / precisions[0]
        # The settled rows keep their weights, and so their sums keep their mark.
        state.weighting = Weighting(state.powers)
        state.weighting.mark = state.plan.weighting.mark
        return self._stale | Stale.WEIGHTS

    def _tilted(self, added: AddedColumns, new: Values, rng: np.random.Generator) -> Values:
        """The first stage of a delayed acceptance, which leaves the rows that it refuses as they
        were."""
        old, rows, unknowns = self.values, self._incomplete.rows, self._incomplete.unknowns
        before = added.tilt(*rows(old.cells, self.state.covariates))
        self._write(new.cells, new.cells != old.cells)
        ratios = added.tilt(*rows(new.cells, self.state.covariates)) - before
        accepted = ratios > -rng.standard_exponential(len(ratios))
        self._write(old.cells, ~accepted[unknowns.owners])
        return unknowns.settled(old, new, accepted)

    def _write(self, cells: np.ndarray, chosen: np.ndarray) -> None:
        incomplete = self._incomplete
        values = incomplete.unknowns.units(cells)
        if incomplete.in_basis:
            incomplete.in_basis.write(values, chosen, self.state.design.basis)
        if incomplete.in_covariates:
            incomplete.in_covariates.write(values, chosen, self.state.covariates)
        if incomplete.in_added:
            incomplete.in_added.write(incomplete.unknowns.rows, self.state.covariates)
