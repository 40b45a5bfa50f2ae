"""One chain's turns: the steps that make its outcome normal, then a sweep of the engine."""

from collections.abc import Sequence

import numpy as np

from coexposure.engine.design import VARIANCE_PRIOR, Design
from coexposure.engine.prior import Prior
from coexposure.engine.proposals import Proposals
from coexposure.engine.tape import Tape, join
from coexposure.engine.workspace import Chain, Workspace
from coexposure.model import likelihood
from coexposure.steps.clusters import RandomIntercepts
from coexposure.steps.directions import slide, slow_directions
from coexposure.steps.family import Family
from coexposure.steps.imputation import Imputation
from coexposure.steps.negative_binomial import NegativeBinomial
from coexposure.steps.probit import Probit
from coexposure.steps.projection import NO_ROOTS, Projection
from coexposure.steps.state import Plan, State
from coexposure.steps.surrogate_moves import Leaps

FAMILIES = {family.name: family for family in (Family, Probit, NegativeBinomial)}
# The stand-in of the leaps is made from about this many of a run's draws.
_OBSERVED = 100
# In a turn. Without latents there are no leaps, and further sweeps are cheap instead.
LEAPS, SWEEPS_WITHOUT_LATENTS = 3, 2


class Cycle:
    """All that the steps add to a chain."""

    def __init__(self, plan: Plan, design: Design) -> None:
        self.plan, self.state = plan, State.start(plan)
        self.family = FAMILIES[plan.family](plan.y, plan.weights)
        self.intercepts = None if plan.clusters is None else RandomIntercepts(plan.clusters)
        self.imputation, covariates = None, plan.covariates
        if plan.incomplete:
            design, covariates = design._replace(basis=design.basis.copy()), covariates.copy()
            self.imputation = Imputation(plan.incomplete, design, covariates)
        self._projection = Projection(design, covariates, plan.prior_precision)
        self.leaps = None
        if self.family.moves_response:
            own = Projection(design, covariates, plan.prior_precision)
            self.leaps = Leaps(self.family, own, known_moves=plan.clusters is not None)
        self._precision: np.ndarray | None = None
        self._weighed_at: float | None = None  # the λ₀ of the present W
        self._directions = np.empty((0, len(plan.covariates)))

    def run(
        self,
        workspace: Workspace,
        chain: Chain,
        model: tuple[Prior, Proposals],
        draws: int,
        thinning: int,
    ) -> Tape:
        """As `Workspace.run`, with a turn for a sweep. The tape's covariates are b itself."""
        workspace.columns_changed()
        if self.leaps:
            self.leaps.weigh(workspace.twin)
        kept, spreads = [], []
        for draw in range(draws):
            for _ in range(thinning):
                self._turn(workspace, chain, model)
            if self.leaps and draw % max(draws // _OBSERVED, 1) == 0:
                self.leaps.observe(self.state)
            kept.append((self.state.draw, self.state.entries, self.state.effects.copy()))
            ratio = self.intercepts.ratio if self.intercepts else 0.0
            spreads.append((self.sigma * ratio**0.5, self.family.spread))
        records, entries, effects = zip(*kept, strict=True)
        tape = Tape(join(records), join(entries), np.array(effects))
        tape.draws["cluster_sd"], tape.draws["dispersion"] = np.transpose(spreads)
        return tape

    @property
    def sigma(self) -> float:
        return self.family.spread if self.family.has_sigma else 1.0

    def information(self) -> np.ndarray:
        """What each row's outcome says of its η, in units of σ."""
        family = self.family
        found = likelihood.information(family.name, self.state.eta, family.spread)
        return family.weighted(found) * self.sigma**2

    def residual(self) -> np.ndarray:
        """Each row's pull on its η, in units of σ."""
        family = self.family
        found = likelihood.score(family.name, family.y, self.state.eta, family.spread)
        return family.weighted(found) * self.sigma

    @staticmethod
    def adapt(cycles: Sequence["Cycle"]) -> None:
        """Learn from the last run. This happens only between runs, so kept draws are exact."""
        Leaps.adapt([cycle.leaps for cycle in cycles if cycle.leaps])
        for cycle in cycles:
            if cycle.family.moves_response:
                latent = 1.0 if cycle._precision is None else cycle._precision
                covariates, prior = cycle._projection.covariates, cycle.plan.prior_precision
                cycle._directions = slow_directions(covariates, prior, cycle.information(), latent)

    def _turn(self, workspace: Workspace, chain: Chain, model: tuple[Prior, Proposals]) -> None:
        plan, rng, intercepts, projection = self.plan, chain.rng, self.intercepts, self._projection
        state = self.state
        if self.imputation:
            self.imputation.update(self.family, state, rng)
        slide(
            self.family, self._directions, projection.covariates, plan.prior_precision, state, rng
        )
        response, self._precision = self.family.draw(state.eta, rng)
        response = response - plan.offset
        if intercepts:
            intercepts.split(response - state.fixed, self._precision, self.sigma, rng)
        self._pose(workspace, response - (intercepts.drawn[intercepts.codes] if intercepts else 0))
        sweeps = 1 if self.leaps else SWEEPS_WITHOUT_LATENTS
        state = state.after(
            workspace.run(chain, (projection.design, *model), 1, sweeps), projection
        )
        if self.family.has_sigma:
            self.family.spread = float(state.draw["sigma"][0])
        if intercepts:
            intercepts.join(response - state.fixed, self._precision, self.sigma, rng)
            state.known = plan.offset + intercepts.effects[intercepts.codes]
        if self.leaps:
            if self.imputation:
                self.leaps.weigh(workspace.twin)
            state = self.leaps.run(workspace.twin, chain, model, state, LEAPS)
        self.state = state

    def _pose(self, workspace: Workspace, response: np.ndarray) -> None:
        """Bring the design up to date, and tell the cache what is stale."""
        plan, intercepts, projection = self.plan, self.intercepts, self._projection
        integrated = intercepts.integrated if intercepts else 0.0
        if self.imputation or self.family.moves_precision or integrated != self._weighed_at:
            if intercepts:
                projection.weigh(*intercepts.whitening(self._precision))
            else:
                projection.weigh(NO_ROOTS if self._precision is None else np.sqrt(self._precision))
            self._weighed_at = integrated
            workspace.columns_changed()
        if self.family.moves_response or intercepts:
            workspace.response_changed()
        projection.respond(response)
        if self.family.has_sigma:
            count = len(plan.y) if plan.weights is None else plan.weights.sum()
            count, squares = max(count - len(plan.covariates), 2), 0.0
            if intercepts:
                count, squares = count + len(intercepts.drawn), intercepts.squares
            projection.design.outcome["sigma_shape"] = VARIANCE_PRIOR + count / 2
            projection.design.outcome["sigma_rate"] = VARIANCE_PRIOR + squares / 2
