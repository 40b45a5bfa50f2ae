"""Lag curves with their bands, each above the probability of its times."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coexposure.errors import InputError
from coexposure.figures import canvas
from coexposure.figures.scales import effect_axis
from coexposure.posterior.posterior import FOUND
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.lags import lag_effects
from coexposure.summaries.inclusion.ranking import most_probable
from coexposure.words import listed

MOST_LAG_CURVES = 6
# With no more times than this, each is a point with its interval.
_FEW = 8


def lag_curves(tables: Tables, names: Sequence[str] | None = None) -> Figure:
    """Two panels for each lagged exposure, on common scales; by default for the most probable."""
    table, sample = tables.summary(lag_effects, modifier=False), tables.sample
    nouns = {sample.exposures[one.exposure].name: one.times.noun for one in sample.lagged}
    if names is None:
        ranked = tables.ranked.exposures
        names = list(
            most_probable(ranked[ranked["exposure"].isin(nouns)], MOST_LAG_CURVES)["exposure"]
        )
    if plain := [name for name in names if name not in nouns]:
        raise InputError(f"{listed(plain)} is not in lags, so it has no lag curve. Leave it out.")
    table = table[table["exposure"].isin(names)]
    columns = min(len(names), 2 if len(names) == 4 else 3)
    rows = math.ceil(len(names) / columns)
    figure = canvas.new_figure(
        (3.8 if columns == 1 else 3.0) * rows, 4.5 if columns == 1 else canvas.WIDTH
    )
    made = canvas.panels(figure, 2 * rows * columns, columns, height_ratios=[3, 1] * rows)
    pairs = np.reshape(np.array(made), (rows, 2, columns)).transpose(0, 2, 1).reshape(-1, 2)
    for axes in pairs[len(names) :].ravel():
        axes.remove()
    for k, ((curve, chances), name) in enumerate(zip(pairs, names, strict=False)):
        own = table[table["exposure"] == name].sort_values("lag")
        lag, pip, estimate, lower, upper = own[
            ["lag", "pip", "estimate", "lower", "upper"]
        ].T.values
        if len(own) <= _FEW:
            curve.vlines(lag, lower, upper, canvas.BLUE, lw=3, alpha=0.44)
            curve.plot(lag, estimate, color=canvas.BLUE, marker="o", ms=4, lw=0)
        else:
            curve.fill_between(lag, lower, upper, color=canvas.BLUE, alpha=0.22, lw=0)
            curve.plot(lag, estimate, color=canvas.BLUE, lw=1.5)
        effect_axis(curve, "y", tables, table, ticks=5)
        curve.set_title(
            canvas.plain(tables.label(name), 80 // max(columns, 2), 2), size=canvas.TEXT
        )
        step = np.diff(lag).min()
        colours = np.where(pip > FOUND, canvas.BLUE, canvas.GREY)
        chances.bar(lag, pip, step * (0.6 if len(own) <= _FEW else 1), color=colours, lw=0)
        chances.axhline(FOUND, color=canvas.INK, lw=0.5, ls=":")
        chances.set(ylim=(0, 1), yticks=[0, FOUND, 1], yticklabels=["0", str(FOUND), "1"])
        chances.set_xlabel(nouns[name].capitalize(), size=canvas.SMALL)
        for axes in (curve, chances):
            axes.set_xlim(lag[0] - 0.7 * step, lag[-1] + 0.7 * step)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
            axes.tick_params(labelleft=k % columns == 0, labelbottom=axes is chances)
            if len(own) <= _FEW:
                axes.set_xticks(lag)
        if k % columns == 0:
            curve.set_ylabel(canvas.plain(tables.effects.title(), 26), size=canvas.SMALL)
            chances.set_ylabel("Probability", size=canvas.SMALL)
    return figure
