"""An outcome of ordered levels, by proportional odds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, special

from coexposure.errors import InputError
from coexposure.families.base import Family, Scales
from coexposure.families.links import Logit
from coexposure.families.parts import Parameters, Random, part
from coexposure.families.parts.likelihood import Assumption, Compiled, Evaluation, Likelihood
from coexposure.families.parts.noise import (
    SEPARATING_LOG_RATIO,
    OutcomeNoise,
    Simulation,
    quantile_residuals,
)
from coexposure.families.parts.parameters import Lazy, RelativePredictor
from coexposure.families.parts.reader import Locate, Outcome, OutcomeRows, Reader, Remarks
from coexposure.families.parts.words import Words
from coexposure.families.quadratic import Drift, Quadratic
from coexposure.families.row_math import softplus
from coexposure.tables.columns import Column, Numbers, in_order, stated_order
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable
from coexposure.words import counted, listed

MOST_LEVELS = 20
_FEW_ROWS = 5
# The mean of the exponential prior of each gap between cut-points.
_GAP = 2.0
# Stands for the infinite cut-points at either end.
_FAR = 500.0
_PROPORTIONALITY = Assumption(
    "proportional odds",
    "odds ratio",
    "from the lowest cut-point to the highest",
    "a trend over the cut-points (after Peterson and Harrell 1990)",
    "Such a ratio is an average over the cut-points. To see each, fit a binary outcome of the "
    "levels above it instead, with Binary(event=..., link='logit') (--family binary --link "
    "logit --event).",
)


class OrdinalLikelihood(Likelihood):
    assumptions = (_PROPORTIONALITY,)

    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        lower, upper = _between(y, parameters)
        gap = np.log(-np.expm1(lower - upper))
        return special.log_expit(upper - eta) + special.log_expit(eta - lower) + gap

    def score(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        lower, upper = _between(y, parameters)
        return special.expit(lower - eta) - special.expit(eta - upper)

    def curvature(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        below, up_to = (special.expit(cut - eta) for cut in _between(y, parameters))
        return below * (1 - below) + up_to * (1 - up_to)

    def marginal_log_density(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        if "cluster_sd" not in parameters:
            return self.log_density(y, eta, parameters)
        below, up_to = _distribution(y, eta, parameters)
        return np.log(np.maximum(up_to - below, 1e-300))

    def profile(self, at: Evaluation, expected: bool) -> Quadratic:
        """The observed information, as R's polr has it."""
        rows = super().profile(at, expected)
        return _Profile(rows.scores, rows.diagonal, _Cuts(self.family.anchors, at))

    def likelier_parameters(self, at: Evaluation) -> tuple[Parameters, float]:
        """Newton's step, shortened so that no gap loses more than half of itself."""
        cuts, old = _Cuts(self.family.anchors, at), np.array(cut_points(at.parameters))
        slope = cuts.row_scores.sum(axis=0)
        step = cuts.variance @ slope
        new = old + step / np.max(-2 * np.diff(step) / np.diff(old), initial=1.0)
        return dict(zip(self.family.parameters.drawn, new, strict=True)), float(slope @ step)

    def drift(self, at: Evaluation, columns: np.ndarray) -> Drift:
        """The trend g is the share of rows below each cut-point, which γ lowers by g × column."""
        cuts = _Cuts(self.family.anchors, at)
        g = np.cumsum(np.bincount(at.y.astype(int), at.weights, len(self.family.anchors) + 1))[:-1]
        g = (g - g[0]) / (np.ptp(g) or 1.0)
        with_cuts = -cuts.by_row(g).T @ columns
        taken = cuts.variance @ with_cuts
        return Drift(
            -(cuts.row_scores @ g)[:, None] * columns - cuts.row_scores @ taken,
            -(cuts.cross @ g)[:, None] * columns - cuts.cross @ taken,
            (cuts.by_row(g) @ g) @ columns**2 - np.sum(with_cuts * taken, axis=0),
        )

    def is_separated(self, y: np.ndarray, column: np.ndarray) -> bool:
        """Whether all rows but those at one end of the column have the lowest or highest level."""
        others = (y[column != end] for end in (column.min(), column.max()))
        return any(np.ptp(own) == 0 and own[0] in (y.min(), y.max()) for own in others if len(own))

    def compiled(self, y: np.ndarray, weights: np.ndarray) -> Compiled:
        numbers, count = np.array([weights, *np.zeros((2, len(y)))]), len(self.family.anchors)
        numbers[1, : count + 1] = np.bincount(y.astype(int), weights, count + 1)
        numbers[2, :count] = self.family.anchors
        return Compiled(_proportional_odds, numbers, y[None], 4)


