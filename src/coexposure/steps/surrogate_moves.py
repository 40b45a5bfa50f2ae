"""Surrogate transitions (Liu 2001): moves of the structure and of all coefficients at once.

Latents hold a chain back where they know much more than the outcome does, as for a rare event, and
some families have none. These moves run the engine on a normal surrogate L̃ for the likelihood L. A
sweep that is as likely to run backwards as forwards, and then draws the coefficients afresh, is
reversible for the surrogate's posterior. As a proposal for the true one, it has the ratio
(L / L̃)(new) / (L / L̃)(old). So a poor surrogate costs time, and never exactness.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from coexposure.engine.structure import new_structure, restore_structure
from coexposure.steps.state import Coefficients, Engine, Stale, State, Step

_LEAST_CURVATURE = 1e-8
_STARTING_STEPS = 8


class SurrogateMoves(Step):
    """One chain's surrogate: each row's log likelihood as a parabola in f + Cb.

    `alone` says that no other step moves the coefficients.
    """

    name = "surrogate moves"

    def __init__(self, state: State, count: int, alone: bool) -> None:
        super().__init__(state)
        self._projection, self._count, self._alone = state.projection(), count, alone
        self._sums, self._seen = np.zeros((3, len(state.plan.y))), 0
        self._centre = self._slope = self._curvature = self._response = np.empty(0)
        self._proposed = new_structure()

    def start(self, engine: Engine) -> None:
        if self._alone and not len(self._centre):
            # Iteratively reweighted least squares, with a draw for each solution, finds a start.
            for _ in range(_STARTING_STEPS):
                self.observe()
                self.adapt([self])
                self._weigh(engine)
                self._take(engine, self._propose(engine))
        if len(self._centre):
            self._weigh(engine)

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, plan = self.state, self.state.plan
        if not len(self._centre) or not self._count:
            return Stale.NOTHING
        if Stale.COLUMNS in stale:
            self._weigh(engine)
        if state.known is not plan.offset:  # Random intercepts stay, so L̃ may depend on them.
            self._respond(plan.family.score(plan.y, self._centre + state.known, state.parameters))
            engine.workspace.twin.response_changed()
        excess = self._excess(state.coefficients)
        for _ in range(self._count):
            proposed = self._propose(engine)
            new_excess = self._excess(proposed)
            self.tried += 1
            if new_excess - excess > -engine.chain.rng.standard_exponential():
                self._take(engine, proposed)
                excess, self.accepted = new_excess, self.accepted + 1
        return Stale.NOTHING

    def observe(self) -> None:
        state, family = self.state, self.state.plan.family
        self._sums[0] += state.coefficients.fixed
        self._sums[1] += family.score(state.plan.y, state.eta, state.parameters)
        self._sums[2] += family.curvature(state.plan.y, state.eta, state.parameters)
        self._seen += 1

    @classmethod
    def adapt(cls, steps: Sequence[Self]) -> None:
        """Give the parabolas the mean slope and curvature that all chains have seen since."""
        if seen := sum(step._seen for step in steps):
            centre, slope, curvature = np.sum([step._sums for step in steps], axis=0) / seen
            for step in steps:
                step._centre, step._slope = centre, slope
                step._curvature = np.maximum(curvature, _LEAST_CURVATURE)
                step._sums[:], step._seen = 0.0, 0

    def _propose(self, engine: Engine) -> Coefficients:
        workspace, chain = engine.workspace.twin, engine.chain
        restore_structure(chain.structure, self._proposed)
        workspace.sampler["backwards"] = chain.rng.random() < 0.5
        model = self._projection.design, engine.prior, engine.proposals
        tape = workspace.run(replace(chain, structure=self._proposed), model, 1)
        return Coefficients.of(tape, self._projection)

    def _take(self, engine: Engine, proposed: Coefficients) -> None:
        self.state.coefficients = proposed
        engine.chain.structure, self._proposed = self._proposed, engine.chain.structure

    def _weigh(self, engine: Engine) -> None:
        self._projection.weigh(np.sqrt(self.state.plan.weighted(self._curvature)))
        engine.workspace.twin.columns_changed()
        self._respond(self._slope)

    def _respond(self, slope: np.ndarray) -> None:
        self._response = self._centre + slope / self._curvature
        self._projection.respond(self._response.copy())

    def _excess(self, coefficients: Coefficients) -> float:
        """log (L / L̃)."""
        state, fixed = self.state, coefficients.fixed
        squares = state.plan.weighted(self._curvature) @ (fixed - self._response) ** 2
        return state.log_likelihood(fixed + state.known) + squares / 2
