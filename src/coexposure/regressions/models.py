"""The models that each table of ordinary regressions compares, for any family and design."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations, compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from coexposure.regressions import columns
from coexposure.regressions.pooling import PooledEstimates, PooledModel, pooled
from coexposure.regressions.solver import (
    COLLINEAR,
    FEWEST_DF,
    ROWS_A_COEFFICIENT,
    TOO_FEW,
    Solver,
    every_pair,
    solver_of,
)
from coexposure.regressions.variance import ModelVariance
from coexposure.study.quantile_groups import QuantileGroups
from coexposure.study.sample import Sample, informative_rows
from coexposure.study.weighted import Array, ranks
from coexposure.tables.variable import Variable

# With more exposures than this, pairs get score tests, if the joint model has the rows for it.
_MOST_FOR_PAIR_FITS = 25
_SCORE_TEST = "score test beside all exposures; one-step estimate"
_NO_CURVE = "too few different values for a curve"
_BLOCK_CELLS = 2**20
_SPLINE_COLUMNS = ["exposure", "model", "df", "aic_linear", "aic_spline", "p_nonlinear", "note"]

QUANTILE_G_COMPUTATION = "quantile g-computation"


class Regressions:
    """The tables of a sample without gaps, pooled over its imputations.

    It is `plain` if it is a whole study of independent rows, for least squares.
    """

    def __init__(self, sample: Sample, variance: ModelVariance, level: float, plain: bool) -> None:
        self.sample, self.variance, self.level, self.plain = sample, variance, level, plain
        self.names = [exposure.name for exposure in sample.exposures]
        self.scale = sample.family.scales(sample.outcome).regression
        # The first imputation's knots and quartiles serve all, so that coefficients mean the same.
        self.terms = [columns.terms(sample, j) for j in range(len(self.names))]
        self.lines = [*chain(*self.terms)]
        self.numeric = np.array([not exposure.levels for exposure in sample.exposures])
        self.held = np.array([exposure.is_unordered for exposure in sample.exposures])
        self.bends = [columns.bends(sample, j) for j in range(len(self.names))]
        self.quartiles = [columns.quartile_score(sample, j) for j in range(len(self.names))]
        common = [*self.lines, *self.quartiles, *chain(*self.bends)]
        self.solvers = [solver_of(one, variance, common) for one in (sample, *sample.stack.others)]
        self.covariates_only = PooledModel(self.solvers, [s.solve([]) for s in self.solvers], plain)
        self.alone = [self.covariates_only.adding(own) for own in self.terms]
        self.together = self.covariates_only.adding(self.lines)

    def tables(self) -> dict[str, pd.DataFrame]:
        correlations = np.mean([_outcome_correlations(solver) for solver in self.solvers], axis=0)
        correlations[[exposure.is_nominal for exposure in self.sample.exposures]] = np.nan
        by_name = zip(("pearson", "spearman", "partial"), correlations.T, strict=True)
        return {
            "outcome_correlations": pd.DataFrame({"exposure": self.names, **dict(by_name)}),
            "linear": self._linear(),
            "splines": pd.DataFrame(self._splines(), columns=_SPLINE_COLUMNS),
            "models": pd.DataFrame(self._models()),
            "pairs": self._pairs(),
            **self._quantile_g_computation(),
            **({"modifiers": self._modifiers()} if self.sample.modifiers else {}),
        }

    def across(self, ends: Array, together: Array) -> pd.DataFrame:
        """The change as each exposure moves between its `ends` (2, exposures), or to each
        `category` from its reference, and as all move `together`, by each `method`.

        Quantile g-computation moves each score between those of the values `together`, and its
        exposures have a signed `weight`.
        """
        exposures, several = self.sample.exposures, len(self.names) > 1
        each: list[tuple[str | None, str | None, str, PooledEstimates]] = []
        moves: list[float] = []
        for j, (x, alone) in enumerate(zip(exposures, self.alone, strict=True)):
            width, (low, high) = np.ones(1) if x.levels else np.diff(ends[:, j]), together[:, j]
            for k, category in enumerate([x.levels[code] for code in x.compared] or [None]):
                each.append((x.name, category, "alone", alone.total(width, [k])))
                if several:
                    beside = self.together.total(width, [len(moves) + k])
                    each.append((x.name, category, "together", beside))
            moves += [1.0 * (high == k) - (low == k) for k in x.compared] or [high - low]
        weights = pd.DataFrame()
        if several and not self.held.all():
            each.append((None, None, "together", self.together.total(np.array(moves))))
            moving = np.flatnonzero(~self.held).tolist()
            steps = [columns.quartile_steps(self.sample, j, *together[:, j]) for j in moving]
            by_quartiles = self._by_quartiles.total(np.array(steps))
            each.append((None, None, QUANTILE_G_COMPUTATION, by_quartiles))
            table = self._quantile_g_computation()["quantile_weights"]
            signed = table["weight"] * np.sign(table["estimate"])
            weights = table[["exposure"]].assign(method=QUANTILE_G_COMPUTATION, weight=signed)
        table = pd.DataFrame([one[:3] for one in each], columns=["exposure", "category", "method"])
        table = table.assign(**self._figures([one[3] for one in each]))
        return pd.concat([table, weights], ignore_index=True)

    def by_groups(self, exposure: int, groups: QuantileGroups) -> pd.DataFrame:
        """Each later group against the first, and then the slope over the groups' medians.

        Both regressions have the other exposures as lines.
        """
        others = [*chain(*self.terms[:exposure], *self.terms[exposure + 1 :])]
        adjusted = self.covariates_only.adding(others) if others else self.covariates_only
        indicators = [columns.of_groups(groups, row) for row in np.eye(len(groups.medians))[1:]]
        trend = columns.of_groups(groups, groups.medians - groups.medians.mean())
        models = adjusted.adding(indicators), adjusted.adding([trend])
        return pd.DataFrame(self._figures([model.slopes() for model in models]))

    def p_nonlinear(self, exposure: int) -> float:
        """The p value of a spline in one exposure, beside straight lines in all."""
        return self.together.adding(self.bends[exposure]).test_against(self.together)[0]

    @cached_property
    def _by_quartiles(self) -> PooledModel:
        """The model of quartile scores. Ordered categories rise by a level, and others adjust."""
        held = [*chain(*compress(self.terms, self.held))]
        adjusted = self.covariates_only.adding(held) if held else self.covariates_only
        return adjusted.adding([*compress(self.quartiles, ~self.held)])

    def _linear(self) -> pd.DataFrame:
        names = [x.name for x in self.sample.exposures for _ in per_what(x)]
        per = [one for x in self.sample.exposures for one in per_what(x)]
        models = np.repeat(["alone", "together"], len(per))
        slopes = self._figures([model.slopes() for model in (*self.alone, self.together)])
        return pd.DataFrame({"exposure": names * 2, "model": models, "per": per * 2, **slopes})

    def _splines(self) -> Iterator[dict[str, Any]]:
        together = [self.together] * len(self.names)
        for model, lines in (("alone", self.alone), ("together", together)):
            each = zip(self.names, lines, self.bends, strict=True)
            for name, line, bends in compress(each, self.numeric):
                spline = line.adding(bends)
                p_value, note = spline.test_against(line)
                straight = spline.rank == line.rank and note != TOO_FEW
                yield {
                    "exposure": name,
                    "model": model,
                    "df": 1 + len(bends),
                    "aic_linear": line.aic(),
                    "aic_spline": spline.aic(),
                    "p_nonlinear": p_value,
                    "note": _NO_CURVE if straight else note,
                }

    def _models(self) -> Iterator[dict[str, Any]]:
        for name, model in {
            "covariates only": self.covariates_only,
            "all linear": self.together,
            "all splines": self.covariates_only.adding([*self.lines, *chain(*self.bends)]),
        }.items():
            p_value, note = model.test_against(self.covariates_only)
            unfitted = self.plain and note == TOO_FEW
            yield {
                "model": name,
                "coefficients": len(model.fits[0].model.norms) if unfitted else model.rank,
                "r_squared": model.r_squared(),
                "aic": model.aic(),
                "p_value": p_value,
                "note": note,
            }

    def _pairs(self) -> pd.DataFrame:
        """The product of each pair of numeric exposures."""
        pairs = np.array(np.triu_indices(len(self.names), 1))
        both = self.numeric[pairs].all(axis=0)
        if self.plain:
            slopes, variances, df = every_pair(self.solvers[0].matrix)
            slopes, variances = slopes[both], variances[both]
            notes = np.where(np.isnan(slopes), TOO_FEW if df < FEWEST_DF else COLLINEAR, "")
            found = [PooledEstimates(*pooled(slopes[None], variances[None], df), notes.tolist())]
        elif (
            len(self.names) > _MOST_FOR_PAIR_FITS
            and informative_rows(self.sample) >= ROWS_A_COEFFICIENT * self.together.rank
            and set(self.together.notes) <= {"", COLLINEAR}
        ):
            found = list(self._score_tests(*pairs[:, both]))
        else:
            numeric = compress(zip(self.terms, self.alone, strict=True), self.numeric)
            found = [
                alone.adding([b, columns.product(a, b)]).slopes(first=1)
                for ((a,), alone), ((b,), _) in combinations(numeric, 2)
            ]
        first, second = np.array(self.names, dtype=object)[pairs[:, both]]
        table = pd.DataFrame({"exposure_1": first, "exposure_2": second, **self._figures(found)})
        return _ranked(table)

    def _score_tests(self, first: np.ndarray, second: np.ndarray) -> Iterator[PooledEstimates]:
        width = max(_BLOCK_CELLS // len(self.sample.y), 16)
        each = []
        for solver, fit in zip(self.solvers, self.together.fits, strict=True):
            centred = np.asfortranarray(solver.matrix.sample.x - solver.matrix.means)
            each.append((solver.one_step(fit.model), centred))
        for start in range(0, len(first), width):
            a, b = first[start : start + width], second[start : start + width]
            steps = np.array([step(x[:, a] * x[:, b]) for step, x in each])
            estimate, se, df = pooled(steps[:, 0], steps[:, 1], self.together.fits[0].df)
            notes = np.where(np.isnan(estimate), COLLINEAR, _SCORE_TEST)
            yield PooledEstimates(estimate, se, df, notes.tolist())

    def _quantile_g_computation(self) -> dict[str, pd.DataFrame]:
        """The change when every exposure rises by one quartile, which is the slopes' sum."""
        if self.held.all():
            return {}
        slopes = self._by_quartiles.slopes().estimate
        figures = self._figures([self._by_quartiles.total(np.ones(len(slopes)))])
        rising = slopes > 0
        totals = np.where(rising, slopes[rising].sum(), slopes[~rising].sum())
        return {
            "quantile_g_computation": pd.DataFrame(
                {"per": "quartile of every exposure", **figures}
            ),
            "quantile_weights": pd.DataFrame(
                {
                    "exposure": [*compress(self.names, ~self.held)],
                    "estimate": slopes,
                    "scale": self.scale,
                    "direction": np.select([rising, slopes <= 0], ["positive", "negative"], ""),
                    "weight": np.nan if np.isnan(slopes).any() else slopes / totals,
                }
            ),
        }

    def _modifiers(self) -> pd.DataFrame:
        """Each exposure alone with its products with one modifier, which is a covariate already."""
        labels, found = [], []
        described = self.sample.covariate_columns
        for modifier in self.sample.modifiers:
            name = modifier.variable.name
            own = [k for k, c in enumerate(described) if c.covariate == name and not c.bend]
            others = [columns.covariate(self.sample, k) for k in own]
            for x, terms, alone in zip(self.sample.exposures, self.terms, self.alone, strict=True):
                products = [columns.product(term, other) for term in terms for other in others]
                found.append(alone.adding(products).slopes())
                labels += [
                    (x.name, per, name, described[k].category, described[k].reference)
                    for per in per_what(x)
                    for k in own
                ]
        table = pd.DataFrame(
            labels, columns=["exposure", "per", "modifier", "category", "reference"]
        )
        table = table.drop(columns="per") if self.numeric.all() else table
        return _ranked(table.assign(**self._figures(found)))

    def _figures(self, parts: Sequence[PooledEstimates]) -> dict[str, Any]:
        """The columns of a table of estimates."""
        estimate, se, df = (np.concatenate([[], *(part[k] for part in parts)]) for k in range(3))
        se = np.where(np.isnan(estimate), np.nan, se)
        different, places = np.unique(df, return_inverse=True)  # A quantile of t is slow.
        margin = stdtrit(different, (1 + self.level) / 2)[places] * se
        return {
            "estimate": estimate,
            "se": se,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "scale": self.scale,
            "p_value": 2 * stdtr(df, -np.abs(estimate / se)),
            "note": np.array([note for part in parts for note in part.notes], dtype=str),
        }


