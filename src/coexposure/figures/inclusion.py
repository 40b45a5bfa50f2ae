"""Each exposure's inclusion probability, as bars."""

import math

import numpy as np
from matplotlib.figure import Figure

from coexposure.figures import canvas
from coexposure.narrative.text import probability
from coexposure.posterior.posterior import FOUND
from coexposure.summaries.computed import Tables

_ONE_COLUMN = 40


def inclusion(tables: Tables) -> Figure:
    """Bars from the most probable down, in two columns if there are many."""
    table = tables.ranked
    columns = 1 if len(table) <= _ONE_COLUMN else 2
    rows = math.ceil(len(table) / columns)
    lines = 2 if len(table) <= 20 else 1
    labels = [
        canvas.plain(tables.label(n), 44 if columns == 1 else 28, lines) for n in table.exposure
    ]
    step = 0.3 if len(table) < 8 or any("\n" in text for text in labels) else 0.2
    figure = canvas.new_figure(0.9 + rows * (step if columns == 1 else 0.15))
    size = canvas.SMALL if columns == 1 else 7
    for k, axes in enumerate(canvas.panels(figure, columns, columns)):
        part = table.iloc[k * rows : (k + 1) * rows]
        at = np.arange(len(part))
        colours = np.where(part["pip"] > FOUND, canvas.BLUE, canvas.SKY)
        axes.barh(at, part["pip"], 0.68, color=colours)
        (prior,) = axes.plot(part["prior"], at, "|", color=canvas.INK, ms=7)
        half = axes.axvline(FOUND, color=canvas.GREY, lw=0.7, ls="--", zorder=0)
        if columns == 1:
            for y, name, pip in zip(at.tolist(), part.index, part["pip"], strict=True):
                text = "forced" if tables.posterior.forced[name] else probability(pip)
                axes.text(1.1, y, text, va="center", ha="right", fontsize=size)
        axes.set_yticks(at, labels[k * rows : (k + 1) * rows], fontsize=size)
        axes.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "0.25", "0.5", "0.75", "1"])
        axes.set(xlim=(0, 1.1 if columns == 1 else 1), ylim=(rows - 0.4, -0.6))
        axes.spines["bottom"].set_bounds(0, 1)
        axes.tick_params(axis="y", length=0)
        kind = "Approximate" if tables.effects.survey else "Posterior"
        canvas.name_axes(axes, f"{kind} inclusion probability")
    canvas.legend_above(figure, [prior, half], ["Prior probability", "Probability 0.5"])
    return figure
