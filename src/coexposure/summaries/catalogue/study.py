"""The study as a paper describes it: Table 1, the exposures, and who was left out.

No extreme is given, since each is one participant's value.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from coexposure.study.describe.named_tables import NamedTables
from coexposure.study.describe.participants import describe, outcome_classes
from coexposure.study.sample import Sample
from coexposure.study.subset import by_person, take
from coexposure.study.values import unobserved_rows, variable_values
from coexposure.study.weighted import quantiles
from coexposure.summaries.catalogue.entry import LONG_TABLE, ReportSection, Shown
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import are_below_limits, distribution_of
from coexposure.summaries.labels import FEWEST_ROWS
from coexposure.summaries.wording import number, plain_number, with_ranges
from coexposure.words import listed

_FIGURES = ("n", "percent", "mean", "sd")
_QUARTILES = (0.5, 0.25, 0.75)
_SUMMARIES = "Mean (standard deviation), or number (percent)"
# With more classes of the outcome than this, their columns would not fit a page.
_MOST_CLASSES = 5
# The quartiles of fewer rows would give most of their values.
_FEWEST_IN_A_CLASS = 2 * FEWEST_ROWS

STUDY = ReportSection("study", "The study")

# The study writes these two files itself, since it needs no fit for them.
STUDY.add("describe_exclusions", lambda _: None)


@STUDY.shows("describe_participants", lambda _: None)
def _participants(tables: Tables) -> Iterator[Shown]:
    """The tables for all rows, and for each class of an outcome that has them."""
    sample, indicators = by_person(tables.sample), _indicators(tables.sample)
    described = _described(sample, indicators)
    classes = {name: np.flatnonzero(rows) for name, rows in outcome_classes(sample).items()}
    sizes = [sample.people[rows].sum() for rows in classes.values()]
    if not sizes or min(sizes) < _FEWEST_IN_A_CLASS or len(sizes) > _MOST_CLASSES:
        classes = {}
    untallied = replace(sample, exclusions=replace(sample.exclusions, tallies=()))
    named = {"All": sample} | {name: take(untallied, rows) for name, rows in classes.items()}
    traits = _traits(sample)
    parts = {f"{name} ({_size(part, traits)})": part for name, part in named.items()}
    groups = {}
    for heading, part in parts.items():
        own = described if part is sample else _described(part, indicators)
        groups[heading] = _with_traits_once(part, own["participants"], traits)
    basis = "".join(design.remarks.participants for design in sample.designs)
    if sample is not tables.sample:
        basis += " Each person counts once, with the values of their first row."
    by = f", by {sample.outcome.label}" if classes else ""
    yield _people(tables, groups, by, basis + _trait_words(tables, traits))
    if not all(exposure.levels for exposure in sample.exposures):
        yield _exposures(tables, parts, described["exposures"], by, basis)
    if sample.exclusions.gaps and len(lost := described["left_out"]):
        yield _left_out(tables, lost)
    lacking = any(one.lacking for one in sample.mediators)
    if sample.exclusions.rows_read > tables.sample.size or lacking:
        yield _rows_analysed(sample, described["exclusions"])


def _first_of_clusters(sample: Sample) -> np.ndarray:
    return np.unique(sample.random_effects.codes_or(np.arange(len(sample.y))), return_index=True)[1]


def _traits(sample: Sample) -> list[str]:
    """The covariates that never change within one of the user's clusters, as a person's sex."""
    codes = sample.random_effects.as_given().codes_or(np.arange(len(sample.y)))
    if not codes.max() + 1 < len(codes) == sample.size:  # Each row must be one person's visit.
        return []
    first = _first_of_clusters(sample)[codes]
    values = {
        one.variable.name: variable_values(sample, one.variable.name)[2]
        for one in sample.covariates
    }
    return [name for name, own in values.items() if np.array_equal(own, own[first])]


def _size(sample: Sample, traits: list[str]) -> str:
    if not traits:
        return f"n = {sample.size:,}"
    return f"n = {len(_first_of_clusters(sample)):,}, with {sample.size:,} rows"


def _trait_words(tables: Tables, traits: list[str]) -> str:
    if not traits:
        return ""
    names = listed((tables.labels.by_name[name] for name in traits), most=len(traits))
    return f" In n, and for {names}, each cluster counts once. All else is over the rows."


def _with_traits_once(sample: Sample, table: pd.DataFrame, traits: list[str]) -> pd.DataFrame:
    """The table of participants, in which a cluster's trait counts once, and not for every row."""
    if not traits:
        return table
    once = _described(take(sample, _first_of_clusters(sample)), _indicators(sample))["participants"]
    own = table["variable"].isin(traits)
    once = once[once["variable"].isin(traits)].set_axis(table.index[own])
    return pd.concat([table[~own], once]).sort_index()


