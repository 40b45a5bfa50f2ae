"""Who is at risk at each time of an event, and Breslow's estimate of the hazard from that."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coexposure.families.quadratic import Drift, Quadratic
from coexposure.runtime.memo import memoised

# The columns of a survival outcome. A row without late entry enters at −1.
EVENT, EXIT, ENTRY, STRATUM = range(4)
# Times this close, as a share of the longest, differ by rounding alone.
_ROUNDING = 1e-10


class RiskSets:
    """The distinct `times` of events are in order within each stratum, one after another.

    A row is at risk at those from `first` up to but not including `last`: after its entry, and up
    to its exit. One that enters as it leaves is at risk at that instant.
    """

    def __init__(self, y: np.ndarray) -> None:
        self.events = y[:, EVENT].copy()
        self.codes = np.unique(y[:, STRATUM], return_inverse=True)[1]
        values, places = np.unique(y[:, [EXIT, ENTRY]].T, return_inverse=True)
        ranks = np.cumsum(np.diff(values, prepend=-np.inf) > _ROUNDING * values[-1])
        exits, entries = ranks[places.reshape(2, -1)] + self.codes * (len(values) + 1)
        keys, rows = np.unique(exits[self.events > 0], return_index=True)
        self.times, self.strata = y[self.events > 0, EXIT][rows], self.codes[self.events > 0][rows]
        self.first = np.searchsorted(keys, np.minimum(entries, exits - 1), "right")
        self.last = np.searchsorted(keys, exits, "right")
        self.starts = np.searchsorted(self.strata, self.codes)  # of each row's stratum
        self.is_late = bool((self.first > self.starts).any())
        everyone, count = np.arange(len(y)), len(keys) + 1
        self._edges = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(y)), (np.r_[self.last, self.first], np.tile(everyone, 2))),
            (count, len(y)),
        )

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """The sum of the values (rows, ...) over each time's risk set."""
        return np.cumsum((self._edges @ values)[:0:-1], axis=0)[::-1]

    def while_at_risk(self, values: np.ndarray) -> np.ndarray:
        """The sum of the values (times, ...) over each row's times at risk."""
        sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
        return sums[self.last] - sums[self.first] if len(values) else np.zeros(len(self.last))

    def failing(self, values: np.ndarray) -> np.ndarray:
        """The sum of the values (rows,) over each time's events."""
        return np.bincount(self.last, values * self.events, len(self.times) + 1)[1:]


@memoised
def risk_sets(y: np.ndarray) -> RiskSets:
    return RiskSets(y)


class Breslow:
    """At one η: each time's weighted `deaths`, the `totals` of the relative hazards at risk, and
    the baseline hazard's `increments`. Those belong to η less its `level`."""

    def __init__(self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> None:
        self.sets, self.level, self.weights = risk_sets(y), float(eta.mean()), weights
        self.hazards = np.exp((eta - self.level).clip(-300, 300))
        self.deaths, weighted = self.sets.failing(weights), weights * self.hazards
        self.totals = np.maximum(self.sets.at_risk(weighted), self.sets.failing(weighted))
        self.increments = self.deaths / self.totals
        self.expected = self.hazards * self.sets.while_at_risk(self.increments).clip(0)

    def means(self, columns: np.ndarray) -> np.ndarray:
        """Of the columns (rows, k) in each risk set, weighted by the hazards."""
        weighted = (self.weights * self.hazards)[:, None] * columns
        return self.sets.at_risk(weighted) / self.totals[:, None]


@dataclass(frozen=True)
class PartialQuadratic(Quadratic):
    """The partial likelihood's own information, and its score residuals."""

    fit: Breslow

    def times(self, columns: np.ndarray) -> np.ndarray:
        return self._against(columns, self.fit.means(columns), np.ones(len(self.fit.deaths)))

    def gram(self, columns: np.ndarray) -> np.ndarray:
        own = columns * np.sqrt(self.diagonal)[:, None]
        means = self.fit.means(columns) * np.sqrt(self.fit.deaths)[:, None]
        return own.T @ own - means.T @ means

    def row_scores(self, columns: np.ndarray) -> np.ndarray:
        return self._scores(columns, self.fit.means(columns), np.ones(len(self.fit.deaths)))

    def drift(self, columns: np.ndarray) -> Drift:
        """g is the share of the events that came earlier, with half of those at the same time."""
        means, places = self.fit.means(columns), np.unique(self.fit.sets.times, return_inverse=True)
        deaths = np.bincount(places[1], self.fit.deaths)
        g = ((np.cumsum(deaths) - deaths / 2) / deaths.sum())[places[1]]
        own = np.sum(columns * self._against(columns, means, g * g), axis=0)
        return Drift(self._scores(columns, means, g), self._against(columns, means, g), own)

    def _scores(self, columns: np.ndarray, means: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Of the columns, each multiplied by g at each time."""
        fit, time = self.fit, self.fit.sets.last - 1
        own = (fit.weights * fit.sets.events * g[time])[:, None] * (columns - means[time])
        return own - self._against(columns, means, g)

    def _against(self, columns: np.ndarray, means: np.ndarray, g: np.ndarray) -> np.ndarray:
        fit, increments = self.fit, self.fit.increments * g
        own = fit.sets.while_at_risk(increments)[:, None] * columns
        expected = fit.sets.while_at_risk(increments[:, None] * means)
        return (fit.weights * fit.hazards)[:, None] * (own - expected)
