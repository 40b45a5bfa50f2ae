"""The baseline hazard that Cox's model leaves out, drawn given η, for absolute risks.

A partial likelihood is the margin of a Poisson one over increments of hazard. Given η, the
increment at a step with d events is Gamma(d) over the total of exp(η) among those at risk.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from coexposure.families.risk_sets import (
    ENTRY,
    EVENT,
    EXIT,
    STRATUM,
    BaselineFit,
    people_of,
    risk_sets,
)

# Stands for the log of no hazard at all, in a stratum that has had no event yet.
_NO_HAZARD = -30.0
# Gibbs sweeps of the frailties and the baseline, for the first block of draws and for each later.
_FIRST_SWEEPS, _SWEEPS, _NEWTON_STEPS, _PROPOSALS = 12, 3, 6, 3
# A curve starts once so many have had the event, and ends while so many, or a 20th, are followed.
_FEWEST_ROWS, _CURVE_TIMES = 5, 20
# Each time of a curve costs more with every stratum. With more, only a horizon itself is given.
_MOST_STRATA = 100
# Strata under so many rows, or this share, are tiny, unless they hold this share together.
_TINY_ROWS, _TINY_SHARE, _ALL_TINY = 20, 0.01, 0.1


class Baselines:
    """The baseline hazards of one outcome's strata.

    `strata` are the codes that y has, and `codes` each row's place in them.
    The `tiny` strata set no limit to the times. Outside its own follow-up, from its entry in
    `starts` to that in `ends`, such a stratum takes the increments of the largest.
    """

    def __init__(self, y: np.ndarray, ties: str = "breslow") -> None:
        self._y, self._sets, self._people = y, risk_sets(y, ties), people_of(y)
        self.strata, self.codes = np.unique(y[:, STRATUM]).astype(int), self._sets.codes
        order = np.argsort(self.codes, kind="stable")
        self._rows = np.split(order, np.flatnonzero(np.diff(self.codes[order])) + 1)
        self.starts = np.array([max(y[rows, ENTRY].min(), 0) for rows in self._rows])
        self.ends = np.array([y[rows, EXIT].max() for rows in self._rows])
        self.first_events = np.full(len(self.strata), np.inf)
        np.minimum.at(self.first_events, self._sets.strata, self._sets.times)
        self._sizes = sizes = np.bincount(self.codes, self._people)
        self.tiny = sizes < max(_TINY_ROWS, _TINY_SHARE * sizes.sum())
        self.tiny &= sizes @ self.tiny <= _ALL_TINY * sizes.sum()

    def places_of(self, strata: np.ndarray) -> np.ndarray:
        """The places here of another imputation's strata, or of the largest where one lacks."""
        places = np.searchsorted(self.strata, strata)
        return np.where(np.isin(strata, self.strata), places, self._sizes.argmax())

    def crude_hazard(self, time: float) -> float:
        """Nelson and Aalen's cumulative hazard by this time, summed over the strata."""
        sets, people = self._sets, 1.0 * self._people
        return float((sets.failing(people) / sets.at_risk(people))[sets.times <= time].sum())

    def lacks_risk(self, time: float) -> np.ndarray:
        """Whether each stratum has had no event by this time, or was not followed at it."""
        return (self.first_events > time) | (self.ends < time) | (self.starts > time)

    def at_risk(self, times: np.ndarray) -> np.ndarray:
        """How many are at risk at each time. At the start, that is all who enter then."""
        entries, exits = self._y[:, ENTRY], self._y[:, EXIT]
        followed = ((entries < t) | (entries <= self.starts.min()) for t in times)
        counts = [
            self._people @ (own & (exits >= t)) for own, t in zip(followed, times, strict=True)
        ]
        return np.array(counts, dtype=np.int64)

    def curve_times(self, horizon: float | None) -> np.ndarray:
        """Round times, none of which is one person's, up to any horizon."""
        exits, people = self._y[:, EXIT], self._people
        end = min(
            -_ranked(-exits[rows], people[rows], max(_FEWEST_ROWS, size // 20))
            for rows, size, tiny in zip(self._rows, self._sizes, self.tiny, strict=True)
            if not tiny
        )
        end, start = end if horizon is None else horizon, self.starts[~self.tiny].max()
        failed = self._y[:, EVENT] > 0
        earliest = _ranked(exits[failed], people[failed], _FEWEST_ROWS)
        times = np.empty(0)
        if end > start and len(self.strata) <= _MOST_STRATA:
            least = (end - start) / _CURVE_TIMES
            steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(least))
            step = steps[steps >= least * (1 - 1e-9)][0]
            times = step * (start // step + np.arange(1, 1 + _CURVE_TIMES))
            times = np.array([float(f"{time:.12g}") for time in times])
            times = times[(times <= end) & (times >= earliest)]
        return times if horizon is None else np.union1d(times, horizon)

    def drawn(
        self,
        blocks: Iterable[tuple[np.ndarray, np.ndarray]],
        weights: np.ndarray,
        clusters: np.ndarray | None,
        times: np.ndarray,
        rng: np.random.Generator,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Draws of the log cumulative hazard where η is 0, and of its part that is noise.

        Each is (draws, times, strata), for a block of η (draws, rows) and of the frailties'
        standard deviation (draws,).
        """
        sets, deaths, sums = self._sets, self._sets.failing(weights), self._sums(times)
        sums += self._borrowed(times)
        frailties = np.zeros((0, 0))

        def increments(hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            totals = np.maximum(sets.at_risk(hazards), 1e-13 * hazards.sum(axis=0))
            gammas = rng.standard_gamma(deaths, totals.shape[::-1]).T
            return gammas / totals, deaths[:, None] / totals

        for eta, sd in blocks:
            level = eta.mean(axis=1)
            hazards = np.ascontiguousarray((eta - level[:, None]).T).clip(-300, 300)
            hazards = weights[:, None] * np.exp(hazards, out=hazards)
            if clusters is not None:
                members = sparse.csr_array(
                    (np.ones(len(clusters)), (clusters, range(len(clusters))))
                )
                events, sweeps = members @ (weights * sets.events), _SWEEPS
                if frailties.shape[1] < len(sd):
                    frailties, sweeps = np.zeros((len(events), len(sd))), _FIRST_SWEEPS
                frailties = frailties[:, : len(sd)]
                for _ in range(sweeps):
                    lived = sets.while_at_risk(increments(hazards * np.exp(frailties)[clusters])[0])
                    frailties = _frailties(events, members @ (hazards * lived.clip(0)), sd, rng)
                hazards *= np.exp(frailties)[clusters]
            drawn, expected = (
                np.log(np.maximum(sums @ one, 1e-300)).T.reshape(len(eta), len(times), -1)
                for one in increments(hazards)
            )
            yield np.maximum(drawn, _NO_HAZARD) - level[:, None, None], np.expm1(drawn - expected)

    def influence(
        self, eta: np.ndarray, weights: np.ndarray, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's influence on the log cumulative hazards at this η (rows, strata), and the
        variances (strata,) that the model gives those."""
        sets, sums = self._sets, self._sums(np.array([time]))
        fit = BaselineFit(sets, eta, weights)
        cumulative = np.maximum(sums @ fit.increments, 1e-100)
        inverse = (sets.times <= time) / fit.totals / cumulative[sets.strata]
        own = sets.at_event(inverse)
        rows = weights * (own - fit.hazards * sets.while_at_risk(inverse * fit.increments))
        variances = sums @ (fit.deaths * inverse**2)
        return rows[:, None] * np.eye(len(self.strata))[self.codes], variances

    def _sums(self, times: np.ndarray) -> sparse.csr_array:
        """What adds the increments up to each time, in each stratum."""
        at, events = np.nonzero(self._sets.times <= times[:, None])
        places = at * len(self.strata) + self._sets.strata[events], events
        shape = len(times) * len(self.strata), len(self._sets.times)
        return sparse.csr_array((np.ones(len(at)), places), shape)

    def _borrowed(self, times: np.ndarray) -> sparse.csr_array:
        """What adds the increments that tiny strata take from the largest, like `_sums`."""
        sets, tiny = self._sets, np.flatnonzero(self.tiny)
        lent = np.flatnonzero(sets.strata == self._sizes.argmax())
        when = sets.times[lent]
        outside = (when > self.ends[tiny, None]) | (when < self.starts[tiny, None])
        at, takers, steps = np.nonzero(outside & (when <= times[:, None, None]))
        places = at * len(self.strata) + tiny[takers], lent[steps]
        shape = len(times) * len(self.strata), len(sets.times)
        return sparse.csr_array((np.ones(len(at)), places), shape)


def _ranked(values: np.ndarray, people: np.ndarray, rank: float) -> float:
    """The value of the person with this rank from the lowest, or the highest if they are fewer."""
    order = np.argsort(values)
    place = int(np.searchsorted(np.cumsum(people[order]), rank))
    return float(values[order[min(place, len(order) - 1)]])


def _frailties(
    events: np.ndarray, expected: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Log frailties (clusters, draws), by Metropolis steps from a law fitted at their modes.

    Their mean is then drawn from its prior, since the baseline takes up any shift of them all.
    """
    observed, precision = events[:, None], sd**-2.0
    modes = np.log((observed + precision) / (expected + precision))
    for _ in range(_NEWTON_STEPS):
        fitted = expected * np.exp(modes)
        modes += ((observed - fitted - precision * modes) / (fitted + precision)).clip(-1, 1)

    def proposed() -> tuple[np.ndarray, np.ndarray]:
        z = rng.standard_normal(modes.shape)
        u = modes + 1.1 * z / np.sqrt(fitted + precision)
        return u, observed * u - expected * np.exp(u) - precision * u**2 / 2 + z**2 / 2

    u, weight = proposed()
    for _ in range(_PROPOSALS):
        other, its_weight = proposed()
        accepted = its_weight - weight > -rng.standard_exponential(u.shape)
        u, weight = np.where(accepted, other, u), np.where(accepted, its_weight, weight)
    return u - u.mean(axis=0) + rng.standard_normal(len(sd)) * sd / np.sqrt(len(u))
