"""The steps of quantile g-computation, clusters, and the cause that is given for a difference."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import coexposure as cx
from coexposure.estimands import Options
from coexposure.narrative.comparison import disagreements
from coexposure.regressions.columns import quartile_steps
from coexposure.summaries.checks.comparison import beside_regressions
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import distribution_of

pytestmark = pytest.mark.slow

ENDS = ["estimate", "lower", "upper"]
ROWS = 1000


@pytest.fixture
def compared(short_fit):
    def run(data, debiased=None, model=None, **roles):
        fit = short_fit(cx.Study(data, outcome="y", **{"exposures": ["a", "b"], **roles}), model)
        tables = Tables(fit._posterior, Options(debiased=debiased))
        table = beside_regressions(tables).fillna({"exposure": "all"})
        return table.set_index(["exposure", "method"]), " ".join(disagreements(tables))

    return run


def normals(*names):
    values = np.random.default_rng(6).standard_normal((ROWS, len(names)))
    return pd.DataFrame(values, columns=names)


def test_an_exposure_of_two_values_takes_one_step_in_quantile_g_computation(compared):
    data = normals("a", "b", "noise").assign(a=lambda d: 1.0 * (d["a"] > 0.3))
    data["y"] = data["a"] + data["noise"] / 2
    scores = data[["a"]].assign(b=pd.qcut(data["b"], 4, labels=False))
    test = sm.OLS(data["y"], sm.add_constant(scores)).fit().t_test([[0, 1, 2]])
    found = compared(data)[0].loc[("all", "quantile g-computation"), ENDS]
    assert list(found) == pytest.approx([test.effect[0], *test.conf_int()[0]])


@pytest.mark.parametrize(
    ("values", "steps"),
    [
        (np.arange(100.0), 2),
        (np.arange(100) >= 50, 1),
        (np.arange(100) >= 90, 1),
        (np.arange(100) >= 10, 1),
        (np.repeat([0, 1, 2], [40, 20, 40]), 1),
        (np.repeat([0, 1, 2, 3], [40, 30, 20, 10]), 1),
        # From the tied group to the cut between the next two.
        (np.arange(100).clip(30), 1.5),
        # From the tied group to the only cut, and into the middle of the other group.
        (np.arange(100).clip(60), 0.5),
        (np.arange(100).clip(80), 1),
    ],
)
def test_tied_quartiles_take_the_steps_between_the_values_that_we_compare(values, steps):
    data = normals("y")[:100].assign(a=1.0 * values)
    sample = cx.Study(data, outcome="y", exposures="a")._sample
    assert quartile_steps(sample, 0, *distribution_of(sample).at([0.25, 0.75])[:, 0]) == steps


def test_groups_that_share_exposures_are_clusters_in_every_regression(compared):
    data, district = normals("a", "b", "u", "noise"), np.arange(ROWS) % 25
    data[["a", "b", "u"]] = data[["a", "b", "u"]].to_numpy()[district]
    data["y"] = data["u"] + data["noise"]
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": district, "use_correction": False}}
    expected = sm.OLS(data["y"], sm.add_constant(data[["a", "b"]])).fit(**robust).bse[1:]
    tables = cx.Study(data, outcome="y", exposures=["a", "b"]).regressions()
    linear = tables["linear"].query("model == 'together'")
    assert list(linear["se"]) == pytest.approx(list(expected * np.sqrt(25 / 24)))
    assert "cluster-robust for the 25 groups that shared a and b" in str(tables["method"].values)
    rows, text = compared(data)
    width = np.diff(data["a"].quantile([0.25, 0.75]))[0]
    assert list(rows.loc[("a", "together"), ENDS]) == pytest.approx(
        list(linear.iloc[0][ENDS] * width)
    )
    assert "robust to the 25 clusters (shared a and b), but their estimates ignore them" in text


def test_a_slope_that_differs_between_and_within_clusters_is_put_down_to_the_intercepts(compared):
    data = normals("a", "b", "u", "noise").assign(clinic=np.arange(ROWS) % 50)
    shared = data["u"].to_numpy()[data["clinic"]]
    data = data.assign(a=data["a"] + shared, y=2 * shared + data["noise"] / 2)
    rows, text = compared(data, cluster="clinic")
    assert rows.loc[("a", "together"), "reason"] == "random intercepts"
    assert "Its slopes ignore the clusters" in text


def test_noisy_rows_that_tilt_the_line_are_put_down_to_the_weights(compared):
    data = normals("a", "b", "noise")
    noise = data["noise"].mask(data["b"] > 1.8, data["noise"].abs() * np.sign(data["a"]))
    data["y"] = noise * np.exp(data["b"])
    assert compared(data)[0].loc[("a", "together"), "reason"] == "unequal noise"


def test_a_poor_substitute_for_values_below_a_limit_is_named_as_the_cause(compared):
    data = normals("a", "b", "noise").assign(y=lambda d: d["a"] + d["noise"] / 2)
    data["a"] = np.exp(3 * data["a"])
    rows, _ = compared(data, log="a", detection=cx.Detection(limits={"a": 0.8}))
    assert rows.loc[("a", "together"), "reason"] == "substitution"


def test_gaps_that_follow_the_outcome_are_put_down_to_the_complete_rows(compared):
    data = normals("a", "b", "age", "noise").assign(y=lambda d: d["a"] + d["noise"])
    data["age"] = data["age"].mask(data["y"].abs() > 1.2)
    rows, _ = compared(data, covariates="age", missing="impute")
    assert rows.loc[("a", "together"), "reason"] == "complete rows"


def test_a_weak_effect_that_the_prior_shrinks_away_is_no_matter_of_precision(compared):
    data = normals("a", "b", "noise")
    x = sm.add_constant(data[["a", "b"]])
    data["y"] = sm.OLS(data["noise"], x).fit().resid + 2.1 / np.sqrt(ROWS) * data["a"]
    model = cx.AdaptiveSplines(inclusion_prior=(1, 200))
    rows, _ = compared(data, debiased=False, model=model)
    assert rows.loc[("a", "together"), "reason"] == "shrinkage"


def test_a_single_exposure_that_disagrees_with_its_regression_gets_its_reason(compared):
    data = normals("a", "noise").assign(y=lambda d: 2 * (d["a"] - 1).clip(0) + d["noise"] / 2)
    rows, text = compared(data, exposures="a")
    assert list(rows.index) == [("a", "this model"), ("a", "alone")]
    assert rows.loc[("a", "alone"), "reason"] == "curve"
    assert "A spline fits better" in text
