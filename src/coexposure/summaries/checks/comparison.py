"""Our effects beside those of ordinary regressions, with where they differ and what could do it.

Two estimates from the same rows are correlated, so their difference has no simple test. Here they
differ in size if each lies outside the other's interval. Otherwise one is clearer if its interval
alone excludes the null.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from coexposure.designs.incomplete import IncompleteData
from coexposure.errors import InputError
from coexposure.estimands.effect_draws import ENDS
from coexposure.estimands.expansion import expansion_of
from coexposure.estimands.predictor import posterior_predictor
from coexposure.estimands.scales import beside_regression, meaning, rescaled
from coexposure.posterior.posterior import Posterior
from coexposure.regressions.models import QUANTILE_G_COMPUTATION, Regressions
from coexposure.regressions.tables import regression_models
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memo import memoised
from coexposure.study.describe.participants import correlations
from coexposure.study.sample import Sample, in_each_data_set
from coexposure.study.values import as_reported, rows_without_gaps, with_adjustment
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.headline import headline
from coexposure.summaries.inclusion.evidence import named

OURS, TOGETHER, ALONE = "this model", "together", "alone"
_WORDS = ["agreement", "reason", "partner", "note"]
_COLUMNS = ["exposure", "category", "method", *ENDS, "scale", "weight", *_WORDS]
# A spline with a p value under this shows a curve, and a partner this correlated can confound.
_CURVED, _CORRELATED = 0.05, 0.2
# An estimate has moved clearly if it has by this share of its interval: half a standard error.
_MOVED = 0.125

Row = dict[Any, Any]


@memoised
def beside_regressions(tables: Tables) -> pd.DataFrame:
    """The mixture and each exposure, from the lower quartile to the upper, by each method.

    The mixture's `exposure` is missing, and a categorical one has rows for each `category`. The
    scale is the regressions' own, or percent where the report's is. There are no rows if the
    regressions cannot be fitted.
    """
    sample = tables.sample
    own_scale, their_scale = beside_regression(tables.effects.scale, sample.outcome, sample.family)
    on_scale = tables.for_readers
    if own_scale != tables.effects.scale:
        on_scale = replace(tables, options=replace(tables.options, scale=own_scale))
    ours = headline(on_scale, modifier=False).assign(method=OURS)
    ours["category"] = [level if isinstance(level, str) else None for level in ours["high"]]
    reported = as_reported(sample)

    def across_quartiles(rows: Sample, weighted: bool = False) -> tuple[Regressions, pd.DataFrame]:
        models = regression_models(rows, tables.options.level)
        if weighted:
            models = _weighted_for_noise(models)
        distribution = distribution_of(sample)
        found = models.across(distribution.between(0.25, 0.75), distribution.at([0.25, 0.75]))
        found[ENDS] = rescaled(found[ENDS], models.scale, their_scale)
        return models, found.assign(scale=their_scale)

    @cache
    def refits() -> dict[str, pd.DataFrame]:
        found, weighted = {}, False
        for cause, rows in _nearer_to_the_fit(tables.posterior, reported):
            weighted |= cause == "unequal noise"
            with suppress(InputError):  # The added columns may be too many for the complete rows.
                found[cause] = across_quartiles(rows, weighted)[1]
        return found

    with one_blas_thread():
        try:
            models, theirs = across_quartiles(with_adjustment(reported, None))
        except InputError:  # The study's own tables say why.
            return pd.DataFrame(columns=_COLUMNS)
        table = pd.concat([ours, theirs.assign(place=range(len(theirs)))], ignore_index=True)
        table = table.reindex(columns=[*_COLUMNS, "place"]).astype(dict.fromkeys(_WORDS, object))
        places = table["exposure"].map({x.name: j for j, x in enumerate(sample.exposures)})
        judge = _Judge(tables, cache(models.p_nonlinear), refits)
        parts = table.groupby(
            [places.astype(float).fillna(-1).astype(int), "category"], sort=False, dropna=False
        )
        verdicts = [row for (j, _), rows in parts for row in judge.verdicts(j, rows)]
    found = pd.DataFrame(verdicts)[_COLUMNS]
    return found if found["category"].notna().any() else found.drop(columns="category")


def _nearer_to_the_fit(posterior: Posterior, rows: Sample) -> Iterator[tuple[str, Sample]]:
    """Each way in which the fit differs from the regressions, with the rows on which a regression
    shares that way and those before it."""
    sample = posterior.sample
    if sample.adjustment and sample.adjustment.terms:
        yield "adjustment", rows
    if sample.incomplete.drawn.censored:
        yield "substitution", (rows := sample)
    if not rows_without_gaps(sample).all():
        yield "complete rows", (rows := replace(sample, incomplete=IncompleteData()))
    if sample.noise is not None:
        yield "unequal noise", rows
    if sample.random_effects.parameters:
        yield "random intercepts", in_each_data_set(rows, partial(_given_intercepts, posterior))


def _given_intercepts(posterior: Posterior, rows: Sample) -> Sample:
    return expansion_of(replace(posterior_predictor(posterior), sample=rows)).given_intercepts()


def _weighted_for_noise(models: Regressions) -> Regressions:
    """The same regressions by weighted least squares, with the fit's precisions."""
    assert models.sample.precisions is not None
    variance = models.variance.reweighted(models.sample.precisions)
    return Regressions(models.sample, variance, models.level, plain=False)


