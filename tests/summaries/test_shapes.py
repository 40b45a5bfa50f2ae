"""The shapes of curves: their definitions, and what a fit states of known ones."""

import re

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.summaries.inclusion.shapes import classified
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

SHORT = cx.Sampling(chains=2, draws=300, warmup=200, max_draws=300, threads=1)
TRUTHS = {
    "rising": lambda x: 0.5 * x,
    "falling": lambda x: -0.5 * x,
    "levelling off": lambda x: x.clip(max=0),
    "threshold": lambda x: -x.clip(0),
    "U": np.abs,
    "inverted U": lambda x: 1.5 * np.exp(-(x**2)),
}


def fitted(data, model=None, **roles):
    study = cx.Study(data, **{"outcome": "y", "exposures": "x*"} | roles)
    return cx.fit(study, model=model, sampling=SHORT, seed=1)


@pytest.mark.parametrize(
    ("curve", "names"),
    [
        ([0, 1, 2, 3, 4, 5, 6], {"rising"}),
        ([6, 4, 3, 2, 1.5, 0.5, 0], {"falling"}),
        ([0, 0, 0, 0, 1, 2, 3], {"rising", "threshold"}),
        ([3, 2, 1, 0, 0, 0, 0.1], {"falling", "levelling off"}),
        ([0, 0, 0, 1, 1, 1, 1], {"rising", "threshold", "levelling off"}),
        ([2, 1, 0, 1, 2, 3, 4], {"U"}),
        ([0, 2, 3, 3, 3, 2, 1], {"inverted U"}),
        ([0, 1, 0, -1, 0, 1, 0], set()),
        ([0, 0, 0, 0, 0, 0, 0], set()),
    ],
)
def test_a_curve_has_the_shapes_that_the_eye_gives_it(curve, names):
    found = classified(np.arange(7.0), np.array([curve], dtype=float))
    assert {name for name, has in found.items() if has[0]} == names


@pytest.mark.slow
def test_each_known_shape_is_told_apart_and_an_idle_exposure_has_none():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 7))
    y = sum(f(x[:, j]) for j, f in enumerate(TRUTHS.values())) + rng.normal(0, 0.7, len(x))
    fit = fitted(pd.DataFrame(x).add_prefix("x").assign(y=y))
    table = fit.shapes()
    assert list(table["shape"]) == [*TRUTHS, "unclear"]
    assert (table["probability"][:6] > 0.6).all() and np.isnan(table["probability"][6])
    assert (table["bend"][2:6].abs() < 0.5).all() and table["bend"][:2].isna().all()
    np.testing.assert_allclose(table[["low", "high"]][:6].T, np.quantile(x, [0.05, 0.95], 0)[:, :6])
    # The arms of the U are the contrasts that the fit gives for those values.
    low, bend, high = table.loc[4, ["low", "bend", "high"]]
    arms = [
        fit.contrast({"x4": b}, {"x4": a})["estimate"][0] for a, b in ((low, bend), (bend, high))
    ]
    words = re.search(r"was a U .*? of (\S+) \(95.*? went with (\S+) \(95", str(fit)).groups()
    assert [float(text.replace("−", "-")) for text in words] == pytest.approx(arms, abs=0.051)


def test_a_logged_exposures_shape_is_said_to_hold_against_its_log():
    rng = np.random.default_rng(0)
    x = rng.normal(size=800)
    data = pd.DataFrame({"x": np.exp(x), "y": x.clip(max=0) + rng.normal(0, 0.5, len(x))})
    fit = fitted(data, log="x")
    row = fit.shapes().iloc[0]
    assert row["logged"] and row["low"] == pytest.approx(np.exp(np.quantile(x, 0.05)))
    assert "Its curve against log x was levelling off" in str(fit)


@pytest.mark.slow
def test_no_shape_reaches_below_a_detection_limit():
    rng = np.random.default_rng(0)
    x = np.exp(rng.normal(size=300))
    data = pd.DataFrame({"x": np.where(x < 0.6, 0, x), "y": np.log(x) + rng.normal(size=len(x))})
    row = fitted(data, log="x", detection=cx.Detection(limits={"x": 0.6})).shapes().iloc[0]
    assert row["shape"] == "rising" and row["low"] == pytest.approx(0.6)


def test_ties_and_categories_have_the_shapes_that_their_values_can_show():
    rng = np.random.default_rng(0)
    rare, grade, site = rng.random(900) < 0.04, rng.integers(0, 3, 900), rng.integers(0, 3, 900)
    y = -2.0 * rare + (grade == 1) + site + rng.normal(size=900)
    data = pd.DataFrame({"x1": 1.0 * rare, "x2": grade, "x3": np.array(list("abc"))[site], "y": y})
    table = fitted(data, ordered={"x2": [0, 1, 2]}, categorical="x3").shapes()
    assert list(table["shape"]) == ["falling", "inverted U", "unclear"]
    assert list(table.loc[0, ["low", "high"]]) == [0, 1] and table["bend"][1] == "1"


@pytest.mark.slow
@expecting("variances are poorly known")
def test_a_survey_whose_units_differ_in_their_slopes_is_less_sure_of_a_shape():
    rng = np.random.default_rng(0)
    x, unit = rng.normal(size=1200), np.arange(1200) % 8
    slopes = 0.3 + 0.6 * np.array([-1, 1] * 4)
    data = pd.DataFrame({"x": x, "y": slopes[unit] * x + rng.normal(size=1200), "u": unit, "w": 1})
    model = cx.AdaptiveSplines(always="x")
    plain, survey = (fitted(data, model, survey=one) for one in (None, cx.Survey("w", psu="u")))
    assert [fit.shapes()["shape"][0] for fit in (plain, survey)] == ["rising", "unclear"]
