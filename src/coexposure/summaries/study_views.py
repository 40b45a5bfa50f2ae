"""The study as a paper describes it: Table 1, the exposures, and who was left out.

No extreme is given, since each is one participant's value.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from coexposure.study.describe.named_tables import NamedTables
from coexposure.study.describe.participants import describe, outcome_classes
from coexposure.study.subset import take
from coexposure.summaries.computed import FEWEST_ROWS, Shown, Tables
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.wording import number, plain_number

_FIGURES = ("n", "percent", "mean", "sd")
_QUARTILES = ["q25", "median", "q75"]
_SUMMARIES = "Mean (standard deviation), or number (percent)"
# With more classes of the outcome than this, their columns would not fit a page.
_MOST_CLASSES = 5


def participants(tables: Tables) -> Iterator[Shown]:
    """Each in all rows, and in each class of an outcome that has them."""
    sample, described = tables.sample, describe(tables.sample)
    classes = {name: np.flatnonzero(rows) for name, rows in outcome_classes(sample).items()}
    sizes = [len(rows) for rows in classes.values()]
    if not sizes or min(sizes) < FEWEST_ROWS or len(sizes) > _MOST_CLASSES:
        classes = {}
    groups = {f"All (n = {len(sample.y):,})": described} | {
        f"{name} (n = {len(rows):,})": describe(take(sample, rows), left_out=False)
        for name, rows in classes.items()
    }
    basis = " Of the first imputation." * bool(sample.imputations)
    basis += " Numbers are of rows; all else is weighted." * (sample.survey is not None)
    by = f", by {sample.outcome.label}" * bool(classes)
    yield _people(tables, groups, by, basis)
    yield _exposures(tables, groups, by, basis)
    if len(lost := described["left_out"]):
        yield _left_out(tables, lost)
    if sample.rows_read > len(sample.y):
        frame = described["exclusions"].rename(columns={"dropped": "left_out"})
        yield Shown("Rows analysed", "", frame)


def _people(tables: Tables, groups: dict[str, NamedTables], by: str, basis: str) -> Shown:
    sample, people = tables.sample, next(iter(groups.values()))["participants"]
    people = people[
        people["percent"].isna() | (people["variable"] != sample.outcome.name) | (not by)
    ]
    frame = people[["variable", "category"]].copy()
    for heading, described in groups.items():
        # A category that nobody of a class is in has no row there.
        own = (
            frame[["variable", "category"]]
            .astype(object)
            .merge(
                described["participants"].astype({"variable": object, "category": object}),
                how="left",
            )
        )
        absent = own["n"].isna().to_numpy() & people["percent"].notna().to_numpy()
        own.loc[absent, ["n", "percent"]] = 0
        frame[heading] = _summaries(own[list(_FIGURES)])
    caption = f"{_SUMMARIES}.{basis}"
    if sample.clusters is not None:
        caption += f" Of {len(sample.y):,} rows, in {sample.clusters.count:,} clusters."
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
        frame[heading] = ["{1} ({0}, {2})".format(*_quartile_texts(row)) for row in values]
    below = whole[["below_limit", "percent_below_limit"]].astype(float).fillna(0).to_numpy()
    if below.any():
        frame["below_the_limit"] = [f"{count:,.0f} ({percent:.1f}%)" for count, percent in below]
    if whole["gaps"].any():
        frame["gaps_filled"] = whole["gaps"].astype(int)
    among = ", among the rows that have a value" * unobserved
    caption = f"Median (25th, 75th percentile), in their own units{among}.{basis}"
    return Shown(f"Exposures{by}", caption, frame, whole=True)


def _quartile_texts(values: np.ndarray) -> list[str]:
    text = plain_number if np.allclose(values, values.round(), rtol=1e-12, atol=1e-14) else number
    return ["< limit" if np.isnan(value) else text(float(f"{value:.14g}")) for value in values]


def _left_out(tables: Tables, lost: pd.DataFrame) -> Shown:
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
