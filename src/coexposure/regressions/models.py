"""The models that each table of ordinary regressions compares, for any family and design."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations, compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from coexposure.designs.survey import SurveyDesign
from coexposure.regressions import columns
from coexposure.regressions.pooling import pooled, wald_test
from coexposure.regressions.solver import COLLINEAR, FEWEST_DF, TOO_FEW, Column, Solution, Solver
from coexposure.study.sample import Sample
from coexposure.study.weighted import Array, ranks
from coexposure.tables.variable import Variable

# With more exposures than this, pairs get score tests, if the joint model has the rows for it.
_MOST_FOR_PAIR_FITS = 25
_ROWS_A_COEFFICIENT = 5
_SCORE_TEST = "score test beside all exposures; one-step estimate"
_FEW_ROWS = "few rows or events for so many coefficients: the p value may be too small"
_NO_CURVE = "too few different values for a curve"
_BLOCK_CELLS = 2**20
_SPLINE_COLUMNS = ["exposure", "model", "df", "aic_linear", "aic_spline", "p_nonlinear", "note"]

QUANTILE_G_COMPUTATION = "quantile g-computation"

# One model, fitted to each imputation.
Fits = list[Solution]


class _Estimates(NamedTuple):
    estimate: Array
    se: Array
    df: Array
    notes: Sequence[str]


class Regressions:
    """The tables of a sample without gaps, pooled over its imputations.

    It is `plain` if it is a whole study of independent rows, for least squares.
    """

    def __init__(
        self, sample: Sample, design: SurveyDesign | None, level: float, plain: bool
    ) -> None:
        self.sample, self.design, self.level, self.plain = sample, design, level, plain
        self.names = [exposure.name for exposure in sample.exposures]
        self.scale = sample.family.scales(sample.outcome).regression
        self.least_squares = sample.family.noise.has_sigma
        self.has_likelihood = design is None and not sample.imputations
        self.informative = sample.family.likelihood.of_regressions.informative_rows(
            sample.y, sample.people
        )
        # The first imputation's knots and quartiles serve all, so that coefficients mean the same.
        self.terms = [columns.terms(sample, j) for j in range(len(self.names))]
        self.lines = [*chain(*self.terms)]
        self.numeric = np.array([not exposure.levels for exposure in sample.exposures])
        self.held = np.array([exposure.is_unordered for exposure in sample.exposures])
        self.bends = [columns.bends(sample, j) for j in range(len(self.names))]
        self.quartiles = [columns.quartile_score(sample, j) for j in range(len(self.names))]
        common = [*self.lines, *self.quartiles, *chain(*self.bends)]
        self.solvers = [Solver(one, design, common) for one in (sample, *sample.imputations)]
        self.covariates_only = [solver.solve([]) for solver in self.solvers]
        self.alone = [self._fit(own) for own in self.terms]
        self.together = self._fit(self.lines)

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
        each: list[tuple[str | None, str | None, str, _Estimates]] = []
        moves: list[float] = []
        for j, (x, alone) in enumerate(zip(exposures, self.alone, strict=True)):
            width, (low, high) = np.ones(1) if x.levels else np.diff(ends[:, j]), together[:, j]
            for k, category in enumerate([x.levels[code] for code in x.compared] or [None]):
                each.append((x.name, category, "alone", self._total(alone, width, [k])))
                if several:
                    beside = self._total(self.together, width, [len(moves) + k])
                    each.append((x.name, category, "together", beside))
            moves += [1.0 * (high == k) - (low == k) for k in x.compared] or [high - low]
        weights = pd.DataFrame()
        if several and not self.held.all():
            each.append((None, None, "together", self._total(self.together, np.array(moves))))
            moving = np.flatnonzero(~self.held).tolist()
            steps = np.array(
                [columns.quartile_steps(self.sample, j, *together[:, j]) for j in moving]
            )
            each.append(
                (None, None, QUANTILE_G_COMPUTATION, self._total(self._by_quartiles, steps))
            )
            table = self._quantile_g_computation()["quantile_weights"]
            signed = table["weight"] * np.sign(table["estimate"])
            weights = table[["exposure"]].assign(method=QUANTILE_G_COMPUTATION, weight=signed)
        table = pd.DataFrame([one[:3] for one in each], columns=["exposure", "category", "method"])
        table = table.assign(**self._figures([one[3] for one in each]))
        return pd.concat([table, weights], ignore_index=True)

    def p_nonlinear(self, exposure: int) -> float:
        """Of a spline in one exposure, beside straight lines in all."""
        return self._test(self.together, self._fit(self.bends[exposure], self.together))[0]

    def _total(self, fits: Fits, weights: Array, slopes: Any = slice(None)) -> _Estimates:
        """A weighted sum of a model's slopes, or of some of them."""
        total = pooled(
            np.array([[weights @ fit.estimates[slopes]] for fit in fits]),
            np.array([[weights @ fit.covariance[slopes][:, slopes] @ weights] for fit in fits]),
            fits[0].df,
        )
        notes = np.array(_notes(fits), dtype=object)[slopes]
        return _Estimates(*total, [next(filter(None, notes), self._caution(fits))])

    @cached_property
    def _by_quartiles(self) -> Fits:
        """Ordered categories rise by one level, and unordered ones are adjusted for."""
        held = [*chain(*compress(self.terms, self.held))]
        return self._fit([*compress(self.quartiles, ~self.held)], self._fit(held) if held else None)

    def _linear(self) -> pd.DataFrame:
        names, per = zip(
            *((x.name, one) for x in self.sample.exposures for one in _per(x)), strict=True
        )
        models = np.repeat(["alone", "together"], len(per))
        slopes = self._figures([self._slopes(fits) for fits in (*self.alone, self.together)])
        return pd.DataFrame({"exposure": names * 2, "model": models, "per": per * 2, **slopes})

    def _splines(self) -> Iterator[dict[str, Any]]:
        for model, lines in {
            "alone": self.alone,
            "together": [self.together] * len(self.names),
        }.items():
            each = zip(self.names, lines, self.bends, strict=True)
            for name, line, bends in compress(each, self.numeric):
                spline = self._fit(bends, line)
                p_value, note = self._test(line, spline)
                straight = spline[0].rank == line[0].rank and note != TOO_FEW
                yield {
                    "exposure": name,
                    "model": model,
                    "df": 1 + len(bends),
                    "aic_linear": self._aic(line),
                    "aic_spline": self._aic(spline),
                    "p_nonlinear": p_value,
                    "note": _NO_CURVE if straight else note,
                }

    def _models(self) -> Iterator[dict[str, Any]]:
        for name, fits in {
            "covariates only": self.covariates_only,
            "all linear": self.together,
            "all splines": self._fit([*self.lines, *chain(*self.bends)]),
        }.items():
            p_value, note = self._test(self.covariates_only, fits)
            unfitted = self.plain and note == TOO_FEW
            yield {
                "model": name,
                "coefficients": len(fits[0].model.norms) if unfitted else fits[0].rank,
                "r_squared": np.mean(list(map(Solver.r_squared, self.solvers, fits))),
                "aic": self._aic(fits),
                "p_value": p_value,
                "note": note,
            }

    def _pairs(self) -> pd.DataFrame:
        """Of the numeric exposures."""
        pairs = np.array(np.triu_indices(len(self.names), 1))
        both = self.numeric[pairs].all(axis=0)
        if self.plain:
            slopes, variances, df = self.solvers[0].every_pair()
            slopes, variances = slopes[both], variances[both]
            notes = np.where(np.isnan(slopes), TOO_FEW if df < FEWEST_DF else COLLINEAR, "")
            found = [_Estimates(*pooled(slopes[None], variances[None], df), notes.tolist())]
        elif (
            len(self.names) > _MOST_FOR_PAIR_FITS
            and self.informative >= _ROWS_A_COEFFICIENT * self.together[0].rank
            and set(_notes(self.together)) <= {"", COLLINEAR}
        ):
            found = list(self._score_tests(*pairs[:, both]))
        else:
            numeric = compress(zip(self.terms, self.alone, strict=True), self.numeric)
            found = [
                self._slopes(self._fit([b, columns.product(a, b)], alone), first=1)
                for ((a,), alone), ((b,), _) in combinations(numeric, 2)
            ]
        first, second = np.array(self.names, dtype=object)[pairs[:, both]]
        return _ranked(
            pd.DataFrame({"exposure_1": first, "exposure_2": second, **self._figures(found)})
        )

    def _score_tests(self, first: np.ndarray, second: np.ndarray) -> Iterator[_Estimates]:
        width = max(_BLOCK_CELLS // len(self.sample.y), 16)
        each = [
            (solver.one_step(fit.model), np.asfortranarray(solver.sample.x - solver.means))
            for solver, fit in zip(self.solvers, self.together, strict=True)
        ]
        for start in range(0, len(first), width):
            a, b = first[start : start + width], second[start : start + width]
            steps = np.array([step(x[:, a] * x[:, b]) for step, x in each])
            estimate, se, df = pooled(steps[:, 0], steps[:, 1], self.together[0].df)
            notes = np.where(np.isnan(estimate), COLLINEAR, _SCORE_TEST)
            yield _Estimates(estimate, se, df, notes.tolist())

    def _quantile_g_computation(self) -> dict[str, pd.DataFrame]:
        """The change when every exposure rises by one quartile, which is the slopes' sum."""
        if self.held.all():
            return {}
        fits = self._by_quartiles
        figures = self._figures([self._total(fits, np.ones(len(fits[0].estimates)))])
        slopes = self._slopes(fits).estimate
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
                found.append(self._slopes(self._fit(products, alone)))
                labels += [
                    (x.name, per, name, described[k].category, described[k].reference)
                    for per in _per(x)
                    for k in own
                ]
        table = pd.DataFrame(
            labels, columns=["exposure", "per", "modifier", "category", "reference"]
        )
        table = table.drop(columns="per") if self.numeric.all() else table
        return _ranked(table.assign(**self._figures(found)))

    def _fit(self, added: Sequence[Column], smaller: Fits | None = None) -> Fits:
        starts = zip(self.solvers, smaller or self.covariates_only, strict=True)
        return [solver.solve(added, start) for solver, start in starts]

    def _slopes(self, fits: Fits, first: int = 0) -> _Estimates:
        estimates = np.array([fit.estimates[first:] for fit in fits])
        variances = np.array([np.diag(fit.covariance)[first:] for fit in fits])
        notes = [note or self._caution(fits) for note in _notes(fits)[first:]]
        return _Estimates(*pooled(estimates, variances, fits[0].df), notes)

    def _caution(self, fits: Fits) -> str:
        few = self.informative < _ROWS_A_COEFFICIENT * fits[0].rank
        return _FEW_ROWS if few and not self.least_squares else ""

    def _figures(self, parts: Sequence[_Estimates]) -> dict[str, Any]:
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

    def _aic(self, fits: Fits) -> float:
        """As R counts it, with the family's own parameters. A quasi-likelihood has none."""
        if self.sample.family.noise.has_dispersion:
            return math.nan
        parameters = fits[0].rank + self.solvers[0].own_parameters
        return 2 * (parameters - fits[0].log_likelihood) if self.has_likelihood else math.nan

    def _test(self, smaller: Fits, larger: Fits) -> tuple[float, str]:
        """The p value of the columns that the larger model adds, and any note.

        It is from an F test or a likelihood ratio where there is a likelihood, and else Wald's.
        """
        df, notes = larger[0].df, _notes(larger)
        if self.plain and self.sample.size - larger[0].rank < FEWEST_DF:
            return math.nan, TOO_FEW
        note = next(filter(None, notes), "")
        if self.has_likelihood:
            extra = larger[0].rank - smaller[0].rank
            gain = np.maximum(larger[0].log_likelihood - smaller[0].log_likelihood, 0)
            # Separation leaves the likelihood ratio without its chi-squared distribution.
            if extra < 1 or note not in ("", COLLINEAR):
                return math.nan, note
            if self.sample.family.noise.has_dispersion:
                ratio = 2 * gain / extra / larger[0].dispersion
                return float(fdtrc(extra, df, ratio)), self._caution(larger)
            if not self.least_squares:
                return float(chdtrc(extra, 2 * gain)), self._caution(larger)
            ratio = np.expm1(2 * gain / self.sample.size) * df / extra
            return float(fdtrc(extra, df, ratio)), ""
        estimates = np.array([fit.estimates for fit in larger])
        covariances = [fit.covariance for fit in larger]
        p_value = wald_test(estimates, covariances, df, from_design=self.design is not None)
        if notes and not note and math.isnan(p_value):
            note = f"the design's {df:.0f} degrees of freedom cannot test {len(notes)} coefficients"
        return p_value, note or self._caution(larger)


def _per(exposure: Variable) -> list[str]:
    """What each of its coefficients compares."""
    if levels := exposure.levels:
        return [f"{levels[k]} against {levels[exposure.reference]}" for k in exposure.compared]
    if exposure.log:
        return ["log unit"]
    return ["unit" if exposure.unit == 1 else f"{exposure.unit:g} units"]


def _notes(fits: Fits) -> list[str]:
    """For each column, the first reason why an imputation has no estimate of it."""
    by_column = zip(*(fit.notes for fit in fits), strict=True)
    return [next(filter(None, notes), "") for notes in by_column]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """The smallest p value first, with Benjamini and Hochberg's adjustment."""
    table = table.sort_values("p_value", kind="stable", ignore_index=True)
    scaled = table["p_value"] * table["p_value"].count() / np.arange(1, len(table) + 1)
    table.insert(len(table.columns) - 1, "q_value", scaled[::-1].cummin())
    return table


def _outcome_correlations(solver: Solver) -> Array:
    """(exposures, 3): Pearson's, Spearman's and the partial correlation.

    A count is as a rate, and an outcome that spans columns is its residual without any predictor.
    """
    weights, y = solver.weights, solver.sample.y
    if y.ndim > 1:
        y = (
            solver.sample.family.likelihood.quadratic(y, solver.offset, {}, weights).scores
            / weights
        )
    else:
        y = y * np.exp(solver.offset.mean() - solver.offset)

    def standardised(values: Array) -> Array:
        # Values that are equal but for rounding share their rank.
        rounded: np.ndarray = np.round(values / (np.abs(values).max() or 1.0), 12)
        forms = np.array([values, ranks(rounded, weights), solver.adjusted(values - values.mean())])
        forms -= (forms @ weights / weights.sum())[:, None]
        norms = np.sqrt(forms**2 @ weights)
        norms[(norms <= 1e-8 * norms[[0, 1, 0]]) | (np.ptp(values) == 0)] = np.nan
        return forms / norms[:, None]

    y = standardised(y)
    return np.array([(standardised(column) * y) @ weights for column in solver.sample.x.T])
