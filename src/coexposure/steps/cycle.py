"""A chain's list of steps, and its turns through them."""

from collections.abc import Sequence

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.tape import Trace, join
from coexposure.steps.cluster_moves import ClusterMoves
from coexposure.steps.clusters import JoinIntercepts, SplitIntercepts
from coexposure.steps.imputation import Imputation
from coexposure.steps.state import Engine, Plan, Stale, State, Step
from coexposure.steps.surrogate_moves import SurrogateMoves
from coexposure.steps.sweep import Sweep


def steps_of(state: State) -> tuple[Sweep | SurrogateMoves, list[Step]]:
    """The step that moves the terms, and all the steps that the study needs, in their order."""
    plan = state.plan
    steps: list[Step] = [Imputation(state, plan.incomplete)] if plan.incomplete else []
    is_normal = plan.family.noise.has_sigma
    if not plan.clusters:
        main = Sweep(state) if is_normal else SurrogateMoves(state)
        return main, [*steps, main]
    if is_normal:
        split = SplitIntercepts(state, sweep := Sweep(state))
        return sweep, [*steps, split, sweep, JoinIntercepts(state, split)]
    return (moves := ClusterMoves(state)), [*steps, moves]


class Cycle:
    """All that the steps add to a chain."""

    def __init__(self, plan: Plan, design: Design) -> None:
        self.state = State(plan, design, plan.covariates)
        self.main, self.steps = steps_of(self.state)
        self.is_compiled = len(self.steps) == 1 and self.main.is_compiled
        self._stale = [~Stale.NOTHING for _ in self.steps]

    def run(self, engine: Engine, draws: int, thinning: int) -> Trace:
        """Keep so many draws, one in every `thinning` turns. The trace's covariates are b."""
        for step in self.steps:
            step.start()
        run = self.main.run if self.is_compiled else self._run_in_python
        parts, observed = [], min(self.main.observations, draws)
        for count in np.diff(np.arange(observed + 1) * draws // observed).tolist():
            parts.append(run(engine, count, thinning))
            for step in self.steps:
                step.observe()
        counts = {name: pair for step in self.steps for name, pair in step.counts().items()}
        return Trace.then(*parts)._replace(counts=counts)

    @staticmethod
    def adapt(cycles: Sequence["Cycle"]) -> None:
        for alike in zip(*(cycle.steps for cycle in cycles), strict=True):
            alike[0].adapt(alike)

    @staticmethod
    def settle(cycles: Sequence["Cycle"]) -> bool:
        """Whether every step lets the chains' draws count."""
        each = zip(*(cycle.steps for cycle in cycles), strict=True)
        return all([alike[0].settle(alike) for alike in each])  # noqa: C419

    def _run_in_python(self, engine: Engine, draws: int, thinning: int) -> Trace:
        state, kept, named = self.state, [], []
        for _ in range(draws):
            for _ in range(thinning):
                self._turn(engine)
            kept.append(state.coefficients)
            named.append(list(state.parameters.values()))
        records, entries, effects = zip(*kept, strict=True)
        parameters = dict(zip(state.parameters, np.array(named).T, strict=True))
        return Trace(join(records), join(entries), np.array(effects), parameters, {})

    def _turn(self, engine: Engine) -> None:
        for k, step in enumerate(self.steps):
            stale, self._stale[k] = self._stale[k], Stale.NOTHING
            if changed := step.update(engine, stale):
                self._stale = [waiting | changed for waiting in self._stale]
