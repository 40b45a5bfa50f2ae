"""Effects by quartiles, against means of the draws row by row, and statsmodels' regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import coexposure as cx
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=300, max_draws=300, threads=1)


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 800
    a, b, age = rng.standard_normal((3, n))
    y = 0.4 * a + 0.3 * a**2 + 0.2 * b + age + rng.normal(size=n)
    return pd.DataFrame(
        {"a": np.exp(a), "b": b, "age": age, "y": y, "ill": 1 * (y > 1), "weight": np.exp(a / 2)}
    )


def fit_of(rows, **keywords):
    roles = {"outcome": "y", "exposures": ["a", "b"], "covariates": "age", "log": "a"}
    return cx.fit(cx.Study(rows, **roles | keywords), sampling=SHORT, seed=1)


def own(table, name="a"):
    return table[table["exposure"] == name].set_index("group")


def test_a_group_is_the_mean_of_the_curve_over_its_rows(rows):
    fit, groups = fit_of(rows), pd.qcut(rows["a"], 4, labels=False)
    f = fit.mixture_draws(rows.assign(b=rows["b"].median()), debiased=True)
    means = pd.DataFrame(f.T).groupby(groups).mean().to_numpy()
    medians = np.log(rows["a"]).groupby(groups).median()
    draws = np.vstack([means - means[0], np.polyfit(medians, means, 1)[0]])
    table = own(fit.quantile_effects())
    assert list(table.index) == [1, 2, 3, 4, "trend"] and table["per"].iloc[-1] == "log unit"
    assert table["estimate"].to_numpy() == pytest.approx(draws.mean(axis=1), abs=0.003)
    assert table["sd"].to_numpy() == pytest.approx(draws.std(axis=1, ddof=1), rel=0.01)
    assert table["rows"].tolist() == [200] * 4 + [800] and table["events"].isna().all()
    assert table["high"].to_numpy()[:4] == pytest.approx(rows["a"].groupby(groups).max())


@pytest.mark.parametrize("outcome", ["y", "ill"])
def test_the_regression_beside_it_is_the_usual_one(rows, outcome):
    family = cx.Binary(link="logit") if outcome == "ill" else "gaussian"
    fit = fit_of(rows, outcome=outcome, family=family)
    table, data = (
        own(fit.quantile_effects(3)),
        rows.assign(group=pd.qcut(rows["a"], 3, labels=False)),
    )
    data["score"] = np.log(data["a"]).groupby(data["group"]).transform("median")
    model, scaled = (smf.logit, np.exp) if outcome == "ill" else (smf.ols, np.asarray)
    indicators, trend = (
        model(f"{outcome} ~ {term} + b + age", data).fit(disp=0) for term in ("C(group)", "score")
    )
    assert fit.adjustment().empty
    expected = scaled([0, *indicators.params.filter(like="group"), trend.params["score"]])
    assert table["regression_estimate"].to_numpy() == pytest.approx(expected, rel=1e-5)
    assert np.log(table["p_trend"]["trend"]) == pytest.approx(
        np.log(trend.pvalues["score"]), rel=0.1
    )
    if outcome == "ill":
        assert table["events"].tolist()[:3] == data.groupby("group")["ill"].sum().tolist()


@expecting("below")
@pytest.mark.parametrize(("share", "sizes"), [(0.1, [200] * 4), (0.6, [480, 120, 200])])
def test_values_below_a_limit_share_the_lowest_group(rows, share, sizes):
    limit = rows["a"].quantile(share)
    table = own(fit_of(rows, detection=cx.Detection(limits={"a": limit})).quantile_effects())
    assert table["rows"].tolist()[:-1] == sizes
    assert np.isnan(table["high"][1]) == (share > 0.25)


def test_tied_groups_merge_at_either_end(rows):
    ties = rows.assign(a=rows["a"].clip(upper=rows["a"].quantile(0.2)), b=rows["b"].clip(0))
    table = fit_of(ties).quantile_effects()
    assert own(table)["rows"].tolist() == [160, 640, 800]
    zeros = int((rows["b"] <= 0).sum())
    assert own(table, "b")["rows"][1] == zeros and own(table, "b")["high"][1] == 0


def test_a_survey_has_groups_of_equal_weight(rows):
    table = own(fit_of(rows, survey=cx.Survey("weight")).quantile_effects())
    shares = [
        rows["weight"][rows["a"] <= cut * (1 + 1e-9)].sum() / rows["weight"].sum()
        for cut in table["high"].iloc[:3]
    ]
    assert shares == pytest.approx([0.25, 0.5, 0.75], abs=0.003)
    assert table["rows"][1] > 2 * table["rows"][4]


def test_the_groups_are_of_the_values_corrected_for_dilution(rows):
    diluted = rows.assign(creatinine=np.exp(np.random.default_rng(1).normal(size=len(rows))))
    diluted["a"] *= diluted["creatinine"]
    table = fit_of(diluted, dilution=cx.Dilution("creatinine", "a", "divide")).quantile_effects()
    expected = rows["a"].groupby(pd.qcut(rows["a"], 4, labels=False)).max()
    assert own(table)["high"].to_numpy()[:4] == pytest.approx(expected)


@pytest.mark.parametrize("groups", [1, 21, 2.5, "four"])
def test_a_wrong_number_of_groups_is_refused(rows, groups):
    with pytest.raises(cx.InputError, match="number of groups"):
        fit_of(rows.head(100)).quantile_effects(groups)
