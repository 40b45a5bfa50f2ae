"""The look that all figures share. Nothing here touches pyplot."""

import io
import math
import textwrap
from collections.abc import Collection
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coexposure.narrative.text import printable

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, RED, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9"
INK, GREY, FAINT = "#222222", "#767676", "#E4E4E4"
# Series differ in dash or marker too, for print in grey.
COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, "#CC79A7", INK)
DASHES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v")

WIDTH = 7.0  # inches: a journal's two columns
TEXT, SMALL = 9, 8
DPI = 300


class Canvas(Figure):
    """A figure that a notebook shows without pyplot, and that is saved as journals ask."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save with TrueType fonts, since many journals refuse matplotlib's usual Type 3."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=110)
        return file.getvalue()


def new_figure(height: float, width: float = WIDTH) -> Figure:
    """An empty figure of this size in inches."""
    return Canvas(figsize=(width, height), dpi=DPI, layout="constrained", facecolor="white")


def panels(figure: Figure, count: int, columns: int = 1, **options: Any) -> list[Axes]:
    """Add this many styled axes to a figure, in reading order."""
    grid = figure.add_gridspec(math.ceil(count / columns), columns, **options)
    made = [figure.add_subplot(grid[k // columns, k % columns]) for k in range(count)]
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=SMALL, length=3)
    return made


def one_panel(height: float, width: float = WIDTH) -> tuple[Figure, Axes]:
    """A figure of this size in inches, and its only axes."""
    figure = new_figure(height, width)
    return figure, panels(figure, 1)[0]


def plain(text: str, width: int = 60, lines: int = 3) -> str:
    """The user's words, wrapped, and never read as mathematics.

    Too long a text loses its middle, since the names of one family differ at their ends.
    """
    text = printable(text)
    parts = textwrap.wrap(text, width) or [text]
    if len(parts) > lines:
        tail = text[2 - width :]
        parts = [*parts[: lines - 1], "… " + tail[tail.find(" ", 0, width // 2) + 1 :]]
        if lines == 1:
            parts = [shortened(text, width)]
    return "\n".join(parts).replace("$", r"\$")


def shortened(text: str, width: int) -> str:
    """The text, without its middle if it is longer than this."""
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width + width // 2 :]}"


def name_axes(axes: Axes, x: str = "", y: str = "") -> None:
    """Label the axes with text that is already plain."""
    axes.set_xlabel(x, fontsize=TEXT)
    axes.set_ylabel(y, fontsize=TEXT)


def write_in_cell(axes: Axes, x: float, y: float, text: str, value: float, **font: Any) -> None:
    """Write in a heat map's cell, in white if its value makes it dark."""
    ink = "white" if abs(value) > 0.6 else INK
    axes.text(x, y, text, color=ink, ha="center", va="center", **font)


def legend_above(figure: Figure, keys: Collection[tuple[str, Any]], **options: Any) -> None:
    """Put a legend above the figure, if there are any `keys`: each a label and its sign."""
    if keys:
        labels, handles = zip(*keys, strict=True)
        options = {"ncols": len(keys), "fontsize": SMALL, "title_fontsize": SMALL, **options}
        figure.legend(handles, labels, loc="outside upper center", frameon=False, **options)
