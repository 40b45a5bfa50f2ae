"""A figure's bytes as PNG and PDF."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image


def encoded(figure: Figure, kinds: tuple[str, ...]) -> dict[str, bytes]:
    """The figure's file in each of the `kinds`, "png" and "pdf". It is laid out once, for both."""
    FigureCanvasAgg(figure)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine("none")
        figure.set_layout_engine(None)  # Even a placeholder costs savefig a further drawing.
    files = {"png": _png(figure)} if "png" in kinds else {}
    if "pdf" in kinds:
        if files:
            _pin_labels(figure)
        files["pdf"] = _pdf(figure)
    FigureCanvasAgg(figure)  # This frees the pixels, which would wait for the garbage collector.
    return files


def _png(figure: Figure) -> bytes:
    """A PNG in RGB, since `savefig` would add a channel for transparency."""
    canvas, file = figure.canvas, io.BytesIO()
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.save(file, "png", dpi=(figure.dpi, figure.dpi), compress_level=3)
    return file.getvalue()


def _pin_labels(figure: Figure) -> None:
    """Leave each axis's label where it was drawn, so that the ticks are not measured again."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            to_figure = axis.label.get_transform() - figure.transFigure
            x, y = to_figure.transform(axis.label.get_position())
            axis.set_label_coords(x, y, figure.transFigure)


def _pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()
