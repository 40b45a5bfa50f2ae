"""A chain's list of steps, and its turns through them."""

from collections.abc import Sequence

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.tape import Trace
from coexposure.steps.cluster_moves import ClusterMoves
from coexposure.steps.imputation import Imputation
from coexposure.steps.state import Engine, Plan, State, Step
from coexposure.steps.surrogate_moves import SurrogateMoves
from coexposure.steps.sweep import ClusterSweep, Sweep


def steps_of(state: State) -> tuple[Sweep | SurrogateMoves, list[Step]]:
    """The step whose `run` makes the turns, and all the steps that the study needs."""
    plan = state.plan
    imputation = Imputation(state, plan.incomplete) if plan.incomplete else None
    is_normal = plan.family.noise.has_sigma
    normal, other = (ClusterSweep, ClusterMoves) if plan.clusters else (Sweep, SurrogateMoves)
    main = normal(state, imputation) if is_normal else other(state, imputation)
    return main, [imputation, main] if imputation else [main]


class Cycle:
    """All that the steps add to a chain."""

    def __init__(self, plan: Plan, design: Design) -> None:
        self.state = State(plan, design, plan.covariates)
        self.main, self.steps = steps_of(self.state)

    def sweeps(self, draws: int, thinning: int) -> int:
        """The number of sweeps that such a run makes."""
        pace = self.main.pace(draws, thinning)
        return draws * pace.sweeps * pace.turns

    def run(self, engine: Engine, draws: int, thinning: int) -> Trace:
        """Keep so many draws, one in every `thinning` turns. The trace's covariates are b."""
        for step in self.steps:
            step.start()
        parts, observed = [], min(self.main.observations, draws)
        for count in np.diff(np.arange(observed + 1) * draws // observed).tolist():
            parts.append(self.main.run(engine, count, thinning))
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
