"""Our effects beside those of ordinary regressions, with where they differ and what could do it.

Two estimates from the same rows are correlated, so their difference has no simple test. Here they
differ in size if each lies outside the other's interval. Otherwise one is clearer if its interval
alone excludes the null.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.regressions.models import QUANTILE_G_COMPUTATION, Regressions
from coexposure.regressions.tables import regression_models
from coexposure.runtime.blas import one_blas_thread
from coexposure.runtime.memo import memoised
from coexposure.study.describe.participants import correlations
from coexposure.study.incomplete.reported import reported_exposure
from coexposure.study.sample import Sample
from coexposure.study.values import with_adjustment
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.inclusion.evidence import FINDINGS
from coexposure.summaries.scales import RISK_SCALES, meaning

OURS, TOGETHER, ALONE = "this model", "together", "alone"
_ENDS = ["estimate", "lower", "upper"]
_WORDS = ["agreement", "reason", "partner", "note"]
_COLUMNS = ["exposure", "category", "method", *_ENDS, "scale", "weight", *_WORDS]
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
    own_scale, their_scale = _scales(sample, tables.effects.scale)
    ours = tables.on_scale(own_scale).headline(modifier=False).assign(method=OURS)
    ours["category"] = [level if isinstance(level, str) else None for level in ours["high"]]
    reported = _as_reported(sample)

    def across_quartiles(adjusted: Sample) -> tuple[Regressions, pd.DataFrame]:
        models = regression_models(adjusted, tables.options.level)
        distribution = distribution_of(sample)
        found = models.across(distribution.between(0.25, 0.75), distribution.at([0.25, 0.75]))
        if their_scale != models.scale:
            logs = found[_ENDS].clip(upper=300)
            found[_ENDS] = 100 * np.expm1(logs) if their_scale == "percent" else np.exp(logs)
        return models, found.assign(scale=their_scale)

    @cache
    def as_adjusted() -> pd.DataFrame | None:
        """The same regressions with the terms that the fit added, if it added any."""
        with suppress(InputError):  # The added columns may be too many for the complete rows.
            if sample.adjustment and sample.adjustment.terms:
                return across_quartiles(reported)[1]
        return None

    with one_blas_thread():
        try:
            models, theirs = across_quartiles(with_adjustment(reported, None))
        except InputError:  # The study's own tables say why.
            return pd.DataFrame(columns=_COLUMNS)
        table = pd.concat([ours, theirs.assign(place=range(len(theirs)))], ignore_index=True)
        table = table.reindex(columns=[*_COLUMNS, "place"]).astype(dict.fromkeys(_WORDS, object))
        places = table["exposure"].map({x.name: j for j, x in enumerate(sample.exposures)})
        judge = _Judge(tables, cache(models.p_nonlinear), as_adjusted)
        parts = table.groupby(
            [places.astype(float).fillna(-1).astype(int), "category"], sort=False, dropna=False
        )
        verdicts = [row for (j, _), rows in parts for row in judge.verdicts(j, rows)]
    found = pd.DataFrame(verdicts)[_COLUMNS]
    return found if found["category"].notna().any() else found.drop(columns="category")


def _as_reported(sample: Sample) -> Sample:
    """With the substitution for a value below its limit, in place of the sampler's draw."""
    if not sample.unobserved:
        return sample
    x = np.column_stack([reported_exposure(sample, j) for j in range(len(sample.exposures))])
    return replace(sample, x=np.asfortranarray(np.where(np.isnan(x), sample.x, x)))


def _scales(sample: Sample, shown: str) -> tuple[str, str]:
    """Ours, and that in which the regressions are given."""
    if shown == "percent":
        return shown, shown
    family, outcome = sample.family, sample.outcome
    ratio = family.regression_scale(outcome).removeprefix("log_")
    for own in (f"conditional_{ratio}", ratio):
        if own in family.effect_scales(outcome):
            # A regression's ratio holds the covariates fixed. One of averaged risks does not.
            return own, f"conditional_{ratio}" if own in RISK_SCALES else own
    return shown, ratio


