"""Matched sets, by conditional logistic regression, with the exact likelihood for several cases.

Give a set's rows independent risks p = expit(η + a). Whatever a is, the conditional likelihood is
the probability of the set's outcomes over that of its number of cases, which is Poisson-binomial.
With one case it is a softmax of η, and with one control a softmax of −η.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse, special

from coexposure.errors import InputError
from coexposure.families.base import (
    Compiled,
    Parameters,
    Random,
    RowMoves,
    quantile_residuals,
)
from coexposure.families.logistic import LogisticFamily
from coexposure.families.quadratic import Quadratic
from coexposure.families.row_math import exp, log
from coexposure.runtime.memo import memoised
from coexposure.tables.variable import Variable
from coexposure.words import counted

# The steps of the recursion that one evaluation of the likelihood may take.
_MOST_WORK = 10_000_000
_NEWTON_STEPS = 200


@dataclass(frozen=True)
class MatchedFamily(LogisticFamily):
    """The columns of y are 1 for a case, and a code for the set."""

    matched: str | None = None

    name, noun, model_name = "matched", "a matched case-control outcome", "conditional logistic"
    has_intercept = has_independent_rows = False
    refuses = "cluster", "survey", "frequency"
    identifiers, settings = ("matched",), "Binary"
    columns = ("set",)

    @property
    def further(self) -> Mapping[str, str | None]:
        return {"matched": self.matched}

    def uninformative(self, y: np.ndarray, further: Mapping[str, np.ndarray]) -> tuple[Any, str]:
        sets = _Sets(y, further["matched"])
        if (idle := sets.idle).all():
            raise InputError(
                f"No set of {self.matched} has both a case and a control, so nothing can be "
                "compared. Check the event (--event), and that each set's rows share one value."
            )
        told = f"in {counted(int(idle.sum()), 'set')} of {self.matched} without a case or a control"
        return idle[sets.codes], told

    def spanned(
        self, y: np.ndarray, further: Mapping[str, np.ndarray], locate: Callable[[int], str]
    ) -> tuple[Self, np.ndarray, list[str], list[str]]:
        sets = _Sets(y, further["matched"])
        sizes, cases = (
            f"{v.min():,.0f}" + f" to {v.max():,.0f}" * bool(np.ptp(v))
            for v in (sets.sizes, sets.cases)
        )
        note = (
            f"{self.matched} puts the rows in {counted(len(sets.sizes), 'matched set')} of "
            f"{sizes}, with {cases} {'case' if cases == '1' else 'cases'} each."
        )
        return self, np.column_stack([y, sets.codes]), [note], []

    def require_feasible(self, y: np.ndarray) -> None:
        sets = _sets(y)
        if sets.sizes @ sets.fewer > max(_MOST_WORK, 5 * len(y)):
            raise InputError(
                f"The sets of {self.matched} have up to {sets.sizes.max():,} rows with many cases, "
                "too many for the exact conditional likelihood. Sets so large do not need it: give "
                f"{self.matched} as a categorical covariate, with the logit link (--link logit)."
            )

    def admits(self, y: np.ndarray) -> np.ndarray:
        if y.shape[1:] != (2,) or not super().admits(y).all():
            return np.zeros(len(y), dtype=bool)
        return self.narrowed(y)[2]

    def narrowed(self, y: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        sets = _Sets(y[:, 0], y[:, 1])
        return self, y, ~sets.idle[sets.codes]

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        sets = _sets(y)
        kinds = np.array([sets.cases, sets.sizes - sets.cases], dtype=int)
        (cases, controls), counts = np.unique(kinds, axis=1, return_counts=True)
        return {"matched_sets": {"cases": cases, "controls": controls, "sets": counts}}

    def strata(self, y: np.ndarray) -> np.ndarray:
        return _sets(y).codes

    @property
    def strata_words(self) -> str:
        return f"a set of {self.matched}"

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """A set's stands in the row of its first case."""
        sets, by_row = _sets(y), np.zeros(eta.shape)
        order, starts = np.argsort(sets.codes, kind="stable"), np.cumsum(sets.sizes) - sets.sizes
        for size, cases in np.unique([sets.sizes, sets.cases.astype(int)], axis=1).T:
            alike = (sets.sizes == size) & (sets.cases == cases)
            rows = order[starts[alike] + np.arange(size)[:, None]]
            by_row[..., sets.first[alike]] = _of_like_sets(eta.T[rows], sets.is_case[rows] > 0).T
        return by_row

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        return self.log_density(y, eta, parameters)

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return y[:, 0] - _Law(_sets(y), eta).chances()

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Weights that give the information once a set's weighted mean is taken out: exactly for
        one case or one control, and otherwise by Hájek's approximation."""
        sets = _sets(y)
        chances, sizes, cases = (
            _Law(sets, eta).chances(),
            *np.array([sets.sizes, sets.cases])[:, sets.codes],
        )
        several = chances * (1 - chances) * sizes / np.maximum(sizes - 1, 1)
        return np.where(cases == 1, chances, np.where(sizes - cases == 1, 1 - chances, several))

    def quadratic(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray
    ) -> Quadratic:
        law = _Law(_sets(y), eta)
        chances = law.chances()
        return _Conditional(y[:, 0] - chances, chances * (1 - chances), law)

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        """The rows of a set are together. Where most are cases, the controls are counted."""
        sets = _sets(y)
        signs = np.where(2 * sets.cases > sets.sizes, -1.0, 1.0)[sets.codes]
        places = np.zeros((2, len(y)), dtype=np.int64)
        places[:, : len(sets.sizes)] = sets.sizes, sets.fewer
        kernel = _one_counted if np.all(sets.fewer == 1) else _conditional
        return Compiled(kernel, np.array([signs, signs * (2 * y[:, 0] - 1) > 0]), places, 3)

    def accepts(
        self,
        y: np.ndarray,
        eta: np.ndarray,
        parameters: Parameters,
        weights: np.ndarray,
        moves: RowMoves,
        rng: Random,
    ) -> np.ndarray:
        """The rows of one set move together."""
        sets, moved = _sets(y), eta.copy()
        moved[moves[0]] = moves[1]
        ratio = _Law(sets, moved).log_likelihoods - _Law(sets, eta).log_likelihoods
        return (ratio > -rng.standard_exponential(len(ratio)))[sets.codes[moves[0]]]

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        return 0.0, 1.0

    def linearised(self, y: np.ndarray) -> np.ndarray:
        return y[:, 0]

    def effect_scales(self, outcome: Variable) -> tuple[str, ...]:
        return "conditional_odds_ratio", "link"

    def prediction_scales(self, outcome: Variable) -> tuple[str, ...]:
        return self.effect_scales(outcome)

    def lacking_risks(self) -> str:
        return "Matched sets have no absolute risks, since the design fixed each one's cases."

    def by(self, horizon: Any, y: np.ndarray) -> Self:
        raise InputError(f"{self.lacking_risks()} Leave horizon (--horizon) out.")

    def components(self, parameters: Parameters) -> dict[str, Any]:
        return {}

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        no_event = 1 - _Law(_sets(y), eta).chances()
        return quantile_residuals(y[:, 0] * no_event, np.maximum(y[:, 0], no_event), rng)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """Sets of four, whose case has the highest η plus Gumbel noise."""
        codes = np.minimum(np.arange(len(eta)) // 4, max(len(eta) // 4 - 1, 0))
        latent = eta - np.log(-special.log_ndtr(normals))
        highest = np.maximum.reduceat(latent, np.unique(codes, return_index=True)[1])
        return {"y": 1 * (latent == highest[codes]), "set": codes + 1}

    def regression_words(self, outcome: Variable) -> str:
        return f"conditional {super().regression_words(outcome)}"

    def model_words(self) -> str:
        return f"{self.model_name} regression (Breslow et al. 1978), within sets of {self.matched}"

    def setting_words(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        sets = counted(len(_sets(y).sizes), "matched set")
        return f"{super().setting_words(label, y, people)} Rows are compared within {sets}."


class _Sets:
    def __init__(self, is_case: np.ndarray, names: np.ndarray) -> None:
        self.codes, order = (
            np.unique(names, return_inverse=True)[1],
            np.argsort(is_case == 0, kind="stable"),
        )
        self.first = order[np.unique(self.codes[order], return_index=True)[1]]
        self.is_case = is_case.copy()
        self.sizes, self.cases = np.bincount(self.codes), np.bincount(self.codes, is_case)
        self.fewer = np.minimum(self.cases, self.sizes - self.cases)
        self.idle = self.fewer == 0
        self.members = sparse.csr_array((np.ones(len(names)), (self.codes, np.arange(len(names)))))

    @cached_property
    def frequencies(self) -> np.ndarray:
        """How many each set's characteristic function needs: enough for every count, or for ten
        standard deviations and more. An odd number avoids −1, where a factor can vanish."""
        enough = 20 + 5 * np.sqrt(np.minimum(self.sizes, 4 * self.fewer))
        return np.minimum(self.sizes + 1, enough).astype(int) | 1

    @cached_property
    def parts(self) -> list["_Part"]:
        """The sets with a closed form, and the others by their cost, so none slows the rest."""
        kinds = np.where(self.fewer == 1, 0, np.log2(self.frequencies).astype(int))
        order, parts = np.argsort(self.codes, kind="stable"), []
        for kind in np.unique(kinds):
            rows = order[kinds[self.codes[order]] == kind]
            own = _Sets(self.is_case[rows], self.codes[rows])
            parts.append(_Part(rows, kinds == kind, own, np.cumsum(own.sizes) - own.sizes))
        return parts


class _Part(NamedTuple):
    """The `chosen` of a study's sets, with their `rows` in order. Each set begins at its start."""

    rows: np.ndarray
    chosen: np.ndarray
    sets: _Sets
    starts: np.ndarray


@memoised
def _sets(y: np.ndarray) -> _Sets:
    return _Sets(y[:, 0], y[:, 1])


def _of_like_sets(eta: np.ndarray, is_case: np.ndarray) -> np.ndarray:
    """The log likelihoods of sets of one size and count, from η (members, sets, any draws)."""
    if 2 * is_case[:, 0].sum() > len(eta):
        eta, is_case = -eta, ~is_case
    count, is_case = (
        int(is_case[:, 0].sum()),
        is_case.reshape(is_case.shape + (1,) * (eta.ndim - 2)),
    )
    if count == 1:
        odds = eta - eta.max(axis=0)
        return (is_case * odds).sum(axis=0) - np.log(np.exp(odds).sum(axis=0))
    odds = (eta - eta.mean(axis=0) + special.logit(count / len(eta))).clip(-300, 300)
    ratios = np.exp(odds)
    chances = np.zeros((count + 1, *eta.shape[1:]))
    chances[0] = 1
    for ratio in ratios:
        chances[1:] += ratio * chances[:-1]
        chances /= 1 + ratio
    own = (is_case * odds - np.log1p(ratios)).sum(axis=0)
    return own - np.log(np.maximum(chances[-1], 1e-300))


class _Law:
    """The distribution of the rows' outcomes, given each set's number of cases."""

    def __init__(self, sets: _Sets, eta: np.ndarray) -> None:
        self.sets, self.log_likelihoods = sets, np.empty(len(sets.sizes))
        self._laws: list[tuple[np.ndarray, _Softmax | _PoissonBinomial]] = []
        for part in sets.parts:
            law = (_Softmax if part.sets.fewer[0] == 1 else _PoissonBinomial)(part, eta[part.rows])
            self._laws.append((part.rows, law))
            self.log_likelihoods[part.chosen] = law.log_likelihoods

    def chances(self) -> np.ndarray:
        """The probability that each row is a case."""
        chances = np.empty(len(self.sets.codes))
        for rows, law in self._laws:
            chances[rows] = law.chances
        return chances

    def covariance_times(self, columns: np.ndarray) -> np.ndarray:
        """The outcomes' covariance matrix times these columns."""
        product = np.empty(columns.shape)
        for rows, law in self._laws:
            product[rows] = law.covariance_times(columns[rows])
        return product


class _Softmax:
    """For sets with one case, or one control: which row is that one is multinomial."""

    def __init__(self, part: _Part, eta: np.ndarray) -> None:
        sets = self._sets = part.sets
        one_case = (sets.cases == 1)[sets.codes]
        odds = np.where(one_case, eta, -eta)
        odds -= np.maximum.reduceat(odds, part.starts)[sets.codes]
        totals = sets.members @ (ratios := np.exp(odds))
        self._shares = ratios / totals[sets.codes]
        self.chances = np.where(one_case, self._shares, 1 - self._shares)
        self.log_likelihoods = odds[sets.is_case == one_case] - np.log(totals)

    def covariance_times(self, columns: np.ndarray) -> np.ndarray:
        means = self._sets.members @ (self._shares[:, None] * columns)
        return self._shares[:, None] * (columns - means[self._sets.codes])


class _PoissonBinomial:
    """For any sets, by the characteristic function of the number of cases."""

    def __init__(self, part: _Part, eta: np.ndarray) -> None:
        self._part, sets, total = part, part.sets, part.sets.members
        level = special.logit((sets.cases + 0.01) / (sets.sizes + 0.02)) - total @ eta / sets.sizes
        # An a that makes the number of cases typical keeps its probability far above rounding.
        for _ in range(_NEWTON_STEPS):
            self._risks = special.expit(odds := eta + level[sets.codes])
            if np.abs(lacking := sets.cases - total @ self._risks).max() < 0.5:
                break
            level += (lacking / (total @ (self._risks * (1 - self._risks)) + 1e-9)).clip(-1.5, 1.5)
        self._chance: Any = sum(weight.real for weight, _, _ in self._frequencies())
        own = total @ special.log_expit((2 * sets.is_case - 1) * odds)
        self.log_likelihoods = own - np.log(self._chance)

    def _frequencies(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each one's part in the chance of a set's count, and each row's factors: for being a
        case, and for being either."""
        sets = self._part.sets
        points = int(sets.frequencies.max())
        for m in range(points // 2 + 1):
            angle = 2j * math.pi * m / points
            case = self._risks * np.exp(angle)
            either = 1 - self._risks + case
            whole = np.multiply.reduceat(either, self._part.starts) * np.exp(-angle * sets.cases)
            yield whole * (2 if m else 1) / points, case, either

    @cached_property
    def chances(self) -> np.ndarray:
        codes = self._part.sets.codes
        joint = sum((w[codes] * case / either).real for w, case, either in self._frequencies())
        return np.clip(joint / self._chance[codes], 0, 1)

    def covariance_times(self, columns: np.ndarray) -> np.ndarray:
        """From E[yᵢ Σ yⱼ xⱼ] over the set's other rows j, which each frequency adds to."""
        total, codes = self._part.sets.members, self._part.sets.codes
        joint, itself = np.zeros(columns.shape), np.zeros(len(codes))
        for weight, case, either in self._frequencies():
            outer = (weight / self._chance)[codes] * (factor := case / either)
            joint += (outer[:, None] * (total @ (factor[:, None] * columns))[codes]).real
            itself += (outer * factor).real
        expected = self.chances[:, None] * (total @ (self.chances[:, None] * columns))[codes]
        return (self.chances - itself)[:, None] * columns + joint - expected


@dataclass(frozen=True)
class _Conditional(Quadratic):
    """H is the covariance of the outcomes, given the sets' numbers of cases."""

    law: _Law

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self.law.covariance_times(columns)

    def row_scores(self, columns: np.ndarray) -> np.ndarray:
        sets = self.law.sets
        means = sets.members @ columns / sets.sizes[:, None]
        return (columns - means[sets.codes]) * self.scores[:, None]


def _one_counted(
    eta: np.ndarray, free: Any, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """Where each set has one case or one control. Exponents are measured from that row's."""
    signs, counted_rows, sizes, ratios, sums = numbers[0], numbers[1], places[0], work[0], work[1]
    sets = start = 0
    while start < len(eta):
        rows, own = slice(start, start + sizes[sets]), 0.0
        etas, is_counted, gaps = eta[rows], counted_rows[rows], ratios[rows]
        for i in range(len(etas)):
            own += is_counted[i] * etas[i]
        for i in range(len(etas)):
            gaps[i] = signs[start] * (etas[i] - own)
        sets, start = sets + 1, start + len(etas)
    for i in range(len(eta)):
        ratios[i] = exp(ratios[i])
    start = 0
    for k in range(sets):
        own, members = 0.0, ratios[start : start + sizes[k]]
        for i in range(len(members)):
            own += members[i]
        sums[k], start = own, start + sizes[k]
    total = 0.0
    for k in range(sets):
        total -= log(sums[k])
    return total


def _conditional(
    eta: np.ndarray, free: Any, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """The chance of a set's count comes from the usual recursion over its rows."""
    signs, counted_rows, sizes, counts = numbers[0], numbers[1], places[0], places[1]
    odds, risks, chances = work[0], work[1], work[2]
    sets = start = 0
    while start < len(eta):
        end, mean = start + sizes[sets], 0.0
        for i in range(start, end):
            mean += eta[i] / sizes[sets]
        level = log(counts[sets] / (sizes[sets] - counts[sets]))
        for i in range(start, end):
            odds[i] = signs[i] * (eta[i] - mean) + level
        sets, start = sets + 1, end
    total = 0.0
    for i in range(len(eta)):
        ratio = exp(odds[i])
        risks[i] = 1 / (1 + ratio)  # of not being counted
        total += counted_rows[i] * odds[i] - log(1 + ratio)
        odds[i] = ratio * risks[i]
    start = 0
    for k in range(sets):
        rows, count = slice(start, start + sizes[k]), counts[k]
        stays, rises, none, one = risks[rows], odds[rows], 1.0, 0.0
        higher = chances[: count - 1]  # of the counts from 2 up
        higher[:] = 0.0
        for i in range(len(stays)):
            lower = one
            for j in range(len(higher)):
                higher[j], lower = higher[j] * stays[i] + lower * rises[i], higher[j]
            none, one = none * stays[i], one * stays[i] + none * rises[i]
        start += sizes[k]
        total -= log(max(one if count == 1 else higher[-1], 1e-300))
    return total
