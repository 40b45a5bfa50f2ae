"""Curves with their bands: each exposure's, and one's at quantiles of another."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coexposure.figures import canvas
from coexposure.figures.scales import (
    effect_axis,
    exposure_values,
    frame_levels,
    hatch_below_limit,
    in_user_units,
    shade_density,
    shown_range,
)
from coexposure.narrative.text import probability
from coexposure.study.exposure_names import exposure_index
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.curve import curve
from coexposure.summaries.inclusion.evidence import SHARED
from coexposure.summaries.wording import number, ordinal

MOST_CURVES = 9


def curves(tables: Tables, names: Sequence[str] | None = None, points: bool = False) -> Figure:
    """A panel for each exposure, on one vertical scale; by default for the most probable."""
    names = list(tables.ranked.leading(MOST_CURVES)["exposure"] if names is None else names)
    columns = min(len(names), 2 if len(names) == 4 else 3 if len(names) <= 9 else 4)
    rows = math.ceil(len(names) / columns)
    height = {1: 3.2, 2: 2.7, 3: 2.2, 4: 1.8}[columns]
    figure = canvas.new_figure(max(2.8, height * rows), 4.5 if columns == 1 else canvas.WIDTH)
    drawn = [curve_table(tables, name, None, points) for name in names]
    every = pd.concat(drawn)
    ranked = tables.ranked.exposures.set_index("exposure")
    made = canvas.panels(figure, len(names), columns)
    for k, (axes, name, table) in enumerate(zip(made, names, drawn, strict=True)):
        band(axes, table, 0)
        frame_curve(axes, tables, name, every, points, 4 if columns == 4 else 5)
        axes.set_xlabel(canvas.plain(tables.label(name), 88 // max(columns, 2)), size=canvas.SMALL)
        forced = tables.posterior.forced[exposure_index(tables.sample, name)]
        note = "Forced in" if forced else f"PIP {probability(ranked['pip'][name])}"
        note += ", shared" if ranked["evidence"][name] == SHARED else ""
        text = axes.text(0.04, 0.99, note, transform=axes.transAxes, va="top", size=canvas.SMALL)
        text.set_bbox({"fc": "white", "lw": 0, "pad": 1})
        axes.tick_params(labelleft=k % columns == 0)
    width = int(11 * figure.get_figheight())
    figure.supylabel(canvas.plain(tables.effects.title(), width), fontsize=canvas.TEXT)
    return figure


def curve_by(tables: Tables, name: str, by: str, points: bool = False) -> Figure:
    """One exposure's curves at levels of another. If they are not parallel, the two interact."""
    table = curve_table(tables, name, by, points)
    figure, axes = canvas.one_panel(3.8, 5.5)
    keys = []
    held = "by_value" if tables.variable(by).levels else "by_quantile"
    for k, (at, part) in enumerate(table.groupby(held, sort=False)):
        label = canvas.plain(at, 20, 2) if isinstance(at, str) else number(part["by_value"].iloc[0])
        if not isinstance(at, str) and part["by"].iloc[0] not in tables.labels.tied:
            label += f" ({ordinal(at)} percentile)"
        keys.append((label, band(axes, part, k, alpha=0.15, among=table[held].nunique())))
    frame_curve(axes, tables, name, table, points, 7)
    canvas.name_axes(
        axes, canvas.plain(tables.label(name)), canvas.plain(tables.effects.title(), 36)
    )
    title = canvas.plain(f"With {tables.label(by)} at", 75)
    canvas.legend_above(figure, keys, title=title, columnspacing=1.2, ncols=min(len(keys), 4))
    return figure


def curve_table(
    tables: Tables, name: str, by: str | None, points: bool, modifier: str | bool = False
) -> pd.DataFrame:
    """The curve at about 60 values in the range that is shown, or at the places of the levels."""
    variable, x = tables.variable(name), exposure_values(tables, name)
    if variable.levels:
        table = tables.summary(curve, name, by, modifier=modifier)
        places = table["value"].map(variable.levels.index)
        return table.assign(value=places, category=table["value"])
    low, high = shown_range(variable, x, points)
    count = int(min(60 * np.ptp(x) / np.ptp(variable.to_model([low, high])), 2000))
    table = tables.summary(curve, name, by, points=count, modifier=modifier)
    inside = table[table["value"].between(low, high)]
    return inside if inside["value"].nunique() > 1 else table


def band(
    axes: Axes, table: pd.DataFrame, series: int, alpha: float = 0.22, among: int = 1
) -> Line2D:
    """Draw one series of curves `among` so many."""
    colour = canvas.COLOURS[series % len(canvas.COLOURS)]
    value, lower, upper, estimate = table[["value", "lower", "upper", "estimate"]].to_numpy().T
    if "category" in table:
        value = value + 0.6 / among * (series - (among - 1) / 2)
    if len(value) == 2 or "category" in table:  # Nothing lies between its values.
        axes.vlines(value, lower, upper, colour, lw=3, alpha=2 * alpha)
        marker = canvas.MARKERS[series % len(canvas.MARKERS)]
        return axes.plot(value, estimate, color=colour, marker=marker, ms=4, lw=0)[0]
    axes.fill_between(value, lower, upper, color=colour, alpha=alpha, lw=0)
    dash = canvas.DASHES[series % len(canvas.DASHES)]
    return axes.plot(value, estimate, color=colour, ls=dash, lw=1.5)[0]


def frame_curve(
    axes: Axes, tables: Tables, name: str, every: pd.DataFrame, points: bool, ticks: int
) -> None:
    """Set one exposure's axes, tall enough for `every` curve, the density below and a note."""
    effect_axis(axes, "y", tables, every, room=(0.22, 0.14), ticks=ticks + 2)
    if (variable := tables.variable(name)).levels:
        frame_levels(axes, tables, name, ticks)
        return
    values = every["value"][every["exposure"] == variable.name]
    in_user_units(axes, "x", variable, values.min(), values.max(), ticks)
    if values.nunique() == 2:
        low, high = variable.to_model(np.unique(values))
        axes.set_xticks(np.unique(values))
        axes.set_xlim(*variable.to_user(np.array([1.3 * low - 0.3 * high, 1.3 * high - 0.3 * low])))
    shade_density(axes, tables, name, points)
    hatch_below_limit(axes, "x", tables, name)
