"""The study's description, without the extremes, each of which is one participant's value."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from coexposure.study.describe.participants import describe
from coexposure.study.sample import Sample
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.wording import number


def study_frames(sample: Sample) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each table's title, caption and frame."""
    described = describe(sample)
    yield "Rows analysed", "", described["exclusions"].rename(columns={"dropped": "left_out"})
    people = described["participants"]
    summary = _summaries(people[["n", "percent", "mean", "sd"]])
    basis = " Of the first imputation." * bool(sample.imputations)
    basis += " Numbers are of rows; all else is weighted." * (sample.survey is not None)
    caption = f"Mean (standard deviation), or number (percent).{basis}"
    if sample.clusters is not None:
        caption += f" Of {len(sample.y):,} rows, in {sample.clusters.count:,} clusters."
    frame = people[["variable", "category"]].assign(analysed=summary)
    if people["gaps"].any():
        frame["gaps_filled"] = people["gaps"].astype(int)
        caption += " Filled gaps are not counted."
    yield "Participants", caption, frame
    if len(lost := described["left_out"]):
        sides = {
            title: _summaries(lost[[f"{name}_{side}" for name in ("n", "percent", "mean", "sd")]])
            for title, side in (("analysed", "included"), ("left_out", "left_out"))
        }
        differences = [
            "" if pd.isna(value) else f"{round(value, 2) + 0.0:.2f}".replace("-", "−")
            for value in lost["standardised_difference"]
        ]
        yield (
            "Those analysed, and those left out for missing values",
            "Mean (standard deviation), or number (percent), among the rows that have a value. "
            "Blank where very few do." + " Not weighted." * (sample.survey is not None),
            lost[["variable", "category"]].assign(**sides, standardised_difference=differences),
        )
    if any(cells.name == x.name for cells in sample.unobserved for x in sample.exposures):
        caption = f"In their own units, among the rows that have a value.{basis}"
        yield "Exposures", caption, _with_unobserved(described["exposures"])
        return
    # The quartiles that the effects use, to the last digit.
    quartiles = distribution_of(sample).at([0.25, 0.5, 0.75]).T
    rows = [
        (exposure.name, *np.round(exposure.to_user(values), 14))
        for exposure, values in zip(sample.exposures, quartiles, strict=True)
    ]
    columns = ["exposure", "25th percentile", "median", "75th percentile"]
    yield "Exposures", f"In their own units.{basis}", pd.DataFrame(rows, columns=columns)


def _with_unobserved(exposures: pd.DataFrame) -> pd.DataFrame:
    frame = exposures[["exposure"]].copy()
    for title, name in (
        ("25th percentile", "q25"),
        ("median", "median"),
        ("75th percentile", "q75"),
    ):
        frame[title] = ["< limit" if np.isnan(q) else number(q) for q in exposures[name]]
    below = exposures[["below_limit", "percent_below_limit"]].astype(float).fillna(0).to_numpy()
    if below.any():
        frame["below_the_limit"] = [f"{count:,.0f} ({percent:.1f}%)" for count, percent in below]
    if exposures["gaps"].any():
        frame["gaps_filled"] = exposures["gaps"].astype(int)
    return frame


def _summaries(table: pd.DataFrame) -> list[str]:
    texts = []
    for count, percent, mean, sd in table.to_numpy(dtype=float):
        if not np.isnan(percent):
            texts.append(f"{count:,.0f} ({percent:.1f}%)")
        else:
            texts.append("" if np.isnan(mean) else f"{number(mean)} ({number(sd)})")
    return texts
