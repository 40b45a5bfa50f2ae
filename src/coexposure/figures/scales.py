"""Axes in the user's units, and the shading that shows where the data lie."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from coexposure.estimands.effect_draws import ENDS
from coexposure.figures.canvas import GREY, INK, plain
from coexposure.study.exposure_names import exposure_index
from coexposure.study.values import measured_rows
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import detection_limit
from coexposure.summaries.labels import FEWEST_ROWS
from coexposure.summaries.wording import EffectWords
from coexposure.tables.variable import Variable

_DENSITY_BINS = 48
_KERNEL = np.exp(-0.5 * (np.arange(-6, 7) / 1.5) ** 2)
# The roundest first.
_ROUND_RATIOS = (2, 0.5, 4, 0.25, 8, 0.125, 1.5, 0.7, 3, 1.2, 0.8, 1.1, 0.9, 1.4, 1.3, 1.05, 0.95)
_RATIO = Variable("ratio", "ratio", log=True)
_MOST_POINTS = 5000


def tick_text(value: float, _: object = None) -> str:
    """The label of a tick, with commas in thousands and a true minus sign."""
    has_thousands = 1e3 <= abs(value) < 1e7 and value % 1 == 0
    text = f"{value:,.0f}" if has_thousands else f"{round(value, 14) + 0.0:.6g}"
    return text.replace("-", "−")


def in_user_units(
    axes: Axes, which: str, variable: Variable, low: float, high: float, ticks: int = 5
) -> None:
    """Make the "x" or "y" axis run from low to high, log-spaced if the variable is logged."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if variable.log:
        shift = variable.shift
        functions = (lambda v: np.log(np.maximum(v + shift, 1e-300)), lambda v: np.exp(v) - shift)
        getattr(axes, f"set_{which}scale")("function", functions=functions)
        axis.set_major_locator(FixedLocator(_log_ticks(variable, low, high, ticks)))
        axis.set_minor_locator(NullLocator())
    else:
        most = ticks if max(-low, high) < 1e3 else ticks - 2
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(tick_text))
    if high > low:
        getattr(axes, f"set_{which}lim")(low, high)


def effect_axis(
    axes: Axes,
    which: str,
    tables: Tables,
    estimates: pd.DataFrame,
    room: tuple[float, float] = (0.05, 0.05),
    ticks: int = 6,
) -> None:
    """Set an axis for these estimates, with its line of no effect, log-spaced for a ratio.

    It is wide enough for a trifle to look like a trifle. `room` is what to add below and above,
    as shares of the range.
    """
    sigma = tables.posterior.draws.sigma.mean()
    scaled_axis(axes, which, tables.effects.of(estimates), sigma, estimates, room, ticks)


def scaled_axis(
    axes: Axes,
    which: str,
    effects: EffectWords,
    sigma: float,
    estimates: pd.DataFrame,
    room: tuple[float, float] = (0.05, 0.05),
    ticks: int = 6,
) -> None:
    """`effect_axis`, for effects on any outcome, whose noise has this standard deviation."""
    numbers, (low, high) = estimates[ENDS].to_numpy(dtype=float), effects.slight(sigma)
    low, high = min(low, numbers.min()), max(high, numbers.max())
    axis = axes.xaxis if which == "x" else axes.yaxis
    (axes.axvline if which == "x" else axes.axhline)(effects.null, color=GREY, lw=0.6, zorder=1)
    ends = np.log(np.clip([low, high], 1e-12, 1e12)) if effects.is_ratio else np.array([low, high])
    ends = ends + np.ptp(ends) * np.array([-room[0], room[1]])
    if effects.is_ratio:
        ends = np.exp(ends)
        getattr(axes, f"set_{which}scale")("log")
        axis.set_major_locator(FixedLocator(ratio_ticks(ends[0], ends[1], ticks)))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(tick_text))
    else:
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    getattr(axes, f"set_{which}lim")(*ends)


def ratio_ticks(low: float, high: float, most: int) -> list[float]:
    """The ticks of an axis of ratios: round ones, with 1 among them."""
    if high / low > 12:
        gap = np.log(high / low) / (2 * most)
        others = (tick for tick in _log_ticks(_RATIO, low, high, most) if abs(np.log(tick)) > gap)
        return sorted([1.0, *others])
    kept, gap = [1.0], np.log(high / low) / (most + 2)
    for tick in _ROUND_RATIOS:
        if low <= tick <= high and np.abs(np.log(np.divide(kept, tick))).min() >= gap:
            kept.append(tick)
    return sorted(kept)


