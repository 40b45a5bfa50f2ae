"""Inclusion probabilities as bars: the leading exposures' in their groups, or any other terms'."""

from itertools import compress

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from coexposure.figures import canvas
from coexposure.narrative.text import probability
from coexposure.posterior.posterior import FOUND
from coexposure.summaries.computed import Tables
from coexposure.summaries.inclusion.evidence import FINDINGS, SHARED

MOST_BARS = 30


def inclusion(tables: Tables) -> Figure:
    """Bars of the exposures' probabilities, from the highest down within any groups."""
    leading = tables.ranked.leading(MOST_BARS)
    table = leading.assign(
        label=leading["exposure"].map(tables.label), forced=tables.posterior.forced[leading.index]
    ).set_index("exposure")
    parts = []
    for group, names in tables.in_groups(table.index).items():
        if group:
            parts.append(pd.DataFrame({"label": [group]}))
        parts.append(table.loc[names])
    title = f"{tables.effects.vocabulary.probability} inclusion probability"
    if len(rest := tables.ranked.exposures["pip"].iloc[len(leading) :]):
        title += f"\n({len(rest):,} more exposures, the highest {probability(rest.max())})"
    return bars(pd.concat(parts, ignore_index=True), title)


def bars(table: pd.DataFrame, title: str) -> Figure:
    """Bars from the columns `label`, `pip`, `prior`, `evidence` and any `forced`.

    Findings are dark. A row without a pip is a heading.
    """
    labels = [canvas.plain(label, 44, 2 if len(table) <= 20 else 1) for label in table["label"]]
    step = 0.3 if len(table) < 8 or any("\n" in text for text in labels) else 0.19
    figure, axes = canvas.one_panel(0.9 + 0.15 * title.count("\n") + step * len(table), 6.0)
    at = np.flatnonzero(table["pip"].notna())
    terms = table.iloc[at]
    colours = np.where(terms["evidence"].isin(FINDINGS), canvas.BLUE, canvas.SKY)
    drawn = axes.barh(at, terms["pip"], 0.68, color=colours)
    shared = list(compress(drawn, terms["evidence"] == SHARED))
    for bar in shared:
        bar.set(hatch="////", edgecolor="white", linewidth=0)
    (prior,) = axes.plot(terms["prior"], at, "|", color=canvas.INK, ms=7)
    half = axes.axvline(FOUND, color=canvas.GREY, lw=0.7, ls="--", zorder=0)
    for y, term in zip(at.tolist(), terms.to_dict("records"), strict=True):
        text = "forced" if term.get("forced") else probability(term["pip"])
        axes.text(1.13, y, text, va="center", ha="right", fontsize=canvas.SMALL, in_layout=False)
    axes.set_yticks(range(len(table)), labels)
    for label, pip in zip(axes.get_yticklabels(), table["pip"], strict=True):
        label.set_fontweight("bold" if pd.isna(pip) else "normal")
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
    axes.set(xlim=(0, 1.13), ylim=(len(table) - 0.4, -0.6))
    axes.spines["bottom"].set_bounds(0, 1)
    axes.tick_params(axis="y", left=False, pad=0)
    canvas.name_axes(axes, title)
    keys = {"Prior probability": prior, "Probability 0.5": half}
    if shared:
        keys["Shared: not a finding"] = shared[0]
    canvas.legend_above(figure, keys.items())
    return figure
