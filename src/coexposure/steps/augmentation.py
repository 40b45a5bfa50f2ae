"""The steps of a family: its own parameters, its latent outcomes, and what those hold back."""

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np
from scipy import linalg

from coexposure.families.base import Latents, ParameterSampler
from coexposure.families.variates import slice_step
from coexposure.steps.state import Engine, Stale, State, Step

# A direction is slow if the outcome holds under this share of the latents' information on it.
_SLOW = 0.04
_MOST_DIRECTIONS = 4


class FamilyParameters(Step):
    """Draws those, such as a dispersion, with any latents integrated out."""

    name = "family parameters"

    def __init__(self, state: State, sampler: ParameterSampler) -> None:
        super().__init__(state)
        self._sampler = sampler

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state = self.state
        state.parameters |= self._sampler(state.eta, state.parameters, engine.chain.rng)
        return Stale.NOTHING


class Augmentation(Step):
    """Data augmentation. Latents that keep their precision keep the Gram cache too."""

    name = "latent outcomes"

    def __init__(self, state: State, latents: Latents) -> None:
        super().__init__(state)
        self._latents = latents

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state, working = self.state, self.state.working
        response, precision = self._latents(state.eta, state.parameters, engine.chain.rng)
        same = precision is working.precision
        working.response, working.precision = response - state.plan.offset, precision
        return Stale.RESPONSE if same else Stale.RESPONSE | Stale.WEIGHTS


class SlowDirections(Step):
    """Slice sampling of the covariate effects, with the latents integrated out.

    A covariate that separates the outcome has a posterior as wide as its prior, yet given the
    latents it is known closely, and would creep.
    """

    name = "slow directions"
    _directions = np.empty((0, 0))  # (directions, columns), each a posterior deviation long

    def update(self, engine: Engine, stale: Stale) -> Stale:
        state = self.state
        _, _, effects, fixed = state.coefficients

        def log_density(direction: np.ndarray, change: np.ndarray, length: float) -> float:
            prior = state.plan.prior_precision @ (effects + length * direction) ** 2
            return state.log_likelihood(state.eta + length * change) - prior / 2

        for direction in self._directions:
            change = direction @ state.covariates
            length = slice_step(partial(log_density, direction, change), 0.0, 4.0, engine.chain.rng)
            effects += length * direction
            fixed += length * change
        return Stale.NOTHING

    @classmethod
    def adapt(cls, steps: Sequence[Self]) -> None:
        """The generalised eigenvectors of the information without the latents, and with them."""
        for step in steps:
            state, latent = step.state, step.state.working.precision
            without, given = (
                (state.covariates * weights) @ state.covariates.T
                + np.diag(state.plan.prior_precision)
                for weights in (state.information(), 1.0 if latent is None else latent)
            )
            shares, vectors = linalg.eigh(without, given)
            slow = np.flatnonzero(shares < _SLOW)[:_MOST_DIRECTIONS]
            step._directions = (vectors[:, slow] / np.sqrt(np.maximum(shares[slow], 1e-12))).T
