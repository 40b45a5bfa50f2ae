"""The public `Study`: the data, and what its columns mean."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from coexposure.designs.survey_columns import Survey
from coexposure.errors import warn
from coexposure.families.settings import Binary, Count, Ordinal, Survival
from coexposure.study.build import build_sample
from coexposure.study.covariates import Covariate
from coexposure.study.describe.participants import correlations, describe
from coexposure.study.keywords.detection import Detection
from coexposure.study.keywords.dilution import Dilution
from coexposure.study.keywords.spec import Names, StudySpec
from coexposure.study.preparation.prepare import prepared
from coexposure.study.reading.roles import resolve_roles
from coexposure.study.sample import Sample
from coexposure.tables.sources import open_table
from coexposure.tables.table import Table
from coexposure.tables.variable import Variable
from coexposure.words import listed


class Study:
    """The data and what its columns mean, checked and ready to fit.

    Every list takes names or shell patterns such as `"LBX*LA"`. Rows that are left out for gaps
    give a `DataWarning`. Data that cannot be used raise an `InputError`.

    Parameters
    ----------
    data
        The path of a text, Excel, SAS, Stata, SPSS, R or Parquet file, a pandas or polars data
        frame, or a list of those to join onto the first.
    outcome, exposures, covariates
        The columns in each role. A column has one role.
    categorical
        Exposures and covariates whose numbers stand for categories; text and category columns are
        so already. A mapping also gives each one's reference level, which is otherwise the first.
    ordered
        Exposures whose categories have an order; ordered factors have one already. A mapping also
        gives the levels, from the lowest up: `{"diet": ["low", "middle", "high"]}`.
    log
        Columns to analyse on the natural log scale.
    log_shift
        For a column in `log`, a constant that is added before the log.
    where
        Conditions that a row must all meet, each a column, a comparison and a value: `"age>=20"`.
        A second column goes in backticks, a date is written as `2005-03-23`, and an expression as
        in `derive` will do.
    derive
        For each new column, an expression of the columns before it: `{"bmi": "weight / height^2"}`.
        It may hold arithmetic, comparisons, `and`, `or`, `not`, `log`, `exp`, `sqrt`, `min`,
        `max`, `ifelse`, `is_missing`, `cut`, and a date's `year`, `month` and `weekday`. It is
        never run as code.
    labels
        For a column, the name shown in figures and prose.
    level_labels
        For a column of codes, the name of each: `{"sex": {1: "Male", 2: "Female"}}`. The column
        is then categorical, and other keywords take either the code or the name.
    smooth
        Numeric covariates or dates to adjust for by a spline, rather than a straight line. A
        mapping fixes the degrees of freedom, as in `{"day": 35}`; None lets the data choose.
    family
        `"gaussian"`, `"binary"` or `Binary(event=...)`, `"count"` or `Count(offset=...,
        strata=...)`, `"ordinal"` or `Ordinal(levels=...)`, or `Survival(time=...)`.
    cluster
        The column that says which rows belong together, as one person's visits do. Each cluster
        gets a random intercept.
    modifiers
        Covariates, categorical or numeric, by which the exposures' effects may differ.
    detection
        A `Detection`: which values of the exposures are below a detection limit.
    dilution
        A `Dilution`: how to correct exposures in urine by creatinine or specific gravity.
    missing
        `"drop"` leaves out rows with a gap. `"impute"` draws the gaps of exposures and covariates
        inside the sampler, assuming that they are missing at random.
    imputation_column
        The column that numbers your own stacked imputations, such as `".imp"` or `"_mi_m"`.
    survey
        A `Survey`: the columns of weights, strata and sampling units.
    frequency
        The column of how many people each row stands for, as in a table of counts. The results are
        those of repeating each row so many times.
    lags
        Exposures that were measured at several times, each with its columns as a pattern or a list:
        `{"PM25": "PM25_*"}`. For a series, a column and how many earlier days: `{"ozone": 21}`.
        They need not be named in `exposures`. One that is named in `covariates` adjusts instead.
    date
        The column of dates by which a series is lagged, within each cluster if there are any. In
        a list, the columns before it tell several series apart: `["city", "date"]`.
    mediators
        Continuous or binary columns through which the exposures may act, for `Fit.mediation`. They
        are no covariates: every other result is still of the total effect.
    join
        The column, or columns, by which later files are matched to the rows of the first.
    stack
        Put files of one kind, known by their shared columns, one under another, and then join the
        kinds. The column `source` says which file a row is from.
    sheet
        A workbook's sheet or an RData file's data frame, by name or by number from 1. Several, or
        a pattern, are stacked or joined as files are.
    na_values
        Further codes for a gap: by column, as in `{"education": [7, 9]}`, or a list for all.
    encoding
        That of the files' text, such as `"gbk"` or `"cp1251"`, where they do not state it.
    """

    def __init__(
        self,
        data: Any,
        *,
        outcome: str,
        exposures: Names = (),
        covariates: Names = (),
        categorical: Names | Mapping[str, object] = (),
        ordered: Names | Mapping[str, Iterable[object]] = (),
        log: Names = (),
        log_shift: Mapping[str, float] | None = None,
        where: Names = (),
        derive: Mapping[str, str] | None = None,
        labels: Mapping[str, str] | None = None,
        level_labels: Mapping[str, Mapping[Any, str]] | None = None,
        smooth: Names | Mapping[str, int | None] = (),
        family: str | Binary | Count | Ordinal | Survival = "gaussian",
        cluster: str | None = None,
        modifiers: Names = (),
        detection: Detection | None = None,
        dilution: Dilution | None = None,
        missing: str = "drop",
        imputation_column: str | None = None,
        survey: Survey | None = None,
        frequency: str | None = None,
        lags: Mapping[str, str | Iterable[str] | int] | None = None,
        date: Names = None,
        mediators: Names = (),
        join: Names = None,
        stack: bool = False,
        sheet: str | int | Iterable[str | int] | None = None,
        na_values: Mapping[str, Any] | Iterable[Any] | None = None,
        encoding: str | None = None,
    ) -> None:
        spec = StudySpec.of(locals())
        table, recipe = prepared(open_table(data, **spec.reading), spec)
        roles = resolve_roles(table.names, spec, recipe)
        self._sample: Sample = build_sample(table, roles, spec.where)
        # Variants read the data again. The command keeps its own table only for as long as it must.
        self._source = None if isinstance(data, Table) else data, spec
        for message in self._sample.warnings:
            warn(message)

    def describe(self) -> dict[str, pd.DataFrame]:
        """Who is in the study, as tables in your units.

        `participants` has the outcome and covariates, `exposures` their quartiles, `exclusions`
        the rows lost at each step, `gaps` the gaps by column, and `left_out` the rows included
        beside those lost to gaps. A time to an event adds `follow_up`, sets `matched_sets`,
        and counts within strata `strata`.
        """
        return describe(self._sample)

    def correlations(self, method: str = "pearson") -> pd.DataFrame:
        """The exposures' correlations as analysed, so after any log; or `method="spearman"`."""
        return correlations(self._sample, method)

    def regressions(self, level: float = 0.95) -> dict[str, pd.DataFrame]:
        """Ordinary regressions, adjusted for the covariates, as tables.

        They are `outcome_correlations`; `linear` and `splines`, each exposure alone and together
        with the others; the joint `models`; `pairs`, for products; and `quantile_g_computation`
        with its `quantile_weights`. The covariates enter as they were given, with a warning if a
        curve or a product of theirs matters. Groups of rows that share exposures are clusters, as
        in a fit.
        """
        # Their splines load numba.
        from coexposure.inference.adjustment.applying import linear_cautions
        from coexposure.inference.shared_exposures.remedy import shared_exposures
        from coexposure.model.adaptive import AdaptiveSplines
        from coexposure.regressions.tables import regressions
        from coexposure.runtime.blas import one_blas_thread

        with one_blas_thread():
            groups = shared_exposures(self._sample, AdaptiveSplines())
        tables = regressions(groups.sample, level)
        if shared := [self._sample.exposures[j].name for j in groups.confounded]:
            warn(
                f"Groups of rows share {listed(shared)}, and these regressions cannot allow for "
                "other differences between the groups, so their intervals may be much too narrow."
            )
        remedy = "The default model of a fit adjusts for such terms."
        with one_blas_thread():
            for caution in linear_cautions(self._sample, "These regressions adjust", remedy):
                warn(caution)
        return tables

    def __repr__(self) -> str:
        sample = self._sample
        exposures = listed(map(_shown, sample.exposures), most=30)
        covariates = listed(map(_shown_covariate, sample.covariates), most=30)
        modifiers = listed(_shown(modifier.variable) for modifier in sample.modifiers)
        kind = sample.family.words.phrases.kind
        return "\n".join(
            [
                f"Study of {sample.size:,} rows (of {sample.exclusions.rows_read:,} read)",
                f"  Outcome: {_shown(sample.outcome)}{kind}",
                f"  Exposures ({len(sample.exposures)}): {exposures}",
                f"  Covariates ({len(sample.covariates)}): {covariates or 'none'}",
                *([f"  Modifiers: {modifiers}"] if modifiers else []),
                *(f"  {line}" for line in _design_lines(sample)),
                *(f"  Note: {note}" for note in sample.notes),
                *(f"  Warning: {warning}" for warning in sample.warnings),
            ]
        )


