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
from typing import Any

import numpy as np
from scipy import sparse, special

from coexposure.errors import InputError
from coexposure.families.base import Family, Scales
from coexposure.families.negative_binomial import CountFamily, CountReader, CountWords
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.further import FurtherColumns
from coexposure.families.parts.likelihood import (
    Compiled,
    CompiledPoisson,
    Evaluation,
    Likelihood,
    LinkedLikelihood,
    PoissonRows,
    by_draw,
)
from coexposure.families.parts.noise import OutcomeNoise, Simulation, quantile_residuals
from coexposure.families.parts.parameters import NoIntercept
from coexposure.families.parts.reader import OutcomeRows
from coexposure.families.parts.words import span
from coexposure.families.quadratic import Quadratic
from coexposure.families.row_math import exp, log
from coexposure.runtime.memo import memoised
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

# However much is fitted, the residuals are taken to keep this share of their variance.
_LEAST_LEFT = 0.05
_SIMULATED_ROWS, _SIMULATED_SPREAD = 5, 0.5


class ConditionalPoissonLikelihood(LinkedLikelihood):
    estimation = "quasi-likelihood"

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The extended quasi-likelihood (Nelder and Pregibon 1987), which compares across φ.

        Where φ is 1, a stratum's rows add up to its multinomial log probability.
        """
        strata = _strata(y)
        sizes, totals = strata.sizes[strata.codes], strata.totals[strata.codes]
        saturated = _saturated(y[:, 0]) - _saturated(totals) / sizes
        constant = saturated - (1 - 1 / sizes) * math.log(self.family.dispersion) / 2
        return self.log_kernel(y, eta, parameters) + constant

    def log_kernel(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Minus half of each row's deviance, over φ."""
        return -special.kl_div(y[:, 0], by_draw(_strata(y).expected, eta)) / self.family.dispersion

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return (y[:, 0] - _strata(y).expected(eta)) / self.family.dispersion

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Weights that give the information once a stratum's weighted mean is taken out."""
        return _strata(y).expected(eta) / self.family.dispersion

    def quadratic(self, at: Evaluation) -> Quadratic:
        counts, curvature = at.y[:, 0] / self.family.dispersion, self.curvature(*at.unweighted)
        return _Multinomial(counts - curvature, curvature, _strata(at.y).codes)

    @property
    def of_regressions(self) -> Likelihood:
        return replace(self.family, dispersion=1.0).likelihood

    def informative_rows(self, y: np.ndarray, people: np.ndarray) -> int:
        return min(len(y) - len(_strata(y).sizes), int(y[:, 0].sum()))

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        """Whether every event is at its stratum's highest value, or every one at the lowest."""
        strata, events = _strata(y), y[:, 0] > 0
        return any((v == strata.highest(v))[events].all() for v in (column, -column))

    def linearised(self, y: np.ndarray) -> np.ndarray:
        strata, logs = _strata(y), np.log1p(y[:, 0])
        return logs - (np.bincount(strata.codes, logs) / strata.sizes)[strata.codes]

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        """The rows of a stratum are together."""
        strata, places = _strata(y), np.zeros((1, len(y)), dtype=np.int64)
        places[0, : len(strata.sizes)] = strata.sizes
        return Compiled(_multinomial, y[None, :, 0] / self.family.dispersion, places)

    def as_poisson(self, at: Evaluation, rng: Random) -> PoissonRows:
        """The likelihood is the margin of a Poisson one of y / φ over each stratum's gamma rate."""
        strata = _strata(at.y)
        totals = rng.standard_gamma(strata.totals / self.family.dispersion)
        rates = totals[strata.codes] * np.exp(-strata.log_sums(at.eta))
        return PoissonRows(at.y[:, 0] / self.family.dispersion, rates)

    def compiled_poisson(self, y: np.ndarray, weights: np.ndarray) -> CompiledPoisson:
        expected, dispersion = self.compiled(y, weights), self.family.dispersion
        events, totals = y[:, 0] / dispersion, _strata(y).totals / dispersion
        return CompiledPoisson(expected._replace(function=_expected), events, totals)


class QuasiPoissonParameters(NoIntercept):
    labels: Mapping[str, str] = {"dispersion": "Pearson's dispersion φ"}


class QuasiPoissonNoise(OutcomeNoise):
    has_dispersion = is_often_a_series = True
    simulation = Simulation(1.5, 0.3, 0.4)

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        strata = _strata(y)
        expected = strata.expected(eta)
        ratios = self.family.dispersion * (1 - expected / strata.totals[strata.codes])
        below, up_to = (_at_most(y[:, 0] - k, expected, ratios) for k in (1, 0))
        return quantile_residuals(below, up_to, rng)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """Strata of five rows, each with a rate of its own."""
        codes = np.arange(len(eta)) // _SIMULATED_ROWS
        levels = rng.normal(0, _SIMULATED_SPREAD, codes[-1] + 1)
        means = np.minimum(np.exp(eta + levels[codes]), 1e15)
        return {"y": rng.poisson(means), "stratum": codes + 1}

    def components(self, parameters: Parameters) -> dict[str, Any]:
        return {"dispersion": self.family.dispersion}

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
        taken = expected**2 @ variances / self.family.dispersion
        left = max(spread - taken, _LEAST_LEFT * spread, 1e-12)
        return max(float(np.sum((y[:, 0] - expected) ** 2) / left), 1.0)

    def with_dispersion(self, dispersion: float) -> Family:
        return replace(self.family, dispersion=dispersion)