def _rows_analysed(sample: Sample, exclusions: pd.DataFrame) -> Shown:
    frame, steps = exclusions.rename(columns={"dropped": "left_out"}), sample.exclusions.steps
    caption, lacking = "", [one.lacking for one in sample.mediators]
    if any(step.gaps for step in steps if step.kind == "where"):
        frame.insert(2, "counted_as_missing_data", [0, *(step.gaps for step in steps), *lacking])
        caption = "A row that fails a condition for lack of a value counts as missing data"
        caption += f"{sample.weighting.remarks.exclusions}."
    return Shown("Rows analysed", caption, frame)


def _indicators(sample: Sample) -> dict[str, int]:
    """The numeric covariates that hold only 0 and 1, with their columns."""
    plain = {one.variable.name for one in sample.covariates if not one.variable.log}
    return {
        column.covariate: k
        for k, column in enumerate(sample.covariate_columns)
        if column.title in plain and np.isin(sample.c[:, k], (0, 1)).all()
    }


def _described(sample: Sample, indicators: dict[str, int]) -> NamedTables:
    """The description, with the number and percent of an indicator's 1s, as readers expect."""
    described = describe(sample)
    people, lost = described["participants"], described["left_out"]
    for name, k in indicators.items():
        row = people["variable"] == name
        people.loc[row, "n"] = int(
            sample.people * ~unobserved_rows(sample, name)[0] @ sample.c[:, k]
        )
        people.loc[row, "percent"] = 100 * people.loc[row, "mean"]
        for side in ("included", "left_out") if len(lost) else ():
            row, share = lost["variable"] == name, lost[f"mean_{side}"]
            lost[f"n_{side}"] = lost[f"n_{side}"].astype(float).mask(row, share * lost[f"n_{side}"])
            lost[f"percent_{side}"] = lost[f"percent_{side}"].astype(float).mask(row, 100 * share)
    return described


def _people(tables: Tables, groups: dict[str, pd.DataFrame], by: str, basis: str) -> Shown:
    sample, people = tables.sample, next(iter(groups.values()))
    if by:  # The outcome's classes are the columns.
        people = people[people["percent"].isna() | (people["variable"] != sample.outcome.name)]
    frame = people[["variable", "category"]].astype(object)
    for heading, described in groups.items():
        found = described.astype({"variable": object, "category": object})
        own = frame[["variable", "category"]].merge(found, how="left")
        # A category that nobody of a class is in has no row there.
        own.loc[own["n"].isna(), ["n", "percent"]] = 0
        frame[heading] = _summaries(own[list(_FIGURES)])
    caption = f"{_SUMMARIES}.{basis}{sample.random_effects.size_remark(sample.size)}"
    if people["gaps"].any():
        frame["gaps_filled"] = people["gaps"].astype(int)
        caption += " Filled gaps are not counted."
    return Shown(f"Participants{by}", caption, frame, whole=True)


