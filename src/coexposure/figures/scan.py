"""A scan as a heat map: outcomes down, exposures across."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from coexposure.errors import InputError
from coexposure.estimands.scales import meaning
from coexposure.figures import canvas
from coexposure.summaries.inclusion.evidence import SHARED

_MOST_OUTCOMES, _MOST_EXPOSURES = 40, 40
_NEEDED = {
    "outcome",
    "exposure",
    "adjusted_pip",
    "selected",
    "lower",
    "upper",
    "scale",
    "converged",
}
_ROW = 0.16  # inches
_MARKS = {
    "^": "Selected: outcome rises",
    "v": "Selected: outcome falls",
    "o": "Selected: no clear direction",
    ".": "Selected, but no evidence of its own",
}


def scan(table: pd.DataFrame) -> Figure:
    """The strongest outcomes by name, and if there are more, all of them in a panel beside."""
    if not isinstance(table, pd.DataFrame) or not set(table.columns) >= _NEEDED or table.empty:
        raise InputError("Give the table that scan returns, or some of its rows.")
    if table.duplicated(["outcome", "exposure"]).any():
        raise InputError("The table has an outcome and an exposure twice. Draw one scan at a time.")
    labels = table.attrs.get("labels", {})
    cells = table.pivot(index="outcome", columns="exposure", values="adjusted_pip")
    cells = cells.loc[table["outcome"].unique(), table["exposure"].unique()]
    cells = cells.iloc[np.argsort(-cells.max(axis=1).fillna(-1).to_numpy(), kind="stable")]
    strongest = np.argsort(-cells.max().fillna(-1).to_numpy(), kind="stable")[:_MOST_EXPOSURES]
    exposures = cells.shape[1]
    cells = cells.iloc[:, np.sort(strongest)]
    named, more = cells.iloc[:_MOST_OUTCOMES], len(cells) > _MOST_OUTCOMES

    unsure = set(table["outcome"][table["converged"].eq(False).fillna(False)])
    across = [canvas.plain(str(labels.get(name, name)), 24, 1) for name in cells.columns]
    marks = dict.fromkeys(unsure, " †")
    down = [canvas.plain(str(labels.get(n, n)), 28, 1) + marks.get(n, "") for n in named.index]
    figure = canvas.new_figure(1.9 + max(_ROW * len(named), 0.8) + max(map(len, across)) / 16)
    widths = [3, 1] if more else [3]
    axes, *whole = canvas.panels(figure, len(widths), len(widths), width_ratios=widths)
    palette = colormaps["Blues"].with_extremes(bad=canvas.GREY)
    style: dict[str, Any] = {"cmap": palette, "norm": Normalize(0, 1)}
    mesh = axes.pcolormesh(named.to_numpy(), edgecolor="white", linewidth=0.4, **style)
    size = min(canvas.SMALL, max(5.5, 220 / len(across)))
    axes.set_xticks(np.arange(len(across)) + 0.5, across, fontsize=size, rotation=90)
    axes.set_yticks(np.arange(len(down)) + 0.5, down)
    _mark(figure, axes, table[table["selected"]], named)
    for panel in whole:
        panel.pcolormesh(cells.to_numpy(), rasterized=True, **style)
        panel.axhline(len(named), color=canvas.ORANGE, linewidth=0.8)
        panel.set_title(f"All {len(cells):,}", fontsize=canvas.TEXT)
        panel.set_xticks([])
        canvas.name_axes(panel, "The same exposures", "Rank")
        axes.set_title(f"The {len(named)} outcomes with most evidence", fontsize=canvas.TEXT)
    for panel in (axes, *whole):
        panel.invert_yaxis()
        panel.tick_params(length=0)
        panel.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, ax=[axes, *whole], shrink=0.75, aspect=28, pad=0.02)
    bar.set_label("Adjusted inclusion\nprobability", fontsize=canvas.SMALL)
    bar.ax.tick_params(labelsize=canvas.SMALL)
    notes = [_selection(table)]
    if len(across) < exposures:
        notes.append(f"{len(across)} of {exposures} exposures are shown.")
    if unsure & set(named.index):
        notes.append("† Not converged.")
    if cells.isna().any(axis=None):
        notes.append("Grey: failed, or in every model.")
    figure.supxlabel(canvas.plain(" ".join(notes), 110), fontsize=canvas.SMALL)
    return figure


def _selection(table: pd.DataFrame) -> str:
    fdr = table.attrs.get("fdr")
    rate = "" if fdr is None else f" at a false discovery rate of {100 * fdr:g}%"
    return f"{table['selected'].sum():,} of {len(table):,} pairs are selected{rate}."


def _mark(figure: Figure, axes: Axes, selected: pd.DataFrame, named: pd.DataFrame) -> None:
    """Mark the selected pairs, by the direction of the single effect where that is clear."""
    null = np.array([meaning(scale).null for scale in selected["scale"]])
    marks = np.select([selected["lower"] > null, selected["upper"] < null], ["^", "v"], "o")
    if "evidence" in selected:
        marks[selected["evidence"].isin([SHARED, ""])] = "."
    x = named.columns.get_indexer(selected["exposure"])
    y = named.index.get_indexer(selected["outcome"])
    handles = {}
    for mark, words in _MARKS.items():
        if (own := (marks == mark) & (x >= 0) & (y >= 0)).any():
            handles[words] = axes.scatter(
                x[own] + 0.5, y[own] + 0.5, 22, "white", marker=mark, edgecolors=canvas.INK, lw=0.5
            )
    canvas.legend_above(figure, handles.items())