def _design_lines(sample: Sample) -> Iterator[str]:
    yield from sample.family.words.phrases.summary_lines
    for times in (one.times for one in sample.lagged):
        yield f"Lagged: {times.name}, at {times.span(0, len(times.lags))}"
    if sample.mediators:
        yield f"Mediators: {listed((_shown(one.variable) for one in sample.mediators), most=30)}"
    for one in sample.recipe.derived:
        yield f"Derived: {one.name} = {one.expression}"
    if sample.dilution:
        yield f"Dilution ({sample.dilution.method}): by {sample.dilution.by.name}"
    for design in sample.designs:
        yield from design.remarks.leading_lines
    for design in sample.designs:
        yield from design.remarks.summary_lines


def _shown(variable: Variable) -> str:
    text = variable.name
    if levels := variable.levels:
        kind = "ordered categories" if variable.ordered else "categories"
        text += f" ({len(levels)} {kind}, reference {levels[variable.reference]!r})"
    if variable.shift:
        text += f" {'+' if variable.shift > 0 else '-'} {abs(variable.shift):g}"
    if variable.log:
        text = f"log({text})"
    return text if variable.label == variable.name else f"{text} as {variable.label!r}"


def _shown_covariate(covariate: Covariate) -> str:
    text, levels = _shown(covariate.variable), covariate.levels
    if covariate.fixed_df:
        return f"{text} (smooth, {1 + len(covariate.bends)} df)"
    if covariate.knots:
        return f"{text} (smooth)"
    return f"{text} ({len(levels)} categories, reference {levels[0]!r})" if levels else text
