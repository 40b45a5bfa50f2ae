"""A figure as the bytes of a PNG or a PDF. They hold no date, so a figure always gives the same."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from fontTools.subset import Options
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

_LAYOUT_TABLES = ["GSUB", "GPOS", "GDEF", "MATH", "kern"]
_INCH = 0.0254  # in metres


def encoded(figure: Figure, kinds: tuple[str, ...]) -> dict[str, bytes]:
    """In each of "png" and "pdf" that is asked for. The figure is laid out once, for both."""
    FigureCanvasAgg(figure)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine("none")
        figure.set_layout_engine(None)  # Even a placeholder costs savefig a further drawing.
    return {kind: {"png": _png, "pdf": _pdf}[kind](figure) for kind in kinds}


def _png(figure: Figure) -> bytes:
    """Without PNG's filters, which take most of Pillow's time and hardly shrink a drawing."""
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba()))
    # Each row opens with the byte 0, for no filter.
    rows = b"\0" + image.tobytes("raw", "RGB", 3 * image.width + 1)[:-1]
    per_metre = round(figure.dpi / _INCH)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", image.width, image.height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows, 3),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


def _pdf(figure: Figure) -> bytes:
    file = io.BytesIO()
    with _without_layout_tables():
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return file.getvalue()


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF places each glyph itself, but to subset a font's rules for that is half its cost.

    The list is private to fontTools. Without it, the PDF is only slower to write.
    """
    dropped = getattr(Options, "_drop_tables_default", [])
    dropped += _LAYOUT_TABLES
    try:
        yield
    finally:
        del dropped[-len(_LAYOUT_TABLES) :]
