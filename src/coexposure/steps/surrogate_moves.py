"""The step for a likelihood that is not normal: it keeps the surrogate near, and tunes its moves.

`engine/transitions.py` makes the moves.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import special

from coexposure.engine import transitions as kinds
from coexposure.engine.design import Design
from coexposure.engine.structure import new_record
from coexposure.engine.tape import Trace, last_entries
from coexposure.engine.transitions import KIND_NAMES, WALK, Target
from coexposure.engine.workspace import Loop
from coexposure.steps.imputation import Imputation
from coexposure.steps.likelihood import Evaluator
from coexposure.steps.state import Coefficients, Engine, State, Step
from coexposure.steps.surrogate import Parabolas, Surrogate, parabolas
from coexposure.steps.turns import Pace, surrogate_turns

_MOST_ROUNDS, _MOST_SWEEPS = 20, 4
# The log likelihood that a step towards the start may lose, as priors pull on it.
_SLACK = 10.0
# Up to this many rows, a pass over them costs much less than a sweep.
_FEW_ROWS = 3000
# With more rows, a surrogate whose error is under this is kept, since a new one needs new sums.
_GOOD = 0.4


class SurrogateMoves(Step):
    """Moves the structure, all coefficients and the family's own parameters."""

    name = KIND_NAMES[kinds.STRUCTURE_MOVE]
    surrogate: Surrogate
    # The fewest rounds of a search for the start.
    fewest_rounds = 0
    # Whether the chains have different expansions about one centre.
    chains_differ = False
    # The names of what each draw has after the family's parameters.
    further_parameters: tuple[str, ...] = ()

    def __init__(self, state: State, imputation: Imputation | None) -> None:
        super().__init__(state)
        self.likelihood, self.walk = Evaluator(state.plan), new_record(WALK)
        self.walk.structure_step, self.walk.step, self.walk.steps = 0.3, 0.6, 2
        state.parameters = self.likelihood.parameters
        self._sums, self._variances = np.zeros((4, len(state.plan.y))), list[float]()
        self._eta = np.zeros((2, len(state.plan.y)))
        self._round = -1  # of the search for a start; 0 outside it
        self.walk.sweeps = self.walk.spacing = 1
        self._imputation = imputation
        if imputation:
            imputation.judge_by(self.likelihood)

    @property
    def design(self) -> Design:
        return self._projection.design

    def pace(self, draws: int, thinning: int) -> Pace:
        """The pace of a run. Without cells it is a single turn."""
        return Pace.of(thinning) if self._imputation else Pace(draws, thinning, 1)

    def run(self, engine: Engine, draws: int, thinning: int) -> Trace:
        state, target, walk = self.state, self._target, self.walk
        model = self.design, engine.prior, engine.proposals
        pace = self.pace(draws, thinning)
        self._save_passes(pace.sweeps)
        turns = pace.sweeps // int(walk["sweeps"])
        parameters = len(target.free_centre) + len(self.further_parameters)
        loop = Loop(kinds.transitions, (walk, target), parameters)
        if self._imputation:
            cells = self._imputation.completion(), state.intercepts
            given = pace._replace(sweeps=turns), self._projection.projector(), (walk, target)
            loop, turns = Loop(surrogate_turns, (*given, *cells), parameters), pace.turns
        tape = engine.workspace.run(engine.chain, model, draws, turns, loop)
        self.likelihood.raise_any_failure()
        end = len(target.covariates)
        effects, rest = tape.covariates[:, self.surrogate.added : end], tape.covariates[:, end:].T
        free, further = np.split(rest, [len(target.free_centre)])
        named = dict(state.plan.family.parameters.named(free))
        named |= zip(self.further_parameters, further, strict=True)
        state.coefficients = Coefficients(tape.draws[-1:], last_entries(tape), effects[-1])
        state.parameters |= {name: float(values[-1]) for name, values in named.items()}
        return Trace(tape.draws, tape.entries, effects, named, {})

    def _save_passes(self, thinning: int) -> None:
        """Where the surrogate needs no further steps, test it only once in up to four sweeps."""
        self.walk["sweeps"] = 1 if self.walk["steps"] else math.gcd(thinning, _MOST_SWEEPS)

    def start(self) -> None:
        self.walk.counts[:] = self.walk.missed = 0

    def counts(self) -> dict[str, tuple[int, int]]:
        return dict(zip(KIND_NAMES, map(tuple, self.walk.counts.tolist()), strict=True))

    def observe(self) -> None:
        if not (self.walk["seeking_start"] or self._is_good(self.walk["counts"])):
            self._sums += parabolas(self.state, self.state.fixed())
            self._variances.append(self._variance)

    @classmethod
    def adapt(cls, steps: Sequence[Self]) -> None:
        """Tune the moves. Unless the surrogate is good, give the parabolas the mean slope and
        curvature that all chains have seen since."""
        first, variances = steps[0], [one for step in steps for one in step._variances]
        counts, surrogate = np.sum([step.walk.counts for step in steps], axis=0), first.surrogate
        if not counts.any():  # A new start has just been found.
            return
        if variances and not first._is_good(counts):
            means = np.sum([step._sums for step in steps], axis=0) / len(variances)
            surrogate = first._expanded(means, variances)
        cls._share(steps, surrogate, first.state.fixed())
        cls._tune(steps, first._error(counts))

    @classmethod
    def settle(cls, steps: Sequence[Self]) -> bool:
        """Iteratively reweighted least squares with step halving, the sweeps choosing the terms.

        It finds the start, and a new one if the chains keep rejecting a compelling term: a
        parabola can be far out where such a term would take η.
        """
        first, tried = steps[0], steps[0].walk.counts[kinds.STRUCTURE_MOVE, 1]
        if first._round == 0 and all(step.walk.missed <= 2 + tried / 50 for step in steps):
            return True
        centre, done = np.mean([step.state.fixed() for step in steps], axis=0), False
        if first._round > 0:
            centre, done = first._towards(centre)
        if first._round:
            mode = first.likelihood.laplace(centre + first.state.known())[0]
            for step in steps:
                step.likelihood.free[0] = mode
                step.state.parameters |= step.likelihood.parameters
        differing = steps if cls.chains_differ else steps[:1]
        means = np.mean([parabolas(step.state, centre) for step in differing], axis=0)
        cls._share(steps, first._expanded(means, [step._variance for step in steps]), centre)
        for step in steps:
            step._round, step.walk.seeking_start = 0 if done else max(step._round, 0) + 1, not done
            step.start()
        return done

    @property
    def _variance(self) -> float:
        return self.state.parameters.get("cluster_sd", 0.0) ** 2

    def _towards(self, proposed: np.ndarray) -> tuple[np.ndarray, bool]:
        """The surrogate's next centre, and whether that is near enough."""
        centre, curvature = self.surrogate.centre, self.surrogate.curvature
        known = self.state.known()
        change, least, share = proposed - centre, self.likelihood(centre + known) - _SLACK, 1.0
        while share > 1e-9 and not self.likelihood(centre + share * change + known) > least:
            share /= 2
        near = share == 1 and curvature @ change**2 < max(10.0, 0.003 * curvature.sum())
        early = self._round < self.fewest_rounds
        return centre + share * change, (near and not early) or self._round >= _MOST_ROUNDS

    def _expanded(self, means: np.ndarray, variances: list[float]) -> Surrogate:
        self.state.design.store[:] = 0
        return Surrogate(self.state, Parabolas(*means), float(np.mean(variances)))

    @classmethod
    def _share(cls, steps: Sequence[Self], surrogate: Surrogate, fixed: np.ndarray) -> None:
        """Give each chain the surrogate, and a proposal of the free parameters at this f + Cb."""
        # A search for the start has moved to the mode already, unless its Newton steps ran out.
        laplace = steps[0].likelihood.laplace(fixed + steps[0].state.known())
        for step in steps:
            step._take(surrogate, *laplace)

    def _take(self, surrogate: Surrogate, centre: np.ndarray, root: np.ndarray) -> None:
        state, plan, walk = self.state, self.state.plan, self.walk
        self.surrogate, self._projection = surrogate, surrogate.projection(state)
        self._sums[:], self._variances = 0.0, []
        walk.held, walk.wide = surrogate.held, surrogate.wide
        effects = np.r_[np.zeros(surrogate.added), state.coefficients.effects]
        self._target = Target(
            likelihood=self.likelihood.call,
            covariates=self._projection.covariates,
            prior_precision=np.diag(surrogate.prior).copy(),
            root=np.ascontiguousarray(np.linalg.inv(self.design.inverse.T)),
            offset=plan.offset,
            centre=surrogate.centre,
            free_centre=centre,
            free_root=root,
            free=self.likelihood.free,
            effects=np.array([effects, effects]),
            normals=np.zeros((3, len(effects))),
            eta=self._eta,
        )

    def _error(self, counts: np.ndarray) -> float:
        """The surrogate's error κ: a step s is accepted about 2Φ(−κs/2) of the time."""
        walk = self.walk
        accepted, tried = counts[kinds.COEFFICIENT_MOVE if walk["steps"] else kinds.STRUCTURE_MOVE]
        used = 0.9 * walk["step"] if walk["steps"] else walk["structure_step"]
        return float(-2 * special.ndtri((accepted + 1) / (tried + 2) / 2) / used)

    def _is_good(self, counts: np.ndarray) -> bool:
        return len(self.state.plan.y) > _FEW_ROWS and self._error(counts) < _GOOD

    @classmethod
    def _tune(cls, steps: Sequence[Self], error: float) -> None:
        """Set the lengths and the number of the steps, for a surrogate with this error."""
        length, few = np.clip(1.5 / error, 0.05, 1.0), len(steps[0].state.plan.y) <= _FEW_ROWS
        renewed = 2 * special.ndtr(-error * length / 2) * (1 - math.sqrt(1 - length**2))
        tuning = min(0.3, 0.3 / error), length, min(math.ceil(1.5 / renewed), 24 if few else 6)
        if error < 0.6 and not few:
            tuning = 1.0, 1.0, 0
        for step in steps:
            step.walk.structure_step, step.walk.step, step.walk.steps = tuning
