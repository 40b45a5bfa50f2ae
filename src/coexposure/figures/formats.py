"""A figure as the bytes of a PNG or a PDF. They hold no date, so a figure always gives the same."""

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
    return {kind: {"png": _png, "pdf": _pdf}[kind](figure) for kind in kinds}


def _png(figure: Figure) -> bytes:
    """A PNG in RGB, since `savefig` would add a channel for transparency."""
    canvas, file = figure.canvas, io.BytesIO()
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.save(file, "png", dpi=(figure.dpi, figure.dpi), compress_level=3)
    return file.getvalue()


def _pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()
