"""Moves of the structure and of all coefficients at once, with the latents integrated out.

Latents hold a chain back where they know much more than the outcome does, as for a rare event. A
leap runs the engine on a normal stand-in L̃ for the likelihood L instead. A sweep that is as likely
to run backwards as forwards, and then draws the coefficients afresh, is reversible for the
stand-in's posterior. As a proposal for the true one, it has the ratio (L / L̃)(new) / (L / L̃)(old).
So a poor stand-in costs time, and never exactness.
"""

from collections.abc import Sequence

import numpy as np

from coexposure.engine.prior import Prior
from coexposure.engine.proposals import Proposals
from coexposure.engine.structure import new_structure, restore_structure
from coexposure.engine.workspace import Chain, Workspace
from coexposure.model import likelihood
from coexposure.steps.family import Family
from coexposure.steps.projection import Projection
from coexposure.steps.state import State

_LEAST_CURVATURE = 1e-8


class Leaps:
    """One chain's stand-in: each row's log likelihood as a parabola in f + Cb."""

    def __init__(self, family: Family, projection: Projection, known_moves: bool) -> None:
        self._family, self._projection, self._known_moves = family, projection, known_moves
        self._sums, self._seen = np.zeros((3, len(family.y))), 0
        self._centre = self._slope = self._curvature = self._response = np.empty(0)
        self._proposed = new_structure()

    def observe(self, state: State) -> None:
        """Add a draw to those from which the next stand-in is made."""
        family, eta = self._family, state.eta
        self._sums[0] += state.fixed
        self._sums[1] += likelihood.score(family.name, family.y, eta, family.spread)
        self._sums[2] += likelihood.curvature(family.name, family.y, eta, family.spread)
        self._seen += 1

    @staticmethod
    def adapt(chains: Sequence["Leaps"]) -> None:
        """Give the parabolas the mean slope and curvature that all chains have seen since."""
        if seen := sum(leaps._seen for leaps in chains):
            centre, slope, curvature = np.sum([leaps._sums for leaps in chains], axis=0) / seen
            for leaps in chains:
                leaps._centre, leaps._slope = centre, slope
                leaps._curvature = np.maximum(curvature, _LEAST_CURVATURE)
                leaps._sums[:], leaps._seen = 0.0, 0

    def weigh(self, workspace: Workspace) -> None:
        """Pose the stand-in afresh: after `adapt`, in a new workspace, or for new columns."""
        if len(self._centre):
            self._projection.weigh(np.sqrt(self._family.weighted(self._curvature)))
            workspace.columns_changed()
            self._respond(self._slope)

    def run(
        self,
        workspace: Workspace,
        chain: Chain,
        model: tuple[Prior, Proposals],
        state: State,
        count: int,
    ) -> State:
        """The state after so many leaps."""
        if not len(self._centre) or not count:
            return state
        if self._known_moves:  # Leaps leave the random intercepts alone, so may depend on them.
            family, eta = self._family, self._centre + state.known
            self._respond(likelihood.score(family.name, family.y, eta, family.spread))
            workspace.response_changed()
        excess = self._excess(state)
        for _ in range(count):
            restore_structure(chain.structure, self._proposed)
            workspace.sampler["backwards"] = chain.rng.random() < 0.5
            trial = Chain(self._proposed, chain.rng)
            tape = workspace.run(trial, (self._projection.design, *model), 1)
            proposed = state.after(tape, self._projection)
            new_excess = self._excess(proposed)
            if new_excess - excess > -chain.rng.standard_exponential():
                state, excess = proposed, new_excess
                chain.structure, self._proposed = self._proposed, chain.structure
        return state

    def _respond(self, slope: np.ndarray) -> None:
        self._response = self._centre + slope / self._curvature
        self._projection.respond(self._response.copy())

    def _excess(self, state: State) -> float:
        """log (L / L̃)."""
        parabolas = 0.5 * self._curvature * (state.fixed - self._response) ** 2
        return self._family.total(self._family.log_density(state.eta) + parabolas)
