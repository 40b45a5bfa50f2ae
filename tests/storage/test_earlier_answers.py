"""What is computed after loading is, for an earlier release's fit, what version 0.2.0 computed.

That version wrote the files in `answers_of_0.2.0`, from the kept fits.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.cli import main
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

HERE = Path(__file__).parent
CURVED, ANSWERS = HERE / "format_2" / "curved", HERE / "answers_of_0.2.0"
ESTIMATE = ["estimate", "sd", "lower", "upper"]


@expecting("An earlier release made this fit")
def test_the_first_releases_fits_keep_their_debiased_effects():
    for name, expected in pd.read_csv(ANSWERS / "debiased_format_1.csv").groupby("fit"):
        found = cx.load(HERE / "format_1" / name / "fit.nc").single_effects()
        np.testing.assert_allclose(found[ESTIMATE], expected[ESTIMATE], rtol=1e-7, atol=1e-10)


def test_a_survival_fit_keeps_its_risks_by_a_horizon():
    found = cx.load(HERE / "format_2" / "survival" / "fit.nc").single_effects(horizon=1.5)
    expected = pd.read_csv(ANSWERS / "risks_by_horizon.csv")
    np.testing.assert_allclose(found[ESTIMATE], expected[ESTIMATE], rtol=1e-7, atol=1e-10)


def test_sensitivity_analyses_keep_the_linear_adjustment():
    """Under it x1 stands in for a curve in age. The refits are 100 draws, which another platform
    makes afresh, so an overall effect may differ by half the interval's half-width."""
    found = cx.load(CURVED / "fit.nc").sensitivity(progress=False)
    expected = pd.read_csv(ANSWERS / "sensitivity.csv")
    assert list(found["analysis"].unique()) == list(expected["analysis"].unique())
    assert (found.query("exposure_1 == 'x1' and exposure_2.isna()")["value"] > 0.9).all()
    ours, theirs = (one.dropna(subset="lower").set_index("analysis") for one in (found, expected))
    assert (abs(ours["value"] - theirs["value"]) < (theirs["upper"] - theirs["lower"]) / 4).all()


def test_an_earlier_analysis_file_stays_linear_and_warns_until_its_advice_is_taken(
    tmp_path, capsys
):
    def run(folder, *flags):
        assert main(["fit", str(CURVED / "analysis.toml"), "--out", str(folder), *flags]) == 0
        said = " ".join("".join(capsys.readouterr()).split())
        return said, pd.read_csv(folder / "inclusion.csv")["pip"][0]

    said, pip = run(tmp_path / "linear")
    assert "adjusted for linearly" in said and "also follows a curve in age" in said and pip > 0.9
    said, pip = run(tmp_path / "new", "--no-linear-covariates", "--no-independent-rows")
    assert "adjusted for linearly" not in said and pip < 0.9
