"""A number for each pair of exposures: its inclusion probability, or its correlation."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coexposure.errors import InputError
from coexposure.figures import canvas
from coexposure.figures.inclusion import bars
from coexposure.narrative.text import probability
from coexposure.study.describe.participants import correlations as correlation_table
from coexposure.study.exposure_names import exposure_index
from coexposure.summaries.computed import Tables

MOST_IN_PAIRS = 20
# Of more exposures than this, only every so many are named.
_MOST_NAMED = 36
# A heat map would look empty without a pair of the first probability. It writes out the second.
_VISIBLE, _WRITTEN = 0.25, 0.05
_ALL_NUMBERED, _FEWEST_IN_PAIRS, _PAIRS_AS_BARS = 12, 8, 3


def has_visible_pair(tables: Tables) -> bool:
    """Whether any pair is probable enough for a heat map."""
    return bool(tables.ranked.pairs["pip"].max() >= _VISIBLE)


def interaction_inclusion(tables: Tables) -> Figure:
    """A heat map of the most probable pairs' exposures, or if none would show, a few bars."""
    _need_two(tables)
    title, pairs = f"{tables.effects.probability} of the pair", tables.ranked.pairs
    if not has_visible_pair(tables):
        pairs = pairs.head(_PAIRS_AS_BARS)
        ends = pairs[["exposure_1", "exposure_2"]].to_numpy()
        labels = [" × ".join(canvas.shortened(tables.label(n), 20) for n in pair) for pair in ends]
        return bars(pairs.assign(label=labels), f"{title}, for the highest")
    place = {exposure.name: j for j, exposure in enumerate(tables.sample.exposures)}
    first, second = (pairs[f"exposure_{k}"].map(place).to_numpy() for k in (1, 2))
    square = np.zeros((len(place), len(place)))
    square[first, second] = square[second, first] = pairs["pip"]
    ranking = np.lexsort([-tables.ranked.exposures["pip"].sort_index(), -square.max(axis=1)])
    if len(place) > MOST_IN_PAIRS:
        involved = int((square.max(axis=1) >= _WRITTEN).sum())
        ranking = ranking[: np.clip(involved, _FEWEST_IN_PAIRS, MOST_IN_PAIRS)]
        title += f"\n({len(ranking)} of {len(place)} exposures, with the most probable pairs)"

    def text(pip: float) -> str:
        return probability(pip).replace("0.", ".") if pip >= _WRITTEN else ""

    return _triangle(tables, square, ranking, title, ("Blues", 0), text)


def correlations(tables: Tables) -> Figure:
    """Pearson's correlations between all the exposures, after any log."""
    _need_two(tables)
    count = len(tables.sample.exposures)
    title = "Pearson correlation"
    if any(x.log for x in tables.sample.exposures):
        title += ", after logs"

    def text(value: float) -> str:
        if np.isnan(value) or count > _ALL_NUMBERED:
            return ""
        return f"{round(value, 2) + 0.0:.2f}".replace("-", "−")

    square = correlation_table(tables.sample).to_numpy()
    return _triangle(tables, square, np.arange(count), title, ("RdBu_r", -1), text)


def _need_two(tables: Tables) -> None:
    if not tables.is_mixture:
        raise InputError("This figure shows pairs of exposures, and the study has only one.")


def _triangle(
    tables: Tables,
    square: np.ndarray,
    shown: np.ndarray,
    title: str,
    colours: tuple[str, float],
    text: Callable[[float], str],
) -> Figure:
    """The lower half, for the exposures at these places: in their groups, or else as given."""
    groups = tables.in_groups(tables.sample.exposures[j].name for j in np.sort(shown))
    order = [exposure_index(tables.sample, name) for names in groups.values() for name in names]
    square, labels = square[np.ix_(order, order)], [tables.sample.exposures[j].label for j in order]
    count, size = len(labels) - 1, canvas.SMALL
    names = [canvas.plain(label, 26, 2 if count <= 12 else 1) for label in labels]
    longest = max(len(line) for name in names for line in name.split("\n"))
    side = min(canvas.WIDTH, max(3.2, 1.6 + 0.42 * count) + longest * size / 125)
    figure, axes = canvas.one_panel(side - 0.7, side)
    cells = np.ma.masked_array(square, np.triu(np.ones_like(square, dtype=bool)))[1:, :-1]
    edges = np.arange(count + 1) - 0.5
    palette, lowest = colours
    mesh = axes.pcolormesh(edges, edges, cells, cmap=palette, vmin=lowest, vmax=1)
    is_crowded = count > _MOST_NAMED
    mesh.set(edgecolor="white", linewidth=0 if is_crowded else 0.5, rasterized=is_crowded)
    _outline_groups(axes, groups, count)
    for i, j in np.transpose(np.tril_indices(0 if is_crowded else count)).tolist():
        if words := text(cells[i, j]):
            canvas.write_in_cell(axes, j, i, words, cells[i, j], size=min(size, 105 / count))
    step = -(-count // _MOST_NAMED)
    at = np.arange(0, count, step)
    slanted = {"rotation": 45, "rotation_mode": "anchor", "ha": "right"} if longest > 3 else {}
    axes.set_xticks(
        at, names[:-1:step], fontsize=size, **({"rotation": 90} if count > 12 else slanted)
    )
    axes.set_yticks(at, names[1::step], fontsize=size)
    axes.invert_yaxis()
    axes.tick_params(left=False, bottom=False, pad=0)
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, ax=axes, shrink=0.75, aspect=28, pad=0.02)
    bar.set_label(title, fontsize=canvas.SMALL)
    bar.ax.tick_params(labelsize=canvas.SMALL)
    return figure


def _outline_groups(axes: Axes, groups: dict[str, list[str]], count: int) -> None:
    """Rule off each group's rows and columns, and name it in the empty half."""
    start = 0
    for group, names in groups.items():
        if start:
            x, y = [-0.5, start - 0.5, start - 0.5], [start - 1.5, start - 1.5, count - 0.5]
            axes.plot(x, y, color=canvas.INK, lw=0.7, scalex=False, scaley=False)
        if group:
            middle, name = start + (len(names) - 1) / 2, canvas.plain(group, 22, 1)
            axes.text(middle, middle - 1.1, name, size=canvas.SMALL, style="italic", va="center")
        start += len(names)
