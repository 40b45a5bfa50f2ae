"""The chains' paths, which should overlap and show no drift."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coexposure.figures import canvas
from coexposure.posterior.diagnostics import scale_parameters
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.wording import parameter_words

_MOST_DRAWS = 500
_FEWEST_UNSURE = 2
MOST_IMPUTATIONS = 5


def traces(tables: Tables) -> Figure:
    """The family's parameters, the overall effect and the model's size; then the least settled
    probabilities. Stacked imputations rightly differ, so they stand side by side."""
    draws, sample = tables.posterior.draws, tables.sample
    ends = distribution_of(sample).at([0.25, 0.75])
    if sample.m is not None:
        ends = np.hstack([ends, np.quantile(sample.m, [0.5, 0.5], axis=0, method="lower")])
    low, high = draws.mixture(ends).T
    words = parameter_words(sample.family)
    paths = [
        *((words[name], values) for name, values in scale_parameters(sample, draws).items()),
        (
            f"{'Overall effect' if tables.is_mixture else 'Effect'} on {tables.effects.linked}",
            high - low,
        ),
        ("Terms in the model", np.asarray(draws.included.sum(axis=1))),
    ]
    held = draws.main_effects()
    unsure = np.argsort(np.abs(held.mean(axis=0) - 0.5), kind="stable")
    unsure = unsure[: _FEWEST_UNSURE + -(len(paths) + _FEWEST_UNSURE) % 3]  # Fills the last row.
    count, chains = len(draws) // draws.chains, draws.chains // draws.imputations
    at, shown = np.arange(1, count + 1), min(draws.imputations, MOST_IMPUTATIONS)
    step = -(-count * shown // _MOST_DRAWS)
    series = [(title, draws.by_chain(values)) for title, values in paths]
    for j in unsure:
        running = draws.by_chain(held[:, j]).cumsum(axis=1) / at
        series.append((f"Running PIP of {sample.exposures[j].label}", running))
    figure = canvas.new_figure(2.1 * -(-len(series) // 3))
    made = canvas.panels(figure, len(series), 3)
    for k, (axes, (title, values)) in enumerate(zip(made, series, strict=True)):
        width, alpha = (0.4, 0.7) if k < len(paths) else (1.0, 1.0)
        for m, part in enumerate(np.split(values, draws.imputations)[:shown]):
            axes.set_prop_cycle(color=canvas.COLOURS)
            lines = axes.plot(m * count + at[::step], part[:, ::step].T, lw=width, alpha=alpha)
            if m:
                axes.axvline(m * count, color=canvas.INK, lw=0.6)
        axes.set_title(canvas.plain(title, 30), fontsize=canvas.SMALL, y=1)
        axes.set_xlim(0, count * shown)
        if shown > 1:
            axes.set_xticks((np.arange(shown) + 0.5) * count, [str(m + 1) for m in range(shown)])
        else:
            axes.xaxis.set_major_locator(MaxNLocator(2, steps=[1, 2, 5, 10]))
        whole = k == len(paths) - 1
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=whole))
        if k >= len(paths):
            axes.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        if k >= len(series) - 3:
            axes.set_xlabel("Draws, by imputation" if shown > 1 else "Draw", fontsize=canvas.SMALL)
    if chains <= len(canvas.COLOURS):
        canvas.legend_above(figure, [(f"Chain {k}", line) for k, line in enumerate(lines, 1)])
    return figure
