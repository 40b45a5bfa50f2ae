"""The step that hands a continuous outcome to the engine."""

import numpy as np

from coexposure.engine.design import VARIANCE_PRIOR, Design
from coexposure.steps.projection import Projection
from coexposure.steps.state import Coefficients, Engine, Stale, State, Step

# They are cheap beside the rest of a turn.
_SWEEPS = 2


class Sweep(Step):
    """Sweeps over the structure, then a draw of the coefficients and of σ.

    The step for clusters sets what is `removed` from the response as known, and the further normal
    numbers `informing` σ: how many, and their sum of squares.
    """

    name = "sweep"

    def __init__(self, state: State) -> None:
        super().__init__(state)
        plan = state.plan
        self.informing = 0, 0.0
        self.removed: np.ndarray | None = None
        self.df = max(plan.powers.sum() - np.count_nonzero(plan.prior_precision == 0), 2)
        self._projection = self._projected()

    @property
    def design(self) -> Design:
        return self._projection.design

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state = self.state
        if Stale.WEIGHTS in stale:
            self._projection = self._projected()
        elif Stale.COVARIATES in stale:
            self._projection.follow()
        elif Stale.COLUMNS in stale:
            self._projection.columns_changed()
        if stale & (Stale.WEIGHTS | Stale.RESPONSE):
            y = state.plan.y - state.plan.offset - (0.0 if self.removed is None else self.removed)
            weighted = state.weighting.times(y)
            mark = state.weighting.mark if self.removed is None else 0
            self._projection.respond(weighted, y @ weighted, mark)
        elif stale:
            self._projection.refit()
        design, (further, squares) = self.design, self.informing
        design.outcome["sigma_shape"] = VARIANCE_PRIOR + (self.df + further) / 2
        design.outcome["sigma_rate"] = VARIANCE_PRIOR + squares / 2
        model = design, engine.prior, engine.proposals
        draws, entries, covariates = engine.workspace.run(engine.chain, model, 1, _SWEEPS)
        state.coefficients = Coefficients(draws, entries, covariates[0] @ design.inverse)
        state.parameters["sigma"] = float(draws["sigma"][0])
        return Stale.NOTHING

    def _projected(self) -> Projection:
        state = self.state
        prior = np.diag(state.plan.prior_precision)
        return Projection(state.design, state.covariates, prior, state.weighting)
