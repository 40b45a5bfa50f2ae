"""Which findings hold when the analysis is changed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coexposure.errors import InputError
from coexposure.estimands.effect_draws import ENDS
from coexposure.figures import canvas
from coexposure.figures.effects import intervals, name_rows
from coexposure.figures.scales import effect_axis
from coexposure.narrative.text import probability
from coexposure.posterior.posterior import FOUND
from coexposure.summaries.computed import Tables
from coexposure.summaries.wording import readable

_COLUMNS = {
    *("analysis", "quantity", "exposure_1", "exposure_2", "value", "lower", "upper", "scale"),
    *("baseline", "baseline_lower", "baseline_upper", "holds", "converged", "description"),
}
MOST_TERMS = 12
_MOST_ACROSS = 7


def check_table(tables: Tables, table: object) -> None:
    """Refuse anything but this fit's own sensitivity table."""
    if not isinstance(table, pd.DataFrame) or table.empty or not set(table.columns) >= _COLUMNS:
        raise InputError("Give the table that fit.sensitivity() returns, with all its columns.")
    mains = table[table["quantity"] == "inclusion"]
    own = mains["exposure_1"].map(tables.ranked.exposures.set_index("exposure")["pip"])
    if not np.allclose(own.astype(float), mains["baseline"], atol=1e-3):
        raise InputError(
            "This sensitivity table was made from another fit. Call sensitivity() on this one."
        )


def sensitivity(tables: Tables, table: pd.DataFrame) -> Figure:
    """The probable terms' probabilities in each analysis, above the overall effect in each."""
    check_table(tables, table)
    runs = table.drop_duplicates("analysis")
    names = ["As fitted"] + [
        name.capitalize() + (" (not run)" if pd.isna(ok) else "" if ok else " (not converged)")
        for name, ok in zip(runs["analysis"], runs["converged"], strict=True)
    ]
    terms = table[table["quantity"] != "overall_effect"]
    overall = table[table["quantity"] == "overall_effect"]
    by_run = [terms[terms["analysis"] == name] for name in runs["analysis"]]
    values = np.column_stack([by_run[0]["baseline"], *(run["value"] for run in by_run)])
    fails = [~run["holds"].astype("boolean").fillna(True).to_numpy(bool) for run in by_run]
    failed = np.column_stack([np.zeros(len(values), dtype=bool), *fails])
    highest = np.nanmax(values, axis=1)
    shown = np.argsort(-highest, kind="stable")[: max(MOST_TERMS, (highest > FOUND).sum())]
    shown = shown[np.argsort(-values[shown, 0], kind="stable")]
    heights = [0.28 * len(shown), 0.22 * len(names)] if len(shown) else [0.22 * len(names)]
    figure = canvas.new_figure(sum(heights) + 1.6 + (0.6 if len(names) > _MOST_ACROSS else 0))
    made = canvas.panels(figure, len(heights), height_ratios=heights, hspace=0.06)
    if len(shown):
        labels = tables.labels.terms(by_run[0].iloc[shown])
        _probabilities(made[0], values[shown], failed[shown], labels, names)
    if len(overall):
        _overall(made[-1], tables, overall, names)
    return figure


def _probabilities(
    axes: Axes, values: np.ndarray, failed: np.ndarray, labels: list[str], names: list[str]
) -> None:
    axes.pcolormesh(values, cmap="Blues", vmin=0, vmax=1, edgecolor="white", lw=1)
    for (i, j), value in np.ndenumerate(values):
        mark, weight = ("*", "bold") if failed[i, j] else ("", "normal")
        text = "–" if np.isnan(value) else probability(value) + mark
        canvas.write_in_cell(axes, j + 0.5, i + 0.5, text, value, weight=weight, size=canvas.SMALL)
    crowded = len(names) > _MOST_ACROSS
    headings = [canvas.plain(name, *((17, 2) if crowded else (10, 4))) for name in names]
    axes.set_xticks(np.arange(len(names)) + 0.5, headings, rotation=90 if crowded else 0)
    axes.set_yticks(np.arange(len(labels)) + 0.5, [canvas.plain(t, 30, 2) for t in labels])
    axes.invert_yaxis()
    axes.xaxis.tick_top()
    axes.tick_params(length=0, labelsize=canvas.SMALL)
    axes.spines[:].set_visible(False)
    note = " (* the finding came or went)" if failed.any() else ""
    canvas.name_axes(axes, f"Inclusion probability{note}")


def _overall(axes: Axes, tables: Tables, table: pd.DataFrame, names: list[str]) -> None:
    fitted = table[["baseline", "baseline_lower", "baseline_upper"]].head(1).set_axis(ENDS, axis=1)
    others = table[["value", "lower", "upper"]].set_axis(ENDS, axis=1)
    shown = readable(pd.concat([fitted, others]).assign(scale=table["scale"].iloc[0]))
    intervals(axes, np.zeros(1), shown.iloc[:1], series=1)
    intervals(axes, np.arange(1, len(shown)), shown.iloc[1:], series=0)
    effects = tables.effects.of(shown)
    effect_axis(axes, "x", tables, shown.fillna(effects.null))  # Some may not have run.
    name_rows(axes, names)
    title = canvas.plain(effects.title())
    canvas.name_axes(axes, f"{title},\nall exposures, {tables.labels.quartiles}")
