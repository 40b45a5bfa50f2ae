"""Drawing censored and missing values, weighed by the outcome.

The joint model of exposures and covariates proposes each row's cells by a move that is reversible
for it. So the Metropolis-Hastings ratio is that of the row's outcome likelihood alone, with any
latent outcome integrated out. That is how curves and interactions inform the cells.
"""

import numpy as np

from coexposure.steps.state import Engine, Stale, State, Step, fixed_part
from coexposure.steps.unknowns import Incomplete


class Imputation(Step):
    """One chain's completion. It writes to the chain's own basis and covariates."""

    name = "imputation"

    def __init__(self, state: State, incomplete: Incomplete) -> None:
        super().__init__(state)
        self._incomplete, self.values = incomplete, incomplete.unknowns.start

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, rng, unknowns, old = (
            self.state,
            engine.chain.rng,
            self._incomplete.unknowns,
            self.values,
        )
        _, entries, effects, fixed = state.coefficients
        rows, new = unknowns.rows, unknowns.model.propose(old, rng)
        self._write(new.cells, new.cells != old.cells)
        proposed = fixed_part(state.design, state.covariates, entries, effects)[rows]
        after, before = (
            state.plan.family.log_kernel(
                state.plan.y[rows], eta + state.known[rows], state.parameters
            )
            for eta in (proposed, fixed[rows])
        )
        precisions = 1.0 if state.plan.precisions is None else state.plan.precisions[rows]
        accepted = precisions * (after - before) > -rng.standard_exponential(len(rows))
        fixed[rows[accepted]] = proposed[accepted]
        self.tried, self.accepted = self.tried + len(rows), self.accepted + int(accepted.sum())

        self.values = unknowns.settled(old, new, accepted)
        self._write(self.values.cells, ~accepted[unknowns.owners])
        return Stale.COLUMNS

    def _write(self, cells: np.ndarray, chosen: np.ndarray) -> None:
        incomplete = self._incomplete
        values = incomplete.unknowns.units(cells)
        if incomplete.in_basis:
            incomplete.in_basis.write(values, chosen, self.state.design.basis)
        if incomplete.in_covariates:
            incomplete.in_covariates.write(values, chosen, self.state.covariates)
