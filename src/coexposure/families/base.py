"""What a family must say of its kind of outcome, and what follows from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from coexposure.errors import InputError
from coexposure.families.baselines import Baselines
from coexposure.families.links import Link
from coexposure.families.quadratic import Diagonal, Drift, Quadratic
from coexposure.tables.columns import Column, Numbers
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable

# By name: numbers, or draws that broadcast against η. With clusters, `cluster_sd` is among them.
Parameters = Mapping[str, Any]
Random = np.random.Generator
# Some rows, the η that each might take, and any unequal noise's precisions before and after.
RowMoves = tuple[np.ndarray, np.ndarray, np.ndarray | None]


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


class Outcome(NamedTuple):
    """The whole column, the family with what it learnt from it, and any warnings."""

    column: Numbers
    family: "Family"
    warnings: list[str]


class Simulation(NamedTuple):
    """For `simulate`, on the link scale: the intercept and the standard deviation of f (None
    leaves f as it is), what multiplies all other effects, and the family's parameters."""

    intercept: float
    spread: float | None
    others: float
    parameters: Parameters


class Assumption(NamedTuple):
    """That a `ratio` is the same from one of its `ends` to the other: its words, for the check."""

    name: str
    ratio: str
    ends: str
    test: str
    remedy: str


class Likelihood(ABC):
    """A likelihood in the linear predictor η. `parameters` maps the names of its own to words."""

    parameters: ClassVar[Mapping[str, str]] = {}
    # Whether it is a quasi-likelihood, which is divided by a dispersion found from residuals.
    has_dispersion: ClassVar[bool] = False

    @abstractmethod
    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """log p(y | η) of each row."""

    @abstractmethod
    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The derivative of the log likelihood in each row's η."""

    @abstractmethod
    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The observed information: minus the second derivative, which is positive."""

    def information(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The expected information, where that is known; under a canonical link they are equal."""
        return self.curvature(y, eta, parameters)

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The log density, less any costly terms that do not depend on η."""
        return self.log_density(y, eta, parameters)

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray | None
    ) -> float:
        """Of the whole sample, as a function of η. Weights are powers of the rows' densities."""
        kernel = self.log_kernel(y, eta, parameters)
        return float(kernel.sum() if weights is None else kernel @ weights)

    def likelier_parameters(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray
    ) -> tuple[Parameters, float]:
        """A step towards the maximum likelihood of its own parameters, and about twice its gain."""
        raise NotImplementedError(f"{type(self).__name__} cannot estimate its parameters.")

    def profile(
        self,
        y: np.ndarray,
        eta: np.ndarray,
        parameters: Parameters,
        weights: np.ndarray,
        expected: bool,
    ) -> Quadratic:
        """For a regression: to second order, less any information that its own parameters take."""
        information = (self.information if expected else self.curvature)(y, eta, parameters)
        return Diagonal(weights * self.score(y, eta, parameters), weights * information)

    def pearson_dispersion(self, y: np.ndarray, eta: np.ndarray, variances: np.ndarray) -> float:
        """The dispersion about a fitted η, whose rows have these variances at the present one."""
        return 1.0

    def informative_rows(self, y: np.ndarray, people: np.ndarray) -> int:
        """What limits the coefficients that a regression can bear, with so many people a row."""
        return int(people.sum())


class PoissonRows(Likelihood):
    """Independent Poisson rows. The columns of y are the events, and what multiplies exp(η)."""

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return y[:, 0] * eta - self.curvature(y, eta, parameters)

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return y[:, 0] - self.curvature(y, eta, parameters)

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return y[:, 1] * np.exp(np.minimum(eta, 300))


