"""The normal surrogate of a likelihood: each row's as a parabola in η, frozen between runs."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg

from coexposure.engine.design import new_mark
from coexposure.steps.projection import Groups, Projection, Weighting
from coexposure.steps.state import State

_LEAST_CURVATURE = 1e-8
# The variance of a stratum's own intercept, which stands for a flat prior.
_FLAT = 1e9
# A direction of the covariate effects is wide where the η of the rows that inform it have a
# posterior variance above this, as when a category has no events.
_WIDE, _MOST_WIDE = 0.6, 12


class Parabolas(NamedTuple):
    """Each row's log likelihood to second order, at one draw or as the mean of several."""

    centre: np.ndarray  # f + Cb
    intercepts: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


def parabolas(state: State, fixed: np.ndarray) -> np.ndarray:
    """The fields of `Parabolas` about this f + Cb."""
    plan, known = state.plan, state.known()
    derivatives = plan.family.likelihood.derivatives(plan.at(fixed + known, state.parameters))
    return np.array([fixed, known - plan.offset, derivatives.scores, derivatives.diagonal])


class Surrogate:
    """What all chains share, so that they also share the Gram cache.

    Random intercepts of the given variance, or else the family's strata, are integrated out. A
    family without an intercept adds `held` columns, which stand for its baseline.
    """

    def __init__(self, state: State, about: Parabolas, variance: float) -> None:
        plan, family = state.plan, state.plan.family
        self.centre, self.variance = about.centre, variance
        self.curvature = np.maximum(about.curvature, _LEAST_CURVATURE)
        # The parabolas' slopes where η is the offset.
        self.linear = about.slope + self.curvature * (about.centre + about.intercepts)
        eta = about.centre + about.intercepts + plan.offset
        self._baseline, precision = family.likelihood.surrogate_columns(
            plan.y, eta, self.curvature, plan.powers
        )
        if plan.clusters:
            self.weighting = Weighting(self.curvature, plan.clusters, variance)
        elif not len(self._baseline) and (strata := family.further.strata(plan.y)) is not None:
            self.weighting = Weighting(self.curvature, Groups(strata), _FLAT)
        else:
            self.weighting = Weighting(self.curvature)
        self.added = len(self._baseline)
        self.held = self.added + (not family.parameters.has_intercept)
        self.prior = linalg.block_diag(precision, np.diag(plan.prior_precision))
        self._slope, self._mark = about.slope, new_mark()
        self.weighted_centre = self.weighting.times(about.centre)
        self._rotation: np.ndarray | None = None
        self._shared = self._projected(state)
        self.wide, self._rotation = self._wide_directions()
        self._shared = self._projected(state)

    def projection(self, state: State) -> Projection:
        """The projection for this chain, whose covariates may become a part of it."""
        if state.covariates is state.plan.covariates:  # It has no columns of its own.
            return copy(self._shared)
        projection = self._projected(state)
        state.covariates = projection.covariates[self.added :]
        return projection

    def _projected(self, state: State) -> Projection:
        columns = np.vstack([self._baseline, state.covariates]) if self.added else state.covariates
        projection = Projection(state.design, columns, self.prior, self.weighting, self._rotation)
        less = np.zeros(len(columns))  # The baseline is at its maximum already.
        less[: self.held] = projection.covariates[: self.held] @ self._slope
        projection.respond(self._slope + self.weighted_centre, mark=self._mark, less=less)
        return projection

    def _wide_directions(self) -> tuple[int, np.ndarray]:
        """The number of wide directions, and the rotation (FOBI) that puts them first."""
        design, held = self._shared.design, self.held
        white = design.inverse[held:] @ design.covariates / self.curvature
        variances = np.einsum("ij,ij->j", white, white)
        values, vectors = np.linalg.eigh((white * (self.curvature * variances)) @ white.T)
        rotation = linalg.block_diag(np.eye(held), vectors[:, ::-1].T)
        return min(int((values > _WIDE).sum()), _MOST_WIDE), rotation
