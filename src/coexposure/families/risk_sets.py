"""Who is at risk at each step of a partial likelihood, and the baseline hazard that follows.

Breslow's likelihood has one step at each time of events. Efron's has one for each of the m events
there: the l-th, from 0, has a risk set without the fraction l / m of them all.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, sparse

from coexposure.families.quadratic import Drift, Quadratic
from coexposure.runtime.memo import memoised

# The columns of a survival outcome. A row without late entry enters at −1. Only a table of
# frequencies needs PEOPLE, and only a study with competing events or `person` the last two.
EVENT, EXIT, ENTRY, STRATUM, PEOPLE, COMPETING, PERSON = range(7)
# Times this close, as a share of the longest, differ by rounding alone.
_ROUNDING = 1e-10
# A sum over more tied events than this is found by Gaussian quadrature, with so many steps.
_MOST_STEPS = 64


def people_of(y: np.ndarray) -> np.ndarray:
    """How many people each row stands for."""
    return y[:, PEOPLE] if y.shape[1] > PEOPLE else np.ones(len(y))


class RiskSets:
    """The risk set at each step. The steps' `times` are in order within each of the `strata`.

    A row is at risk at the distinct times from `first` up to but not including `last`: after its
    entry, and up to its exit. One that enters as it leaves is at risk at that instant. Each step
    has its time's place among those in `owners`, the `fractions` of that time's events that have
    left its risk set, and the `shares` of them that it counts.
    """

    def __init__(self, y: np.ndarray, ties: str) -> None:
        self.events = y[:, EVENT].copy()
        self.codes = np.unique(y[:, STRATUM], return_inverse=True)[1]
        values, places = np.unique(y[:, [EXIT, ENTRY]].T, return_inverse=True)
        ranks = np.cumsum(np.diff(values, prepend=-np.inf) > _ROUNDING * values[-1])
        exits, entries = ranks[places.reshape(2, -1)] + self.codes * (len(values) + 1)
        keys, rows = np.unique(exits[self.events > 0], return_index=True)
        times, strata = y[self.events > 0, EXIT][rows], self.codes[self.events > 0][rows]
        self.first = np.searchsorted(keys, np.minimum(entries, exits - 1), "right")
        self.last = np.searchsorted(keys, exits, "right")
        self.starts = np.searchsorted(strata, self.codes)  # of each row's stratum
        self.is_late = bool((self.first > self.starts).any())
        self.ends_stratum = np.diff(strata, append=-1) != 0
        everyone, failed = np.arange(len(y)), np.flatnonzero(self.events)
        self._edges = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(y)), (np.r_[self.last, self.first], np.tile(everyone, 2))),
            (len(keys) + 1, len(y)),
        )
        self._failed = sparse.csr_array(
            (np.ones(len(failed)), (self.last[failed] - 1, failed)), (len(keys), len(y))
        )
        counts = self._failed @ people_of(y) if ties == "efron" else np.ones(len(keys))
        self.owners, self.fractions, self.shares = _steps(np.rint(counts).astype(np.int64))
        self.times, self.strata = times[self.owners], strata[self.owners]
        self._has_fractions = bool(self.fractions.any())

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """The sum of the values (rows, ...) over each step's risk set."""
        sums = np.cumsum((self._edges @ values)[:0:-1], axis=0)[::-1]
        if not self._has_fractions:
            return sums
        return sums[self.owners] - (self.fractions * (self._failed @ values)[self.owners].T).T

    def while_at_risk(self, values: np.ndarray) -> np.ndarray:
        """The sum of the values (steps, ...) over each row's steps, as far as it is at risk."""
        if not len(values):
            return np.zeros(len(self.last))
        sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(self._by_time(values), axis=0)])
        whole = sums[self.last] - sums[self.first]
        return whole - self.at_event(values, self.fractions) if self._has_fractions else whole

    def failing(self, values: np.ndarray) -> np.ndarray:
        """Each step's share of the sum of the values (rows,) over its time's events."""
        return self.shares * (self._failed @ values)[self.owners]

    def at_event(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """For each event, the mean of the values (steps, ...) at its time, or their weighted sum.

        A row without the event gets 0.
        """
        weights = self.shares if weights is None else weights
        return self._failed.T @ self._by_time((weights * values.T).T)

    def is_ordered_by(self, column: np.ndarray) -> bool:
        """Whether nobody who outlives an event has a higher value than the one who had it."""
        least = np.full(len(self.ends_stratum), np.inf)
        np.minimum.at(least, self.last[self.events > 0] - 1, column[self.events > 0])
        ends = self.last - self.events.astype(int)
        # A row's times are two runs that may overlap, whose length is a power of two.
        for length in 2 ** np.arange(len(least).bit_length()):
            own = (ends - self.first) // length == 1
            if (column[own] > np.minimum(least[self.first[own]], least[ends[own] - length])).any():
                return False
            least = np.minimum(least[:-length], least[length:])
        return True

    def _by_time(self, values: np.ndarray) -> np.ndarray:
        if not self._has_fractions:
            return values
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.owners, prepend=-1)), axis=0)