class Family(Likelihood):
    """A kind of outcome. A subclass is a frozen dataclass, whose fields are saved with a fit.

    y is (rows,), or (rows, columns) for an outcome that spans columns, its own coming first.
    """

    name: ClassVar[str]  # as the keyword `family` gives it
    noun: ClassVar[str]  # as in "a binary outcome"
    model_name: ClassVar[str]  # as in "probit regression"
    link: ClassVar[Link]
    # Whether y is η plus normal noise of an unknown σ, which the engine integrates out.
    has_sigma: ClassVar[bool] = False
    # A partial or a conditional likelihood has neither of these.
    has_intercept: ClassVar[bool] = True
    has_independent_rows: ClassVar[bool] = True
    # Whether the order of a file's rows may be taken for time, where no covariate gives it.
    is_often_a_series: ClassVar[bool] = False
    # Words for those of its `components` that the sampler does not draw.
    estimated_beforehand: ClassVar[Mapping[str, str]] = {}
    refuses: ClassVar[tuple[str, ...]] = ()  # keywords of a study that it cannot be combined with
    identifiers: ClassVar[tuple[str, ...]] = ()  # those of `further` that are no amounts
    settings: ClassVar[str] = ""  # the public class that names those columns
    columns: ClassVar[tuple[str, ...]] = ()  # what y holds after its own
    # The prior standard deviations of the intercept, and of a standardised covariate's effect.
    coefficient_priors: ClassVar[tuple[float, float]] = (10.0, 2.5)
    simulation: ClassVar[Simulation] = Simulation(0.0, 0.3, 0.4, {})
    assumption: ClassVar[Assumption | None] = None  # which `drift` tests
    # What a 1 stands for, as in "HbA1c > 7", and the column with the log of the time at risk.
    event: str | None = None
    offset: str | None = None
    # The names of an outcome's classes, where y is the position of one among them.
    levels: tuple[str, ...] | None = None
    strata_names: tuple[str, ...] = ()  # of any baseline's strata, by their codes

    # Reading

    def read(self, table: Table, name: str, selected: np.ndarray) -> Outcome:
        """The outcome as numbers. Only the rows `selected` may be used."""
        return Outcome(table.numbers(name, self.noun, labels_remedy(name)), self, [])

    @abstractmethod
    def admits(self, y: np.ndarray) -> np.ndarray:
        """Whether each value is one that the outcome can have."""

    @abstractmethod
    def check(
        self, name: str, y: np.ndarray, locate: Callable[[int], str]
    ) -> tuple[list[str], list[str]]:
        """Refuse an outcome that cannot be fitted, or give the notes and warnings it deserves."""

    @property
    def further(self) -> Mapping[str, str | None]:
        """The outcome's other columns, by the field that names each. None is one still lacking."""
        return {}

    def with_further(self, names: Mapping[str, str]) -> Self:
        """With the `further` columns named exactly."""
        return replace(self, **names)  # type: ignore[type-var]

    def read_times(self, table: Table) -> tuple[Self, dict[str, Numbers], list[str]]:
        """The family, those of its `further` columns that are no `identifiers`, and warnings."""
        return self, {}, []

    def check_gaps(
        self, table: Table, name: str, columns: Mapping[str, Column], people: np.ndarray
    ) -> list[str]:
        """Refuse or warn of gaps in the outcome's `columns` whose rows it would be wrong to drop.

        `people` is 0 in each row of the table that is left out for another reason.
        """
        return []

    def knowing(self, levels: Mapping[str, tuple[str, ...]]) -> Self:
        """With any names that it needs to keep, of the levels of its `identifiers`."""
        return self

    def uninformative(self, y: np.ndarray, further: Mapping[str, np.ndarray]) -> tuple[Any, str]:
        """Which rows the likelihood has no use for, and words to follow "rows are"."""
        return np.zeros(len(y), dtype=bool), ""

    def spanned(
        self, y: np.ndarray, further: Mapping[str, np.ndarray], locate: Callable[[int], str]
    ) -> tuple[Self, np.ndarray, list[str], list[str]]:
        """After `check`: the family and y as a fit takes them, and any notes and warnings."""
        return self, y, [], []

    def with_frequencies(self, y: np.ndarray, people: np.ndarray) -> tuple[Self, np.ndarray]:
        """After `spanned`, where each row stands for so many people. Those are also its weights."""
        return self, y

    def counted(
        self, name: str, y: np.ndarray, people: np.ndarray, locate: Callable[[int], str]
    ) -> tuple[list[str], list[str]]:
        """Last, the notes and warnings that depend on how many people have each outcome."""
        return [], []

    def entry_times(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """Any times of late entry, by their column. The time scale adjusts for them."""
        return {}

    def read_entry_times(self, table: Table) -> np.ndarray:
        """Those of new rows, if the family has any."""
        raise NotImplementedError(f"{type(self).__name__} has no late entry.")

    def require_feasible(self, y: np.ndarray) -> None:
        """Refuse an outcome whose likelihood would take too long."""

    def narrowed(self, y: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        """For only some of a sample's rows: the family, y, and which of them are still of use."""
        return self, y, np.full(len(y), np.ptp(y) > 0)

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        """The columns of any further tables of `describe`, by their names."""
        return {}

    def cluster_warnings(self, name: str, codes: np.ndarray, y: np.ndarray) -> list[str]:
        return []

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        """Whether this column's coefficient, alone, has no finite maximum likelihood estimate."""
        return False

    # Sampling

    def with_dispersion(self, dispersion: float) -> Self:
        """With this dispersion, if it `has_dispersion`."""
        return self

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        """The centre and the scale of η, in which the sampler works."""
        return self.link.level(y, offset), 1.0

    def in_units(
        self, y: np.ndarray, offset: np.ndarray, centre: float, scale: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outcome and the offset for an η that has been standardised."""
        return np.array(y), centre + offset

    def linearised(self, y: np.ndarray) -> np.ndarray:
        """The outcome as a helper in a linear model of other columns."""
        return y

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled | None:
        """Without this the sampler calls `log_density` in Python, which is slower."""
        return None

    def free_start(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A guess at its own parameters, on scales without bounds."""
        return np.zeros(len(self.parameters))

    def named(self, free: np.ndarray) -> dict[str, Any]:
        """Its parameters, from the free ones (parameters, ...)."""
        return dict(zip(self.parameters, np.exp(free), strict=True))

    def derivatives(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's weighted score, and a positive curvature for the surrogate."""
        return weights * self.score(y, eta, parameters), weights * self.curvature(
            y, eta, parameters
        )

    def strata(self, y: np.ndarray) -> np.ndarray | None:
        """Codes from 0, if the likelihood stays the same when a whole group's η shifts."""
        return None

    @property
    def strata_words(self) -> str:
        """As in "a set of pair"."""
        return "a stratum"

    def baseline(
        self, y: np.ndarray, eta: np.ndarray, curvature: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Columns (k, rows) that the surrogate integrates out, and their prior precision."""
        return np.empty((0, len(y))), np.empty((0, 0))

    def separated(
        self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray, rng: Random
    ) -> tuple[Likelihood, np.ndarray]:
        """A likelihood of independent rows and its outcome, after drawing whatever links them."""
        return self, y

    def accepts(
        self,
        y: np.ndarray,
        eta: np.ndarray,
        parameters: Parameters,
        weights: np.ndarray,
        moves: RowMoves,
        rng: Random,
    ) -> np.ndarray:
        """Metropolis's decision on each row's move, by the ratio of the likelihoods."""
        (rows, proposed, precisions), (likelihood, y) = moves, self.separated(y, eta, weights, rng)
        old = new = parameters
        if precisions is not None:
            old, new = ({"sigma": parameters["sigma"] / np.sqrt(one)} for one in precisions)
        ratio = likelihood.log_kernel(y[rows], proposed, new)
        ratio -= likelihood.log_kernel(y[rows], eta[rows], old)
        return ratio > -rng.standard_exponential(len(rows))

    # Summarising

    def quadratic(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray
    ) -> Quadratic:
        """The log likelihood to second order about η, for debiasing and a survey's variance."""
        scores, information = self.score(y, eta, parameters), self.information(y, eta, parameters)
        return Diagonal(weights * scores, weights * information)

    def profile(
        self,
        y: np.ndarray,
        eta: np.ndarray,
        parameters: Parameters,
        weights: np.ndarray,
        expected: bool,
    ) -> Quadratic:
        if self.has_independent_rows:
            return super().profile(y, eta, parameters, weights, expected)
        return self.quadratic(y, eta, parameters, weights)

    def drift(
        self,
        y: np.ndarray,
        eta: np.ndarray,
        parameters: Parameters,
        weights: np.ndarray,
        columns: np.ndarray,
    ) -> Drift:
        """How each column's effect may depart from the `assumption`, net of own parameters."""
        raise NotImplementedError(f"{type(self).__name__} has no assumption to check.")

    @abstractmethod
    def effect_scales(self, outcome: Variable) -> tuple[str, ...]:
        """The scales on which an effect can be given, the default first."""

    def covariate_scale(self, outcome: Variable) -> str:
        """The default scale of a covariate's effect."""
        return self.effect_scales(outcome)[0]

    def prediction_scales(self, outcome: Variable) -> tuple[str, ...]:
        """As `effect_scales`, for the outcome itself."""
        return self.link.mean_scale or "outcome", "link"

    def lacking_risks(self) -> str:
        """Why it has no scale of risks, and what to do, where one might be expected."""
        return ""

    def risk_cautions(self) -> list[str]:
        """What a reader must know wherever its risks are given."""
        return []

    def by(self, horizon: Any, y: np.ndarray) -> "Family":
        """The family of having had the event by that time, given the `baselines`."""
        raise InputError(
            f"horizon (--horizon) is for a time to an event, and this is {self.noun}. Leave it out."
        )

    def strata_rates(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray | None:
        """What must be added to η for the log of each row's expected count, if η lacks that."""
        return None

    def baselines(self, y: np.ndarray) -> Baselines | None:
        """What turns η into risks over time, for an outcome that has them."""
        return None

    def level_probabilities(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Of each of the `levels`, along a last axis, over any random intercepts."""
        raise NotImplementedError(f"{type(self).__name__} has no levels.")

    def link_scale(self, outcome: Variable) -> str:
        """What the scale of η is called."""
        return "link"

    def components(self, parameters: Parameters) -> dict[str, Any]:
        """Draws of what describes the variation within clusters, under the names in its table."""
        return {name: parameters[name] for name in self.parameters} or {"residual": 1.0}

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """`log_density` with any random intercept integrated out. This may overwrite η."""
        if "cluster_sd" in parameters:
            raise NotImplementedError(f"{type(self).__name__} has no density for clusters.")
        return self.log_density(y, eta, parameters)

    @abstractmethod
    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        """Residuals that are standard normal under the model, marginal over random intercepts."""

    @abstractmethod
    def draw(
        self, eta: np.ndarray, normals: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        """Outcomes given η, from the standard normal numbers given or from the generator."""

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """For `simulate`: the column y, and any others that the outcome spans."""
        return {"y": self.draw(eta, normals, self.simulation.parameters, rng)}

    def new_outcome(
        self,
        eta: np.ndarray,
        mean: np.ndarray,
        parameters: Parameters,
        uniforms: np.ndarray,
        tail: float,
        seed: int,
    ) -> np.ndarray:
        """The standard deviation and the interval (rows, 3) of the posterior predictive.

        η is (draws, rows), and `mean` the rows' expected outcomes. All rows share each draw's
        uniform number and the seed, so that a row's interval does not depend on those beside it.
        """
        normals = special.ndtri(uniforms)
        new = [
            self.draw(row, normals, parameters, np.random.default_rng([seed, 1])) for row in eta.T
        ]
        return discrete_spread(np.array(new), tail)

    @property
    def regression(self) -> Likelihood:
        """The likelihood of the ordinary regressions that stand beside the fit."""
        return self

    @abstractmethod
    def regression_scale(self, outcome: Variable) -> str:
        """What the coefficients of those regressions are."""

    # Words

    def regression_words(self, outcome: Variable) -> str:
        """The model of the ordinary regressions, and what its coefficients are."""
        offset = f", with the offset {self.offset}" if self.offset else ""
        scale = self.regression_scale(outcome).replace("_", " ")
        return f"{self.model_name} regression{offset}: {scale}s"

    def model_words(self) -> str:
        """The kind of regression, to follow "Bayesian semiparametric"."""
        offset = f" and the offset {self.offset}" if self.offset else ""
        return f"{self.model_name} regression with a {self.link.name} link{offset}"

    def setting_words(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        """What a reader must know of the outcome before the findings. It may be empty."""
        offset = f", with the offset {self.offset}" if self.offset else ""
        return f"The outcome is {self.noun}{offset}, fitted by {self.model_name} regression."

    def prior_words(self, covariates: bool) -> str:
        """The priors of the intercept, of any covariate effects and of its own parameters."""
        intercept, effect = self.coefficient_priors
        if not self.has_intercept:
            return covariates * (
                "The effects of the standardised covariates had normal priors with mean 0 and "
                f"standard deviation {effect:g}."
            )
        return (
            f"The intercept had a normal prior with standard deviation {intercept:g} about the "
            "outcome's overall level"
            + (
                ", and the effects of the standardised covariates normal priors with mean 0 and "
                f"standard deviation {effect:g}"
            )
            * covariates
            + "."
        )

    def label(self, outcome: Variable) -> str:
        """The outcome as readers see it. An event is put under its label, as in "HbA1c > 7"."""
        return outcome.label + (self.event or "").removeprefix(outcome.name)

    def subject(self, label: str) -> str:
        """What exposures are associated with, where the outcome has this label."""
        return f"the rate of {label}" if self.offset else label

    def risk_words(self, label: str) -> str:
        """What a risk difference is a difference in."""
        return self.subject(label)

    @property
    def time_words(self) -> str:
        """The time scale of an outcome that has one, as in "PERMTH_EXM in months"."""
        return ""

    @property
    def period_words(self) -> str:
        """To follow the name of a risk, as in " by month 60"."""
        return ""

    def linked(self, label: str) -> str:
        """What η stands for."""
        return f"the {self.link.name} {'rate' if self.offset else 'mean'} of {label}"


def observed(y: np.ndarray) -> np.ndarray:
    """The outcome's own column."""
    return y if y.ndim == 1 else y[:, 0]


def by_draw(function: Callable[[np.ndarray], np.ndarray], eta: np.ndarray) -> np.ndarray:
    """A function of all rows' η, for one draw of it or for many (draws, rows)."""
    return function(eta) if eta.ndim == 1 else np.array([function(one) for one in eta])


def require_column_names(**given: object) -> None:
    for keyword, name in given.items():
        if not isinstance(name, str | None):
            raise InputError(f"{keyword} must be the name of a column, not {name!r}.")


def labels_remedy(name: str) -> str:
    """The advice for an outcome of more than two labels."""
    return (
        "Do not number the labels, which would fit them as amounts. If they have an order, fit an "
        "ordinal outcome instead, with Ordinal(levels=...) (--family ordinal --outcome-levels). If "
        "not, compare two of them as a binary outcome: leave the others out with where (--where "
        f"'{name}!=LABEL'), and name the event with Binary(event=...) (--family binary --event). "
        "Several labels may make up the event."
    )


def discrete_spread(outcomes: np.ndarray, tail: float) -> np.ndarray:
    """The standard deviation and the interval (rows, 3) of whole numbers (rows, draws)."""
    ends = np.quantile(outcomes, [tail, 1 - tail], axis=1, method="inverted_cdf")
    return np.column_stack([outcomes.std(axis=1, ddof=1), *ends])


def quantile_residuals(below: np.ndarray, up_to: np.ndarray, rng: Random) -> np.ndarray:
    """Randomised quantile residuals (Dunn and Smyth 1996), from P(Y < y) and P(Y ≤ y)."""
    uniform = below + rng.uniform(size=len(below)) * (up_to - below)
    return special.ndtri(np.clip(uniform, 1e-15, 1 - 1e-15))
