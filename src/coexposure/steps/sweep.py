"""The step that hands a continuous outcome to the engine."""

import numpy as np

from coexposure.engine.design import VARIANCE_PRIOR
from coexposure.engine.tape import Tape, Trace, last_entries
from coexposure.engine.workspace import Loop
from coexposure.steps.clusters import SplitIntercepts, intercepts_of
from coexposure.steps.imputation import Imputation
from coexposure.steps.projection import Projection, Weighting
from coexposure.steps.state import Coefficients, Engine, State, Step
from coexposure.steps.turns import NormalResponse, Pace, normal_turns


class Sweep(Step):
    """Sweeps over the structure, with draws of the coefficients and of σ, and of any cells."""

    name = "sweep"
    observations = 1
    # The names of what each draw has after b.
    further_parameters: tuple[str, ...] = ()
    _intercepts: SplitIntercepts | None = None

    def __init__(self, state: State, imputation: Imputation | None) -> None:
        super().__init__(state)
        plan, weighting, self._imputation = state.plan, self._weighting(), imputation
        if imputation:
            imputation.judge_as_normal()
        self._y = plan.y - plan.offset
        prior, weighted = np.diag(plan.prior_precision), weighting.times(self._y)
        self._projection = Projection(state.design, state.covariates, prior, weighting)
        self._projection.respond(weighted, self._y @ weighted, weighting.mark)
        self.design = self._projection.design
        self._df = max(plan.powers.sum() - np.count_nonzero(plan.prior_precision == 0), 2)
        self.design.outcome["sigma_shape"] = VARIANCE_PRIOR + self._df / 2
        self.design.outcome["sigma_rate"] = VARIANCE_PRIOR

    def pace(self, draws: int, thinning: int) -> Pace:
        """The pace of a run. With neither cells nor intercepts it is a single turn."""
        is_plain = self._imputation is None and self._intercepts is None
        return Pace(draws, thinning, 1) if is_plain else Pace.of(thinning)

    def run(self, engine: Engine, draws: int, thinning: int) -> Trace:
        state, tape = self.state, self._tape(engine, draws, thinning)
        effects, rest = np.hsplit(tape.covariates, [len(state.covariates)])
        named = {"sigma": tape.draws["sigma"]}
        named |= zip(self.further_parameters, rest.T, strict=True)
        state.coefficients = Coefficients(tape.draws[-1:], last_entries(tape), effects[-1])
        state.parameters |= {name: float(values[-1]) for name, values in named.items()}
        return Trace(tape.draws, tape.entries, effects, named, {})

    def _weighting(self) -> Weighting:
        """The plan's W, or a copy if the noise follows this chain's cells."""
        state, weighting = self.state, self.state.plan.weighting
        if state.powers is not state.plan.powers:
            # The settled rows keep their weights, and so their sums keep their mark.
            weighting = Weighting(state.powers)
            weighting.mark = state.plan.weighting.mark
        return weighting

    def _tape(self, engine: Engine, draws: int, thinning: int) -> Tape:
        """The run's tape, which has b and then the further parameters."""
        design, model = self.design, (self.design, engine.prior, engine.proposals)
        cells = self._imputation.completion() if self._imputation else None
        if cells is None and self._intercepts is None:
            tape = engine.workspace.run(engine.chain, model, draws, thinning)
            return tape._replace(covariates=tape.covariates @ design.inverse)
        pace, projector = self.pace(draws, thinning), self._projection.projector()
        squares = self._y[: projector.first] @ design.response[: projector.first]
        response = NormalResponse(self._y, squares, np.empty((pace.draws, len(design.fitted))))
        arguments = pace, projector, response, cells, self._intercepts
        loop = Loop(normal_turns, arguments, len(self.further_parameters))
        return engine.workspace.run(engine.chain, model, draws, pace.turns, loop)


class ClusterSweep(Sweep):
    """The sweeps, with draws of the random intercepts and their variance between them."""

    further_parameters = ("cluster_sd",)

    def __init__(self, state: State, imputation: Imputation | None) -> None:
        super().__init__(state, imputation)
        self._intercepts = intercepts_of(state, self._df, state.plan.weighting.mark << 32)

    def counts(self) -> dict[str, tuple[int, int]]:
        return dict.fromkeys(("cluster variance", self.name, "random intercepts"), (1, 1))

    def _weighting(self) -> Weighting:
        """The chain's own W, at the grid's first point. Nothing with a mark of 0 is stored."""
        weighting = Weighting(self.state.powers, self.state.plan.clusters)
        weighting.mark = 0
        return weighting