def _log_ticks(variable: Variable, low: float, high: float, most: int) -> list[float]:
    """The ticks of a logged axis: as many round values as there is room for."""
    start, end = variable.to_model([low, high])
    gap = (end - start) / (most + 1)

    def spaced(values: np.ndarray) -> np.ndarray:
        digits = np.array([len(tick_text(value)) for value in values])
        room = np.maximum(1, (digits[1:] + digits[:-1]) / 8)
        return np.diff(variable.to_model(values)) >= gap * room

    if end - start > np.log(4) and high > 0:
        first = np.log10(low if low > 0 else min(abs(variable.shift), high) / 10)
        powers = np.arange(np.floor(first), np.ceil(np.log10(high)) + 1)
        choices = [((1, 2, 5), 1), ((1, 3), 1), *(((1,), step) for step in range(1, 50))]
        for leading, step in choices:
            values = np.outer(10.0 ** powers[powers % step == 0], leading).ravel()
            values = values[(values >= low) & (values <= high)]
            if variable.shift > 0:  # Values far under the shift all lie at the axis's start.
                beyond = variable.to_model(values) - variable.to_model(0.0)
                values = values[beyond >= (gap if low <= 0 else gap / 2)]
                values = np.insert(values, 0, 0.0) if low <= 0 else values
            if len(values) >= 2 and spaced(values).all():
                return list(values)
    values = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    kept: list[float] = []
    for value in values[(values >= low) & (values <= high)]:
        if not kept or spaced(np.array([kept[-1], value])).all():
            kept.append(value)
    return kept


def exposure_values(tables: Tables, name: str) -> np.ndarray:
    """An exposure's column, on the model's scale, with its rows repeated by any frequencies."""
    return tables.sample.x[tables.sample.weighting.repeats, exposure_index(tables.sample, name)]


def is_measured(tables: Tables, *names: str) -> np.ndarray:
    """Whether each row of `exposure_values` has a measurement of all these exposures."""
    exposures = [exposure_index(tables.sample, name) for name in names]
    return measured_rows(tables.sample, exposures)[tables.sample.weighting.repeats]


def _measurements(tables: Tables, name: str) -> tuple[np.ndarray, np.ndarray]:
    """An exposure's measured values, and the weight of each in the population."""
    sample, rows = tables.sample, is_measured(tables, name)
    weights = (sample.size * sample.shares / sample.people)[sample.weighting.repeats]
    return exposure_values(tables, name)[rows], weights[rows]


def shown_range(variable: Variable, x: np.ndarray, points: bool) -> tuple[float, float]:
    """The range to draw, in the user's units. Without points it stops short of the extreme rows."""
    tail = 0 if points else min(max(FEWEST_ROWS / len(x), 0.005), 0.1)
    ends = np.quantile(x, [tail, 1 - tail])
    low, high = variable.to_user(ends if ends[1] > ends[0] else [x.min(), x.max()])
    return float(low), float(high)


def hatch_below_limit(axes: Axes, which: str, tables: Tables, name: str) -> None:
    """Mark the part of an exposure's axis, whose limits are set, that no assay could measure."""
    limit = detection_limit(tables.sample, exposure_index(tables.sample, name))
    low, high = getattr(axes, f"get_{which}lim")()
    if limit is not None and limit > low:
        span = axes.axvspan if which == "x" else axes.axhspan
        span(low, min(limit, high), fc="none", ec="#BBBBBB", hatch="///", lw=0, zorder=1.5)


def shade_density(axes: Axes, tables: Tables, name: str, points: bool) -> None:
    """A smoothed density of an exposure's measured values, along the foot of the axes."""
    variable, (x, weights) = tables.variable(name), _measurements(tables, name)
    ends = variable.to_model(axes.get_xlim())
    if not len(x):
        return
    counts, edges = np.histogram(x, _DENSITY_BINS, (ends[0], ends[1]))
    mass = np.histogram(x, _DENSITY_BINS, (ends[0], ends[1]), weights=weights)[0]
    height = np.convolve(np.pad(mass, len(_KERNEL) // 2, "edge"), _KERNEL, "valid")
    height[np.convolve(counts, np.ones(7), "same") < FEWEST_ROWS] = 0
    height[edges[1:] < x.min()] = 0
    along = axes.get_xaxis_transform()
    centres = variable.to_user((edges[:-1] + edges[1:]) / 2)
    height *= 0.14 / max(height.max(), 1e-9)
    axes.fill_between(centres, height, transform=along, color=GREY, alpha=0.3, lw=0, zorder=0)
    if points:
        rug = variable.to_user(x[some_rows(len(x))])
        axes.plot(rug, np.full(len(rug), 0.02), "|", transform=along, color=INK, ms=4, mew=0.3)


def frame_levels(axes: Axes, tables: Tables, name: str, ticks: int) -> None:
    """Name a categorical exposure's levels on an axis with room for so many ticks, and shade each
    one's share of the rows along its foot."""
    levels, (x, weights) = tables.variable(name).levels, _measurements(tables, name)
    room, at = 6 * ticks // len(levels), np.arange(len(levels))
    upright = room < min(max(map(len, levels)), 6)
    names = [plain(level, *((12, 1) if upright else (room, 2))) for level in levels]
    axes.set_xticks(at, names, rotation=90 if upright else 0)
    axes.set_xlim(-0.5, len(levels) - 0.5)
    codes = x.astype(int)
    mass = np.bincount(codes, weights, len(levels))
    height = 0.14 * mass / max(mass.max(), 1e-9)
    height[np.bincount(codes, minlength=len(levels)) < FEWEST_ROWS] = 0
    along = axes.get_xaxis_transform()
    axes.bar(at, height, 0.6, transform=along, color=GREY, alpha=0.3, lw=0, zorder=0)


def some_rows(count: int) -> slice:
    """Evenly spaced rows, no more than a figure can show as points."""
    return slice(None, None, max(1, -(-count // _MOST_POINTS)))
