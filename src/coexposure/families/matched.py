"""Matched sets, by conditional logistic regression, which is exact for several cases too."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from coexposure.errors import InputError
from coexposure.families.base import Family, Scales
from coexposure.families.events import EventFamily, EventLikelihood, EventReader
from coexposure.families.links import Logit
from coexposure.families.logistic import LogisticNoise, OddsWords
from coexposure.families.matched_sets import (
    CaseDistribution,
    ConditionalQuadratic,
    MatchedSets,
    like_sets_log_likelihoods,
    matched_sets,
)
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.further import FurtherColumns
from coexposure.families.parts.likelihood import (
    Compiled,
    Evaluation,
    LinkedLikelihood,
    RowMoves,
    metropolis,
)
from coexposure.families.parts.noise import quantile_residuals
from coexposure.families.parts.parameters import NoIntercept
from coexposure.families.parts.reader import OutcomeRows
from coexposure.families.parts.words import span
from coexposure.families.quadratic import Quadratic
from coexposure.families.row_math import exp, log
from coexposure.tables.variable import Variable
from coexposure.words import counted

# The steps of the recursion that one evaluation of the likelihood may take.
_MOST_WORK = 10_000_000
_NO_RISKS = "Matched sets have no absolute risks, since the design fixed each one's cases."


class MatchedLikelihood(LinkedLikelihood, EventLikelihood):
    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """A set's log likelihood stands in the row of its first case."""
        sets, by_row = matched_sets(y), np.zeros(eta.shape)
        order, starts = np.argsort(sets.codes, kind="stable"), np.cumsum(sets.sizes) - sets.sizes
        for size, cases in np.unique([sets.sizes, sets.cases.astype(int)], axis=1).T:
            alike = (sets.sizes == size) & (sets.cases == cases)
            rows = order[starts[alike] + np.arange(size)[:, None]]
            by_row[..., sets.first[alike]] = like_sets_log_likelihoods(
                eta.T[rows], sets.is_case[rows] > 0
            ).T
        return by_row

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        return y[:, 0] - CaseDistribution(matched_sets(y), eta).chances()

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Weights that give the information once a set's weighted mean is taken out: exactly for
        one case or one control, and otherwise by Hájek's approximation."""
        sets = matched_sets(y)
        chances = CaseDistribution(sets, eta).chances()
        sizes, cases = sets.sizes[sets.codes], sets.cases[sets.codes]
        several = chances * (1 - chances) * sizes / np.maximum(sizes - 1, 1)
        return np.where(cases == 1, chances, np.where(sizes - cases == 1, 1 - chances, several))

    def quadratic(self, at: Evaluation) -> Quadratic:
        law = CaseDistribution(matched_sets(at.y), at.eta)
        chances = law.chances()
        return ConditionalQuadratic(at.y[:, 0] - chances, chances * (1 - chances), law)

    def linearised(self, y: np.ndarray) -> np.ndarray:
        return y[:, 0]

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        """The rows of a set are together. Where most are cases, the controls are counted."""
        sets = matched_sets(y)
        signs = np.where(2 * sets.cases > sets.sizes, -1.0, 1.0)[sets.codes]
        places = np.zeros((2, len(y)), dtype=np.int64)
        places[:, : len(sets.sizes)] = sets.sizes, sets.fewer
        kernel = _one_counted if np.all(sets.fewer == 1) else _conditional
        return Compiled(kernel, np.array([signs, signs * (2 * y[:, 0] - 1) > 0]), places, 4)

    def compiled_parts(self, y: np.ndarray) -> np.ndarray:
        return matched_sets(y).codes

    def accepts(self, at: Evaluation, moves: RowMoves, rng: Random) -> np.ndarray:
        """The rows of one set move together."""
        sets, moved = matched_sets(at.y), at.eta.copy()
        moved[moves.rows] = moves.proposed
        after, before = (CaseDistribution(sets, eta).log_likelihoods for eta in (moved, at.eta))
        return metropolis(after - before, rng)[sets.codes[moves.rows]]


