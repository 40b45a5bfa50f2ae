"""The ordinary regressions beside our effects, against statsmodels and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import coexposure as cx
from coexposure.narrative.comparison import disagreements
from coexposure.summaries.checks.comparison import agreement, beside_regressions
from coexposure.summaries.computed import Tables
from coexposure.summaries.headline import headline

pytestmark = pytest.mark.slow

ENDS = ["estimate", "lower", "upper"]
NAMES = ["cause", "echo", "bent"]


@pytest.fixture(scope="module")
def people():
    """`echo` only follows `cause`. `bent` acts in its tails alone, which tilts a straight line."""
    rng = np.random.default_rng(4)
    cause, other, bent, age, noise = rng.standard_normal((5, 900))
    eta = 0.5 * cause + 1.5 * np.maximum(bent - 1, 0) + 0.3 * age
    columns = {"cause": cause, "echo": 0.8 * cause + 0.6 * other, "bent": bent, "age": age}
    return pd.DataFrame(columns).assign(y=eta + 0.5 * noise, ill=(eta + noise > 0.5) * 1)


def tables_of(short_fit, data, **roles):
    study = cx.Study(data, exposures=NAMES, covariates="age", **roles)
    return Tables(short_fit(study)._posterior).for_readers


def rows_of(tables):
    table = beside_regressions(tables).fillna({"exposure": "all"})
    return table.set_index(["exposure", "method"])


def expected(model, y, x, weights):
    result = model(y, sm.add_constant(x)).fit()
    test = result.t_test([[0, *weights, 0]])
    return np.array([test.effect[0], *test.conf_int()[0]])


@pytest.mark.parametrize("outcome", ["y", "logged", "ill"])
def test_the_regressions_are_those_of_statsmodels_across_the_quartiles(people, short_fit, outcome):
    data = people.assign(logged=np.exp(people["y"]))
    roles, y, model, shown = {
        "y": ({}, data["y"], sm.OLS, np.asarray),
        "logged": ({"log": "logged"}, data["y"], sm.OLS, lambda logs: 100 * np.expm1(logs)),
        "ill": ({"family": "binary"}, data["ill"], sm.Logit, np.exp),
    }[outcome]
    rows = rows_of(tables_of(short_fit, data, outcome=outcome, **roles))
    x, widths = data[[*NAMES, "age"]], data[NAMES].quantile([0.25, 0.75]).diff().iloc[1]
    scores = x.assign(**{name: pd.qcut(x[name], 4, labels=False) for name in NAMES})
    for key, arguments in {
        ("all", "together"): (x, widths),
        ("echo", "together"): (x, widths * [0, 1, 0]),
        ("echo", "alone"): (x[["echo", "age"]], [widths["echo"]]),
        ("all", "quantile g-computation"): (scores, [2, 2, 2]),
    }.items():
        found = rows.loc[key, ENDS].to_numpy(float)
        assert found == pytest.approx(shown(expected(model, y, *arguments)), rel=1e-5), key
    assert (
        set(rows["scale"])
        == {
            "y": {"outcome"},
            "logged": {"percent"},
            "ill": {"odds_ratio", "conditional_odds_ratio"},
        }[outcome]
    )


def test_a_confounded_and_a_curved_exposure_each_get_their_true_reason(people, short_fit):
    tables = tables_of(short_fit, people, outcome="y")
    rows = rows_of(tables)
    assert list(rows.loc[("echo", "alone"), ["reason", "partner"]]) == ["other exposures", "cause"]
    assert list(rows.loc[("bent", "together"), ["agreement", "reason"]]) == [
        "size differs",
        "curve",
    ]
    assert rows.loc[("cause", "together"), "agreement"] == "agrees"
    text = " ".join(disagreements(tables))
    assert "another size for echo (most correlated with cause). Alone, an exposure" in text
    assert "another size for bent. A spline fits better" in text


def test_a_value_below_its_limit_is_substituted_and_never_the_samplers_draw(people, short_fit):
    data = people.assign(cause=np.exp(people["cause"]).where(people["cause"] > -0.9, 0))
    roles = {"outcome": "y", "log": "cause", "detection": cx.Detection(limits={"cause": 0.4})}
    tables = tables_of(short_fit, data, **roles)
    linear = cx.Study(data, exposures=NAMES, covariates="age", **roles).regressions()["linear"]
    low, high = headline(tables).set_index("exposure").loc["cause", ["low", "high"]]
    found = rows_of(tables).loc[("cause", "alone"), "estimate"]
    assert found == pytest.approx(linear["estimate"][0] * np.log(high / low))


@pytest.mark.parametrize(
    ("other", "word"),
    [
        ((1.6, 1.2, 2.1), "agrees"),
        ((1.3, 0.9, 1.9), "less clear"),
        ((2.6, 2.1, 3.2), "size differs"),
        ((0.7, 0.5, 0.9), "opposite"),
    ],
)
def test_ratios_are_judged_against_one(other, word):
    def row(ends):
        return dict(zip(ENDS, ends, strict=True), scale="hazard_ratio")

    assert agreement(row((1.5, 1.1, 2.0)), row(other)) == word
