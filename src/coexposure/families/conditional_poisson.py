"""Counts within strata, by conditional Poisson regression (Armstrong et al. 2014).

Given its total N, a stratum's counts are multinomial with the shares p = softmax(η), whatever its
own rate. So the strata need no columns. The log likelihood is divided by Pearson's dispersion φ,
as a quasi-Poisson one is. A negative binomial likelihood with the strata's rates profiled out would
find too little dispersion, since each rate takes up one of a few degrees of freedom.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse, special

from coexposure.errors import InputError
from coexposure.families.base import (
    Compiled,
    Family,
    Likelihood,
    Parameters,
    PoissonRows,
    Random,
    Simulation,
    by_draw,
    observed,
    quantile_residuals,
)
from coexposure.families.negative_binomial import CountFamily
from coexposure.families.quadratic import Quadratic
from coexposure.families.row_math import exp, log
from coexposure.runtime.memo import memoised
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

# However much is fitted, the residuals are taken to keep this share of their variance.
_LEAST_LEFT = 0.05
_SIMULATED_ROWS, _SIMULATED_SPREAD = 5, 0.5


@dataclass(frozen=True)
class ConditionalPoissonFamily(CountFamily):
    """The columns of y are the count, and a code for the stratum. A fit sets the `dispersion`."""

    strata_columns: tuple[str, ...] = ()
    dispersion: float = 1.0

    name, noun, model_name = "stratified_count", "a count within strata", "conditional Poisson"
    has_intercept = has_independent_rows = False
    has_dispersion = is_often_a_series = True
    refuses, settings, columns = ("cluster", "survey", "frequency"), "Count", ("stratum",)
    parameters: ClassVar[Mapping[str, str]] = {}
    estimated_beforehand: ClassVar[Mapping[str, str]] = {"dispersion": "Pearson's dispersion φ"}
    simulation = Simulation(1.5, 0.3, 0.4, {})

    # Reading

    @property
    def further(self) -> Mapping[str, str | None]:
        if len(self.strata_columns) < 2:
            return {"strata": next(iter(self.strata_columns), None)}
        return {f"strata[{k}]": name for k, name in enumerate(self.strata_columns)}

    @property
    def identifiers(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.further)

    def with_further(self, names: Mapping[str, str]) -> Self:
        return replace(self, strata_columns=tuple(names.values()))

    def uninformative(self, y: np.ndarray, further: Mapping[str, np.ndarray]) -> tuple[Any, str]:
        # A value that is no count must stay, so that `check` refuses it.
        strata = _Strata(np.abs(y), _combined(further))
        if not (strata.sizes > 1).any():
            raise InputError(
                f"Every row has {self.strata_words} to itself, so nothing can be compared. Give "
                "wider strata, such as the year, the month and the weekday."
            )
        if strata.idle.all():
            raise InputError(
                f"No stratum of {self._names} has both an event and several rows, so nothing can "
                "be compared. Check the outcome, or give wider strata."
            )
        which = counted(int(strata.idle.sum()), "stratum", "strata")
        return strata.idle[strata.codes], f"in {which} of {self._names} with no event or one row"

    def spanned(
        self, y: np.ndarray, further: Mapping[str, np.ndarray], locate: Callable[[int], str]
    ) -> tuple[Self, np.ndarray, list[str], list[str]]:
        strata = _Strata(y, _combined(further))
        low, high = strata.sizes.min(), strata.sizes.max()
        note = (
            f"The rows are in {counted(len(strata.sizes), 'stratum', 'strata')} of {self._names}, "
            f"with {f'{low:,} to {high:,}' if low < high else f'{low:,}'} rows each."
        )
        return self, np.column_stack([y, strata.codes]), [note], []

    def admits(self, y: np.ndarray) -> np.ndarray:
        return super().admits(observed(y))

    def narrowed(self, y: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        strata = _Strata(y[:, 0], y[:, 1])
        return self, y, ~strata.idle[strata.codes]

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        strata = _strata(y)
        rows, places, counts = np.unique(strata.sizes, return_inverse=True, return_counts=True)
        events = np.bincount(places, strata.totals).astype(np.int64)
        return {"strata": {"rows": rows, "strata": counts, "events": events}}

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        """Whether every event is at its stratum's highest value, or every one at the lowest."""
        strata, events = _strata(y), y[:, 0] > 0
        return any((v == strata.highest(v))[events].all() for v in (column, -column))

    # The likelihood

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The extended quasi-likelihood (Nelder and Pregibon 1987), which compares across φ.

        Where φ is 1, a stratum's rows add up to its multinomial log probability.
        """
        strata = _strata(y)
        sizes, totals = strata.sizes[strata.codes], strata.totals[strata.codes]
        saturated = _saturated(y[:, 0]) - _saturated(totals) / sizes
        constant = saturated - (1 - 1 / sizes) * math.log(self.dispersion) / 2
        return self.log_kernel(y, eta, parameters) + constant

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Minus half of each row's deviance, over φ."""
        return -special.kl_div(y[:, 0], by_draw(_strata(y).expected, eta)) / self.dispersion

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return self.log_density(y, eta, parameters)

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return (y[:, 0] - _strata(y).expected(eta)) / self.dispersion

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Weights that give the information once a stratum's weighted mean is taken out."""
        return _strata(y).expected(eta) / self.dispersion

    information = curvature

    def quadratic(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray
    ) -> Quadratic:
        curvature = self.curvature(y, eta, parameters)
        return _Multinomial(y[:, 0] / self.dispersion - curvature, curvature, _strata(y).codes)

    def pearson_dispersion(self, y: np.ndarray, eta: np.ndarray, variances: np.ndarray) -> float:
        """Pearson's statistic with each row weighted by its expected count μ, and at least 1.

        Those are the rows' weights in a coefficient's score, so this is the factor on its variance
        even where strata of more events are more dispersed. And a single event where few were
        expected, which would swamp the unweighted statistic of sparse counts, adds only 1. A row's
        squared residual has the mean φ (μ(1 − p) − μ²v), where fitting takes up the second term.
        """
        strata = _strata(y)
        expected = strata.expected(eta)
        spread = expected @ (1 - expected / strata.totals[strata.codes])
        left = max(spread - expected**2 @ variances / self.dispersion, _LEAST_LEFT * spread, 1e-12)
        return max(float(np.sum((y[:, 0] - expected) ** 2) / left), 1.0)

    def with_dispersion(self, dispersion: float) -> Self:
        return replace(self, dispersion=dispersion)

    # Sampling

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        return 0.0, 1.0

    def linearised(self, y: np.ndarray) -> np.ndarray:
        strata, logs = _strata(y), np.log1p(y[:, 0])
        return logs - (np.bincount(strata.codes, logs) / strata.sizes)[strata.codes]

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        """The rows of a stratum are together."""
        strata, places = _strata(y), np.zeros((1, len(y)), dtype=np.int64)
        places[0, : len(strata.sizes)] = strata.sizes
        return Compiled(_multinomial, y[None, :, 0] / self.dispersion, places)

    def named(self, free: np.ndarray) -> dict[str, Any]:
        return {}

    def strata(self, y: np.ndarray) -> np.ndarray:
        return _strata(y).codes

    def separated(
        self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray, rng: Random
    ) -> tuple[Likelihood, np.ndarray]:
        """The likelihood is the margin of a Poisson one of y / φ over each stratum's gamma rate."""
        strata = _strata(y)
        totals = rng.standard_gamma(strata.totals / self.dispersion)
        rates = totals[strata.codes] * np.exp(-strata.log_sums(eta))
        return PoissonRows(), np.column_stack([y[:, 0] / self.dispersion, rates])

    # Summarising

    @property
    def regression(self) -> Likelihood:
        return self.with_dispersion(1.0)

    def informative_rows(self, y: np.ndarray, people: np.ndarray) -> int:
        return min(len(y) - len(_strata(y).sizes), int(y[:, 0].sum()))

    def prediction_scales(self, outcome: Variable) -> tuple[str, ...]:
        return "rate_ratio", "link"

    def strata_rates(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return np.log(_strata(y).expected(eta)) - eta

    def lacking_risks(self) -> str:
        return "The strata's own rates are conditioned on, so the fit gives only ratios of rates."

    def components(self, parameters: Parameters) -> dict[str, Any]:
        return {"dispersion": self.dispersion}

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        strata = _strata(y)
        expected = strata.expected(eta)
        ratios = self.dispersion * (1 - expected / strata.totals[strata.codes])
        below, up_to = (_at_most(y[:, 0] - k, expected, ratios) for k in (1, 0))
        return quantile_residuals(below, up_to, rng)

    def draw(
        self, eta: np.ndarray, normals: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        return rng.poisson(np.minimum(np.exp(eta), 1e15))

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """Strata of five rows, each with a rate of its own."""
        codes = np.arange(len(eta)) // _SIMULATED_ROWS
        levels = rng.normal(0, _SIMULATED_SPREAD, codes[-1] + 1)
        return {"y": self.draw(eta + levels[codes], normals, {}, rng), "stratum": codes + 1}

    # Words

    @property
    def _names(self) -> str:
        return listed(self.strata_columns)

    @property
    def strata_words(self) -> str:
        return f"a stratum of {self._names}"

    def regression_words(self, outcome: Variable) -> str:
        return f"overdispersed {super().regression_words(outcome)}"

    def model_words(self) -> str:
        offset = f", with the offset {self.offset}" if self.offset else ""
        method = f"{self.model_name} regression (Armstrong et al. 2014)"
        return f"{method}, within strata of {self._names}{offset}"

    def setting_words(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        strata = counted(len(_strata(y).sizes), "stratum", "strata")
        return (
            f"{super().setting_words(label, y, people)} Rows are compared within {strata} "
            f"of {self._names}, allowing for a dispersion of {self.dispersion:.2f}."
        )

    def prior_words(self, covariates: bool) -> str:
        own = (
            "To allow for overdispersion, the log likelihood was divided by Pearson's dispersion "
            f"({self.dispersion:.2f}) about a preliminary fit of the same model, with each row "
            "weighted by its expected count. It was taken to be at least 1."
        )
        return f"{Family.prior_words(self, covariates)} {own}".strip()


class _Strata:
    def __init__(self, counts: np.ndarray, names: np.ndarray) -> None:
        self.codes = np.unique(names, return_inverse=True)[1]
        self.sizes, self.totals = np.bincount(self.codes), np.bincount(self.codes, counts)
        self.idle = (self.sizes == 1) | (self.totals == 0)

    def highest(self, values: np.ndarray) -> np.ndarray:
        """The largest value in each row's stratum."""
        found = np.full(len(self.sizes), -np.inf)
        np.maximum.at(found, self.codes, values)
        return found[self.codes]

    def log_sums(self, eta: np.ndarray) -> np.ndarray:
        """log Σ exp(η) over each row's stratum."""
        highest = self.highest(eta)
        return highest + np.log(np.bincount(self.codes, np.exp(eta - highest)))[self.codes]

    def expected(self, eta: np.ndarray) -> np.ndarray:
        """Each row's expected count, given its stratum's total."""
        return self.totals[self.codes] * np.exp(np.maximum(eta - self.log_sums(eta), -600))


@memoised
def _strata(y: np.ndarray) -> _Strata:
    return _Strata(y[:, 0], y[:, 1])


def _combined(further: Mapping[str, np.ndarray]) -> np.ndarray:
    """A code for each combination of the columns' codes."""
    return np.unique(np.column_stack(list(further.values())), axis=0, return_inverse=True)[
        1
    ].ravel()


def _saturated(counts: np.ndarray) -> np.ndarray:
    """The log probability of a Poisson count that equals its mean."""
    return special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)


def _at_most(k: np.ndarray, means: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The distribution function of the binomial or the negative binomial law with these means and
    ratios of variance to mean. Without overdispersion that is a row's exact law."""
    ratios = np.where(np.abs(ratios - 1) < 1e-9, 1 - 1e-9, np.maximum(ratios, 1e-12))
    size, above = means / np.abs(ratios - 1), np.maximum(k, 0) + 1
    found = np.where(
        ratios > 1,
        special.betainc(size, above, np.minimum(1 / ratios, 1)),
        special.betainc(np.maximum(size - above + 1, 1e-12), above, np.minimum(ratios, 1)),
    )
    return np.where(k < 0, 0, found)


@dataclass(frozen=True)
class _Multinomial(Quadratic):
    """H is the covariance of the counts given the strata's totals, over φ."""

    codes: np.ndarray

    @cached_property
    def _weighted_members(self) -> sparse.csc_array:
        shares = self.diagonal / np.bincount(self.codes, self.diagonal)[self.codes]
        return sparse.csc_array((shares, self.codes, np.arange(len(shares) + 1)))

    def _within(self, columns: np.ndarray) -> np.ndarray:
        return columns - (self._weighted_members @ columns)[self.codes]

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self._within(columns) * self.diagonal[:, None]

    def row_scores(self, columns: np.ndarray) -> np.ndarray:
        return self._within(columns) * self.scores[:, None]

    def blocks(self, size: int) -> list[np.ndarray]:
        order = np.argsort(self.codes, kind="stable")
        block = (np.cumsum(np.bincount(self.codes)) // size)[self.codes[order]]
        return np.split(order, 1 + np.flatnonzero(np.diff(block)))

    def part(self, rows: np.ndarray) -> "_Multinomial":
        codes = np.unique(self.codes[rows], return_inverse=True)[1]
        return _Multinomial(self.scores[rows], self.diagonal[rows], codes)


def _multinomial(
    eta: np.ndarray, free: Any, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """Σ y (η − log Σ exp η) over each stratum, where y has been divided by φ."""
    counts, sizes, total = numbers[0], places[0], 0.0
    stratum = start = 0
    while start < len(eta):
        end, highest, rates, events = start + sizes[stratum], eta[start], 0.0, 0.0
        for i in range(start, end):
            highest = max(highest, eta[i])
        for i in range(start, end):
            rates += exp(eta[i] - highest)
            events += counts[i]
            total += counts[i] * (eta[i] - highest)
        total -= events * log(rates)
        stratum, start = stratum + 1, end
    return total