class CutPoints(RelativePredictor):
    """Readers see cut-points that hold the intercept, as in an ordinal regression."""

    def __init__(self, family: Family) -> None:
        super().__init__(family)
        pairs = enumerate(pairwise(family.levels or ()), 1)
        self.drawn = {f"cut_{k}": f"Cut-point between {a} and {b}" for k, (a, b) in pairs}

    def units(self, y: np.ndarray, offset: np.ndarray | None) -> tuple[float, float]:
        return -float(self._cuts_alone(y, np.ones(len(y))) @ self.family.anchors), 1.0

    def free_start(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The logs of the gaps."""
        return np.log(np.diff(self._cuts_alone(y, weights)))

    def named(self, free: np.ndarray) -> dict[str, Any]:
        cuts = np.concatenate([np.zeros((1, *free.shape[1:])), np.cumsum(np.exp(free), axis=0)])
        return dict(zip(self.drawn, cuts - np.array(self.family.anchors) @ cuts, strict=True))

    def _cuts_alone(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = np.bincount(y.astype(int), weights, len(self.family.anchors) + 1)
        totals = totals + weights.mean() / 2
        return special.logit(np.cumsum(totals)[:-1] / totals.sum())

    def admits(self, values: np.ndarray) -> bool:
        return True

    def watched(self, drawn: Parameters, intercept: np.ndarray, centred: Lazy) -> dict[str, Any]:
        return {**drawn, **self.family.noise.components({**drawn, "intercept": centred()})}

    def exported(self, intercept: np.ndarray) -> dict[str, np.ndarray]:
        return {"intercept": np.zeros(len(intercept))}

    def table_columns(self, components: Sequence[str], scale: str) -> dict[str, list[Any]]:
        others, levels = [None] * (len(components) - len(self.drawn)), self.family.levels
        return {"below": [*others, *levels[:-1]], "above": [*others, *levels[1:]]}

    def origin(self, centred: Lazy, average: Lazy) -> np.ndarray:
        return centred()


class OrdinalNoise(OutcomeNoise):
    separating_spread = SEPARATING_LOG_RATIO
    simulation = Simulation(0.0, 1.35, 1.2)

    def residuals(
        self, y: np.ndarray, eta: np.ndarray, parameters: Parameters, rng: Random
    ) -> np.ndarray:
        return quantile_residuals(*_distribution(y, eta, parameters), rng)

    def simulated(self, eta: np.ndarray, normals: np.ndarray, rng: Random) -> dict[str, Any]:
        """Four levels, by cutting η plus logistic noise."""
        latent = eta + special.log_ndtr(normals) - special.log_ndtr(-normals)
        return {"y": np.sum([latent > cut for cut in (-1.2, 0.0, 1.2)], axis=0)}

    def linked_means(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """The log odds of each level."""
        sd = parameters.get("cluster_sd", 0.0)
        odds = [self.family.link.marginal(cut - eta, sd) for cut in cut_points(parameters)]
        ends = np.stack(np.broadcast_arrays(-_FAR, *odds, _FAR), axis=-1)
        lower, upper = ends[..., :-1], ends[..., 1:]
        chances = special.expit(upper) * special.expit(-lower) * -np.expm1(lower - upper)
        return special.logit(chances.clip(1e-300, 1 - 1e-15).reshape(len(eta), -1))

    @property
    def mean_labels(self) -> dict[str, tuple[str, ...]]:
        return {"level": self.family.levels}

    def components(self, parameters: Parameters) -> dict[str, Any]:
        """The cut-points as a regression without an intercept has them."""
        names = self.family.parameters.drawn
        return {name: parameters[name] - parameters["intercept"] for name in names}


class OrdinalReader(Reader):
    def read(self, table: Table, name: str, selected: np.ndarray) -> Outcome:
        column, given = table.categories(name), self.family.levels
        if column.fault:
            raise InputError(column.fault)
        column = replace(column, codes=np.where(selected | (given is None), column.codes, -1))
        if (order := stated_order(column) if given is None else given) is None:
            raise InputError(
                f"The levels of {name} ({listed(column.levels)}) have no order that the data "
                f"state. List them from the lowest up, as in Ordinal(levels=['low', 'high']) "
                "(--outcome-levels low,high). An unordered outcome is not supported: compare two "
                f"of its levels as a binary outcome instead, with where (--where '{name}!=LABEL') "
                "and Binary(event=...) (--family binary --event)."
            )
        column = in_order(name, column, order)
        values = Numbers(np.where(column.gaps, np.nan, column.codes), column.notes)
        return Outcome(values, replace(self.family, levels=column.levels), [])

    def check(self, name: str, y: np.ndarray, locate: Locate) -> Remarks:
        levels = [self.family.levels[code] for code in np.unique(y.astype(int))]
        if len(levels) == 1:
            raise InputError(
                f"{name} has the single level {levels[0]!r} in all {len(y):,} rows used, from "
                f"{locate(0)} on, so nothing can be learnt. Check the outcome and any conditions."
            )
        if len(levels) > MOST_LEVELS:
            raise InputError(
                f"{name} has {len(levels):,} levels, and an ordinal outcome may have "
                f"{MOST_LEVELS}. Group them with derive (--derive) and cut, or fit it as a "
                f"continuous outcome."
            )
        return [], []

    def assemble(self, rows: OutcomeRows) -> tuple[Family, np.ndarray, list[str]]:
        return *self._with_levels_of(rows.values), []

    def _with_levels_of(self, y: np.ndarray) -> tuple[Family, np.ndarray]:
        """The family and y with only the levels that these rows have."""
        codes, y = np.unique(y.astype(int), return_inverse=True)
        family = replace(self.family, levels=tuple(self.family.levels[code] for code in codes))
        return family.reader.with_frequencies(y.astype(float), np.ones(len(y)))

    def with_frequencies(self, y: np.ndarray, people: np.ndarray) -> tuple[Family, np.ndarray]:
        counts = np.bincount(y.astype(int), people)
        below = np.cumsum(counts)[:-1] / counts.sum()
        information = below * (1 - below) * (counts[1:] + counts[:-1])
        return replace(self.family, anchors=tuple((information / information.sum()).tolist())), y

    def tally(self, name: str, y: np.ndarray, people: np.ndarray, locate: Locate) -> Remarks:
        levels, counts = self.family.levels, np.bincount(y.astype(int), people).astype(int)
        rising = " < ".join(f"{one} ({n:,})" for one, n in zip(levels, counts, strict=True))
        warnings = [
            f"{name} is {levels[k]!r} in only {counted(int(counts[k]), 'row')} (first in "
            f"{locate(int(np.argmax(y == k)))}). If that is a code for a gap, declare it "
            "with na_values (--na-values): it now counts as a level."
            for k in np.flatnonzero(counts < _FEW_ROWS)[-1:]
        ]
        return [f"The levels of {name}, with their rows, are {rising}."], warnings

    def admits(self, y: np.ndarray) -> np.ndarray:
        return np.isin(y, range(len(self.family.levels or ())))

    def narrowed(self, y: np.ndarray) -> tuple[Family, np.ndarray, np.ndarray]:
        if not np.ptp(y):
            return super().narrowed(y)
        return *self._with_levels_of(y), np.ones(len(y), dtype=bool)

    def to_screen(self, table: Table, name: str, read: Column) -> Column:
        return table.categories(name)


class OrdinalWords(Words):
    def __init__(self, family: Family) -> None:
        super().__init__(family)
        self.model = "proportional odds regression (McCullagh 1980)"
        self._own_priors = (
            f"Each gap between two cut-points had an exponential prior with mean {_GAP:g}."
        )

    def regression(self, outcome: Variable) -> str:
        return "proportional odds regression: log odds ratios of a higher level"

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        return (
            f"The levels of {label} are {' < '.join(self.family.levels)}, and an odds ratio above "
            "1 means higher levels."
        )

    def subject(self, label: str) -> str:
        return f"the odds of a higher level of {label}"

    def linked(self, label: str) -> str:
        return f"the log odds of a higher level of {label}"

    def categories(self, name: str) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.family.levels)}


@dataclass(frozen=True)
class OrdinalFamily(Family):
    """P(y ≥ k) = expit(η − cut k), where y counts the `levels` from 0.

    η has the intercept, so the cut-points' mean under the weights `anchors` is 0. Those weights are
    each one's information, which leaves the gaps nearly independent of the intercept.
    """

    levels: tuple[str, ...] | None = None
    anchors: tuple[float, ...] = ()

    name, noun, model_name, link = "ordinal", "an ordinal outcome", "proportional odds", Logit()
    likelihood = part(OrdinalLikelihood)
    parameters = part(CutPoints)
    noise = part(OrdinalNoise)
    reader = part(OrdinalReader)
    words = part(OrdinalWords)

    def scales(self, outcome: Variable) -> Scales:
        return Scales(
            ("cumulative_odds_ratio", "link"),
            ("probability", "link"),
            "log_cumulative_odds_ratio",
            lacking_risks="predict gives each level's probability.",
        )


class _Cuts:
    """The cut-points' scores and their information with η, both (rows, cuts), and their
    `variance` given η among those that keep the anchored mean."""

    def __init__(self, anchors: Sequence[float], at: Evaluation) -> None:
        y, eta, parameters, weights = at
        lower, upper = _between(y, parameters)
        ones = 1.0 * (np.arange(len(anchors) + 1)[:, None] == y).T
        lowers, uppers = ones[:, 1:], ones[:, :-1]
        below, above = special.expit(lower - eta), special.expit(eta - upper)
        narrow = np.exp(lower - upper) / -np.expm1(lower - upper)
        # The information of a row is that of η less each of its cut-points, and of their gap.
        self._parts = (
            (lowers, weights * below * (1 - below)),
            (uppers, weights * above * (1 - above)),
            (uppers - lowers, weights * narrow * (1 + narrow)),
        )
        self.row_scores = _scaled(uppers, weights * (above + narrow))
        self.row_scores -= _scaled(lowers, weights * (below + narrow))
        self.cross = -_scaled(*self._parts[0]) - _scaled(*self._parts[1])
        information = sum(part.T @ _scaled(part, size) for part, size in self._parts)
        free = linalg.null_space([anchors])
        self.variance = free @ np.linalg.pinv(free.T @ information @ free) @ free.T

    def by_row(self, g: np.ndarray) -> np.ndarray:
        """Each row's information of the cut-points, times g: (rows, cuts)."""
        return np.sum([_scaled(part, size * (part @ g)) for part, size in self._parts], axis=0)


def _scaled(indicators: np.ndarray, values: np.ndarray) -> np.ndarray:
    return indicators * values[:, None]


@dataclass(frozen=True)
class _Profile(Quadratic):
    """The profile likelihood, which has the cut-points at their best for each η."""

    cuts: _Cuts

    def times(self, columns: np.ndarray) -> np.ndarray:
        return columns * self.diagonal[:, None] - self.cuts.cross @ self._taken(columns)

    def row_scores(self, columns: np.ndarray) -> np.ndarray:
        return super().row_scores(columns) - self.cuts.row_scores @ self._taken(columns)

    def _taken(self, columns: np.ndarray) -> np.ndarray:
        return self.cuts.variance @ (self.cuts.cross.T @ columns)


def cut_points(parameters: Parameters) -> list[Any]:
    """The cut-points, from the lowest up."""
    count = sum(name.startswith("cut_") for name in parameters)
    return [parameters[f"cut_{k + 1}"] for k in range(count)]


def _between(y: np.ndarray, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """The cut-points below and above each row's level: (rows,), or (draws, rows)."""
    cuts = [np.atleast_1d(cut) for cut in cut_points(parameters)]
    table = np.concatenate(np.broadcast_arrays(-_FAR, *cuts, _FAR), axis=-1)
    return table[..., y.astype(int)], table[..., y.astype(int) + 1]


def _distribution(
    y: np.ndarray, eta: np.ndarray, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities P(Y < y) and P(Y ≤ y), over any random intercepts."""
    sd, link = parameters.get("cluster_sd", 0.0), Logit()
    below, up_to = (link.mean(link.marginal(cut - eta, sd)) for cut in _between(y, parameters))
    return below, up_to


def _proportional_odds(
    eta: np.ndarray, free: np.ndarray, numbers: np.ndarray, places: np.ndarray, work: np.ndarray
) -> float:
    """A level's probability is expit(upper − η) expit(η − lower) (1 − exp(lower − upper))."""
    weights, totals, anchors, levels = numbers[0], numbers[1], numbers[2], places[0]
    by_row, lower, upper, cuts = work[0], work[1], work[2], work[3]
    count = len(free) + 1
    cuts[0], cuts[count], total, centre = 0.0, _FAR, 0.0, 0.0  # each level's upper one
    for k in range(1, count):
        gap = math.exp(free[k - 1])
        cuts[k] = cuts[k - 1] + gap
        centre += anchors[k] * cuts[k]
        total += totals[k] * math.log(-math.expm1(-gap)) + free[k - 1] - gap / _GAP
    for i in range(len(eta)):
        lower[i], upper[i] = cuts[levels[i] - 1] if levels[i] else -_FAR, cuts[levels[i]]
    for i in range(len(eta)):
        shifted = eta[i] + centre
        by_row[i] = part = -weights[i] * (
            softplus(shifted - upper[i]) + softplus(lower[i] - shifted)
        )
        total += part
    return total
