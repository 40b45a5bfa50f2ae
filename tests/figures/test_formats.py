import io

import numpy as np
import pytest
from fontTools.subset import Options
from PIL import Image

import coexposure as cx
from coexposure.figures import formats
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)


def test_a_png_has_matplotlibs_own_pixels_at_print_resolution(fit):
    figure, theirs = cx.plot.overall_effects(fit), io.BytesIO()
    ours = Image.open(io.BytesIO(formats.encoded(figure, ("png",))["png"]))
    figure.savefig(theirs, format="png", dpi=300)
    assert ours.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert np.array_equal(ours, Image.open(theirs).convert("RGB"))


def test_a_pdf_embeds_truetype_fonts_whoever_saves_it(fit):
    figure, own = cx.plot.overall_effects(fit), io.BytesIO()
    figure.savefig(own, format="pdf")
    for pdf in (own.getvalue(), formats.encoded(figure, ("pdf",))["pdf"]):
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_fonttools_still_has_the_list_that_makes_a_pdf_quick_and_gets_it_back():
    before = Options().drop_tables
    with formats._without_layout_tables():
        assert "GPOS" in Options().drop_tables
    assert Options().drop_tables == before and "GPOS" not in before
