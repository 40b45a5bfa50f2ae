"""A flow chart from the rows that were read to those analysed."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from coexposure.figures import canvas
from coexposure.narrative.methods import exclusion_words
from coexposure.summaries.computed import Tables

# In inches: the figure's width, a line of text, the boxes' sides, and the space between boxes.
_WIDTH, _LINE, _PAD = 5.8, 0.165, 0.08
_MAIN, _SIDE = (0.05, 2.05), (2.45, 5.75)
_MOST_GAPS = 4


def flow_chart(tables: Tables) -> Figure:
    """The rows that remain down the left, and on the right those that each step left out."""
    sample = tables.sample
    steps = [step for step in sample.exclusions.steps if step.dropped]
    boxes = [(_MAIN, f"Observations read\n(n = {sample.exclusions.rows_read:,})")]
    for step in steps:
        lines = [f"Left out (n = {step.dropped:,})", canvas.plain(exclusion_words(step), 44, 4)]
        gaps = sample.exclusions.gaps if step.kind == "gaps" else ()
        lines += [
            f"    {canvas.plain(tables.labels.by_name.get(name, name), 32, 1)}: {count:,}"
            for name, count in gaps[:_MOST_GAPS]
        ]
        if len(gaps) > _MOST_GAPS:
            lines.append(f"    and {len(gaps) - _MOST_GAPS:,} more")
        what = "Analysed" if step is steps[-1] else "Remaining"
        boxes += [(_SIDE, "\n".join(lines)), (_MAIN, f"{what}\n(n = {step.remaining:,})")]
    heights = [_LINE * (text.count("\n") + 1) + 2 * _PAD for _, text in boxes]
    top = sum(heights) + _PAD * len(boxes)
    figure = canvas.new_figure(top + _PAD, _WIDTH)
    figure.set_layout_engine(None)
    inches, middle = figure.dpi_scale_trans, sum(_MAIN) / 2

    def arrow(x: list[float], y: list[float], head: str) -> None:
        style: dict[str, Any] = {"color": canvas.INK, "lw": 0.8, "ms": 4, "markevery": [1]}
        figure.add_artist(Line2D(x, y, transform=inches, marker=head, **style))

    for ((left, right), text), height in zip(boxes, heights, strict=True):
        centre, is_main = top - height / 2, (left, right) == _MAIN
        frame: dict[str, Any] = {"fill": False, "color": canvas.INK, "lw": 0.8, "transform": inches}
        figure.add_artist(Rectangle((left, top - height), right - left, height, **frame))
        x, side = (middle, "center") if is_main else (left + _PAD, "left")
        figure.text(x, centre, text, transform=inches, ha=side, va="center", size=canvas.TEXT)
        if not is_main:
            arrow([middle, left - 0.04], [centre, centre], ">")
            arrow([middle, middle], [top + _PAD, top - height - _PAD + 0.04], "v")
        top -= height + _PAD
    return figure