def per_what(exposure: Variable) -> list[str]:
    """What each of its coefficients compares."""
    if levels := exposure.levels:
        return [f"{levels[k]} against {levels[exposure.reference]}" for k in exposure.compared]
    if exposure.log:
        return ["log unit"]
    return ["unit" if exposure.unit == 1 else f"{exposure.unit:g} units"]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """The smallest p value first, with Benjamini and Hochberg's adjustment."""
    table = table.sort_values("p_value", kind="stable", ignore_index=True)
    scaled = table["p_value"] * table["p_value"].count() / np.arange(1, len(table) + 1)
    table.insert(len(table.columns) - 1, "q_value", scaled[::-1].cummin())
    return table


def _outcome_correlations(solver: Solver) -> Array:
    """Pearson's, Spearman's and the partial correlation of each exposure: (exposures, 3)."""
    matrix, weights = solver.matrix, solver.matrix.weights

    def standardised(values: Array) -> Array:
        # Values that are equal but for rounding share their rank.
        rounded: np.ndarray = np.round(values / (np.abs(values).max() or 1.0), 12)
        forms = np.array([values, ranks(rounded, weights), matrix.adjusted(values - values.mean())])
        forms -= (forms @ weights / weights.sum())[:, None]
        norms = np.sqrt(forms**2 @ weights)
        norms[(norms <= 1e-8 * norms[[0, 1, 0]]) | (np.ptp(values) == 0)] = np.nan
        return forms / norms[:, None]

    y = standardised(solver.correlated())
    return np.array([(standardised(column) * y) @ weights for column in matrix.sample.x.T])
