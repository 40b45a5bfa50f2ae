"""What the steps of one chain share: the study's arrays, the present draw, and their interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import ClassVar, NamedTuple, Self

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.prior import Prior
from coexposure.engine.proposals import Proposals
from coexposure.engine.tape import ENTRY, Tape, add_mixture
from coexposure.engine.workspace import Chain, Workspace
from coexposure.families.base import Family
from coexposure.steps.projection import Projection, independent_rows
from coexposure.steps.unknowns import Incomplete


@dataclass(frozen=True)
class Plan:
    """What all chains have in common."""

    family: Family
    y: np.ndarray
    offset: np.ndarray
    covariates: np.ndarray  # (columns, rows): ones, then the standardised covariates
    prior_precision: np.ndarray  # of the effect of each of those
    clusters: np.ndarray | None = None  # rising codes from 0
    weights: np.ndarray | None = None  # powers of the rows' likelihoods
    incomplete: Incomplete | None = None
    precisions: np.ndarray | None = None  # of unequal noise: the part of the weights that it makes

    def weighted(self, by_row: np.ndarray) -> np.ndarray:
        return by_row if self.weights is None else by_row * self.weights


class Coefficients(NamedTuple):
    """One draw of the engine."""

    record: np.ndarray
    entries: np.ndarray  # of f
    effects: np.ndarray  # b
    fixed: np.ndarray  # f + Cb at the rows

    @classmethod
    def of(cls, tape: Tape, projection: Projection) -> Self:
        effects = projection.effects(tape.covariates[0])
        fixed = fixed_part(projection.design, projection.covariates, tape.entries, effects)
        return cls(tape.draws, tape.entries, effects, fixed)


@dataclass
class WorkingModel:
    """The normal linear model that the steps before the sweep leave for it."""

    response: np.ndarray  # less the offset
    precision: np.ndarray | None  # of each row, over that of σ; None for 1
    removed: np.ndarray | float = 0.0  # what the sweep takes from the response as known
    # From the precisions, the roots and the links of the engine's design.
    whitening: Callable[[np.ndarray | None], tuple[np.ndarray, np.ndarray]] = independent_rows
    # Further normal numbers that inform σ: how many, and their sum of squares.
    informing: tuple[int, float] = (0, 0.0)


@dataclass
class State:
    """One chain's present draw. Its `parameters` are recorded, by name, with each kept one."""

    plan: Plan
    design: Design  # with this chain's own basis, if cells of it are drawn
    covariates: np.ndarray  # likewise
    coefficients: Coefficients = field(init=False)
    known: np.ndarray = field(init=False)  # the offset and the random intercepts
    parameters: dict[str, float] = field(init=False)
    working: WorkingModel = field(init=False)

    def __post_init__(self) -> None:
        plan, effects = self.plan, np.zeros(len(self.covariates))
        entries = np.zeros(0, dtype=ENTRY)
        self.coefficients = Coefficients(np.empty(0), entries, effects, np.zeros(len(plan.y)))
        self.known = plan.offset
        self.parameters = dict.fromkeys(plan.family.parameters, 1.0)
        self.working = WorkingModel(plan.y - plan.offset, plan.weights)

    @property
    def eta(self) -> np.ndarray:
        return self.coefficients.fixed + self.known

    @property
    def sigma(self) -> float:
        """The unit of every prior size. Without a σ it is that of the link."""
        return self.parameters.get("sigma", 1.0)

    def log_likelihood(self, eta: np.ndarray) -> float:
        plan = self.plan
        return plan.family.log_likelihood(plan.y, eta, self.parameters, plan.weights)

    def information(self) -> np.ndarray:
        """The Fisher information of each row on its η, in units of σ."""
        found = self.plan.family.information(self.plan.y, self.eta, self.parameters)
        return self.plan.weighted(found) * self.sigma**2

    def score(self) -> np.ndarray:
        """The score of each row, in units of σ."""
        found = self.plan.family.score(self.plan.y, self.eta, self.parameters)
        return self.plan.weighted(found) * self.sigma

    def projection(self) -> Projection:
        return Projection(self.design, self.covariates, self.plan.prior_precision)


class Stale(Flag):
    """What a step has changed, of the things that the Gram cache depends on."""

    NOTHING = 0
    RESPONSE = auto()
    WEIGHTS = auto()
    COLUMNS = auto()


class Engine(NamedTuple):
    """What a step needs to sweep, and the chain's random numbers."""

    workspace: Workspace
    chain: Chain
    prior: Prior
    proposals: Proposals


class Step(ABC):
    """One part of a chain's turn. A Gibbs or a slice step is always accepted."""

    name: ClassVar[str]
    tried = accepted = 0

    def __init__(self, state: State) -> None:
        self.state = state

    @abstractmethod
    def update(self, engine: Engine, stale: Stale) -> Stale:
        """Change the state, and say what that makes stale. `stale` is what others have made so."""

    def start(self, engine: Engine) -> None:  # noqa: B027
        """Before each run, which may be in another workspace."""

    def observe(self) -> None:  # noqa: B027
        """After some of a run's draws."""

    @classmethod  # noqa: B027
    def adapt(cls, steps: Sequence[Self]) -> None:
        """Learn from what this step saw in all chains. Only between runs, so draws stay exact."""


def fixed_part(
    design: Design, covariates: np.ndarray, entries: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """f + Cb at every row."""
    fixed = effects @ covariates
    add_mixture(entries, design.basis, design.width, fixed)
    return fixed
