"""How the published model's degrees of freedom and slab variance were chosen."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from coexposure.errors import InputError
from coexposure.figures import canvas
from coexposure.figures.scales import tick_text
from coexposure.model.fixed import FixedSplines
from coexposure.summaries.computed import Tables
from coexposure.summaries.wording import number

_NAMED = 5
_CRITERIA = {
    "main": "Inclusion probability of an exposure",
    "pair": "Inclusion probability of a pair",
    "fdr": "False discovery rate",
}


def df_comparison(tables: Tables) -> Figure:
    """WAIC at each df, and how the inclusion probabilities move with it."""
    candidates = tables.posterior.candidates
    if len(candidates) < 2:
        raise InputError(
            "This fit compared no degrees of freedom. "
            "Fit FixedSplines with several, such as df=range(1, 7)."
        )
    df = np.array([candidate.df for candidate in candidates])
    waic = np.array([candidate.waic for candidate in candidates])
    pips = np.array([candidate.inclusion for candidate in candidates])
    chosen = np.array([candidate.selected for candidate in candidates])
    unsettled = np.array([not candidate.converged for candidate in candidates])
    figure = canvas.new_figure(3.5)
    left, right = canvas.panels(figure, 2, 2)
    excess = waic - np.nanmin(waic)
    left.plot(df, excess, "o-", color=canvas.INK, ms=4, lw=1)
    left.plot(df[chosen], excess[chosen], "o", color=canvas.RED, ms=10, mfc="none", label="Chosen")
    if unsettled.any():
        left.plot(df[unsettled], excess[unsettled], "x", c=canvas.RED, ms=9, label="Not converged")
    left.legend(fontsize=canvas.SMALL, frameon=False)
    order = np.argsort(-pips.max(axis=0), kind="stable")
    keys = []
    for k, j in enumerate(order[:_NAMED]):
        colour, marker = canvas.COLOURS[k], canvas.MARKERS[k]
        (line,) = right.plot(df, pips[:, j], color=colour, marker=marker, ms=4, lw=1.2)
        keys.append((canvas.plain(tables.sample.exposures[j].label, 28, 2), line))
    if len(order) > _NAMED:
        others = right.plot(df, pips[:, order[_NAMED:]], c="#BBB", lw=0.6, zorder=1)
        keys.append(("Other exposures", others[0]))
    right.set_ylim(-0.03, 1.03)
    for axes, title in ((left, "WAIC above the lowest"), (right, "Inclusion probability")):
        axes.set_xticks(df)
        canvas.name_axes(axes, "Degrees of freedom", title)
    canvas.legend_above(figure, keys, ncols=3)
    return figure


def slab_bound(tables: Tables) -> Figure:
    """The bound's criterion under a permuted outcome, for the chosen df."""
    model = tables.posterior.model
    chosen = next((c for c in tables.posterior.candidates if c.selected), None)
    if not isinstance(model, FixedSplines) or chosen is None or not len(chosen.bound_grid):
        raise InputError(
            "This fit did not tune a slab variance. Fit FixedSplines without slab_variance."
        )
    figure, axes = canvas.one_panel(3.5, 5.5)
    named = {"Lower bound": chosen.lower_bound, "EM estimate": chosen.em_estimate}
    marks = [value for value in named.values() if value > 0]
    near = (chosen.bound_grid >= min(marks) / 100) & (chosen.bound_grid <= max(marks) * 100)
    axes.plot(chosen.bound_grid[near], chosen.bound_curve[near], color=canvas.INK, lw=1.5)
    line = axes.axhline(model._threshold, color=canvas.GREY, lw=0.8, ls=":")
    keys = [(f"Threshold {model._threshold:g}", line)]
    for k, (name, value) in enumerate(named.items()):
        if not math.isnan(value):
            line = axes.axvline(value, color=canvas.COLOURS[k], ls=canvas.DASHES[k])
            used = " (used)" if value == max(marks) else ""
            keys.append((f"{name} {number(value, 2)}{used}", line))
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(tick_text))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_ylim(bottom=0)
    at = "" if chosen.df is None else f", at df {chosen.df}"
    criterion = f"{_CRITERIA[model.bound_criterion]},\nwith the outcome permuted"
    canvas.name_axes(axes, f"Slab variance{at}", criterion)
    canvas.legend_above(figure, keys, columnspacing=1.2)
    return figure
