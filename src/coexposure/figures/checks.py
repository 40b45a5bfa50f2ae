"""The figures that check a fit: its residuals, and its chains' paths."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv, ndtr, ndtri

from coexposure.errors import InputError
from coexposure.figures import canvas
from coexposure.figures.scales import some_rows
from coexposure.posterior.diagnostics import scale_parameters
from coexposure.summaries.checks.residuals import ResidualCheck, residual_check
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.labels import FEWEST_ROWS
from coexposure.summaries.wording import parameter_words

_GROUP_ROWS = 40
_MOST_DRAWS = 500
_FEWEST_UNSURE = 2
MOST_IMPUTATIONS = 5


def residuals(tables: Tables, points: bool = False) -> Figure:
    """The two panels of residuals, which without points show only percentiles."""
    if not (check := tables.once(residual_check)).is_possible:
        raise InputError(
            "Residuals are drawn for rows with every value measured, and this study has too few."
        )
    figure = canvas.new_figure(3.2)
    left, right = canvas.panels(figure, 2, 2)
    _against_fitted(left, check, points)
    _against_normal(right, check.residuals, points)
    words = tables.sample.family.words
    what = tables.effects.linked + words.phrases.plus_offset
    fitted = canvas.plain(f"Fitted {what.removeprefix('the ')}", 38)
    canvas.name_axes(left, fitted, words.residuals.axis)
    canvas.name_axes(right, "Normal quantile", "Quantile of the residuals")
    for axes in (left, right):
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.2 * (high - low))
        axes.legend(fontsize=7, frameon=False, loc="upper left", ncols=3, columnspacing=1)
    return figure


def _against_fitted(axes: Axes, check: ResidualCheck, points: bool) -> None:
    count = int(np.clip(len(check.fitted) // _GROUP_ROWS, 2, 12))
    groups = np.array_split(np.argsort(check.fitted, kind="stable"), count)
    at = [check.fitted[rows].mean() for rows in groups]
    levels = [0.1, 0.25, 0.5, 0.75, 0.9]
    q = np.array([np.quantile(check.residuals[rows], levels) for rows in groups]).T
    axes.plot(at, q[2], color=canvas.BLUE, lw=1.5, label="Median")
    axes.fill_between(at, q[1], q[3], color=canvas.BLUE, alpha=0.3, lw=0, label="Middle 50%")
    axes.fill_between(at, q[0], q[4], color=canvas.BLUE, alpha=0.14, lw=0, label="80%")
    for level in ndtri(levels):
        axes.axhline(level, color=canvas.GREY, lw=0.6, ls="--" if level else "-")
    if points:
        rows = some_rows(len(check.fitted))
        axes.plot(check.fitted[rows], check.residuals[rows], ".", color=canvas.INK, ms=2, mew=0)


def _against_normal(axes: Axes, values: np.ndarray, points: bool) -> None:
    n = len(values)
    tail = 0.5 / n if points else min(FEWEST_ROWS / n, 0.25)
    normal = np.linspace(ndtri(tail), -ndtri(tail), 41)
    # The kth smallest of n uniform numbers is Beta(k, n + 1 − k).
    rank = ndtr(normal) * n + 0.5
    band = ndtri(betaincinv(rank, n + 1 - rank, [[0.025], [0.975]]))
    if points:
        rows = np.unique(np.r_[np.arange(n)[some_rows(n)], n - 1])
        x, y = ndtri((rows + 0.5) / n), np.sort(values)[rows]
        axes.plot(x, y, ".", color=canvas.BLUE, ms=3, label="Residuals")
    else:
        observed = np.quantile(values, ndtr(normal), method="hazen")
        axes.plot(normal, observed, color=canvas.BLUE, lw=1.5, label="Residuals")
    label = "95% range if normal"
    axes.fill_between(normal, band[0], band[1], color=canvas.GREY, alpha=0.25, lw=0, label=label)
    axes.plot(normal, normal, color=canvas.GREY, lw=0.6, zorder=1)


def traces(tables: Tables) -> Figure:
    """The family's parameters, the overall effect and the model's size; then the least settled
    probabilities. Stacked imputations rightly differ, so they stand side by side."""
    draws, sample = tables.posterior.draws, tables.sample
    ends = distribution_of(sample).at([0.25, 0.75])
    held = None if sample.m is None else np.quantile(sample.m, [0.5, 0.5], axis=0, method="lower")
    low, high = draws.mixture(sample.inputs.at(ends, held)).T
    words = parameter_words(sample.family)
    effect = "Overall effect" if tables.is_mixture else "Effect"
    paths = [
        *((words[name], values) for name, values in scale_parameters(sample, draws).items()),
        (f"{effect} on {tables.effects.linked}", high - low),
        ("Terms in the model", np.asarray(draws.included.sum(axis=1))),
    ]
    held = draws.main_effects()
    unsure = np.argsort(np.abs(held.mean(axis=0) - 0.5), kind="stable")
    unsure = unsure[: _FEWEST_UNSURE + -(len(paths) + _FEWEST_UNSURE) % 3]  # Fills the last row.
    count, chains = len(draws) // draws.chains, draws.chains // draws.imputations
    at, shown = np.arange(1, count + 1), min(draws.imputations, MOST_IMPUTATIONS)
    step = math.ceil(count * shown / _MOST_DRAWS)
    series = [(title, draws.by_chain(values)) for title, values in paths]
    for j in unsure:
        running = draws.by_chain(held[:, j]).cumsum(axis=1) / at
        series.append((f"Running PIP of {sample.exposures[j].label}", running))
    figure = canvas.new_figure(2.1 * math.ceil(len(series) / 3))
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
