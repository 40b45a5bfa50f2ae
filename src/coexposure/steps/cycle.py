"""A chain's list of steps, and its turns through them."""

from collections.abc import Sequence

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.tape import Trace, join
from coexposure.steps.augmentation import Augmentation, FamilyParameters, SlowDirections
from coexposure.steps.clusters import JoinIntercepts, RandomIntercepts, SplitIntercepts
from coexposure.steps.imputation import Imputation
from coexposure.steps.state import Engine, Plan, Stale, State, Step
from coexposure.steps.surrogate_moves import SurrogateMoves
from coexposure.steps.sweep import Sweep

# Steps observe about this many of a run's draws.
_OBSERVED = 100
# In a turn. Without surrogate moves, further sweeps are cheap instead.
SURROGATE_MOVES, SWEEPS_ALONE = 3, 2


def steps_of(state: State) -> list[Step]:
    """The steps that the study needs, in their order."""
    plan, family = state.plan, state.plan.family
    latents = family.latents(plan.y, plan.weights)
    sampler = family.parameter_sampler(plan.y, plan.weights)
    intercepts = None if plan.clusters is None else RandomIntercepts(plan.clusters)
    sweeps = SWEEPS_ALONE if family.has_sigma else 1 if latents else 0
    steps = [
        plan.incomplete and Imputation(state, plan.incomplete),
        latents and SlowDirections(state),
        sampler and FamilyParameters(state, sampler),
        latents and Augmentation(state, latents),
        intercepts and SplitIntercepts(state, intercepts),
        sweeps and Sweep(state, sweeps),
        intercepts and JoinIntercepts(state, intercepts),
        not family.has_sigma and SurrogateMoves(state, SURROGATE_MOVES, alone=not sweeps),
    ]
    return [step for step in steps if isinstance(step, Step)]


class Cycle:
    """All that the steps add to a chain."""

    def __init__(self, plan: Plan, design: Design) -> None:
        covariates = plan.covariates
        if plan.incomplete:
            design, covariates = design._replace(basis=design.basis.copy()), covariates.copy()
        self.state = State(plan, design, covariates)
        self.steps = steps_of(self.state)
        self._stale = [~Stale.NOTHING for _ in self.steps]

    def run(self, engine: Engine, draws: int, thinning: int) -> Trace:
        """As `Workspace.run`, with a turn for a sweep. The trace's covariates are b itself."""
        for step in self.steps:
            step.tried = step.accepted = 0
            step.start(engine)
        kept, named, state = [], [], self.state
        for draw in range(draws):
            for _ in range(thinning):
                self._turn(engine)
            if draw % max(draws // _OBSERVED, 1) == 0:
                for step in self.steps:
                    step.observe()
            record, entries, effects, _ = state.coefficients
            kept.append((record, entries, effects.copy()))
            named.append(list(state.parameters.values()))
        records, all_entries, all_effects = zip(*kept, strict=True)
        parameters = dict(zip(state.parameters, np.array(named).T, strict=True))
        counts = {s.name: (s.accepted, s.tried) if s.tried else (1, 1) for s in self.steps}
        return Trace(join(records), join(all_entries), np.array(all_effects), parameters, counts)

    @staticmethod
    def adapt(cycles: Sequence["Cycle"]) -> None:
        for alike in zip(*(cycle.steps for cycle in cycles), strict=True):
            alike[0].adapt(alike)

    def _turn(self, engine: Engine) -> None:
        for k, step in enumerate(self.steps):
            stale, self._stale[k] = self._stale[k], Stale.NOTHING
            if changed := step.update(engine, stale):
                self._stale = [waiting | changed for waiting in self._stale]