def _steps(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The owners, the fractions and the shares of the steps at times with so many events."""
    sizes = np.minimum(counts, _MOST_STEPS)
    owners, starts = np.repeat(np.arange(len(counts)), sizes), np.cumsum(sizes) - sizes
    fractions = (np.arange(len(owners)) - starts[owners]) / counts[owners]
    shares = 1 / sizes[owners]
    for k in np.flatnonzero(counts > _MOST_STEPS):
        own = slice(starts[k], starts[k] + _MOST_STEPS)
        fractions[own], shares[own] = _quadrature(int(counts[k]))
    return owners, fractions, shares


@cache
def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a mean over l / count, from the discrete Chebyshev polynomials."""
    k = np.arange(1.0, _MOST_STEPS)
    beside = np.sqrt(k**2 * (1 - (k / count) ** 2) / (4 * (4 * k**2 - 1)))
    nodes, vectors = linalg.eigh_tridiagonal(np.full(_MOST_STEPS, (1 - 1 / count) / 2), beside)
    return nodes.clip(0), np.maximum(vectors[0] ** 2, 1e-30)


@memoised
def risk_sets(y: np.ndarray, ties: str = "breslow") -> RiskSets:
    return RiskSets(y, ties)


class BaselineFit:
    """The baseline hazard's `increments` at one η less its `level`, with each step's weighted
    `deaths` and the `totals` of the relative hazards at risk."""

    def __init__(self, sets: RiskSets, eta: np.ndarray, weights: np.ndarray) -> None:
        self.sets, self.level, self.weights = sets, float(eta.mean()), weights
        self.hazards = np.exp((eta - self.level).clip(-300, 300))
        self.deaths, weighted = sets.failing(weights), weights * self.hazards
        still_at_risk = (1 - sets.fractions) * sets.failing(weighted) / sets.shares
        self.totals = np.maximum(sets.at_risk(weighted), still_at_risk)
        self.increments = self.deaths / self.totals
        self.expected = self.hazards * sets.while_at_risk(self.increments).clip(0)

    def means(self, columns: np.ndarray) -> np.ndarray:
        """The means of the columns (rows, k) in each risk set, weighted by the hazards."""
        weighted = (self.weights * self.hazards)[:, None] * columns
        return self.sets.at_risk(weighted) / self.totals[:, None]


@dataclass(frozen=True)
class PartialQuadratic(Quadratic):
    """The partial likelihood's own information, and its score residuals."""

    fit: BaselineFit

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self._against(columns, self.fit.means(columns), np.ones(len(self.fit.deaths)))

    def gram(self, columns: np.ndarray) -> np.ndarray:
        own = columns * np.sqrt(self.diagonal)[:, None]
        means = self.fit.means(columns) * np.sqrt(self.fit.deaths)[:, None]
        return own.T @ own - means.T @ means

    def row_scores(self, columns: np.ndarray) -> np.ndarray:
        return self._scores(columns, self.fit.means(columns), np.ones(len(self.fit.deaths)))

    def drift(self, columns: np.ndarray) -> Drift:
        """The trend g is the share of events that came earlier, with half of those tied."""
        means, places = self.fit.means(columns), np.unique(self.fit.sets.times, return_inverse=True)
        deaths = np.bincount(places[1], self.fit.deaths)
        g = ((np.cumsum(deaths) - deaths / 2) / deaths.sum())[places[1]]
        own = np.sum(columns * self._against(columns, means, g * g), axis=0)
        return Drift(self._scores(columns, means, g), self._against(columns, means, g), own)

    def _scores(self, columns: np.ndarray, means: np.ndarray, g: np.ndarray) -> np.ndarray:
        """The score residuals of the columns, each multiplied by g at each time."""
        sets = self.fit.sets
        own = sets.at_event(g)[:, None] * columns - sets.at_event(g[:, None] * means)
        return self.fit.weights[:, None] * own - self._against(columns, means, g)

    def _against(self, columns: np.ndarray, means: np.ndarray, g: np.ndarray) -> np.ndarray:
        fit, increments = self.fit, self.fit.increments * g
        own = fit.sets.while_at_risk(increments)[:, None] * columns
        expected = fit.sets.while_at_risk(increments[:, None] * means)
        return (fit.weights * fit.hazards)[:, None] * (own - expected)
