"""A number for each pair of exposures: its inclusion probability, or its correlation."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from coexposure.errors import InputError
from coexposure.figures import canvas
from coexposure.narrative.text import probability
from coexposure.study.describe.participants import correlations as correlation_table
from coexposure.summaries.computed import Tables

MOST_IN_PAIRS = 20
_ALL_NUMBERED = 12
_MOST_NAMED = 52


def interaction_inclusion(tables: Tables) -> Figure:
    """Of many exposures, those of the most probable pairs are shown."""
    _need_two(tables)
    names = [exposure.name for exposure in tables.sample.exposures]
    place = {name: j for j, name in enumerate(names)}
    first, second = (tables.pairs[f"exposure_{k}"].map(place).to_numpy() for k in (1, 2))
    square = np.zeros((len(names), len(names)))
    square[first, second] = square[second, first] = tables.pairs["pip"]
    ranking = np.lexsort([-tables.ranked["pip"].sort_index(), -square.max(axis=1)])
    shown = np.sort(ranking[:MOST_IN_PAIRS])
    title = f"{tables.effects.probability} of the pair"
    if len(shown) < len(names):
        title += f"\n({len(shown)} of {len(names)} exposures, with the most probable pairs)"
    figure = _triangle(
        square[np.ix_(shown, shown)],
        [tables.sample.exposures[j].label for j in shown],
        title,
        ("Blues", 0),
        lambda pip: probability(pip).replace("0.", ".") if pip >= 0.05 else "",
    )
    if square.max() < 0.05:
        axes = figure.axes[0]
        note = "Every pair is\nunder 0.05"
        axes.text(1, 1, note, transform=axes.transAxes, ha="right", va="top", size=canvas.TEXT)
    return figure


def correlations(tables: Tables) -> Figure:
    """Pearson's correlations, after any log."""
    _need_two(tables)
    labels = [exposure.label for exposure in tables.sample.exposures]
    logged = ", after logs" if any(exposure.log for exposure in tables.sample.exposures) else ""

    def text(value: float) -> str:
        if np.isnan(value):
            return ""
        return f"{round(value, 2) + 0.0:.2f}".replace("-", "−") * (len(labels) <= _ALL_NUMBERED)

    square = correlation_table(tables.sample).to_numpy()
    return _triangle(square, labels, f"Pearson correlation{logged}", ("RdBu_r", -1), text)


def _need_two(tables: Tables) -> None:
    if len(tables.sample.exposures) < 2:
        raise InputError("This figure shows pairs of exposures, and the study has only one.")


def _triangle(
    square: np.ndarray,
    labels: list[str],
    title: str,
    colours: tuple[str, float],
    text: Callable[[float], str],
) -> Figure:
    count = len(labels) - 1
    size = min(canvas.SMALL, max(5.5, 330 / count))
    names = [canvas.plain(label, 26, 2 if count <= 12 else 1) for label in labels]
    longest = max(len(line) for name in names for line in name.split("\n"))
    side = min(canvas.WIDTH, max(3.2, 1.6 + 0.42 * count) + longest * size / 125)
    figure = canvas.new_figure(side - 0.7, side)
    (axes,) = canvas.panels(figure, 1)
    cells = np.ma.masked_array(square, np.triu(np.ones_like(square, dtype=bool)))[1:, :-1]
    edges = np.arange(count + 1) - 0.5
    palette = colormaps[colours[0]]
    mesh = axes.pcolormesh(edges, edges, cells, cmap=palette, vmin=colours[1], vmax=1)
    if count <= 40:
        mesh.set(edgecolor="white", linewidth=0.5)
    else:
        mesh.set_rasterized(True)
    for i, j in np.transpose(np.tril_indices(count)).tolist():
        if words := text(cells[i, j]):
            ink = "white" if abs(cells[i, j]) > 0.6 else canvas.INK
            fitting = min(canvas.SMALL, 105 / count)
            axes.text(j, i, words, ha="center", va="center", color=ink, fontsize=fitting)
    # Where names are skipped, the two axes name different exposures.
    at = np.arange(0, count, -(-count // _MOST_NAMED))
    slant = {"rotation": 90} if count > 12 else {"rotation": 45, "rotation_mode": "anchor"}
    if count <= 12:
        slant = {} if longest <= 3 else {**slant, "ha": "right"}
    axes.set_xticks(at, [names[j] for j in at], fontsize=size, **slant)
    axes.set_yticks(at, [names[j + 1] for j in at], fontsize=size)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    bar = figure.colorbar(mesh, ax=axes, shrink=0.75, aspect=28, pad=0.02)
    bar.set_label(title, fontsize=canvas.SMALL)
    bar.ax.tick_params(labelsize=canvas.SMALL)
    return figure
