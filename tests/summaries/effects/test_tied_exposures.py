"""Exposures whose quantiles tie are still moved, and between values that the study has."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import coexposure as cx
from coexposure.cli import main
from coexposure.summaries.exposure_distribution import ExposureDistribution


def distribution(counts, weighted):
    """Of one exposure, which has each value so many times."""
    x = np.repeat(list(counts), list(counts.values())).astype(float)[:, None]
    return ExposureDistribution(x, np.ones(len(x)) if weighted else None)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("counts", "ends"),
    [
        *(({0: 200 - ones, 1: ones}, [0, 1]) for ones in (1, 20, 40, 50, 100, 150, 199)),
        ({0: 160, 1: 30, 2: 10}, [0, 1]),
        ({0: 186, 3: 10, 9: 4}, [0, 3]),
        ({0: 195, 2: 4, 7: 1}, [0, 2]),
        ({0: 398, 2: 1, 7: 1}, [0, 7]),
        ({1: 5, 2: 25, 5: 140, 6: 25, 8: 5}, [2, 6]),
    ],
)
def test_equal_quartiles_widen_to_the_nearest_observed_values_that_differ(counts, ends, weighted):
    found = distribution(counts, weighted)
    assert list(found.at([0.25, 0.75])[:, 0]) == ends
    values = found.at(np.linspace(0, 1, 41))[:, 0]
    assert (np.diff(values) >= 0).all()
    if len(counts) == 2:
        assert set(values) == {0, 1}
        assert list(found.between(0.8, 0.9)[:, 0]) == [0, 1]


def test_the_users_own_quantiles_are_widened_only_if_they_tie():
    found = distribution({1: 30, 2: 40, 3: 30}, False)
    assert list(found.between(0.4, 0.6)[:, 0]) == [1, 3]
    assert list(found.between(0.5, 0.9)[:, 0]) == [2, 3]
    assert not found.tied.any()


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(3)
    smoker, lead = 1 * (rng.uniform(size=400) < 0.2), rng.lognormal(size=400)
    y = 0.8 * smoker + rng.standard_normal(400)
    return pd.DataFrame({"y": y, "smoker": smoker, "lead": lead})


@pytest.fixture(scope="module")
def fit(rows, short_fit):
    return short_fit(
        cx.Study(rows, outcome="y", exposures=["smoker", "lead"], log="lead"), draws=400
    )


def test_a_rare_yes_or_no_exposure_is_contrasted_one_against_zero(fit, rows):
    row = fit.single_effects(others_at=0.5).iloc[0]
    peer = smf.ols("y ~ smoker + np.log(lead)", rows).fit()
    assert [row["low"], row["high"]] == [0, 1]
    assert row["estimate"] == pytest.approx(peer.params["smoker"], abs=peer.bse["smoker"] / 2)
    assert list(fit.curve("smoker")["value"]) == [0, 1]
    assert "a rise from 0 to 1, with the other" in str(fit)
    assert "because of ties, smoker from 0 to 1" in str(fit)


def test_the_overall_effect_is_the_contrast_of_the_values_that_it_shows(fit, rows):
    row = fit.overall_effects(quantiles=0.75, reference=0.25, values=True).iloc[0]
    high, low = (
        {x: row[f"{side}_{x}"] for x in ("smoker", "lead")} for side in ("value", "reference")
    )
    assert (high["smoker"], low["smoker"]) == (1, 0)
    assert np.log(high["lead"]) == pytest.approx(np.log(rows["lead"]).quantile(0.75))
    assert row["estimate"] == pytest.approx(fit.contrast(high, low)["estimate"][0])


@pytest.mark.slow
def test_the_command_shows_what_was_compared_and_keeps_the_choice_of_debiasing(fit, tmp_path):
    fit.save(tmp_path / "saved.nc")
    out = tmp_path / "out"
    assert main(["report", str(tmp_path / "saved.nc"), "--out", str(out), "--no-debiased"]) == 0
    written = pd.read_csv(out / "single_effects.csv")["sd"]
    assert written.values == pytest.approx(fit.single_effects(debiased=False)["sd"].values)
    values = pd.read_csv(out / "overall_values.csv").query("exposure == 'smoker'")
    assert list(values["value"]) == [0] * 6 + [1] * 5 and set(values["reference_value"]) == {0}
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "low to high takes smoker from 0 to 1" in page and "without debiasing" in page
