"""The adaptive model's prior on which exposures act, and the probability that it gives a term.

Without groups, each exposure is one. All sets of one size are alike, at both levels.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import comb
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

Beta = tuple[float, float]

# The prior probability that something acts.
ACTING = 0.8
# Otherwise a count k has the weight 1 / k, which fades from this count on. Data can hardly tell
# forty tiny effects from a hundred, and a chain would be slow to wander among them.
_FADING = 30
# It is also multiplied by the share left out, to this power. Otherwise the odds on the last idle
# exposure, once the others were in, would be about as high as their number.
_SPARING = 0.7


@dataclass(frozen=True)
class CountPrior:
    """The prior on which exposures act."""

    groups: np.ndarray  # each exposure's, from 0, or -1 if it is forced in
    log_counts: np.ndarray  # the log probability of each number of acting groups, from 0
    _known: dict[object, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, groups: np.ndarray, acting: float | None, rate: Beta | None) -> Self:
        """The prior for these groups (negative if forced in), beta-binomial if it has a `rate`."""
        codes = np.full(len(groups), -1)
        names, codes[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)
        count = len(names)
        if rate is not None:
            (a, b), k = rate, np.arange(count + 1)
            logs = log_sets(count) + special.betaln(a + k, b + count - k) - special.betaln(a, b)
        else:
            acting = (acting or ACTING) if count else 0.0
            logs = np.log([1 - acting, *[acting] * count]) + np.r_[0, log_positive_counts(count)]
        return cls(codes, logs)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.groups[self.groups >= 0])

    @property
    def odds(self) -> float:
        """The odds that some exposure which is not forced in acts."""
        return float(np.exp(min(special.logsumexp(self.log_counts[1:]) - self.log_counts[0], 700)))

    @property
    def rate(self) -> float:
        """The probability that any one group acts."""
        return _holding(np.exp(self.log_counts), 1) if len(self.sizes) else 1.0

    def counts_with(self, exposures: Iterable[int]) -> np.ndarray:
        """The probability that all of these act, and 0, 1, ... in all that are not forced in."""
        chosen = Counter(self.groups[j] for j in exposures if self.groups[j] >= 0)
        # A table asks this of every pair, and few pairs differ in the sizes of their groups.
        key = tuple(sorted((self.sizes[group], count) for group, count in chosen.items()))
        if key not in self._known:
            self._known[key] = self._counts_with(chosen)
        return self._known[key]

    def _counts_with(self, chosen: Counter[int]) -> np.ndarray:
        """Compute `counts_with`: for groups, by the count's characteristic function."""
        chances, length = np.exp(self.log_counts), self.sizes.sum() + 1
        if len(chances) == length:
            return _holding_by_size(chances, len(chosen))
        given = np.ones((1, length // 2 + 1), dtype=complex)
        for group, size in enumerate(self.sizes):
            share, none = np.linspace(0, 1, len(given) + 1)[:, None], np.zeros_like(given[:1])
            members = _holding_by_size(_member_counts(size), chosen[group])
            acting = given * np.fft.rfft(members, length)
            idle = given * (chosen[group] == 0)
            given = (1 - share) * np.vstack([idle, none]) + share * np.vstack([none, acting])
        return np.fft.irfft(chances @ given, length).clip(0)

    def any_in(self, exposures: Iterable[int]) -> float:
        """The probability that at least one of these acts."""
        exposures = list(exposures)
        if (self.groups[exposures] < 0).any():
            return 1.0
        # By the number of acting groups among those seen so far: the chance that none is held.
        missed = np.ones(1)
        chosen = np.bincount(self.groups[exposures], minlength=len(self.sizes))
        for size, count in zip(self.sizes, chosen, strict=True):
            share = np.linspace(0, 1, len(missed) + 1)
            spared = _holding(_member_counts(size)[::-1], count)
            missed = (1 - share) * np.r_[missed, 0] + share * spared * np.r_[0, missed]
        return float(np.exp(self.log_counts) @ (1 - missed))


def log_positive_counts(most: int) -> np.ndarray:
    """The log probability of each count from 1 to `most`, given that it is not 0."""
    k = np.arange(1, most + 1)
    logs = _SPARING * np.log1p(-k / (most + 1)) - np.log(k) - (k / _FADING) ** 2
    return special.log_softmax(logs) if most else np.empty(0)


def log_sets(most: int) -> np.ndarray:
    """The log of the number of sets of each size, from 0."""
    k = np.arange(most + 1)
    return -special.betaln(k + 1, most - k + 1) - np.log(most + 1)


def _member_counts(size: int) -> np.ndarray:
    return np.r_[0, np.exp(log_positive_counts(size))]


def _holding(chances: np.ndarray, given: int) -> float:
    """The probability that a random set, with these chances of each size, holds `given` members."""
    return float(_holding_by_size(chances, given).sum())


def _holding_by_size(chances: np.ndarray, given: int) -> np.ndarray:
    """The probability that a random set has each size, and holds `given` members."""
    most, before = len(chances) - 1, np.arange(given)
    shares = (np.arange(most + 1)[:, None] - before).clip(0) / (most - before)
    return chances * shares.prod(axis=1)


def first_prior_odds(rate: Beta | None, background: float | None, forced: np.ndarray) -> float:
    """The odds that anything acts, under the prior of the first release's fits and scans."""
    free = int(np.count_nonzero(~forced))
    a, b = rate or (1.0, float(max(free, 1)))
    log_empty = special.betaln(a, b + free) - special.betaln(a, b)
    if background and 8 <= free <= 300:
        log_empty += np.log1p(-background)
    return float(np.expm1(min(-log_empty, 700)))


def pair_thinning(mains: np.ndarray) -> np.ndarray:
    """The factor on b of the pairs' Beta prior, in a model of so many exposures.

    Beyond three, the expected number of pairs then grows with the exposures, and not with their
    square. Otherwise many tiny slopes would bring a crowd of pairs that no data asked for.
    """
    return np.maximum((mains - 1) / 2, 1.0)


def term_prior(mains: CountPrior, interactions: Sequence[Beta], term: Sequence[int]) -> float:
    """The prior probability that a term is in the model.

    It needs its exposures, and each subset to enter at its order's rate, from `interactions`.
    """
    chances = mains.counts_with(term)
    counts = np.arange(len(chances)) + np.count_nonzero(mains.groups < 0)
    for order, (a, b) in enumerate(interactions[: max(len(term) - 1, 0)], 2):
        thinned, subsets = b * (pair_thinning(counts) if order == 2 else 1), comb(len(term), order)
        all_enter = np.exp(special.betaln(a + subsets, thinned) - special.betaln(a, thinned))
        chances = chances * all_enter
    return float(chances.sum())


def hierarchical_priors(mains: CountPrior, interactions: Sequence[Beta]) -> np.ndarray:
    """The probability of a term, by its order and by how many of its exposures are not forced."""
    free, forced = (np.flatnonzero(kind).tolist() for kind in (mains.groups >= 0, mains.groups < 0))
    priors = np.zeros((len(interactions) + 2,) * 2)
    for order, count in zip(*np.tril_indices(len(priors)), strict=True):
        if len(term := free[:count] + forced[: order - count]) == order:
            priors[order, count] = term_prior(mains, interactions, term)
    return priors


def prior_table(priors: np.ndarray, exposures: int) -> pd.DataFrame:
    """The probability of one term of each order, and the expected number of them."""
    prior = np.diag(priors)[1:]
    order = np.arange(1, len(prior) + 1)
    expected = prior * special.comb(exposures, order)
    return pd.DataFrame({"order": order, "prior": prior, "expected_terms": expected})
