"""The step that hands the working normal model to the engine."""

import numpy as np

from coexposure.engine.design import VARIANCE_PRIOR
from coexposure.steps.state import Coefficients, Engine, Stale, State, Step


class Sweep(Step):
    """Sweeps over the structure, then a draw of the coefficients and of any σ."""

    name = "sweep"

    def __init__(self, state: State, sweeps: int) -> None:
        super().__init__(state)
        self._projection, self._sweeps = state.projection(), sweeps

    def start(self, engine: Engine) -> None:
        engine.workspace.columns_changed()

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, working, projection = self.state, self.state.working, self._projection
        if stale & (Stale.WEIGHTS | Stale.COLUMNS):
            projection.weigh(*working.whitening(working.precision))
            engine.workspace.columns_changed()
        elif stale:
            engine.workspace.response_changed()
        projection.respond(working.response - working.removed)
        if "sigma" in state.parameters:
            self._inform_sigma()
        model = projection.design, engine.prior, engine.proposals
        tape = engine.workspace.run(engine.chain, model, 1, self._sweeps)
        state.coefficients = Coefficients.of(tape, projection)
        if "sigma" in state.parameters:
            state.parameters["sigma"] = float(tape.draws["sigma"][0])
        return Stale.NOTHING

    def _inform_sigma(self) -> None:
        plan, (further, squares) = self.state.plan, self.state.working.informing
        rows = len(plan.y) if plan.weights is None else plan.weights.sum()
        outcome = self._projection.design.outcome
        outcome["sigma_shape"] = (
            VARIANCE_PRIOR
            + (max(rows - np.count_nonzero(plan.prior_precision == 0), 2) + further) / 2
        )
        outcome["sigma_rate"] = VARIANCE_PRIOR + squares / 2