class MatchedNoise(LogisticNoise):
    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        no_event = 1 - CaseDistribution(matched_sets(y), eta).chances()
        return quantile_residuals(y[:, 0] * no_event, np.maximum(y[:, 0], no_event), rng)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """Sets of four, whose case has the highest η plus Gumbel noise."""
        codes = np.minimum(np.arange(len(eta)) // 4, max(len(eta) // 4 - 1, 0))
        latent = eta - np.log(-special.log_ndtr(normals))
        highest = np.maximum.reduceat(latent, np.unique(codes, return_index=True)[1])
        return {"y": 1 * (latent == highest[codes]), "set": codes + 1}

    def components(self, parameters: Parameters) -> dict[str, Any]:
        return {}


class SetColumn(FurtherColumns):
    settings, in_y = "Binary", ("set",)

    @property
    def names(self) -> Mapping[str, str | None]:
        return {"matched": self.family.matched}

    def uninformative(self, y: np.ndarray, further: Mapping[str, np.ndarray]) -> tuple[Any, str]:
        sets, name = MatchedSets(y, further["matched"]), self.family.matched
        if (idle := sets.idle).all():
            raise InputError(
                f"No set of {name} has both a case and a control, so nothing can be compared. "
                "Check the event (--event), and that each set's rows share one value."
            )
        told = f"in {counted(int(idle.sum()), 'set')} of {name} without a case or a control"
        return idle[sets.codes], told

    def strata(self, y: np.ndarray) -> np.ndarray:
        return matched_sets(y).codes


class MatchedReader(EventReader):
    refuses = "cluster", "survey", "frequency"

    def assemble(self, rows: OutcomeRows) -> tuple[Family, np.ndarray, list[str]]:
        sets = MatchedSets(rows.values, rows.further["matched"])
        cases = span(sets.cases)
        note = (
            f"{self.family.matched} puts the rows in {counted(len(sets.sizes), 'matched set')} of "
            f"{span(sets.sizes)}, with {cases} {'case' if cases == '1' else 'cases'} each."
        )
        return self.family, np.column_stack([rows.values, sets.codes]), [note]

    def require_feasible(self, y: np.ndarray) -> None:
        sets, name = matched_sets(y), self.family.matched
        if sets.sizes @ sets.fewer > max(_MOST_WORK, 5 * len(y)):
            raise InputError(
                f"The sets of {name} have up to {sets.sizes.max():,} rows with many cases, too "
                "many for the exact conditional likelihood. Sets so large do not need it: give "
                f"{name} as a categorical covariate, with the logit link (--link logit)."
            )

    def admits(self, y: np.ndarray) -> np.ndarray:
        if y.shape[1:] != (2,) or not super().admits(y).all():
            return np.zeros(len(y), dtype=bool)
        return self.narrowed(y)[2]

    def narrowed(self, y: np.ndarray) -> tuple[Family, np.ndarray, np.ndarray]:
        sets = MatchedSets(y[:, 0], y[:, 1])
        return self.family, y, ~sets.idle[sets.codes]

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        sets = matched_sets(y)
        kinds = np.array([sets.cases, sets.sizes - sets.cases], dtype=int)
        (cases, controls), counts = np.unique(kinds, axis=1, return_counts=True)
        return {"matched_sets": {"cases": cases, "controls": controls, "sets": counts}}


class MatchedWords(OddsWords):
    def __init__(self, family: "MatchedFamily") -> None:
        super().__init__(family)
        self.model += f" (Breslow et al. 1978), within sets of {family.matched}"
        self._method = f"conditional {self._method}"
        self.stratum = f"a set of {family.matched}"
        self.no_horizon = f"{_NO_RISKS} Leave horizon (--horizon) out."

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        sets = counted(len(matched_sets(y).sizes), "matched set")
        return f"{super().setting(label, y, people)} Rows are compared within {sets}."


@dataclass(frozen=True)
class MatchedFamily(EventFamily):
    """The columns of y are 1 for a case, and a code for the set."""

    matched: str | None = None

    name, noun, model_name = "matched", "a matched case-control outcome", "conditional logistic"
    link = Logit()
    likelihood = part(MatchedLikelihood)
    parameters = part(NoIntercept)
    noise = part(MatchedNoise)
    reader = part(MatchedReader)
    further = part(SetColumn)
    words = part(MatchedWords)

    def scales(self, outcome: Variable) -> Scales:
        ratios = "conditional_odds_ratio", "link"
        return Scales(ratios, ratios, "log_odds_ratio", lacking_risks=_NO_RISKS)


def _one_counted(
    eta: np.ndarray, free: Any, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """The log likelihood of sets with one case or one control, whose η the exponents start from."""
    signs, counted_rows, sizes, ratios, sums = numbers[0], numbers[1], places[0], work[1], work[0]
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
        sums[k] = -log(sums[k])
        total += sums[k]
    return total


def _conditional(
    eta: np.ndarray, free: Any, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """The log likelihood of any sets. The chance of a set's count is by the usual recursion."""
    signs, counted_rows, sizes, counts = numbers[0], numbers[1], places[0], places[1]
    parts, odds, risks, chances = work[0], work[1], work[2], work[3]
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
        parts[i] = counted_rows[i] * odds[i] - log(1 + ratio)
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
        part = -log(max(one if count == 1 else higher[-1], 1e-300))
        for value in parts[rows]:
            part += value
        parts[k], total, start = part, total + part, start + sizes[k]
    return total
