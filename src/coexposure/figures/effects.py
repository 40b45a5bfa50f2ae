"""Estimates with their intervals: of the whole mixture, and of one exposure at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coexposure.figures import canvas
from coexposure.figures.scales import effect_axis
from coexposure.summaries.catalogue.effects import leading_contributions, overall, single
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.quantiles import overall_effects as overall_table
from coexposure.summaries.wording import ordinal

MOST_SINGLE = 12


def overall_effects(
    tables: Tables, names: Sequence[str] | None = None, subset: str | None = None
) -> Figure:
    """All exposures, or those named, at each quantile against their medians."""
    if names is None:
        table, who = overall(tables), "all exposures"
    else:
        table = tables.summary(overall_table, names, modifier=False)
        who = subset or ", ".join(map(tables.label, names))
    figure, axes = canvas.one_panel(3.3, 5.0)
    tied = tables.labels.tied
    wider = " (wider if tied)" if any(name in tied for name in names or tied) else ""
    at = 100 * table["quantile"].to_numpy()
    intervals(axes, at, table, series=0, upright=True)
    axes.set_xticks(at)
    effect_axis(axes, "y", tables, table)
    across = f"Percentile of {who}, against the median{wider}"
    canvas.name_axes(axes, canvas.plain(across, 55), canvas.plain(tables.effects.title(), 34))
    canvas.legend_above(figure, flag_keys(table).items())
    return figure


def single_effects(tables: Tables, names: Sequence[str] | None = None) -> Figure:
    """Each exposure from its lower to its upper quartile; by default the most probable."""
    names = list(tables.ranked.leading(MOST_SINGLE)["exposure"] if names is None else names)
    table = single(tables)[single(tables)["exposure"].isin(names)]
    table = table.iloc[np.argsort(table["exposure"].map(names.index).to_numpy(), kind="stable")]
    table = table.assign(move=list(map(tables.labels.move, table["exposure"], table["high"])))
    moves = list(dict.fromkeys(table["move"]))
    figure, axes = canvas.one_panel(1.3 + len(moves) * (0.45 if len(moves) < 8 else 0.36))
    keys = {}
    for k, (quantile, part) in enumerate(table.groupby("others_at")):
        at = part["move"].map(moves.index).to_numpy(dtype=float) + 0.25 * (k - 1)
        keys[f"{ordinal(quantile)} percentile"] = intervals(axes, at, part, series=k)
    keys |= flag_keys(table)
    effect_axis(axes, "x", tables, table)
    name_rows(axes, [canvas.plain(move, 34, 2) for move in moves])
    title = f"{tables.effects.title()}, {tables.labels.quartiles}"
    canvas.name_axes(axes, canvas.plain(title, 62))
    canvas.legend_above(figure, keys.items(), title="Other exposures at their", columnspacing=1)
    return figure


def contributions(tables: Tables, grouping: str = "") -> Figure:
    """The largest parts of the overall effect, from the most positive down, with their weights."""
    table = leading_contributions(tables, grouping)
    names = table["group"] if grouping else map(tables.label, table["exposure"])
    figure, axes = canvas.one_panel(1.1 + 0.26 * max(len(table), 4), 6.0)
    for series, rising in ((3, True), (0, False)):
        rows = np.flatnonzero((table["direction"] == "positive") == rising)
        intervals(axes, rows, table.iloc[rows], series)
    effect_axis(axes, "x", tables, table)
    name_rows(axes, [canvas.plain(name, 34, 1) for name in names])
    weights = axes.secondary_yaxis("right")
    weights.set_yticks(range(len(table)), [f"{weight:.2f}" for weight in table["weight"]])
    weights.tick_params(labelsize=canvas.SMALL, length=0)
    weights.spines["right"].set_visible(False)
    weights.set_ylabel("Weight within its direction", fontsize=canvas.TEXT)
    title = f"{tables.effects.of(table).title()}, {tables.labels.quartiles}"
    canvas.name_axes(axes, canvas.plain(title, 56))
    canvas.legend_above(figure, flag_keys(table).items())
    return figure


def intervals(
    axes: Axes, at: np.ndarray, table: pd.DataFrame, series: int, upright: bool = False
) -> Line2D:
    """Draw a table of estimates, and return the series' sign for a legend."""
    colour = canvas.COLOURS[series % len(canvas.COLOURS)]
    marker = canvas.MARKERS[series % len(canvas.MARKERS)]
    lower, upper, estimate = table[["lower", "upper", "estimate"]].to_numpy(dtype=float).T
    below = table["below_limit"] if "below_limit" in table else [False] * len(table)
    dashes: Any = [":" if unmeasured else "-" for unmeasured in below]
    (axes.vlines if upright else axes.hlines)(at, lower, upper, colour, dashes, lw=1.2)
    far = table["extrapolated"].to_numpy(dtype=bool) if "extrapolated" in table else False
    faces = np.where(far, "white", colour) if np.any(far) else colour
    x, y = (at, estimate) if upright else (estimate, at)
    size = 24 if upright else 13
    axes.scatter(x, y, size, marker=marker, facecolors=faces, edgecolors=colour, lw=0.9, zorder=3)
    return Line2D([], [], color=colour, marker=marker, ms=4, lw=1.2)


def name_rows(axes: Axes, labels: list[str]) -> None:
    """Name the rows from the top down, and shade every other one."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    for row in range(1, len(labels), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#F4F4F4", lw=0, zorder=0)


def flag_keys(table: pd.DataFrame) -> dict[str, Line2D]:
    """A legend's entries for the ways in which this table's estimates are marked."""
    keys = {}
    if "extrapolated" in table and table["extrapolated"].any():
        keys["Extrapolated"] = Line2D([], [], color=canvas.INK, marker="o", mfc="white", ms=4, lw=0)
    if "below_limit" in table and table["below_limit"].any():
        keys["Below a limit"] = Line2D([], [], color=canvas.INK, ls=":", lw=1.2)
    return keys
