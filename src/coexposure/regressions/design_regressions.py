"""The ordinary regressions of any family and design, one fit at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from coexposure.regressions import regression_tables as layout
from coexposure.regressions.estimating import Equations, Solution
from coexposure.regressions.least_squares import COLLINEAR, TOO_FEW, Array
from coexposure.regressions.pooling import pooled, wald_test
from coexposure.study.sample import Sample
from coexposure.study.survey_design import SurveyDesign
from coexposure.study.weighted import ranks

# With more exposures than this, pairs get score tests, if the joint model has the rows for it.
_MOST_FOR_PAIR_FITS = 25
_ROWS_A_COEFFICIENT = 5
_SCORE_TEST = "score test beside all exposures; one-step estimate"
_FEW_ROWS = "few rows or events for so many coefficients: the p value may be too small"
_BLOCK_CELLS = 2**20

# One model, fitted to each imputation.
Fits = list[Solution]


@dataclass(frozen=True)
class _Estimates:
    estimate: Array
    se: Array
    df: Array
    notes: Sequence[str]


class DesignRegressions:
    """The tables of a sample without gaps, pooled over its imputations."""

    def __init__(self, sample: Sample, level: float) -> None:
        self.sample, self.level = sample, level
        self.samples = (sample, *sample.imputations)
        self.equations = [_equations(one, design_of(sample)) for one in self.samples]
        self.design = self.equations[0].design
        self.has_likelihood = self.design is None and not sample.imputations
        self.count, self.informative = len(sample.exposures), len(sample.y)
        if sample.family.name == "binary":
            self.informative = int(min(sample.y.sum(), len(sample.y) - sample.y.sum()))
        self.covariates_only = self._fit([one.x[:, :0] for one in self.samples])

    def tables(self) -> dict[str, pd.DataFrame]:
        start = self.covariates_only
        alone = [
            self._fit([one.x[:, [j]] for one in self.samples], start) for j in range(self.count)
        ]
        together = self._fit([one.x for one in self.samples], start, keep=True)
        # The first imputation's knots serve all, so that coefficients mean the same in each.
        splines = [layout.bends_of(column) for column in self.sample.x.T]
        bends = [
            [spline(one.x[:, j]).T if spline else one.x[:, :0] for one in self.samples]
            for j, spline in enumerate(splines)
        ]
        slopes = self._columns([self._slopes(fits) for fits in (*alone, together)])
        return {
            "outcome_correlations": self._outcome_correlations(),
            "linear": layout.linear_table(self.sample, slopes),
            "splines": pd.DataFrame(self._splines(alone, together, bends)),
            "models": pd.DataFrame(self._models(together, bends)),
            "pairs": layout.pairs_table(self.sample, self._columns(self._pairs(alone, together))),
            **self._quantile_g_computation(),
        }

    def modifiers(self) -> pd.DataFrame:
        """Each exposure alone with its products with one modifier, which is a covariate already."""
        labels, found = [], []
        described = self.sample.covariate_columns
        for modifier in self.sample.modifiers:
            name = modifier.variable.name
            own = [k for k, c in enumerate(described) if c.covariate == name and not c.bend]
            for j, exposure in enumerate(self.sample.exposures):
                columns = [
                    np.c_[one.x[:, j], _centred(one.x[:, [j]]) * _centred(one.c[:, own])]
                    for one in self.samples
                ]
                found.append(self._slopes(self._fit(columns, self.covariates_only), first=1))
                labels += [
                    (exposure.name, name, described[k].category, described[k].reference)
                    for k in own
                ]
        table = pd.DataFrame(labels, columns=["exposure", "modifier", "category", "reference"])
        return layout.ranked(table.assign(**self._columns(found)))

    def _fit(self, columns: Sequence[Array], start: Fits | None = None, keep: bool = False) -> Fits:
        return [
            equations.solve(own, start[k] if start else None, keep)
            for k, (equations, own) in enumerate(zip(self.equations, columns, strict=True))
        ]

    def _slopes(self, fits: Fits, first: int = 0) -> _Estimates:
        estimates = np.array([fit.estimates[first:] for fit in fits])
        variances = np.array([np.diag(fit.covariance)[first:] for fit in fits])
        notes = [note or self._caution(fits) for note in _notes(fits)[first:]]
        return _Estimates(*pooled(estimates, variances, fits[0].df), notes)

    def _caution(self, fits: Fits) -> str:
        few = self.informative < _ROWS_A_COEFFICIENT * fits[0].rank
        return _FEW_ROWS if few and self.sample.family.name != "gaussian" else ""

    def _columns(self, parts: Sequence[_Estimates]) -> dict[str, Any]:
        estimate, se, df = (
            np.concatenate([[], *(getattr(part, name) for part in parts)])
            for name in ("estimate", "se", "df")
        )
        notes = [note for part in parts for note in part.notes]
        return layout.estimate_columns(self.sample, estimate, se, df, self.level, notes)

    def _aic(self, fits: Fits) -> float:
        if not self.has_likelihood:
            return math.nan
        parameters = fits[0].rank + (self.sample.family.name != "binary")
        return 2 * (parameters - fits[0].log_likelihood)

    def _test(self, smaller: Fits, larger: Fits) -> tuple[float, str]:
        """The p value of the columns that the larger model adds at its end, and any note."""
        first, df = len(smaller[0].notes), larger[0].df
        added, note = len(larger[0].notes) - first, next(filter(None, _notes(larger)[first:]), "")
        if self.has_likelihood:
            extra = larger[0].rank - smaller[0].rank
            gain = np.maximum(larger[0].log_likelihood - smaller[0].log_likelihood, 0)
            # Separation leaves the likelihood ratio without its chi-squared distribution.
            if extra < 1 or note not in ("", COLLINEAR):
                return math.nan, note
            if self.sample.family.name != "gaussian":
                return float(chdtrc(extra, 2 * gain)), self._caution(larger)
            ratio = np.expm1(2 * gain / len(self.sample.y)) * df / extra
            return float(fdtrc(extra, df, ratio)), ""
        p_value = wald_test(
            np.array([fit.estimates[first:] for fit in larger]),
            [fit.covariance[first:, first:] for fit in larger],
            df,
            from_design=self.design is not None,
        )
        if added and not note and math.isnan(p_value):
            note = f"the design's {df:.0f} degrees of freedom cannot test {added} coefficients"
        return p_value, note or self._caution(larger)

    def _splines(
        self, alone: Sequence[Fits], together: Fits, bends: Sequence[Sequence[Array]]
    ) -> Iterator[dict[str, Any]]:
        for model in ("alone", "together"):
            for j, own in enumerate(bends):
                line, lines = (alone[j], [j]) if model == "alone" else (together, slice(None))
                columns = [
                    np.vstack([one.x.T[lines], bent.T]).T
                    for one, bent in zip(self.samples, own, strict=True)
                ]
                spline = self._fit(columns, line)
                p_value, note = self._test(line, spline)
                straight = spline[0].rank == line[0].rank and note != TOO_FEW
                yield {
                    "exposure": self.sample.exposures[j].name,
                    "model": model,
                    "df": 1 + own[0].shape[1],
                    "aic_linear": self._aic(line),
                    "aic_spline": self._aic(spline),
                    "p_nonlinear": p_value,
                    "note": layout.NO_CURVE if straight else note,
                }

    def _models(self, together: Fits, bends: Sequence[Sequence[Array]]) -> Iterator[dict[str, Any]]:
        columns = [np.hstack([one.x, *own]) for one, *own in zip(self.samples, *bends, strict=True)]
        for name, fits in {
            "covariates only": self.covariates_only,
            "all linear": together,
            "all splines": self._fit(columns, together),
        }.items():
            p_value, note = self._test(self.covariates_only, fits)
            yield {
                "model": name,
                "coefficients": fits[0].rank,
                "r_squared": np.mean(list(map(Equations.r_squared, self.equations, fits))),
                "aic": self._aic(fits),
                "p_value": p_value,
                "note": note,
            }

    def _pairs(self, alone: Sequence[Fits], together: Fits) -> list[_Estimates]:
        centred = [np.asfortranarray(_centred(one.x)) for one in self.samples]
        if (
            self.count > _MOST_FOR_PAIR_FITS
            and self.informative >= _ROWS_A_COEFFICIENT * together[0].rank
            and set(_notes(together)) <= {"", COLLINEAR}
        ):
            return list(self._score_tests(centred, together))
        return [
            self._slopes(
                self._fit([np.c_[x[:, [a, b]], x[:, a] * x[:, b]] for x in centred], alone[a]), 2
            )
            for a, b in combinations(range(self.count), 2)
        ]

    def _score_tests(self, centred: Sequence[Array], together: Fits) -> Iterator[_Estimates]:
        first, second = np.triu_indices(self.count, 1)
        width = max(_BLOCK_CELLS // len(self.sample.y), 16)
        for start in range(0, len(first), width):
            a, b = first[start : start + width], second[start : start + width]
            steps = np.array(
                [
                    equations.one_step(fit, x[:, a] * x[:, b])
                    for equations, fit, x in zip(self.equations, together, centred, strict=True)
                ]
            )
            estimate, se, df = pooled(steps[:, 0], steps[:, 1], together[0].df)
            notes = np.where(np.isnan(estimate), COLLINEAR, _SCORE_TEST)
            yield _Estimates(estimate, se, df, notes.tolist())

    def _quantile_g_computation(self) -> dict[str, pd.DataFrame]:
        weights = self.sample.survey.weights if self.sample.survey else None
        cuts = [layout.quartile_cuts(column, weights) for column in self.sample.x.T]
        scores = [
            np.array(list(map(np.searchsorted, cuts, one.x.T)), dtype=np.float64).T
            for one in self.samples
        ]
        fits = self._fit(scores, self.covariates_only)
        total = pooled(
            np.array([[fit.estimates.sum()] for fit in fits]),
            np.array([[fit.covariance.sum()] for fit in fits]),
            fits[0].df,
        )
        note = next(filter(None, _notes(fits)), self._caution(fits))
        columns = self._columns([_Estimates(*total, [note])])
        return layout.quantile_tables(self.sample, self._slopes(fits).estimate, columns)

    def _outcome_correlations(self) -> pd.DataFrame:
        found = list(map(_outcome_correlations, self.samples, self.equations))
        table = pd.DataFrame(np.mean(found, axis=0), columns=["pearson", "spearman", "partial"])
        table.insert(0, "exposure", layout.names(self.sample))
        return table


def design_of(sample: Sample) -> SurveyDesign | None:
    """The survey's design, or one whose units are the clusters."""
    clusters = sample.clusters
    if clusters is None:
        return sample.survey
    weights, one_stratum = np.ones(len(sample.y)), np.zeros(clusters.count, dtype=np.int64)
    return SurveyDesign(None, None, clusters.name, weights, clusters.codes, one_stratum)


