"""Survival or cumulative incidence over time, above the numbers at risk."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coexposure.errors import InputError
from coexposure.figures import canvas
from coexposure.figures.scales import tick_text
from coexposure.summaries.catalogue.survival import survival
from coexposure.summaries.computed import Tables
from coexposure.summaries.wording import ordinal


def survival_curves(tables: Tables) -> Figure:
    """The two curves from the start of follow-up, with their pointwise bands."""
    if (table := survival(tables)).empty:
        raise InputError(
            "There is no curve: the follow-up that all strata share holds too few events, or "
            "they are too many."
        )
    family, rises = tables.sample.family, tables.posterior.competing is not None
    baselines = family.baselines(tables.sample.y)
    start, end = baselines.starts.min(), table["time"].max()
    figure, axes = canvas.one_panel(3.9, 5.0)
    keys = []
    for k, (quantile, part) in enumerate(table.groupby("quantile")):
        colour, times = (canvas.BLUE, canvas.RED)[k], [start, *part["time"]]
        shares = np.vstack(
            [np.full(3, 0.0 if rises else 1.0), part[["lower", "estimate", "upper"]]]
        )
        lower, middle, upper = 100 * shares.T
        axes.fill_between(times, lower, upper, color=colour, alpha=0.18, lw=0)
        (line,) = axes.plot(times, middle, canvas.DASHES[k], color=colour, lw=1.5, marker=".", ms=3)
        flag = " (extrapolated)" if part["extrapolated"].any() else ""
        keys.append((f"{ordinal(quantile)} percentile{flag}", line))
    low, high = axes.get_ylim()
    axes.set_ylim(*((0, min(high, 100)) if rises else (max(low, 0), 100)))
    title = family.words.time_title
    steps = [1, 1.2, 2.4, 3.6, 6, 10] if "months" in title else [1, 2, 2.5, 5, 10]  # whole years
    ticks = np.asarray(MaxNLocator(6, steps=steps).tick_values(start, end))
    ticks = ticks[(ticks >= start) & (ticks <= end)]
    axes.set_xticks(ticks, [*map(tick_text, ticks)])
    axes.set_xlim(start, end + (end - start) / 40)
    what = "Cumulative incidence (%)" if rises else "Percent free of the event"
    event = canvas.plain(f"({tables.effects.event})", 38, 2)
    canvas.name_axes(axes, canvas.plain(title, 55), f"{what}\n{event}")
    below = axes.secondary_xaxis(-0.2)
    below.set_xticks(ticks, [f"{count:,}" for count in baselines.at_risk(ticks)])
    below.tick_params(labelsize=canvas.SMALL, length=0)
    below.spines["bottom"].set_visible(False)
    below.set_xlabel("Number at risk", fontsize=canvas.SMALL, loc="left")
    held = "All exposures at their" if tables.is_mixture else "The exposure at its"
    canvas.legend_above(figure, keys, title=held)
    return figure
