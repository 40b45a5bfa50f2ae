"""How a family's outcomes vary about η: residuals, new outcomes and simulated ones."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from coexposure.families.parts import FamilyPart, Parameters, Random

# The log of a ratio of odds or hazards between the quartiles of f that no real study has.
SEPARATING_LOG_RATIO = 6.0


class Simulation(NamedTuple):
    """What `simulate` takes on the link scale: the intercept, the standard deviation of f (None
    leaves f as it is), and what multiplies all other effects."""

    intercept: float
    spread: float | None
    others: float


class Predicted(NamedTuple):
    """Draws of η (draws, rows) and of the parameters, with the rows' expected outcomes, `mean`.

    All rows share each draw's uniform number and the seed, so that a row's interval does not depend
    on those beside it.
    """

    eta: np.ndarray
    mean: np.ndarray
    parameters: Parameters
    uniforms: np.ndarray
    seed: int

    def generator(self) -> Random:
        return np.random.default_rng([self.seed, 1])


class OutcomeNoise(FamilyPart):
    """The variation of a discrete outcome, which its mean and the family's parameters set."""

    # Whether y is η plus normal noise of an unknown σ, which the engine integrates out.
    has_sigma = False
    # Whether the likelihood is divided by a dispersion that is found from residuals.
    has_dispersion = False
    # Whether the order of a file's rows may be taken for time, where no covariate gives it.
    is_often_a_series = False
    simulation = Simulation(0.0, 0.3, 0.4)
    # The least that residuals may make of a score's variance over its information.
    least_dispersion = 1.0
    # The longest step in η for which a quadratic stands for the log likelihood.
    safe_step = 1.0
    # The spread of f between its quartiles from which the exposures all but separate the outcome.
    separating_spread = math.inf

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        """Residuals that are standard normal under the model, marginal over random intercepts."""
        return self.family.residuals(y, eta, parameters, rng)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """The column y of a simulated study, and any others that the outcome spans.

        They are drawn given η, from the standard normal numbers given or from the generator.
        """
        return {"y": self.family.draw(eta, normals, {}, rng)}

    def new_outcome(self, given: Predicted, tail: float) -> np.ndarray:
        """The standard deviation and the interval (rows, 3) of the posterior predictive."""
        draw, normals = self.family.draw, special.ndtri(given.uniforms)
        new = [draw(row, normals, given.parameters, given.generator()) for row in given.eta.T]
        return discrete_spread(np.array(new), tail)

    def linked_means(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The link of each row's expected outcome, over any random intercepts: (draws, rows).

        An outcome with `mean_labels` has a column for each of those in each row.
        """
        return self.family.link.marginal(eta, parameters.get("cluster_sd", 0.0))

    @property
    def mean_labels(self) -> dict[str, tuple[str, ...]]:
        """Any labels of one row's several expected outcomes, under their heading."""
        return {}

    def deviance_gain(self, explained: Any, total: Any, rows: float, least: float) -> Any:
        """Twice the gain in log likelihood from explaining so much of a total sum of squares.

        The squares are of the scores of so many rows. At least this share of them is left.
        """
        return explained

    def is_nearly_separated_by(self, f: np.ndarray) -> bool:
        """Whether the exposures, whose effects in the rows are f, all but decide the outcome."""
        return bool(np.ptp(np.quantile(f, [0.25, 0.75])) >= self.separating_spread)

    def components(self, parameters: Parameters) -> dict[str, Any]:
        """Draws of what describes the variation within clusters, under the names in its table."""
        own = {name: parameters[name] for name in self.family.parameters.drawn}
        return own or {"residual": 1.0}

    def pearson_dispersion(self, y: np.ndarray, eta: np.ndarray, variances: np.ndarray) -> float:
        """The dispersion about a fitted η, whose rows have these variances at the present one."""
        return 1.0

    def with_dispersion(self, dispersion: float) -> Any:
        """The family with this dispersion, if it has one."""
        return self.family


def discrete_spread(outcomes: np.ndarray, tail: float) -> np.ndarray:
    """The standard deviation and the interval (rows, 3) of whole numbers (rows, draws)."""
    ends = np.quantile(outcomes, [tail, 1 - tail], axis=1, method="inverted_cdf")
    return np.column_stack([outcomes.std(axis=1, ddof=1), *ends])


def quantile_residuals(below: np.ndarray, up_to: np.ndarray, rng: Random) -> np.ndarray:
    """Randomised quantile residuals (Dunn and Smyth 1996), from P(Y < y) and P(Y ≤ y)."""
    uniform = below + rng.uniform(size=len(below)) * (up_to - below)
    return special.ndtri(np.clip(uniform, 1e-15, 1 - 1e-15))
