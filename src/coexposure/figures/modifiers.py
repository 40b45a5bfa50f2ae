"""Effects that differ with a modifier: how probable that is, and the effects at each level."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coexposure.figures import canvas
from coexposure.figures.curves import band, curve_by, curve_table, frame_curve
from coexposure.figures.effects import flag_keys, intervals, name_rows
from coexposure.figures.inclusion import bars
from coexposure.figures.scales import effect_axis
from coexposure.summaries.arguments import modifier_index
from coexposure.summaries.catalogue.interactions import MOST_MODIFICATIONS
from coexposure.summaries.computed import Tables
from coexposure.summaries.headline import by_level
from coexposure.summaries.inclusion.ranking import most_probable

_LEGEND_COLUMNS = 3


def modifier_inclusion(tables: Tables) -> Figure:
    """Bars for the most probable pairs of an exposure and a modifier."""
    table = most_probable(tables.ranked.modifications, MOST_MODIFICATIONS)
    labels = [
        f"{tables.label(row.exposure)} by {tables.labels.modifier(row.modifier)}"
        for row in table.itertuples()
    ]
    return bars(table.assign(label=labels), f"{tables.effects.probability} that the effect differs")


def curve_by_any(tables: Tables, name: str, by: str, points: bool = False) -> Figure:
    """One exposure's curve by a modifier, or by a second exposure."""
    if modifier_index(tables.sample, by) is not None:
        return curves_by_level(tables, by, [name], points)
    return curve_by(tables, name, by, points)


def curves_by_level(
    tables: Tables, modifier: str, names: Sequence[str], points: bool = False
) -> Figure:
    """A row for each exposure: its curve at each level, and beside it the levels' differences."""
    figure = canvas.new_figure(1.2 + 2.1 * len(names))
    made = canvas.panels(figure, 2 * len(names), 2)
    drawn = [curve_table(tables, name, None, points, modifier) for name in names]
    every, keys = pd.concat(drawn), {}
    for name, table, *pair in zip(names, drawn, made[::2], made[1::2], strict=True):
        for side, series, label, part in _series(tables, table):
            keys[label] = band(pair[side], part, series, 0.15, table["modifier_level"].nunique())
        for axes in pair:
            frame_curve(axes, tables, name, every, points, 5)
            axes.set_xlabel(canvas.plain(tables.label(name), 44), size=canvas.SMALL)
    for axes, title in zip(made, _titles(tables, drawn[0]), strict=False):
        axes.set_title(title, fontsize=canvas.TEXT)
    width = int(10 * figure.get_figheight())
    figure.supylabel(canvas.plain(tables.effects.title(), width), fontsize=canvas.TEXT)
    _legend(figure, tables, modifier, keys)
    return figure


def effects_by_level(tables: Tables, modifier: str) -> Figure:
    """The overall effect and the leading single effects at each level, and their differences."""
    table = by_level(tables, modifier)
    names = list(dict.fromkeys(table["moved"]))
    count = table["modifier_level"].nunique()
    figure = canvas.new_figure(1.7 + len(names) * max(0.38, 0.12 * count))
    made = canvas.panels(figure, 2, 2)
    keys = {}
    for side, series, label, part in _series(tables, table):
        shift = 0.7 / count * (series - (count - 1 + side) / 2)
        keys[label] = intervals(made[side], np.arange(len(names)) + shift, part, series)
    for axes, title in zip(made, _titles(tables, table), strict=True):
        effect_axis(axes, "x", tables, table, ticks=5)
        name_rows(axes, [canvas.plain(name, 26, 2) for name in names])
        axes.set_title(title, fontsize=canvas.TEXT)
    made[1].tick_params(labelleft=False)
    title = f"{tables.effects.title()}, {tables.labels.quartiles}"
    figure.supxlabel(canvas.plain(title, 95), fontsize=canvas.TEXT)
    _legend(figure, tables, modifier, keys | flag_keys(table))
    return figure


def _series(tables: Tables, table: pd.DataFrame) -> Iterator[tuple[int, int, str, pd.DataFrame]]:
    """The side (1 for differences), number, name and rows of each series."""
    modifier = table["modifier"].iloc[0]
    for series, level in enumerate(dict.fromkeys(table["modifier_level"])):
        rows = table[table["modifier_level"] == level]
        for side, part in enumerate([rows[rows["versus"].isna()], rows[rows["versus"].notna()]]):
            if len(part):
                yield side, series, tables.labels.level(modifier, level), part


def _titles(tables: Tables, table: pd.DataFrame) -> list[str]:
    first = tables.labels.level(table["modifier"].iloc[0], table["modifier_level"].iloc[0])
    how = "Relative to the effect at" if tables.effects.multiplies else "Minus the effect at"
    return ["At each level", canvas.plain(f"{how} {first}", 36, 2)]


def _legend(figure: Figure, tables: Tables, modifier: str, keys: dict[str, Line2D]) -> None:
    labelled = [(canvas.plain(label, 26, 2), sign) for label, sign in keys.items()]
    title = canvas.plain(tables.labels.modifier(modifier), 75)
    canvas.legend_above(figure, labelled, title=title, ncols=min(len(keys), _LEGEND_COLUMNS))
