"""Short forms of `benchmarks.summaries`, and the real studies with published answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import coexposure as cx
from benchmarks import summaries, telomeres
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=300, max_draws=300)
STUDIES = 30


@pytest.fixture(scope="module")
def coverage():
    return pd.concat([summaries.judged(seed, sampling=SHORT) for seed in range(STUDIES)])


@pytest.mark.parametrize(
    "summary",
    [
        "curve, straight",
        "curve, levelling off",
        "surface",
        "overall_effects",
        "single_effects",
        "interaction_effects",
        "contrast",
    ],
)
def test_intervals_cover_the_truth_at_near_their_nominal_rate_and_are_no_wider_than_that_needs(
    coverage, summary
):
    # Three standard errors, were each study a single interval.
    found = coverage.loc[summary].mean()
    assert found["covered"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / STUDIES)
    assert found["error"] / found["claimed"] > stats.chi2.ppf(stats.norm.cdf(-3), STUDIES) / STUDIES


def test_a_curve_that_levels_off_is_covered_at_nine_in_ten_of_its_points(coverage):
    assert coverage.loc["curve, levelling off", "covered"].mean() > 0.9


def test_a_credible_set_holds_the_true_twin_and_mostly_both():
    found = pd.DataFrame([summaries.twin_sets(seed, sampling=SHORT) for seed in range(STUDIES)])
    assert found["a set holds the true exposure"].mean() >= 0.9
    assert found["one set holds both twins"].mean() > 0.5


def test_the_telomere_curve_rises_in_the_furans_own_units(shared):
    frame = telomeres.read(shared / "data")
    curve = cx.fit(telomeres.study(frame), seed=1).curve("LBXF03LA", scale="percent")
    np.testing.assert_allclose(curve["value"].iloc[[0, -1]], frame["LBXF03LA"].agg(["min", "max"]))
    central = curve[curve["value"].between(*frame["LBXF03LA"].quantile([0.05, 0.95]))]
    assert (np.diff(central["estimate"]) > 0).all()
    assert central["estimate"].iloc[0] < -1 and central["estimate"].iloc[-1] > 1


def test_the_first_workshop_challenge_gives_its_published_directions(shared):
    frame = cx.read_table(shared / "data" / "dataset1.xls")
    study = cx.Study(frame, outcome="Y", exposures="X*", covariates="Z", log="X*")
    effects = cx.fit(study, seed=1).single_effects(others_at=0.5).set_index("exposure")
    assert (effects["lower"][["X1", "X7"]] > 0).all()
    assert effects["estimate"]["X2"] > 0
    assert (effects["upper"][["X4", "X5"]] < 0).all()
    assert (effects["lower"][["X3", "X6"]] <= 0).all() and (
        effects["upper"][["X3", "X6"]] >= 0
    ).all()