def _equations(sample: Sample, design: SurveyDesign | None) -> Equations:
    ones = np.ones(len(sample.y))
    varying = sample.c[:, np.ptp(sample.c, axis=0) > 0]
    gaussian = sample.family.name == "gaussian"
    return Equations(
        sample.family.name,
        _centred(sample.y) if gaussian else sample.y,
        np.asfortranarray(np.c_[ones, _centred(varying)]),
        0 * ones if sample.offset is None else sample.offset,
        ones if design is None else design.weights,
        design,
    )


def _centred(values: Array) -> Array:
    return values - values.mean(axis=0)


def _notes(fits: Fits) -> list[str]:
    """For each column, the first reason why an imputation has no estimate of it."""
    by_column = zip(*(fit.notes for fit in fits), strict=True)
    return [next(filter(None, notes), "") for notes in by_column]


def _outcome_correlations(sample: Sample, equations: Equations) -> Array:
    """(exposures, 3): Pearson's, Spearman's and the partial correlation. A count is as a rate."""
    weights = equations.weights
    root = np.sqrt(weights)[:, None]
    values = np.c_[sample.x, sample.y * np.exp(equations.offset.mean() - equations.offset)]
    ranked = np.array([ranks(column, weights) for column in values.T]).T
    base = equations.base / np.linalg.norm(equations.base, axis=0)
    found = []
    for columns, adjusted in ((values, base[:, :1]), (ranked, base[:, :1]), (values, base)):
        whole, adjusted = _centred(columns) * root, adjusted * root
        left = whole - adjusted @ np.linalg.lstsq(adjusted, whole)[0]
        norms = np.linalg.norm(left, axis=0)
        norms[(norms <= 1e-8 * np.linalg.norm(whole, axis=0)) | (np.ptp(columns, 0) == 0)] = np.nan
        found.append(left[:, -1] @ left[:, :-1] / (norms[-1] * norms[:-1]))
    return np.array(found).T
