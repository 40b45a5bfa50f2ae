"""A figure's bytes as PNG and PDF."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from fontTools import subset
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from coexposure.runtime.holding import Held

_INCHES_A_METRE = 1 / 0.0254
# A font's rules for placing letters. A PDF gives each letter's place itself.
_LAYOUT_TABLES = ["GDEF", "GPOS", "GSUB", "MATH"]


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
    """A PNG in RGB, with each row stored as its difference from the one above.

    `savefig` would add a channel for transparency, and try each of the format's filters on each
    row, which takes three times as long as the rest of the encoding.
    """
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    pixels = np.frombuffer(image.tobytes("raw", "RGB"), np.uint8).reshape(image.height, -1)
    rows = np.empty((image.height, 1 + 3 * image.width), np.uint8)
    rows[:, 0], rows[0, 1:] = 2, pixels[0]  # 2 is the number of the filter Up.
    np.subtract(pixels[1:], pixels[:-1], out=rows[1:, 1:])
    density = round(figure.dpi * _INCHES_A_METRE)
    chunks = [
        b"IHDR" + struct.pack(">2I5B", *image.size, 8, 2, 0, 0, 0),  # 8 bits, RGB
        b"pHYs" + struct.pack(">2IB", density, density, 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    ]
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def _pin_labels(figure: Figure) -> None:
    """Leave each axis's label where it was drawn, so that the ticks are not measured again."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            to_figure = axis.label.get_transform() - figure.transFigure
            x, y = to_figure.transform(axis.label.get_position())
            axis.set_label_coords(x, y, figure.transFigure)


def _pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    with _lean_fonts():
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()


@Held
@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Leave a font's layout tables unread when a PDF embeds it.

    Reading them takes longer than drawing the figure, and matplotlib has no setting for it.
    """
    load = subset.load_font

    def load_lean(file: Any, options: Any, *arguments: Any, **keywords: Any) -> Any:
        font = load(file, options, *arguments, **keywords)
        for table in set(_LAYOUT_TABLES) & set(font.keys()):
            del font[table]
        return font

    subset.load_font = load_lean
    try:
        yield
    finally:
        subset.load_font = load