def _exposures(
    tables: Tables, parts: dict[str, Sample], whole: pd.DataFrame, by: str, basis: str
) -> Shown:
    sample, frame = tables.sample, whole[["exposure"]].copy()
    for heading, part in parts.items():
        points = _quartiles(part)
        marks = are_below_limits(sample, points).T
        frame[heading] = with_ranges(
            [
                _quartile_texts(x.to_user(own), below)
                for x, own, below in zip(sample.exposures, points.T, marks, strict=True)
            ]
        )
    below = whole[["below_limit", "percent_below_limit"]].astype(float).fillna(0).to_numpy()
    if below.any():
        frame["below_the_limit"] = [f"{count:,.0f} ({percent:.1f}%)" for count, percent in below]
    if whole["gaps"].any():
        frame["gaps_filled"] = whole["gaps"].astype(int)
    caption = "Median (25th and 75th percentiles), in their own units."
    caption += tables.labels.dilution_note + basis
    if below.any():
        treatment = sample.incomplete.treatment("{}", "drawn")
        caption += (
            f" As in the effects, a value below its limit is {treatment}. "
            "A percentile below the typical limit is given as “< limit”; the effects take it "
            f"from those values, and are marked.{sample.weighting.remarks.below_limit}"
        )
    if whole["gaps"].any():
        caption += (
            " Filled gaps are not counted here. The effects count them, so their percentiles can "
            "differ."
        )
    frame = frame[[not x.levels for x in sample.exposures]]
    if len(frame) > LONG_TABLE:
        frame = frame.loc[tables.ranked.exposures.index.intersection(frame.index, sort=False)]
        caption += " The most probable come first."
    return Shown(f"Exposures{by}", caption, frame)


def _quartiles(sample: Sample) -> np.ndarray:
    """The median and the quartiles (3, exposures) that the effects use, but without filled gaps."""
    points = distribution_of(sample).quantiles(_QUARTILES)
    for j, exposure in enumerate(sample.exposures):
        if (gaps := unobserved_rows(sample, exposure.name)[0]).all():
            points[:, j] = np.nan
        elif gaps.any():
            weights = None if sample.weights is None else sample.weights[~gaps]
            points[:, j] = quantiles(sample.x[~gaps, j], _QUARTILES, weights)
    return points


def _quartile_texts(values: np.ndarray, below: np.ndarray) -> list[str]:
    text = plain_number if np.allclose(values, values.round(), rtol=1e-12, atol=1e-14) else number
    return [
        "< limit" if is_below else "no value" if np.isnan(value) else text(float(f"{value:.14g}"))
        for value, is_below in zip(values, below, strict=True)
    ]


def _left_out(tables: Tables, lost: pd.DataFrame) -> Shown:
    """The exposures come last, since they may be too many to show."""
    is_exposure = lost["variable"].isin([x.name for x in tables.sample.exposures])
    lost = pd.concat([lost[~is_exposure], lost[is_exposure]])
    if tables.effects.event == tables.sample.outcome.label:  # Its code would add nothing.
        lost.loc[lost["variable"] == tables.sample.outcome.name, "category"] = None
    sides = {
        title: _summaries(lost[[f"{name}_{side}" for name in _FIGURES]])
        for title, side in (("analysed", "included"), ("left_out", "left_out"))
    }
    differences = [
        "" if pd.isna(value) else f"{round(value, 2) + 0.0:.2f}".replace("-", "−")
        for value in lost["standardised_difference"]
    ]
    count = sum(step.gaps for step in tables.sample.exclusions.steps if step.kind == "gaps")
    return Shown(
        "Those analysed, and those left out for missing values",
        f"{_SUMMARIES}, among the rows that have a value. Blank where very few do. Those left out "
        f"met every condition but had a gap in the study's columns (n = {count:,})."
        + tables.sample.weighting.remarks.left_out,
        lost[["variable", "category"]].assign(**sides, standardised_difference=differences),
    )


def _summaries(table: pd.DataFrame) -> list[str]:
    texts = []
    for count, percent, mean, sd in table.to_numpy(dtype=float):
        if not np.isnan(percent):
            texts.append(f"{count:,.0f} ({percent:.1f}%)")
        else:
            hidden = np.isnan(mean) or count < FEWEST_ROWS
            texts.append("" if hidden else f"{number(mean)} ({number(sd)})")
    return texts