class _Judge:
    """The judge of each method's row against ours. Exposures go by place; the mixture is −1."""

    def __init__(
        self,
        tables: Tables,
        p_nonlinear: Callable[[int], float],
        refits: Callable[[], dict[str, pd.DataFrame]],
    ) -> None:
        self._refits, self._debiased = refits, tables.debiased
        self._findings = np.flatnonzero(named(tables.posterior)).tolist()
        self._exposures, self._p_nonlinear = tables.sample.exposures, p_nonlinear
        self._correlations = np.abs(np.nan_to_num(correlations(tables.sample).to_numpy()))
        np.fill_diagonal(self._correlations, 0)
        self._partners: dict[str, str] = {}
        for first, second in tables.ranked.found_pairs[["exposure_1", "exposure_2"]].to_numpy():
            self._partners = {first: second, second: first} | self._partners

    def verdicts(self, j: Any, rows: pd.DataFrame) -> list[Row]:
        records = rows.to_dict("records")
        methods = {row["method"]: row for row in records}
        for row in records:
            if row["method"] != OURS and np.isfinite([row[end] for end in ENDS]).all():
                row["agreement"] = agreement(methods[OURS], row)
                if row["agreement"] != "agrees":
                    row["reason"], row["partner"] = self._reason(j, row, methods)
        return records

    def _reason(self, j: int, row: Row, methods: dict[str, Row]) -> tuple[str, str | None]:
        """The first cause for which the data give grounds, and any exposure that it names."""
        ours, closest = methods[OURS], int(self._correlations[j].argmax())
        correlated = j >= 0 and self._correlations[j, closest] > _CORRELATED
        partner = self._exposures[closest].name if correlated else None
        if cause := self._mending_refit(ours, row):
            return cause, None
        # A single exposure has no regression with others.
        together = methods.get(TOGETHER, row) if row["method"] == ALONE else row
        if not _holds(row, together) or (correlated and _side(row) != _side(together)):
            return "other exposures", partner
        if _are_comparable(ours, row) and _holds(ours, row) and _holds(row, ours):
            return "precision", None
        if self._partners and (j < 0 or self._exposures[j].name in self._partners):
            return "interaction", None if j < 0 else self._partners[self._exposures[j].name]
        moved = [j] if j >= 0 else self._findings
        if any(self._p_nonlinear(k) < _CURVED / len(moved) for k in moved):
            return "curve", None
        if row["method"] == QUANTILE_G_COMPUTATION:
            return "quartile scores", None
        ours_is_smaller = abs(_centred(ours)[0]) < abs(_centred(row)[0])
        is_same_way = _centred(ours)[0] * _centred(row)[0] > 0
        suits_scale = is_same_way and (ours_is_smaller or not _are_comparable(ours, row))
        if row["scale"] != ours["scale"] and suits_scale:
            return "scale", None
        if ours_is_smaller and (correlated or not self._debiased):
            return "shrinkage", partner
        return "unexplained", None

    def _mending_refit(self, ours: Row, row: Row) -> str | None:
        """The first refit that moves the regression clearly, and most of the rest of the way."""
        before = row["estimate"]
        for cause, table in self._refits().items():
            again = table.iloc[int(row["place"])].to_dict()
            moved, before = abs(again["estimate"] - before), again["estimate"]
            if row["scale"] == ours["scale"]:
                is_near = abs(again["estimate"] - ours["estimate"]) < moved
            else:
                is_near = agreement(ours, again) == "agrees"
            if is_near and moved > _MOVED * (row["upper"] - row["lower"]):
                return cause
        return None


def agreement(ours: Row, other: Row) -> str:
    """The word for the other's row: agrees, clearer, less clear, size differs or opposite."""
    if _side(ours) * _side(other) < 0:
        return "opposite"
    if _are_comparable(ours, other) and not _holds(ours, other) and not _holds(other, ours):
        return "size differs"
    return "agrees" if _side(ours) == _side(other) else "clearer" if _side(other) else "less clear"


def _are_comparable(ours: Row, other: Row) -> bool:
    """Whether both are ratios, or both differences."""
    return meaning(ours["scale"]).null == meaning(other["scale"]).null


def _centred(row: Row) -> list[float]:
    return [row[end] - meaning(row["scale"]).null for end in ENDS]


def _side(row: Row) -> int:
    """The side of no effect, 1 or −1, on which the whole interval lies, and otherwise 0."""
    _, lower, upper = _centred(row)
    return int(lower > 0) - int(upper < 0)


def _holds(interval: Row, row: Row) -> bool:
    return not (row["estimate"] < interval["lower"] or row["estimate"] > interval["upper"])
