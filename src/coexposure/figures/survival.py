"""The share who are still free of the event, at a low and a high mixture."""

from matplotlib.figure import Figure

from coexposure.errors import InputError
from coexposure.figures import canvas
from coexposure.summaries.catalogue.effects import survival
from coexposure.summaries.computed import Tables
from coexposure.summaries.wording import ordinal


def survival_curves(tables: Tables) -> Figure:
    """The two survival curves, with their pointwise bands."""
    if (table := survival(tables)).empty:
        raise InputError(
            "There is no curve: the follow-up that all strata share holds too few events, or "
            "they are too many."
        )
    figure, axes = canvas.one_panel(3.5, 5.0)
    keys = []
    for k, (quantile, part) in enumerate(table.groupby("quantile")):
        colour, times = (canvas.BLUE, canvas.RED)[k], part["time"]
        lower, middle, upper = 100 * part[["lower", "estimate", "upper"]].to_numpy().T
        axes.fill_between(times, lower, upper, color=colour, alpha=0.18, lw=0)
        (line,) = axes.plot(times, middle, canvas.DASHES[k], color=colour, lw=1.5, marker=".", ms=3)
        flag = " (extrapolated)" if part["extrapolated"].any() else ""
        keys.append((f"{ordinal(quantile)} percentile{flag}", line))
    axes.set_ylim(max(axes.get_ylim()[0], 0), 100)
    canvas.name_axes(
        axes,
        canvas.plain(f"Time ({tables.sample.family.words.time})", 55),
        "Percent free of the event\n" + canvas.plain(f"({tables.effects.event})", 38, 2),
    )
    title = "All exposures at their" if tables.is_mixture else "The exposure at its"
    canvas.legend_above(figure, keys, title=title)
    return figure
