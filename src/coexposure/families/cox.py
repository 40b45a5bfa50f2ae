"""A time to an event, by Cox's proportional hazards, with Efron's or Breslow's ties."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from coexposure.errors import InputError
from coexposure.families.base import (
    Assumption,
    Compiled,
    Likelihood,
    Parameters,
    PoissonRows,
    Random,
    Simulation,
    by_draw,
    quantile_residuals,
)
from coexposure.families.baselines import Baselines
from coexposure.families.follow_up import FollowUp
from coexposure.families.links import Link, Log, LogHazard
from coexposure.families.quadratic import Drift
from coexposure.families.risk_sets import (
    ENTRY,
    EVENT,
    EXIT,
    PEOPLE,
    STRATUM,
    BaselineFit,
    PartialQuadratic,
    people_of,
    risk_sets,
)
from coexposure.families.row_math import exp, log
from coexposure.model.limits import MOST_HELD
from coexposure.tables.variable import Variable
from coexposure.words import listed

# Where a share p of a risk set fails at once, Breslow's estimate is of the ratio of those risks,
# which takes about p / 2 from a log hazard ratio. Efron's loses as much only at a far larger p.
_HEAVY_TIES = {"breslow": 0.05, "efron": 0.3}
# Periods of the baseline that the surrogate allows for. Late entry mixes the rows' times more.
_PERIODS, _LATE_PERIODS, _EVENTS_A_PERIOD = 5, 16, 8


@dataclass(frozen=True)
class SurvivalFamily(FollowUp):
    """The hazard is a baseline times exp(η). `risk_sets.py` names the columns of y."""

    ties: str = "breslow"  # as in the fits of releases that had no other

    name, noun, model_name = "survival", "a time to an event", "Cox"
    link: ClassVar[Link] = Log()
    columns = "time", "entry", "stratum"
    has_intercept = has_independent_rows = False
    identifiers, settings = ("baseline_strata",), "Survival"
    simulation = Simulation(-1.0, 0.8, 0.7, {})
    assumption = Assumption(
        "proportional hazards",
        "hazard ratio",
        "from the first events to the last",
        "a trend over the ranks of the events' times (Grambsch and Therneau 1994)",
        "Such a ratio is an average over the follow-up. A covariate's categories can each have "
        "their own baseline, with strata (--baseline-strata). For an exposure, fit early and late "
        "follow-up apart.",
    )

    def with_frequencies(self, y: np.ndarray, people: np.ndarray) -> tuple[Self, np.ndarray]:
        """They are part of the outcome, since the people of one row are tied."""
        return self, np.column_stack([y[:, :PEOPLE], people])

    def counted(
        self, name: str, y: np.ndarray, people: np.ndarray, locate: Callable[[int], str]
    ) -> tuple[list[str], list[str]]:
        notes, warnings = super().counted(name, y, people, locate)
        baselines = Baselines(y, self.ties)
        if tiny := self._named(baselines, baselines.tiny):
            notes.append(
                f"The rows where {tiny} are very few. Outside their own follow-up, they take the "
                "largest stratum's baseline hazard in averaged risks."
            )
        if idle := self._named(baselines, baselines.first_events == np.inf):
            warnings.append(
                f"Nobody had the event where {idle}. Those rows say nothing of the hazard ratios, "
                "count with no risk in averages, and have none to predict. Group such a stratum "
                "with another, with derive (--derive)."
            )
        return notes, warnings + self._tie_warnings(y)

    def _named(self, baselines: Baselines, which: np.ndarray) -> str:
        """Some strata, as in "site is 'A' or 'B'". It is empty if they are none."""
        names = [repr(self.strata_names[code]) for code in baselines.strata[which]]
        return f"{self.baseline_strata} is {listed(names, 'or', 6)}" if names else ""

    def _tie_warnings(self, y: np.ndarray) -> list[str]:
        deaths, at_risk = risk_sets(y).failing(people_of(y)), risk_sets(y).at_risk(people_of(y))
        if (tied := deaths @ ((deaths - 1) / at_risk) / deaths.sum()) <= _HEAVY_TIES[self.ties]:
            return []
        effect = "a little, even by Efron's method. Give finer times if you have them"
        if self.ties == "breslow":
            shrinkage = 1 + math.log1p(-tied) * (1 - tied) / tied
            effect = f'by roughly {shrinkage:.0%}. Give finer times, or ties="efron" (--ties efron)'
        return [
            f"{self.time} is coarse: at a typical event, {tied:.0%} of those at risk have it at "
            f"the same time. Such ties shrink the log hazard ratios towards zero, {effect}."
        ]

    def admits(self, y: np.ndarray) -> np.ndarray:
        if y.shape[1:] not in ((PEOPLE,), (PEOPLE + 1,)) or self.ties not in _HEAVY_TIES:
            return np.zeros(len(y), dtype=bool)
        return super().admits(y) & (y[:, EXIT] >= y[:, ENTRY].clip(0)) & (people_of(y) >= 1)

    def narrowed(self, y: np.ndarray) -> tuple[Self, np.ndarray, np.ndarray]:
        return self, y, np.full(len(y), y[:, EVENT].any())

    def described(self, y: np.ndarray, weights: np.ndarray | None) -> dict[str, dict[str, Any]]:
        """Events and person-time are those of the rows. In a survey, the rest is weighted."""
        lengths, people = y[:, EXIT] - y[:, ENTRY].clip(0), people_of(y)
        mean, risk = (float(np.average(v, weights=weights)) for v in (lengths, y[:, EVENT]))
        figures = {
            "time": self.time_words if self.start else self.time,
            "n": int(people.sum()),
            "events": int(people @ y[:, EVENT]),
            "person_time": people @ lengths,
            "mean_follow_up": mean,
            "rate_per_1000": 1000 * risk / mean if mean else math.nan,
        }
        return {"follow_up": {name: [value] for name, value in figures.items()}}

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        """Each event has the highest value of those who outlive it, or each has the lowest."""
        return risk_sets(y).is_ordered_by(column) != risk_sets(y).is_ordered_by(-column)

    def informative_rows(self, y: np.ndarray, people: np.ndarray) -> int:
        return int(people @ y[:, EVENT])

    def strata(self, y: np.ndarray) -> np.ndarray | None:
        return risk_sets(y).codes if np.ptp(y[:, STRATUM]) else None

    @property
    def strata_words(self) -> str:
        return f"a stratum of {self.baseline_strata}"

    def _fitted(
        self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray | None = None
    ) -> BaselineFit:
        weights = people_of(y) if weights is None else weights
        return BaselineFit(risk_sets(y, self.ties), eta, weights)

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The likelihood at the fitted baseline: the partial one, but for a constant."""

        def of_one(eta: np.ndarray) -> np.ndarray:
            fit = self._fitted(y, eta)
            jumps = fit.sets.at_event(np.log(fit.increments / fit.sets.shares))
            return y[:, EVENT] * np.log(fit.hazards) + jumps - fit.expected

        return by_draw(of_one, eta)

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """Any frailties are left out, and the baseline takes up what they do on average."""
        return self.log_density(y, eta, parameters)

    def log_likelihood(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray | None
    ) -> float:
        fit = self._fitted(y, eta, weights)
        own = (fit.weights * y[:, EVENT]) @ np.log(fit.hazards)
        return float(own - fit.deaths @ np.log(fit.totals))

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The martingale residuals."""
        return y[:, EVENT] - self._fitted(y, eta).expected

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The expected events, which overstate the information."""
        return self._fitted(y, eta).expected

    def derivatives(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        expansion = self.quadratic(y, eta, parameters, weights)
        return expansion.scores, expansion.diagonal

    def quadratic(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, weights: np.ndarray
    ) -> PartialQuadratic:
        fit = self._fitted(y, eta, weights)
        return PartialQuadratic(weights * (y[:, EVENT] - fit.expected), weights * fit.expected, fit)

    def drift(
        self,
        y: np.ndarray,
        eta: np.ndarray,
        parameters: Parameters,
        weights: np.ndarray,
        columns: np.ndarray,
    ) -> Drift:
        return self.quadratic(y, eta, parameters, weights).drift(columns)

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        sets = risk_sets(y, self.ties)

        def in_lines(*parts: np.ndarray) -> np.ndarray:
            padded = [np.pad(part, (0, -len(part) % len(y))) for part in parts]
            return np.concatenate(padded).reshape(-1, len(y))

        by_row = weights * y[:, EVENT], weights * (sets.first < sets.last)
        numbers = in_lines(*by_row, ~sets.ends_stratum, sets.failing(weights), sets.fractions)
        entered = np.where(sets.first > sets.starts, sets.first - 1, -1)
        counts = np.array([len(sets.ends_stratum), len(sets.owners)])
        places = in_lines((sets.last - 1).clip(0), entered, counts, sets.owners)
        return Compiled(_partial, numbers, places, 4)

    def baseline(
        self, y: np.ndarray, eta: np.ndarray, curvature: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The share of each row's expected events in each of a few periods of each stratum.

        With the precision diag(X'w) − X'WX, integrating them out takes each period's mean from the
        columns, as the partial likelihood takes each risk set's.
        """
        fit, sets = self._fitted(y, eta, weights), risk_sets(y, self.ties)
        events, strata = sets.failing(people_of(y)), len(np.unique(sets.strata))
        if 2 * strata > MOST_HELD:
            return super().baseline(y, eta, curvature, weights)
        most = min(_LATE_PERIODS if sets.is_late else _PERIODS, MOST_HELD // strata)
        totals = np.bincount(sets.strata, events)
        before = np.cumsum(events) - events - (np.cumsum(totals) - totals)[sets.strata]
        counts = (np.rint(totals) // _EVENTS_A_PERIOD).clip(1, most)[sets.strata]
        periods = (before * counts // totals[sets.strata]).clip(0, counts - 1)
        periods += sets.strata * most
        inside = periods[:, None] == np.unique(periods)
        columns = np.ascontiguousarray(
            sets.while_at_risk(inside * fit.increments[:, None]).T.clip(0)
        )
        columns /= np.maximum(columns.sum(axis=0), 1e-300)
        weighted = columns * curvature
        return columns, np.diag(weighted.sum(axis=1) * (1 + 1e-9)) - weighted @ columns.T

    def separated(
        self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray, rng: Random
    ) -> tuple[Likelihood, np.ndarray]:
        """The likelihood is the margin of a Poisson one over gamma increments of hazard."""
        fit = self._fitted(y, eta, weights)
        exposure = fit.sets.while_at_risk(rng.standard_gamma(fit.deaths) / fit.totals)
        return PoissonRows(), np.column_stack(
            [y[:, EVENT], exposure.clip(0) * math.exp(-fit.level)]
        )

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        return 0.0, 1.0

    def linearised(self, y: np.ndarray) -> np.ndarray:
        return self.score(y, np.zeros(len(y)), {})

    def effect_scales(self, outcome: Variable) -> tuple[str, ...]:
        return "hazard_ratio", "link", "percent"

    def prediction_scales(self, outcome: Variable) -> tuple[str, ...]:
        return "hazard_ratio", "link"

    def lacking_risks(self) -> str:
        return f"A risk needs a time: give horizon (--horizon), in {self.unit_words}."

    def baselines(self, y: np.ndarray) -> Baselines:
        return Baselines(y, self.ties)

    def by(self, horizon: Any, y: np.ndarray) -> "RiskByHorizon":
        if isinstance(horizon, bool) or not isinstance(horizon, Real) or math.isnan(horizon):
            raise InputError(f"horizon must be one time, in {self.unit_words}, not {horizon!r}.")
        follow_up, horizon = Baselines(y, self.ties), float(horizon)
        outside = (horizon > follow_up.ends) | (horizon < follow_up.starts)
        if (outside := outside & ~follow_up.tiny).any():
            k, where = int(np.argmax(outside)), ""
            if self.baseline_strata:
                where = f" where {self.baseline_strata} is {self.strata_names[follow_up.strata[k]]}"
            raise InputError(
                f"The horizon {horizon:g} lies outside the follow-up, since {self.time_words} runs "
                f"from {follow_up.starts[k]:g} to {follow_up.ends[k]:g}{where}. The data give no "
                "risk there. Give a horizon (--horizon) within it, in the same units."
            )
        if horizon < (first := follow_up.first_events.min()):
            raise InputError(
                f"Nobody had the event by the horizon {horizon:g}: the first was at {first:g}. "
                f"Give a later horizon (--horizon), in {self.unit_words}."
            )
        return RiskByHorizon(**vars(self) | {"horizon": horizon})

    def risk_cautions(self) -> list[str]:
        competing = (
            "The risks ignore competing events. Other causes count as censored, so a risk is "
            "that in a world without them, and overstates the share who will have the event."
        )
        late = (
            f"With late entry, a risk runs from the earliest {self.entry}, for someone who is then "
            "free of the event. It is unsteady if few were at risk early on."
        )
        return [competing] * self.other_causes + [late] * bool(self.entry)

    def components(self, parameters: Parameters) -> dict[str, Any]:
        return {}

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        """Cox and Snell's, as normal quantiles. A censored time is drawn beyond its end."""
        fit = self._fitted(y, eta)
        before = fit.expected - fit.hazards * fit.sets.at_event(
            fit.increments, 1 - fit.sets.fractions
        )
        jump = fit.hazards * fit.sets.at_event(fit.increments, np.ones(len(fit.increments)))
        up_to = np.where(y[:, EVENT] > 0, -np.expm1(-before - jump), 1.0)
        return quantile_residuals(-np.expm1(-before), up_to, rng)

    def draw(
        self, eta: np.ndarray, normals: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        """Times of events, under a baseline hazard of 1."""
        return -special.log_ndtr(normals) * np.exp(-eta)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """In years, under a baseline hazard of 0.1, with censoring after 5 to 15."""
        times, ends = 10 * self.draw(eta, normals, {}, rng), rng.uniform(5, 15, len(eta))
        return {"y": 1 * (times <= ends), "time": np.minimum(times, ends)}

    def regression_scale(self, outcome: Variable) -> str:
        return "log_hazard_ratio"

    def regression_words(self, outcome: Variable) -> str:
        ties = f"with {self.ties.capitalize()}'s ties"
        return f"Cox regression of {self.event}, {ties}: log hazard ratios"

    def model_words(self) -> str:
        entry = f", with late entry at {self.entry}" if self.entry else ""
        strata = (
            f" and a baseline hazard for each {self.baseline_strata}"
            if self.baseline_strata
            else ""
        )
        return (
            f"proportional hazards regression (Cox 1972) on the time scale of {self.time_words}"
            f"{entry}, with {self.ties.capitalize()}'s partial likelihood for ties{strata}"
        )

    def subject(self, label: str) -> str:
        return f"the {'cause-specific ' * self.other_causes}hazard of the event “{label}”"

    def linked(self, label: str) -> str:
        return f"the log {self.subject(label).removeprefix('the ')}"


@dataclass(frozen=True)
class RiskByHorizon(SurvivalFamily):
    """For summaries only. η then includes the log of the baseline's cumulative hazard."""

    horizon: float = math.inf

    link = LogHazard()
    has_intercept = True

    def effect_scales(self, outcome: Variable) -> tuple[str, ...]:
        return "risk_difference", "risk_ratio", "odds_ratio", *super().effect_scales(outcome)

    def prediction_scales(self, outcome: Variable) -> tuple[str, ...]:
        return ("probability",)

    def lacking_risks(self) -> str:
        return ""

    def risk_words(self, label: str) -> str:
        return f"the risk of the event “{label}”{self.period_words}"

    @property
    def period_words(self) -> str:
        return f" {self.by_words(self.horizon)}"


def _partial(
    eta: np.ndarray, free: Any, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """Going back in time, a row joins the risk set at its last time and leaves before its first.

    The steps may outnumber the rows, so each of their figures runs on over several lines.
    """
    events, weights, continues = numbers[0], numbers[1], numbers[2]
    last, entered, times, steps = places[0], places[1], places[2, 0], places[2, 1]
    owners = places[3:].reshape(-1)
    deaths, fractions = numbers[3:].reshape(2, -1)[0], numbers[3:].reshape(2, -1)[1]
    hazards, joining, leaving, failing, total = work[0], work[1], work[2], work[3], 0.0
    for i in range(len(eta)):
        hazards[i] = weights[i] * exp(eta[i])
        total += events[i] * min(max(eta[i], -700.0), 700.0)
    for k in range(times):
        joining[k] = leaving[k] = failing[k] = 0.0
    for i in range(len(eta)):
        joining[last[i]] += hazards[i]
        if entered[i] >= 0:
            leaving[entered[i]] += hazards[i]
    for i in range(len(eta) if steps > times else 0):
        failing[last[i]] += hazards[i] * (events[i] > 0)
    joined = left = 0.0
    for k in range(times - 1, -1, -1):
        joined, left = continues[k] * joined + joining[k], continues[k] * left + leaving[k]
        joining[k] = max(joined - left, 1e-13 * joined, failing[k])  # Any less is rounding.
    for start in range(0, steps, len(eta)):
        count = min(len(eta), steps - start)
        for n in range(count):
            k = owners[start + n]
            hazards[n] = joining[k] - fractions[start + n] * failing[k]
        for n in range(count):
            total -= deaths[start + n] * log(hazards[n])
    return total
