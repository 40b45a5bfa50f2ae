"""The path diagram of mediation: the exposures, a mediator and the outcome."""

from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

from coexposure.estimands.mediation import decomposing
from coexposure.figures import canvas
from coexposure.summaries.catalogue.mediation import (
    effects_on_mediator,
    leading_effects,
    leading_move,
    of_mediators,
)
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.mediation import require_mediators
from coexposure.summaries.wording import estimate_cells, readable

MOST_DIAGRAMS = 3
# In inches: a diagram's height, a box's size, and the centres of the three boxes.
_HEIGHT, _BOX = 2.7, (1.6, 0.55)
_EXPOSURES, _MEDIATOR, _OUTCOME = (0.9, 0.95), (3.5, 2.3), (6.1, 0.95)


def path_diagrams(tables: Tables) -> Figure:
    """A diagram for each of the first mediators, with the effects of all exposures together."""
    require_mediators(tables.sample)
    decomposing(tables.sample, replace(tables.options, scale=None))
    fits = list(of_mediators(tables).values())[:MOST_DIAGRAMS]
    figure = canvas.new_figure(_HEIGHT * len(fits))
    figure.set_layout_engine(None)
    for place, own in enumerate(reversed(fits)):
        _diagram(figure, _HEIGHT * place, tables, own)
    return figure


def _diagram(figure: Figure, bottom: float, tables: Tables, own: Tables) -> None:
    style: dict[str, Any] = {"transform": figure.dpi_scale_trans, "color": canvas.INK}
    rows, mediator = leading_effects(tables, own.sample.outcome.name), own.sample.outcome.label
    effects = tables.effects.of(rows)
    total, direct, indirect = estimate_cells(rows.iloc[:3], effects.is_ratio)
    moved = readable(effects_on_mediator(tables, own.for_readers)).iloc[[leading_move(tables)]]
    (change,) = estimate_cells(moved, own.effects.is_ratio)

    def write(x: float, y: float, text: str, side: str = "center") -> None:
        figure.text(x, bottom + y, text, ha=side, va="center", size=canvas.TEXT, **style)

    names = tables.labels.moves(rows)[0], mediator, tables.effects.event
    for (x, y), name in zip((_EXPOSURES, _MEDIATOR, _OUTCOME), names, strict=True):
        corner = x - _BOX[0] / 2, bottom + y - _BOX[1] / 2
        figure.add_artist(Rectangle(corner, *_BOX, fill=False, lw=0.8, **style))
        write(x, y, canvas.plain(name, 20, 3))
    paths = (1.3, 1.25, 2.66, 2.1), (4.34, 2.1, 5.7, 1.25), (1.74, 0.95, 5.26, 0.95)
    for x, y, to_x, to_y in paths:
        ends = (x, bottom + y), (to_x, bottom + to_y)
        figure.add_artist(FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=10, **style))
    write(1.95, 2.1, f"{canvas.plain(own.effects.title(), 26, 3)}\n{change}", "right")
    write(3.5, 1.7, f"Indirect: {indirect}")
    write(3.5, 1.1, f"Direct: {direct}")
    write(3.5, 0.35, f"Total: {total}\n{canvas.plain(effects.title(), 90, 2)}")
