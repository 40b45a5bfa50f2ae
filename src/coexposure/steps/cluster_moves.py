"""The step for random intercepts where the likelihood is not normal: it sets and tunes their moves.

`engine/intercepts.py` has the moves, which `engine/transitions.py` makes in each turn.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from coexposure.designs.random_effects import PRIOR_SCALE
from coexposure.engine.design import new_mark
from coexposure.engine.intercepts import SPREAD, Intercepts
from coexposure.engine.structure import new_record
from coexposure.engine.tape import Trace
from coexposure.steps.imputation import Imputation
from coexposure.steps.state import Engine, State
from coexposure.steps.surrogate import Surrogate
from coexposure.steps.surrogate_moves import SurrogateMoves


class ClusterMoves(SurrogateMoves):
    """The surrogate's moves, with those of the random intercepts and their deviation τ."""

    fewest_rounds = 5
    chains_differ = True
    observations = 20
    further_parameters = ("cluster_sd",)

    def __init__(self, state: State, imputation: Imputation | None) -> None:
        likelihood = state.plan.family.likelihood
        parts = likelihood.compiled_parts(state.plan.y)
        # The moves take each row's own place in `work[0]` for its part of the likelihood.
        if parts is not None and (parts != np.arange(len(parts))).any():
            raise NotImplementedError(
                f"For clusters, {type(likelihood).__name__} needs compiled_poisson in place of "
                "compiled_parts."
            )
        super().__init__(state, imputation)
        self._spread, self._rows = new_record(SPREAD), self.likelihood.rows
        self._spread.sd = state.parameters["cluster_sd"] = 0.5
        self._spread.prior_scale, self._spread.direction = PRIOR_SCALE, 1.0
        self._drifts, self._seen = np.zeros(self.likelihood.free.shape[1]), list[list[float]]()

    def run(self, engine: Engine, draws: int, thinning: int) -> Trace:
        self.design.outcome["response"] = new_mark() << 32  # Each turn takes the next mark.
        return super().run(engine, draws, thinning)

    def _save_passes(self, thinning: int) -> None:
        """Where the surrogate needs no further steps, update the intercepts in every other turn.

        A longer run updates them in each, since it may be τ that mixed slowly.
        """
        is_cautious = self.walk["steps"] or self.walk["seeking_start"] or thinning > 1
        self.walk["spacing"] = 1 if is_cautious else 2

    def start(self) -> None:
        super().start()
        self._spread.counts[:] = 0

    def counts(self) -> dict[str, tuple[int, int]]:
        return {"random intercepts": tuple(self._spread.counts.tolist())} | super().counts()

    def observe(self) -> None:
        super().observe()
        if not self.walk["seeking_start"]:
            fixed, free = self.state.fixed(), self.likelihood.free[0]
            self._seen.append([self._spread["sd"], fixed.mean(), fixed.std(), *free])

    @classmethod
    def adapt(cls, steps: Sequence[Self]) -> None:
        """Find the ridge, by regressing on τ the mean and deviation of f + Cb, and the rest."""
        seen = np.array([one for step in steps for one in step._seen])
        super().adapt(steps)
        if len(seen) < 3:
            return
        (mean, deviation), slopes = seen.mean(axis=0)[1:3], _shrunk_slopes(seen[:, 0], seen[:, 1:])
        stretch = slopes[1] / max(deviation, 1e-9)
        lift = slopes[0] - stretch * mean if steps[0].surrogate.held == 0 else 0.0
        for step in steps:
            step._spread.stretch, step._spread.lift, step._drifts[:] = stretch, lift, slopes[2:]
            step._seen = []

    def _take(self, surrogate: Surrogate, centre: np.ndarray, root: np.ndarray) -> None:
        super()._take(surrogate, centre, root)
        plan, curvature, variance = self.state.plan, surrogate.curvature, surrogate.variance
        information, count = plan.clusters.sums(curvature), len(plan.clusters)
        precisions = 1 / (variance + 1 / information)
        width = math.sqrt(variance + math.sqrt(2 / (precisions @ precisions))) - math.sqrt(variance)
        self._spread.integrated, self._spread.step, self._seen = variance, 2 * min(width, 1.0), []
        self._projection.respond(self.design.response.copy())  # The chain writes to its own.
        clusters = Intercepts(
            spread=self._spread,
            present=self.state.intercepts,
            proposed=np.zeros(count),
            drifts=self._drifts,
            rows=self._rows,
            codes=plan.clusters.codes.astype(np.uint32),
            offset=plan.offset,
            centre=surrogate.centre,
            weighted_centre=surrogate.weighted_centre,
            curvature=curvature,
            information=information,
            slopes=plan.clusters.sums(surrogate.linear),
            centres=plan.clusters.sums(curvature * surrogate.centre),
            sums=np.zeros(count),
            anchors=np.zeros(count),
            shares=np.zeros(count),
            work=np.zeros((2, count)),
        )
        self._target = self._target._replace(clusters=clusters)


def _shrunk_slopes(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each column's least-squares slope on x, times 1 − 4 / t² where its t statistic is over 2."""
    x, columns = x - x.mean(), columns - columns.mean(axis=0)
    slopes = x @ columns / (x @ x + 1e-300)
    explained = slopes**2 * (x @ x)
    noise = ((columns**2).sum(axis=0) - explained) / (len(x) - 2)
    return slopes * (explained - 4 * noise).clip(0) / (explained + 1e-300)