class StrataColumns(FurtherColumns):
    settings, in_y = "Count", ("stratum",)

    @property
    def names(self) -> Mapping[str, str | None]:
        given = self.family.strata_columns
        if len(given) < 2:
            return {"strata": next(iter(given), None)}
        return {f"strata[{k}]": name for k, name in enumerate(given)}

    def renamed(self, names: Mapping[str, str]) -> Family:
        return replace(self.family, strata_columns=tuple(names.values()))

    def uninformative(self, y: np.ndarray, further: Mapping[str, np.ndarray]) -> tuple[Any, str]:
        # A value that is no count must stay, so that `check` refuses it.
        strata, names = _Strata(np.abs(y), _combined(further)), self.family.strata_label
        if not (strata.sizes > 1).any():
            raise InputError(
                f"Every row has a stratum of {names} to itself, so nothing can be compared. Give "
                "wider strata, such as the year, the month and the weekday."
            )
        if strata.idle.all():
            raise InputError(
                f"No stratum of {names} has both an event and several rows, so nothing can "
                "be compared. Check the outcome, or give wider strata."
            )
        which = counted(int(strata.idle.sum()), "stratum", "strata")
        return strata.idle[strata.codes], f"in {which} of {names} with no event or one row"

    def strata(self, y: np.ndarray) -> np.ndarray:
        return _strata(y).codes

    def strata_rates(self, y: np.ndarray, mean_eta: Callable[[], np.ndarray]) -> np.ndarray:
        eta = mean_eta()
        return np.log(_strata(y).expected(eta)) - eta


class StratifiedCountReader(CountReader):
    refuses = "cluster", "survey", "frequency"

    def assemble(self, rows: OutcomeRows) -> tuple[Family, np.ndarray, list[str]]:
        strata = _Strata(rows.values, _combined(rows.further))
        told = _strata_words(strata, self.family)
        note = f"The rows are in {told}, with {span(strata.sizes)} rows each."
        return self.family, np.column_stack([rows.values, strata.codes]), [note]

    def narrowed(self, y: np.ndarray) -> tuple[Family, np.ndarray, np.ndarray]:
        strata = _Strata(y[:, 0], y[:, 1])
        return self.family, y, ~strata.idle[strata.codes]

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        strata = _strata(y)
        rows, places, counts = np.unique(strata.sizes, return_inverse=True, return_counts=True)
        events = np.bincount(places, strata.totals).astype(np.int64)
        return {"strata": {"rows": rows, "strata": counts, "events": events}}


class StratifiedCountWords(CountWords):
    def __init__(self, family: "ConditionalPoissonFamily") -> None:
        super().__init__(family)
        self._method = f"overdispersed {self._method}"
        self.stratum = f"a stratum of {family.strata_label}"
        method = f"{family.model_name} regression (Armstrong et al. 2014)"
        self.model = f"{method}, within strata of {family.strata_label}{self._with_offset}"
        self._own_priors = (
            "To allow for overdispersion, the log likelihood was divided by Pearson's dispersion "
            f"({family.dispersion:.2f}) about a preliminary fit of the same model, with each row "
            "weighted by its expected count. It was taken to be at least 1."
        )

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        return (
            f"{super().setting(label, y, people)} Rows are compared within "
            f"{_strata_words(_strata(y), self.family)}, allowing for a dispersion of "
            f"{self.family.dispersion:.2f}."
        )


@dataclass(frozen=True)
class ConditionalPoissonFamily(CountFamily):
    """The columns of y are the count, and a code for the stratum. A fit sets the `dispersion`."""

    strata_columns: tuple[str, ...] = ()
    dispersion: float = 1.0

    name, noun, model_name = "stratified_count", "a count within strata", "conditional Poisson"
    likelihood = part(ConditionalPoissonLikelihood)
    parameters = part(QuasiPoissonParameters)
    noise = part(QuasiPoissonNoise)
    reader = part(StratifiedCountReader)
    further = part(StrataColumns)
    words = part(StratifiedCountWords)

    @property
    def strata_label(self) -> str:
        """The strata's columns, as in "year and month"."""
        return listed(self.strata_columns)

    def scales(self, outcome: Variable) -> Scales:
        why = "The strata's own rates are conditioned on, so the fit gives only ratios of rates."
        usual = super().scales(outcome)
        return usual._replace(predictions=("rate_ratio", "link"), lacking_risks=why)


class _Strata:
    """The strata of some counts. One is `idle` if it has no event, or a single row."""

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
        """The log of Σ exp(η) over each row's stratum."""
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
    codes = np.column_stack(list(further.values()))
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def _strata_words(strata: _Strata, family: ConditionalPoissonFamily) -> str:
    """The strata in words, as in "84 strata of year and month"."""
    return f"{counted(len(strata.sizes), 'stratum', 'strata')} of {family.strata_label}"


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
    """The quadratic whose H is the covariance of the counts given the strata's totals, over φ."""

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
    """The log likelihood Σ y (η − log Σ exp η) by stratum, where y has been divided by φ."""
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


def _expected(
    eta: np.ndarray, gammas: np.ndarray, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """Each row's expected events, where a stratum's add up to its gamma variate."""
    start = 0
    for stratum in range(len(gammas)):
        end, highest, rates = start + places[0, stratum], eta[start], 0.0
        for i in range(start, end):
            highest = max(highest, eta[i])
        for i in range(start, end):
            work[0, i] = exp(eta[i] - highest)
            rates += work[0, i]
        for i in range(start, end):
            work[0, i] *= gammas[stratum] / rates
        start = end
    return 0.0
