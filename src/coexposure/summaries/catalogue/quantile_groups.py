"""The table by quartiles, or by other quantile groups, that a setting asks for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from coexposure.estimands.effect_draws import ENDS
from coexposure.study.sample import Sample
from coexposure.summaries.catalogue.entry import ReportSection, Shown
from coexposure.summaries.computed import Settings, Tables
from coexposure.summaries.effects.quantile_groups import TREND, checked_groups, quantile_effects
from coexposure.summaries.wording import estimate_cells, number, p_value

_NAMES = {2: "halves", 3: "tertiles", 4: "quartiles", 5: "quintiles", 10: "deciles"}

QUANTILE_GROUPS = ReportSection("quantile_groups", "By quantiles")


def groups_name(count: int) -> str:
    """What so many quantile groups are called."""
    return _NAMES.get(count, f"{count} quantile groups")


def _check(sample: Sample, settings: Settings) -> None:
    if "quantile_groups" in settings:
        checked_groups(sample, settings["quantile_groups"])


def _table(tables: Tables) -> pd.DataFrame | None:
    count = tables.requests.get("quantile_groups")
    return tables.estimates(quantile_effects, count) if count else None


@QUANTILE_GROUPS.shows("quantile_effects", _table, setting="quantile_groups", check=_check)
def _by_groups(tables: Tables) -> Iterator[Shown]:
    if not (count := tables.requests.get("quantile_groups")):
        return
    table = tables.summary(quantile_effects, count)
    theirs = table.filter(like="regression_").rename(columns=lambda name: name.partition("_")[2])
    regression = tables.effects.on(theirs["scale"].iloc[0])
    frame = table[["exposure"]].assign(category=_ranges(table))
    for name in ("rows", "events"):
        counts = table[name].mask(table["group"] == TREND)
        frame[name] = [None if np.isnan(value) else f"{value:,.0f}" for value in counts]
    frame["This model"] = _cells(table, table, tables.effects.is_ratio)
    frame["Ordinary regression"] = _cells(table, theirs, regression.is_ratio)
    frame["P for trend"] = table["p_trend"].map(p_value)
    frame = frame.join(table.filter(["extrapolated", "below_limit"]).mask(table["group"] == 1))
    scales = tables.effects.title()
    if regression.title() != scales:
        scales += f" for this model, and {regression.words} for the regression"
    notes = "".join(f" Note: {note}." for note in theirs["note"].unique() if note)
    notes = tables.sample.incomplete.remarks.quantile_groups + notes
    if tables.sample.family.further.persons(tables.sample.y) is not None:
        notes += " A person counts in each group that they were ever in."
    held = tables.others(", with the others at their medians")
    caption = (
        f"{scales}, with {tables.effects.percent} interval, against the lowest group. This model's "
        f"is the mean of its curve over the group{held}"
        ". The regression has an indicator for each group, and the same covariates"
        f"{tables.others(', with the other exposures as lines')}. The trend is the slope over the "
        f"groups' medians.{tables.labels.dilution_note}{notes}"
    )
    yield Shown(f"Effects by {groups_name(count)}", caption, frame, whole=True)


def _ranges(table: pd.DataFrame) -> list[str]:
    """Each group by its cuts, since the ends of the whole range are participants' own values."""
    texts, rows = [], table.to_dict("records")
    for k, row in enumerate(rows):
        if row["group"] == TREND:
            texts.append(f"Trend, per {row['per']}")
            continue
        low, high = rows[k - 1]["high"], row["high"]
        start = "limit" if np.isnan(low) else number(low)
        if row["group"] == 1:
            span = "< limit" if np.isnan(high) else f"≤ {number(high)}"
        else:
            span = f"> {start}" if rows[k + 1]["group"] == TREND else f"{start} to {number(high)}"
        texts.append(f"Q{row['group']} ({span})")
    return texts


def _cells(table: pd.DataFrame, estimates: pd.DataFrame, is_ratio: bool) -> pd.Series:
    """The estimates as text. A trend has other units than the groups, so it is rounded alone."""
    cells = pd.Series("1 (reference)" if is_ratio else "0 (reference)", table.index)
    trend = table["group"] == TREND
    for rows, alike in ((~trend & (table["group"] != 1), True), (trend, False)):
        cells[rows] = estimate_cells(estimates.loc[rows, ENDS], is_ratio, alike)
    return cells
