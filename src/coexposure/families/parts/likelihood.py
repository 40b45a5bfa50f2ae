"""A family's likelihood in the linear predictor η, in the forms that fits and summaries need."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coexposure.families.parts import FamilyPart, Parameters, Random
from coexposure.families.quadratic import Diagonal, Drift, Quadratic


class Compiled(NamedTuple):
    """A log likelihood for the sampler to compile: `function(eta, free, numbers, places, work)`.

    It returns the weighted total, plus the log prior of the free parameters, and leaves the parts
    of independent rows in `work[0]`. It may use numbers, loops and `row_math`. The matrices have a
    column for each row: `places` holds whole numbers, and `work` has so many lines.
    """

    function: Callable[..., float]
    numbers: np.ndarray
    places: np.ndarray | None = None
    work: int = 1


class CompiledPoisson(NamedTuple):
    """Linked rows as independent Poisson ones, given gamma variates of these `shapes`.

    The `expected` function takes the variates for its free parameters, and leaves each row's
    weighted expected events in `work[0]`.
    """

    expected: Compiled
    events: np.ndarray  # weighted
    shapes: np.ndarray


class Evaluation(NamedTuple):
    """Where a whole sample's likelihood is evaluated. Weights are powers of the rows' densities."""

    y: np.ndarray
    eta: np.ndarray
    parameters: Parameters
    weights: np.ndarray

    @property
    def unweighted(self) -> tuple[np.ndarray, np.ndarray, Parameters]:
        """The arguments of a function of each row."""
        return self.y, self.eta, self.parameters


class RowMoves(NamedTuple):
    """A proposal that some `rows` take the `proposed` η.

    `precisions` are those of any unequal noise in these rows, before and after.
    """

    rows: np.ndarray
    proposed: np.ndarray
    precisions: np.ndarray | None


class Assumption(NamedTuple):
    """The words for the assumption that a `ratio` is the same at both of its `ends`."""

    name: str
    ratio: str
    ends: str
    test: str
    remedy: str


class Likelihood(FamilyPart):
    """The likelihood of independent rows."""

    has_independent_rows = True
    estimation = "maximum likelihood"  # how its ordinary regressions are solved
    assumptions: tuple[Assumption, ...] = ()  # which `drift` tests

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The log density of each row's outcome, log p(y | η)."""
        return self.family.log_density(y, eta, parameters)

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The derivative of the log likelihood in each row's η."""
        return self.family.score(y, eta, parameters)

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The observed information: minus the second derivative, which is positive."""
        return self.family.curvature(y, eta, parameters)

    def information(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The expected information, where that is known; under a canonical link they are equal."""
        return self.curvature(y, eta, parameters)

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The log density, less any costly terms that do not depend on η."""
        return self.log_density(y, eta, parameters)

    def log_likelihood(self, at: Evaluation) -> float:
        """The whole sample's log likelihood as a function of η."""
        return float(self.log_kernel(*at.unweighted) @ at.weights)

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """The log density with any random intercept integrated out. This may overwrite η."""
        if "cluster_sd" in parameters:
            raise NotImplementedError(f"{type(self.family).__name__} has no density for clusters.")
        return self.log_density(y, eta, parameters)

    def quadratic(self, at: Evaluation) -> Quadratic:
        """The log likelihood to second order about η, for debiasing and a survey's variance."""
        return self._diagonal(at, self.information)

    def profile(self, at: Evaluation, expected: bool) -> Quadratic:
        """The log likelihood to second order, less the information that own parameters take."""
        return self._diagonal(at, self.information if expected else self.curvature)

    def likelier_parameters(self, at: Evaluation) -> tuple[Parameters, float]:
        """A step towards the likeliest of the family's parameters, and about twice its gain."""
        raise NotImplementedError(f"{type(self.family).__name__} cannot estimate its parameters.")

    def drift(self, at: Evaluation, columns: np.ndarray) -> Drift:
        """How each column's effect may depart from the assumption, net of own parameters."""
        raise NotImplementedError(f"{type(self.family).__name__} has no assumption to check.")

    @property
    def of_regressions(self) -> "Likelihood":
        """The likelihood of the ordinary regressions that stand beside the fit."""
        return self

    def informative_rows(self, y: np.ndarray, people: np.ndarray) -> int:
        """The number of people or events, which limits the coefficients of a regression."""
        return int(people.sum())

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        """Whether this column's coefficient, alone, has no finite maximum likelihood estimate."""
        return False

    def linearised(self, y: np.ndarray) -> np.ndarray:
        """The outcome as one column, to be a predictor in a linear model of other columns."""
        return y

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled | None:
        """The log likelihood to compile. Without it the sampler calls Python, which is slower."""
        return None

    def compiled_parts(self, y: np.ndarray) -> np.ndarray | None:
        """Where in `work[0]` the compiled likelihood leaves the independent part that each row is
        in. None if it has no such parts. The rows of one part must be adjacent."""
        return np.arange(len(y))

    def surrogate_columns(
        self, y: np.ndarray, eta: np.ndarray, curvature: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns (k, rows) that the surrogate integrates out, and their prior precision."""
        return np.empty((0, len(y))), np.empty((0, 0))

    def derivatives(self, at: Evaluation) -> Quadratic:
        """Each row's weighted score, and a positive diagonal for the surrogate."""
        return self._diagonal(at, self.curvature)

    def _diagonal(self, at: Evaluation, information: Callable[..., np.ndarray]) -> Diagonal:
        rows = at.unweighted
        return Diagonal(at.weights * self.score(*rows), at.weights * information(*rows))

    def accepts(self, at: Evaluation, moves: RowMoves, rng: Random) -> np.ndarray:
        """Metropolis's decision on each row's move, for debiasing. Rows are in any order."""
        y, rows, old, new = at.y, moves.rows, at.parameters, at.parameters
        if moves.precisions is not None:
            old, new = ({"sigma": at.parameters["sigma"] / np.sqrt(p)} for p in moves.precisions)
        after = self.log_kernel(y[rows], moves.proposed, new)
        return metropolis(after - self.log_kernel(y[rows], at.eta[rows], old), rng)

    def first_needed(self, rows: np.ndarray) -> int:
        """The first of the sample's rows whose η `draw_cells` needs, to judge moves of these."""
        return int(rows[0])

    def observations(self, densities: np.ndarray) -> np.ndarray | slice:
        """The index of the rows that have a density of their own, from those (draws, rows)."""
        return slice(None)

    def needed_for(self, chosen: np.ndarray) -> np.ndarray:
        """Whether each row is needed to find the residuals of the chosen ones."""
        return chosen


class PoissonRows(NamedTuple):
    """Independent Poisson rows, whose expected `events` are their `rates` times exp(η)."""

    events: np.ndarray
    rates: np.ndarray

    def log_kernel(self, eta: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The log density of these rows, less the terms that do not depend on their η."""
        return self.events[rows] * eta - self.rates[rows] * np.exp(np.minimum(eta, 300))


class LinkedLikelihood(Likelihood):
    """A partial or a conditional likelihood, which links the rows and ignores the intercept.

    A subclass gives the whole sample's `quadratic`.
    """

    has_independent_rows = False
    estimation = "conditional likelihood"

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """Any frailties are left out, and the baseline takes up what they do on average."""
        return self.log_density(y, eta, parameters)

    def profile(self, at: Evaluation, expected: bool) -> Quadratic:
        return self.quadratic(at)

    def compiled_parts(self, y: np.ndarray) -> np.ndarray | None:
        return None

    def as_poisson(self, at: Evaluation, rng: Random) -> PoissonRows:
        """The rows, in any order, as independent ones, after drawing whatever links them."""
        raise NotImplementedError(
            f"To debias a fit with drawn cells, {type(self).__name__} needs as_poisson or accepts."
        )

    def compiled_poisson(self, y: np.ndarray, weights: np.ndarray) -> CompiledPoisson:
        """What `as_poisson` does, for the sampler to compile. A stratum's rows are adjacent."""
        raise NotImplementedError(
            f"For clusters or drawn cells, {type(self).__name__} needs compiled_poisson."
        )

    def accepts(self, at: Evaluation, moves: RowMoves, rng: Random) -> np.ndarray:
        poisson, rows = self.as_poisson(at, rng), moves.rows
        after = poisson.log_kernel(moves.proposed, rows)
        return metropolis(after - poisson.log_kernel(at.eta[rows], rows), rng)

    def first_needed(self, rows: np.ndarray) -> int:
        return 0

    def observations(self, densities: np.ndarray) -> np.ndarray:
        """A matched set's density stands in one of its rows, and a row never at risk has none."""
        return np.any(densities, axis=0)

    def needed_for(self, chosen: np.ndarray) -> np.ndarray:
        return np.ones_like(chosen)


def metropolis(log_ratios: np.ndarray, rng: Random) -> np.ndarray:
    """Whether Metropolis's rule accepts each move with one of these log ratios."""
    return log_ratios > -rng.standard_exponential(len(log_ratios))


def by_draw(function: Callable[[np.ndarray], np.ndarray], eta: np.ndarray) -> np.ndarray:
    """A function of all rows' η, for one draw of it or for many (draws, rows)."""
    return function(eta) if eta.ndim == 1 else np.array([function(one) for one in eta])