class _Judge:
    """Sets each method's row against ours. The exposures go by place, and the mixture is −1."""

    def __init__(
        self,
        tables: Tables,
        p_nonlinear: Callable[[int], float],
        as_adjusted: Callable[[], pd.DataFrame | None],
    ) -> None:
        self._as_adjusted = as_adjusted
        self._exposures, self._p_nonlinear = tables.sample.exposures, p_nonlinear
        self._correlations = np.abs(np.nan_to_num(correlations(tables.sample).to_numpy()))
        np.fill_diagonal(self._correlations, 0)
        found = tables.pairs[tables.pairs["evidence"].isin(FINDINGS)]
        self._partners: dict[str, str] = {}
        for first, second in found[["exposure_1", "exposure_2"]].to_numpy():
            self._partners = {first: second, second: first} | self._partners

    def verdicts(self, j: Any, rows: pd.DataFrame) -> list[Row]:
        records = rows.to_dict("records")
        methods = {row["method"]: row for row in records}
        for row in records:
            if row["method"] != OURS and np.isfinite([row[end] for end in _ENDS]).all():
                row["agreement"] = agreement(methods[OURS], row)
                if row["agreement"] != "agrees":
                    row["reason"], row["partner"] = self._reason(j, row, methods)
        return records

    def _reason(self, j: int, row: Row, methods: dict[str, Row]) -> tuple[str, str | None]:
        """The first cause for which the data give grounds, and any exposure that it names."""
        ours, closest = methods[OURS], int(self._correlations[j].argmax())
        correlated = j >= 0 and self._correlations[j, closest] > _CORRELATED
        partner = self._exposures[closest].name if correlated else None
        if self._is_mended_by_adjustment(ours, row):
            return "adjustment", None
        if row["method"] == ALONE:
            together = methods[TOGETHER]
            if not _holds(row, together) or (correlated and _side(row) != _side(together)):
                return "other exposures", partner
        if _holds(ours, row) and _holds(row, ours):
            return "precision", None
        if self._partners and (j < 0 or self._exposures[j].name in self._partners):
            return "interaction", None if j < 0 else self._partners[self._exposures[j].name]
        if j >= 0 and self._p_nonlinear(j) < _CURVED:
            return "curve", None
        if row["method"] == QUANTILE_G_COMPUTATION:
            return "quartile scores", None
        ours_is_smaller = abs(_centred(ours)[0]) < abs(_centred(row)[0])
        if ours_is_smaller and row["scale"] != ours["scale"] and _side(row) == _side(ours):
            return "scale", None
        if ours_is_smaller and correlated:
            return "shrinkage", partner
        return "precision" if row["agreement"] in ("clearer", "less clear") else "unexplained", None

    def _is_mended_by_adjustment(self, ours: Row, row: Row) -> bool:
        """Whether the fit's added terms move the regression clearly, and most of the way to us."""
        if (adjusted := self._as_adjusted()) is None:
            return False
        again = adjusted.iloc[int(row["place"])].to_dict()
        moved = abs(again["estimate"] - row["estimate"])
        if not moved > _MOVED * (row["upper"] - row["lower"]):
            return False
        is_near = (
            row["scale"] == ours["scale"] and abs(again["estimate"] - ours["estimate"]) < moved
        )
        return is_near or agreement(ours, again) == "agrees"


def agreement(ours: Row, other: Row) -> str:
    """The word for the other's row: agrees, clearer, less clear, size differs or opposite."""
    if _side(ours) * _side(other) < 0:
        return "opposite"
    comparable = meaning(ours["scale"]).null == meaning(other["scale"]).null
    if comparable and not _holds(ours, other) and not _holds(other, ours):
        return "size differs"
    return "agrees" if _side(ours) == _side(other) else "clearer" if _side(other) else "less clear"


def _centred(row: Row) -> list[float]:
    return [row[end] - meaning(row["scale"]).null for end in _ENDS]


def _side(row: Row) -> int:
    """1 or −1 if the interval lies wholly above or below no effect, and otherwise 0."""
    _, lower, upper = _centred(row)
    return int(lower > 0) - int(upper < 0)


def _holds(interval: Row, row: Row) -> bool:
    return not (row["estimate"] < interval["lower"] or row["estimate"] > interval["upper"])
