import io

import numpy as np
import pytest
from PIL import Image

import coexposure as cx
from coexposure.figures.formats import encoded
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]


def test_a_png_has_matplotlibs_own_pixels_at_print_resolution(fit):
    figure, theirs = cx.plot.overall_effects(fit), io.BytesIO()
    ours = Image.open(io.BytesIO(encoded(figure, ("png",))["png"]))
    figure.savefig(theirs, format="png", dpi=300)
    assert ours.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert np.array_equal(ours, Image.open(theirs).convert("RGB"))


def test_a_pdf_embeds_truetype_fonts_whoever_saves_it(fit):
    figure, own = cx.plot.overall_effects(fit), io.BytesIO()
    figure.savefig(own, format="pdf")
    for pdf in (own.getvalue(), encoded(figure, ("pdf",))["pdf"]):
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_a_figure_gives_the_same_bytes_at_any_time(fit, monkeypatch):
    files = []
    for seconds in ("0", "1000000000"):  # matplotlib takes a file's date from this variable.
        monkeypatch.setenv("SOURCE_DATE_EPOCH", seconds)
        files.append(encoded(cx.plot.overall_effects(fit), ("png", "pdf")))
    assert files[0] == files[1]
