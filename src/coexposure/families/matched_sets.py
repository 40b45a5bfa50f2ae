"""The distribution of who is a case in matched sets, given each set's number of cases.

Give a set's rows independent risks p = expit(η + a). Whatever a is, the conditional likelihood is
the probability of the set's outcomes over that of its number of cases, which is Poisson-binomial.
With one case it is a softmax of η, and with one control a softmax of −η.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from coexposure.families.quadratic import Quadratic
from coexposure.runtime.memo import memoised

_NEWTON_STEPS = 200


class MatchedSets:
    """The sets of a study. `first` is the row of each one's first case, and `fewer` the smaller of
    its numbers of cases and of controls. A set is `idle` if that is 0."""

    def __init__(self, is_case: np.ndarray, names: np.ndarray) -> None:
        self.codes = np.unique(names, return_inverse=True)[1]
        order = np.argsort(is_case == 0, kind="stable")
        self.first = order[np.unique(self.codes[order], return_index=True)[1]]
        self.is_case = is_case.copy()
        self.sizes, self.cases = np.bincount(self.codes), np.bincount(self.codes, is_case)
        self.fewer = np.minimum(self.cases, self.sizes - self.cases)
        self.idle = self.fewer == 0
        self.members = sparse.csr_array((np.ones(len(names)), (self.codes, np.arange(len(names)))))

    @cached_property
    def frequencies(self) -> np.ndarray:
        """How many frequencies each set's characteristic function needs: enough for every count, or
        for ten standard deviations. An odd number avoids −1, where a factor can vanish."""
        enough = 20 + 5 * np.sqrt(np.minimum(self.sizes, 4 * self.fewer))
        return np.minimum(self.sizes + 1, enough).astype(int) | 1

    @cached_property
    def batches(self) -> list["_Batch"]:
        """The sets with a closed form, and the others by their cost, so none slows the rest."""
        kinds = np.where(self.fewer == 1, 0, np.log2(self.frequencies).astype(int))
        order, batches = np.argsort(self.codes, kind="stable"), []
        for kind in np.unique(kinds):
            rows = order[kinds[self.codes[order]] == kind]
            own = MatchedSets(self.is_case[rows], self.codes[rows])
            batches.append(_Batch(rows, kinds == kind, own, np.cumsum(own.sizes) - own.sizes))
        return batches


class _Batch(NamedTuple):
    """The `chosen` of a study's sets, with their `rows` in order. Each set begins at its start."""

    rows: np.ndarray
    chosen: np.ndarray
    sets: MatchedSets
    starts: np.ndarray


@memoised
def matched_sets(y: np.ndarray) -> MatchedSets:
    return MatchedSets(y[:, 0], y[:, 1])


def like_sets_log_likelihoods(eta: np.ndarray, is_case: np.ndarray) -> np.ndarray:
    """The log likelihoods of sets of one size and count, from η (members, sets, any draws)."""
    if 2 * is_case[:, 0].sum() > len(eta):
        eta, is_case = -eta, ~is_case
    count = int(is_case[:, 0].sum())
    is_case = is_case.reshape(is_case.shape + (1,) * (eta.ndim - 2))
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


class CaseDistribution:
    """The distribution of the rows' outcomes, given each set's number of cases."""

    def __init__(self, sets: MatchedSets, eta: np.ndarray) -> None:
        self.sets, self.log_likelihoods = sets, np.empty(len(sets.sizes))
        self._laws: list[tuple[np.ndarray, _Softmax | _PoissonBinomial]] = []
        for batch in sets.batches:
            kind = _Softmax if batch.sets.fewer[0] == 1 else _PoissonBinomial
            law = kind(batch, eta[batch.rows])
            self._laws.append((batch.rows, law))
            self.log_likelihoods[batch.chosen] = law.log_likelihoods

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
    """The distribution in sets with one case, or one control, whose row is multinomial."""

    def __init__(self, batch: _Batch, eta: np.ndarray) -> None:
        sets = self._sets = batch.sets
        one_case = (sets.cases == 1)[sets.codes]
        odds = np.where(one_case, eta, -eta)
        odds -= np.maximum.reduceat(odds, batch.starts)[sets.codes]
        totals = sets.members @ (ratios := np.exp(odds))
        self._shares = ratios / totals[sets.codes]
        self.chances = np.where(one_case, self._shares, 1 - self._shares)
        self.log_likelihoods = odds[sets.is_case == one_case] - np.log(totals)

    def covariance_times(self, columns: np.ndarray) -> np.ndarray:
        means = self._sets.members @ (self._shares[:, None] * columns)
        return self._shares[:, None] * (columns - means[self._sets.codes])


class _PoissonBinomial:
    """The distribution in any sets, by the characteristic function of the number of cases."""

    def __init__(self, batch: _Batch, eta: np.ndarray) -> None:
        self._batch, sets, total = batch, batch.sets, batch.sets.members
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
        """Each frequency's part in the chance of a set's count, and each row's factors: for being
        a case, and for being either."""
        sets = self._batch.sets
        points = int(sets.frequencies.max())
        for m in range(points // 2 + 1):
            angle = 2j * math.pi * m / points
            case = self._risks * np.exp(angle)
            either = 1 - self._risks + case
            whole = np.multiply.reduceat(either, self._batch.starts) * np.exp(-angle * sets.cases)
            yield whole * (2 if m else 1) / points, case, either

    @cached_property
    def chances(self) -> np.ndarray:
        codes = self._batch.sets.codes
        joint = sum((w[codes] * case / either).real for w, case, either in self._frequencies())
        return np.clip(joint / self._chance[codes], 0, 1)

    def covariance_times(self, columns: np.ndarray) -> np.ndarray:
        """Each frequency adds to E[yᵢ Σ yⱼ xⱼ], where j runs over the set's other rows."""
        total, codes = self._batch.sets.members, self._batch.sets.codes
        joint, itself = np.zeros(columns.shape), np.zeros(len(codes))
        for weight, case, either in self._frequencies():
            outer = (weight / self._chance)[codes] * (factor := case / either)
            joint += (outer[:, None] * (total @ (factor[:, None] * columns))[codes]).real
            itself += (outer * factor).real
        expected = self.chances[:, None] * (total @ (self.chances[:, None] * columns))[codes]
        return (self.chances - itself)[:, None] * columns + joint - expected


@dataclass(frozen=True)
class ConditionalQuadratic(Quadratic):
    """The quadratic whose H is the covariance of the outcomes, given the sets' numbers of cases."""

    law: CaseDistribution

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self.law.covariance_times(columns)

    def row_scores(self, columns: np.ndarray) -> np.ndarray:
        sets = self.law.sets
        means = sets.members @ columns / sets.sizes[:, None]
        return (columns - means[sets.codes]) * self.scores[:, None]
