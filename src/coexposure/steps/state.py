"""What the steps of one chain share: the study's arrays, the present draw, and their interface."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from coexposure.engine.design import Design
from coexposure.engine.prior import Prior
from coexposure.engine.proposals import Proposals
from coexposure.engine.tape import ENTRY, add_mixture
from coexposure.engine.workspace import Chain, Workspace
from coexposure.families.base import Family
from coexposure.families.parts import Parameters
from coexposure.families.parts.likelihood import Evaluation
from coexposure.families.quadratic import Quadratic
from coexposure.steps.projection import Groups, Weighting
from coexposure.steps.unknowns import Incomplete


@dataclass(frozen=True)
class Plan:
    """What all chains have in common."""

    family: Family
    y: np.ndarray
    offset: np.ndarray
    covariates: np.ndarray  # (columns, rows): ones, then the standardised covariates
    prior_precision: np.ndarray  # of the effect of each of those
    clusters: Groups
    weights: np.ndarray | None = None  # powers of the rows' likelihoods
    incomplete: Incomplete | None = None
    precisions: np.ndarray | None = None  # of unequal noise: the part of the weights that it makes

    @cached_property
    def weighting(self) -> Weighting:
        """The rows' weights, as one object for all chains, so that they share the Gram cache."""
        return Weighting(self.weights)

    @cached_property
    def powers(self) -> np.ndarray:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def at(self, eta: np.ndarray, parameters: Parameters) -> Evaluation:
        """The arguments of the likelihood at this η."""
        return Evaluation(self.y, eta, parameters, self.powers)


class Coefficients(NamedTuple):
    """One draw of the engine."""

    record: np.ndarray
    entries: np.ndarray  # of f
    effects: np.ndarray  # b


@dataclass
class State:
    """One chain's present draw. Its `parameters` are recorded, by name, with each kept one."""

    plan: Plan
    design: Design  # with this chain's own basis, if cells of it are drawn
    covariates: np.ndarray  # likewise
    coefficients: Coefficients = field(init=False)
    intercepts: np.ndarray = field(init=False)  # the clusters'
    parameters: dict[str, float] = field(init=False)
    powers: np.ndarray = field(init=False)  # the plan's, or new ones if the noise follows cells

    def __post_init__(self) -> None:
        plan, effects = self.plan, np.zeros(len(self.covariates))
        self.coefficients = Coefficients(np.empty(0), np.zeros(0, dtype=ENTRY), effects)
        self.intercepts = np.zeros(len(plan.clusters))
        self.parameters, self.powers = dict.fromkeys(plan.family.parameters.drawn, 1.0), plan.powers

    def fixed(self) -> np.ndarray:
        """The fixed effects f + Cb."""
        _, entries, effects = self.coefficients
        fixed = effects @ self.covariates
        add_mixture(entries, self.design.basis, self.design.width, 0, fixed)
        return fixed

    def known(self) -> np.ndarray:
        """The offset and the random intercepts."""
        return self.plan.clusters.plus(self.plan.offset, self.intercepts)

    @property
    def sigma(self) -> float:
        """The unit of every prior size. Without a σ it is that of the link."""
        return self.parameters.get("sigma", 1.0)

    def quadratic(self) -> Quadratic:
        """The log likelihood to second order about the present η."""
        plan, eta = self.plan, self.fixed() + self.known()
        return plan.family.likelihood.quadratic(
            Evaluation(plan.y, eta, self.parameters, self.powers)
        )


class Engine(NamedTuple):
    """What a step needs to sweep, and the chain's random numbers."""

    workspace: Workspace
    chain: Chain
    prior: Prior
    proposals: Proposals


class Step:
    """What starts, counts and tunes one part of a chain's turn, which compiled code makes."""

    name: ClassVar[str]

    def __init__(self, state: State) -> None:
        self.state = state

    def start(self) -> None:
        """Begin a run."""

    def counts(self) -> dict[str, tuple[int, int]]:
        """The numbers of proposals that the run accepted and tried, by name."""
        return {self.name: (1, 1)}

    @property
    def observations(self) -> int:
        """How many of a run's draws to observe: up to 8, and fewer in a large study."""
        return int(np.clip(100_000 // len(self.state.plan.y), 2, 8))

    def observe(self) -> None:
        """Gather what `adapt` needs. It is called after some of a run's draws."""

    @classmethod
    def adapt(cls, steps: Sequence[Self]) -> None:
        """Learn from what this step saw in all chains. Only between runs, so draws stay exact."""

    @classmethod
    def settle(cls, steps: Sequence[Self]) -> bool:
        """Whether the chains' draws may count. If not, they make a few turns and ask again."""
        return True
