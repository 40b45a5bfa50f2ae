"""The study as a paper describes it: Table 1, the exposures, and who was left out.

No extreme is given, since each is one participant's value.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from coexposure.study.describe.named_tables import NamedTables
from coexposure.study.describe.participants import describe, outcome_classes
from coexposure.study.incomplete.reported import unobserved_rows
from coexposure.study.sample import Sample
from coexposure.study.subset import take
from coexposure.summaries.computed import FEWEST_ROWS, LONG_TABLE, Shown, Tables
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.wording import number, plain_number, with_ranges

_FIGURES = ("n", "percent", "mean", "sd")
_QUARTILES = ["q25", "median", "q75"]
_SUMMARIES = "Mean (standard deviation), or number (percent)"
# With more classes of the outcome than this, their columns would not fit a page.
_MOST_CLASSES = 5
# The quartiles of fewer rows would give most of their values.
_FEWEST_IN_A_CLASS = 2 * FEWEST_ROWS


def participants(tables: Tables) -> Iterator[Shown]:
    """Each in all rows, and in each class of an outcome that has them."""
    sample, indicators = tables.sample, _indicators(tables.sample)
    described = _described(sample, indicators)
    classes = {name: np.flatnonzero(rows) for name, rows in outcome_classes(sample).items()}
    sizes = [sample.people[rows].sum() for rows in classes.values()]
    if not sizes or min(sizes) < _FEWEST_IN_A_CLASS or len(sizes) > _MOST_CLASSES:
        classes = {}
    groups = {f"All (n = {sample.size:,})": described} | {
        f"{name} (n = {sample.people[rows].sum():,})": _described(
            replace(take(sample, rows), tallies=()), indicators
        )
        for name, rows in classes.items()
    }
    basis = " Of the first imputation." * bool(sample.imputations)
    basis += " Numbers are of rows; all else is weighted." * (sample.survey is not None)
    by = f", by {sample.outcome.label}" * bool(classes)
    yield _people(tables, groups, by, basis)
    if not all(exposure.levels for exposure in sample.exposures):
        yield _exposures(tables, groups, by, basis)
    if len(lost := described["left_out"]):
        yield _left_out(tables, lost)
    if sample.rows_read > sample.size:
        frame = described["exclusions"].rename(columns={"dropped": "left_out"})
        yield Shown("Rows analysed", "", frame)


def _indicators(sample: Sample) -> dict[str, int]:
    """The numeric covariates that hold only 0 and 1, with their columns."""
    plain = {one.variable.name for one in sample.covariates if not one.variable.log}
    return {
        column.covariate: k
        for k, column in enumerate(sample.covariate_columns)
        if column.title in plain and np.isin(sample.c[:, k], (0, 1)).all()
    }


def _described(sample: Sample, indicators: dict[str, int]) -> NamedTables:
    """With the number and the percent of an indicator's 1s, which readers expect."""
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


def _people(tables: Tables, groups: dict[str, NamedTables], by: str, basis: str) -> Shown:
    sample, people = tables.sample, next(iter(groups.values()))["participants"]
    if by:  # The outcome's classes are the columns.
        people = people[people["percent"].isna() | (people["variable"] != sample.outcome.name)]
    frame = people[["variable", "category"]].astype(object)
    for heading, described in groups.items():
        found = described["participants"].astype({"variable": object, "category": object})
        own = frame[["variable", "category"]].merge(found, how="left")
        # A category that nobody of a class is in has no row there.
        own.loc[own["n"].isna(), ["n", "percent"]] = 0
        frame[heading] = _summaries(own[list(_FIGURES)])
    caption = f"{_SUMMARIES}.{basis}"
    if sample.clusters is not None:
        caption += f" Of {sample.size:,} rows, in {sample.clusters.count:,} clusters."
    if people["gaps"].any():
        frame["gaps_filled"] = people["gaps"].astype(int)
        caption += " Filled gaps are not counted."
    return Shown(f"Participants{by}", caption, frame, whole=True)


def _exposures(tables: Tables, groups: dict[str, NamedTables], by: str, basis: str) -> Shown:
    sample, whole = tables.sample, next(iter(groups.values()))["exposures"]
    unobserved = any(cells.name == x.name for cells in sample.unobserved for x in sample.exposures)
    quartiles = {
        heading: one["exposures"][_QUARTILES].to_numpy() for heading, one in groups.items()
    }
    if not unobserved:  # Those that the effects use unless they are tied, to the last digit.
        used = distribution_of(sample).quantiles([0.25, 0.5, 0.75]).T
        own = [x.to_user(values) for x, values in zip(sample.exposures, used, strict=True)]
        quartiles[next(iter(groups))] = np.array(own)
    frame = whole[["exposure"]].copy()
    for heading, values in quartiles.items():
        frame[heading] = with_ranges([_quartile_texts(row[[1, 0, 2]]) for row in values])
    below = whole[["below_limit", "percent_below_limit"]].astype(float).fillna(0).to_numpy()
    if below.any():
        frame["below_the_limit"] = [f"{count:,.0f} ({percent:.1f}%)" for count, percent in below]
    if whole["gaps"].any():
        frame["gaps_filled"] = whole["gaps"].astype(int)
    among = ", among the rows that have a value" * unobserved
    caption = f"Median (25th and 75th percentiles), in their own units{among}.{basis}"
    frame = frame[[not x.levels for x in sample.exposures]]
    if len(frame) > LONG_TABLE:
        frame = frame.loc[tables.ranked.index.intersection(frame.index, sort=False)]
        caption += " The most probable come first."
    return Shown(f"Exposures{by}", caption, frame)


def _quartile_texts(values: np.ndarray) -> list[str]:
    text = plain_number if np.allclose(values, values.round(), rtol=1e-12, atol=1e-14) else number
    return ["< limit" if np.isnan(value) else text(float(f"{value:.14g}")) for value in values]


def _left_out(tables: Tables, lost: pd.DataFrame) -> Shown:
    """The exposures come last, since they may be too many to show."""
    is_exposure = lost["variable"].isin([x.name for x in tables.sample.exposures])
    lost = pd.concat([lost[~is_exposure], lost[is_exposure]])
    sides = {
        title: _summaries(lost[[f"{name}_{side}" for name in _FIGURES]])
        for title, side in (("analysed", "included"), ("left_out", "left_out"))
    }
    differences = [
        "" if pd.isna(value) else f"{round(value, 2) + 0.0:.2f}".replace("-", "−")
        for value in lost["standardised_difference"]
    ]
    return Shown(
        "Those analysed, and those left out for missing values",
        f"{_SUMMARIES}, among the rows that have a value. Blank where very few do."
        + " Not weighted." * (tables.sample.survey is not None),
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
