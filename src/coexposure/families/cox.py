"""A time to an event, by Cox's proportional hazards, with Efron's or Breslow's ties."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy import special

from coexposure.errors import InputError
from coexposure.families.base import Scales
from coexposure.families.baselines import Baselines
from coexposure.families.events import EventFamily, EventNoise
from coexposure.families.follow_up import FollowUpReader
from coexposure.families.links import Link, Log, LogHazard
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.likelihood import (
    Assumption,
    Compiled,
    CompiledPoisson,
    Evaluation,
    LinkedLikelihood,
    PoissonRows,
    by_draw,
)
from coexposure.families.parts.noise import Simulation, quantile_residuals
from coexposure.families.parts.parameters import NoIntercept, OwnParameters
from coexposure.families.quadratic import Drift, Quadratic
from coexposure.families.risk_sets import (
    EVENT,
    BaselineFit,
    PartialQuadratic,
    people_of,
    risk_sets,
)
from coexposure.families.row_math import exp, log
from coexposure.families.survival_words import CoxWords, HorizonWords
from coexposure.families.times import TimeColumns
from coexposure.model.limits import MOST_HELD
from coexposure.tables.variable import Variable

# Periods of the baseline that the surrogate allows for. Late entry mixes the rows' times more.
_PERIODS, _LATE_PERIODS, _EVENTS_A_PERIOD = 5, 16, 8
_PROPORTIONALITY = Assumption(
    "proportional hazards",
    "hazard ratio",
    "from the first events to the last",
    "a trend over the ranks of the events' times (Grambsch and Therneau 1994)",
    "Such a ratio is an average over the follow-up. A covariate's categories can each have "
    "their own baseline, with strata (--baseline-strata). For an exposure, fit early and late "
    "follow-up apart.",
)


class PartialLikelihood(LinkedLikelihood):
    assumptions = (_PROPORTIONALITY,)

    def baseline_fit(
        self, y: np.ndarray, eta: np.ndarray, weights: np.ndarray | None = None
    ) -> BaselineFit:
        """The baseline hazard that is likeliest at this η."""
        weights = people_of(y) if weights is None else weights
        return BaselineFit(risk_sets(y, self.family.ties), eta, weights)

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The likelihood at the fitted baseline: the partial one, but for a constant."""

        def of_one(eta: np.ndarray) -> np.ndarray:
            fit = self.baseline_fit(y, eta)
            jumps = fit.sets.at_event(np.log(fit.increments / fit.sets.shares))
            return y[:, EVENT] * np.log(fit.hazards) + jumps - fit.expected

        return by_draw(of_one, eta)

    def log_likelihood(self, at: Evaluation) -> float:
        fit = self.baseline_fit(at.y, at.eta, at.weights)
        own = (at.weights * at.y[:, EVENT]) @ np.log(fit.hazards)
        return float(own - fit.deaths @ np.log(fit.totals))

    def derivatives(self, at: Evaluation) -> Quadratic:
        """The diagonal holds the expected events, which overstate the information."""
        return self.quadratic(at)

    def quadratic(self, at: Evaluation) -> PartialQuadratic:
        fit = self.baseline_fit(at.y, at.eta, at.weights)
        martingale = at.y[:, EVENT] - fit.expected
        return PartialQuadratic(at.weights * martingale, at.weights * fit.expected, fit)

    def drift(self, at: Evaluation, columns: np.ndarray) -> Drift:
        return self.quadratic(at).drift(columns)

    def informative_rows(self, y: np.ndarray, people: np.ndarray) -> int:
        return int(people @ y[:, EVENT])

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        """Whether each event has the highest value of those who outlive it, or each the lowest."""
        return risk_sets(y).is_ordered_by(column) != risk_sets(y).is_ordered_by(-column)

    def linearised(self, y: np.ndarray) -> np.ndarray:
        """The martingale residuals without any predictor."""
        return y[:, EVENT] - self.baseline_fit(y, np.zeros(len(y))).expected

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        sets = risk_sets(y, self.family.ties)

        def in_lines(*parts: np.ndarray) -> np.ndarray:
            padded = [np.pad(part, (0, -len(part) % len(y))) for part in parts]
            return np.concatenate(padded).reshape(-1, len(y))

        by_row = weights * y[:, EVENT], weights * (sets.first < sets.last)
        numbers = in_lines(*by_row, ~sets.ends_stratum, sets.failing(weights), sets.fractions)
        entered = np.where(sets.first > sets.starts, sets.first - 1, -1)
        counts = np.array([len(sets.ends_stratum), len(sets.owners)])
        places = in_lines((sets.last - 1).clip(0), entered, counts, sets.owners)
        return Compiled(_partial, numbers, places, 4)

    def surrogate_columns(
        self, y: np.ndarray, eta: np.ndarray, curvature: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The share of each row's expected events in each of a few periods of each stratum.

        With the precision diag(X'w) − X'WX, integrating them out takes each period's mean from the
        columns, as the partial likelihood takes each risk set's.
        """
        fit, sets = self.baseline_fit(y, eta, weights), risk_sets(y, self.family.ties)
        events, strata = sets.failing(people_of(y)), len(np.unique(sets.strata))
        if 2 * strata > MOST_HELD:
            return super().surrogate_columns(y, eta, curvature, weights)
        most = min(_LATE_PERIODS if sets.is_late else _PERIODS, MOST_HELD // strata)
        totals = np.bincount(sets.strata, events)
        before = np.cumsum(events) - events - (np.cumsum(totals) - totals)[sets.strata]
        counts = (np.rint(totals) // _EVENTS_A_PERIOD).clip(1, most)[sets.strata]
        periods = (before * counts // totals[sets.strata]).clip(0, counts - 1)
        periods += sets.strata * most
        inside = periods[:, None] == np.unique(periods)
        by_period = sets.while_at_risk(inside * fit.increments[:, None])
        columns = np.ascontiguousarray(by_period.T.clip(0))
        columns /= np.maximum(columns.sum(axis=0), 1e-300)
        weighted = columns * curvature
        return columns, np.diag(weighted.sum(axis=1) * (1 + 1e-9)) - weighted @ columns.T

    def as_poisson(self, at: Evaluation, rng: Random) -> PoissonRows:
        """The likelihood is the margin of a Poisson one over gamma increments of hazard."""
        fit = self.baseline_fit(at.y, at.eta, at.weights)
        exposure = fit.sets.while_at_risk(rng.standard_gamma(fit.deaths) / fit.totals)
        return PoissonRows(at.y[:, EVENT], exposure.clip(0) * math.exp(-fit.level))

    def compiled_poisson(self, y: np.ndarray, weights: np.ndarray) -> CompiledPoisson:
        expected = self.compiled(y, weights)._replace(function=_expected, work=5)
        deaths = risk_sets(y, self.family.ties).failing(weights)
        return CompiledPoisson(expected, weights * y[:, EVENT], deaths)


class CoxNoise(EventNoise):
    simulation = Simulation(-1.0, 0.8, 0.7)

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        """Cox-Snell residuals, as normal quantiles. A censored time is drawn beyond its end."""
        fit = self.family.likelihood.baseline_fit(y, eta)
        own = fit.sets.at_event(fit.increments, 1 - fit.sets.fractions)
        before = fit.expected - fit.hazards * own
        jump = fit.hazards * fit.sets.at_event(fit.increments, np.ones(len(fit.increments)))
        up_to = np.where(y[:, EVENT] > 0, -np.expm1(-before - jump), 1.0)
        return quantile_residuals(-np.expm1(-before), up_to, rng)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """Times in years, under a baseline hazard of 0.1, with censoring after 5 to 15."""
        times, ends = 10 * (-special.log_ndtr(normals) * np.exp(-eta)), rng.uniform(5, 15, len(eta))
        return {"y": 1 * (times <= ends), "time": np.minimum(times, ends)}

    def components(self, parameters: Parameters) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class SurvivalFamily(EventFamily):
    """Cox's model: the hazard is a baseline times exp(η). `risk_sets.py` names y's columns.

    With `start` the columns hold dates, and y the times since then. `unit` is that of y, if known.
    Reading puts `competing` into words, as it does the event.
    """

    time: str | None = None
    entry: str | None = None
    baseline_strata: str | None = None
    other_causes: bool = False  # whether events of other kinds count as censored
    strata_names: tuple[str, ...] = ()
    censor_code: Any = None
    start: str | None = None
    unit: str | None = None
    ties: str = "breslow"  # as in the fits of releases that had no other
    competing: Any = None
    person: str | None = None
    time_label: str | None = None
    entries: tuple[float, float] | None = None  # the earliest and the latest of people's first

    name, noun, model_name = "survival", "a time to an event", "Cox"
    link: ClassVar[Link] = Log()
    likelihood = part(PartialLikelihood)
    parameters: ClassVar[OwnParameters] = part(NoIntercept)
    noise = part(CoxNoise)
    reader = part(FollowUpReader)
    further: ClassVar[TimeColumns] = part(TimeColumns)
    words: ClassVar[CoxWords] = part(CoxWords)

    def scales(self, outcome: Variable) -> Scales:
        cautions = []
        if self.other_causes and not self.competing:
            cautions.append(
                "The risks ignore competing events. Other causes count as censored, so a risk is "
                "that in a world without them, and overstates the share who will have the event. "
                "Name them with competing (--competing), and fit again."
            )
        if self.further.has_late_entry:
            when = f" ({self.entries[0]:.3g})" if self.entries else ""
            cautions.append(
                f"With late entry, a risk runs from the earliest {self.entry}{when}, for someone "
                f"who is then free of {'every' if self.competing else 'the'} event. It is unsteady "
                "if few were at risk early on."
            )
        why = f"A risk needs a time: give horizon (--horizon), in {self.words.time_unit}."
        effects, predictions = ("hazard_ratio", "link", "percent"), ("hazard_ratio", "link")
        return Scales(
            effects, predictions, "log_hazard_ratio", lacking_risks=why, risk_cautions=cautions
        )

    def baselines(self, y: np.ndarray) -> Baselines:
        return Baselines(y, self.ties)

    def by(self, horizon: Any, y: np.ndarray) -> "RiskByHorizon":
        unit = self.words.time_unit
        if isinstance(horizon, bool) or not isinstance(horizon, Real) or math.isnan(horizon):
            raise InputError(f"horizon must be one time, in {unit}, not {horizon!r}.")
        follow_up, horizon = Baselines(y, self.ties), float(horizon)
        outside = (horizon > follow_up.ends) | (horizon < follow_up.starts)
        if (outside := outside & ~follow_up.tiny).any():
            k, where = int(np.argmax(outside)), ""
            if self.baseline_strata:
                where = f" where {self.baseline_strata} is {self.strata_names[follow_up.strata[k]]}"
            raise InputError(
                f"The horizon {horizon:g} lies outside the follow-up, since {self.words.time} runs "
                f"from {follow_up.starts[k]:g} to {follow_up.ends[k]:g}{where}. The data give no "
                "risk there. Give a horizon (--horizon) within it, in the same units."
            )
        if horizon < (first := follow_up.first_events.min()):
            raise InputError(
                f"Nobody had the event by the horizon {horizon:g}: the first was at {first:g}. "
                f"Give a later horizon (--horizon), in {unit}."
            )
        return RiskByHorizon(**vars(self) | {"horizon": horizon})


@dataclass(frozen=True)
class RiskByHorizon(SurvivalFamily):
    """The family of summaries by a horizon, whose η includes the log baseline cumulative hazard."""

    horizon: float = math.inf

    link = LogHazard()
    parameters = part(OwnParameters)
    words = part(HorizonWords)

    def scales(self, outcome: Variable) -> Scales:
        usual = super().scales(outcome)
        effects = "risk_difference", "risk_ratio", "odds_ratio", *usual.effects
        return usual._replace(effects=effects, predictions=("probability",), lacking_risks="")


def _partial(
    eta: np.ndarray, free: Any, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """The log partial likelihood.

    Going back in time, a row joins the risk set at its last time and leaves before its first.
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


def _expected(
    eta: np.ndarray, gammas: np.ndarray, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """Each row's expected events, where a step's hazard is its gamma variate over its risk set."""
    total = _partial(eta, gammas, numbers, places, work)
    events, weights, continues = numbers[0], numbers[1], numbers[2]
    last, entered, times, owners = places[0], places[1], places[2, 0], places[3:].reshape(-1)
    fractions = numbers[3:].reshape(2, -1)[1]
    expected, at_risk, cumulative, failing, spared = work[0], work[1], work[2], work[3], work[4]
    for k in range(times):
        cumulative[k] = spared[k] = 0.0
    for n in range(len(gammas)):
        k = owners[n]
        increment = gammas[n] / (at_risk[k] - fractions[n] * failing[k])
        cumulative[k] += increment
        spared[k] += fractions[n] * increment
    for k in range(1, times):
        cumulative[k] += continues[k - 1] * cumulative[k - 1]
    for i in range(len(eta)):
        before = cumulative[entered[i]] if entered[i] >= 0 else 0.0
        expected[i] = cumulative[last[i]] - before - (events[i] > 0) * spared[last[i]]
    for i in range(len(eta)):
        expected[i] = max(expected[i], 0.0) * weights[i] * exp(eta[i])
    return total
