"""What the first release saved says that the defaults have changed, and what is new does not."""

from pathlib import Path

import pytest

import coexposure as cx
from coexposure.cli import main

pytestmark = pytest.mark.slow

KEPT = Path(__file__).parent / "format_1" / "adaptive"


def test_an_old_fit_says_so_when_loaded_and_in_its_findings_even_after_saving_again(tmp_path):
    with pytest.warns(cx.errors.CoexposureWarning, match="the defaults have changed"):
        cx.load(KEPT / "fit.nc").save(tmp_path / "again.nc")
    with pytest.warns(cx.errors.CoexposureWarning, match="the defaults have changed"):
        assert "the defaults have changed" in str(cx.load(tmp_path / "again.nc"))


def test_an_old_analysis_file_keeps_its_background_prior_and_says_so(tmp_path, capsys):
    assert main(["fit", str(KEPT / "analysis.toml"), "--out", str(tmp_path)]) == 0
    assert "the default has changed" in " ".join("".join(capsys.readouterr()).split())
    fit = cx.load(tmp_path / "fit.nc")
    assert fit.model.background_prior == 0.01 and "have changed" not in str(fit)
