"""E-values, against the figures and the conversions of VanderWeele and Ding (2017)."""

import numpy as np
import pytest

import coexposure as cx
from coexposure.summaries.effects.e_values import _e_value
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, threads=1)


def test_the_papers_examples():
    assert _e_value(np.array([3.9, 1.8, 0.8, 0.91, 1.0])) == pytest.approx(
        [7.26, 3.0, 1.81, 1.43, 1], abs=0.005
    )


def of_common_hazards(ratio):
    return (1 - 0.5**ratio**0.5) / (1 - 0.5**ratio**-0.5)


@pytest.mark.slow
@expecting("A case-control sample has no risks")
@pytest.mark.parametrize(
    ("kind", "family", "keywords", "scale", "convert"),
    [
        ("binary", "binary", {}, "risk_ratio", np.asarray),
        ("logistic", cx.Binary(link="logit"), {}, "risk_ratio", np.asarray),
        ("logistic", cx.Binary(link="logit"), {"rare": True}, "conditional_odds_ratio", np.asarray),
        ("count", "count", {}, "rate_ratio", np.asarray),
        ("ordinal", "ordinal", {}, "cumulative_odds_ratio", np.sqrt),
        ("matched", cx.Binary(matched="set"), {}, "conditional_odds_ratio", np.sqrt),
        ("matched", cx.Binary(matched="set"), {"rare": True}, "conditional_odds_ratio", np.asarray),
        ("survival", cx.Survival("time"), {}, "hazard_ratio", of_common_hazards),
        ("survival", cx.Survival("time"), {"rare": True}, "hazard_ratio", np.asarray),
        ("survival", cx.Survival("time"), {"horizon": 5}, "risk_ratio", np.asarray),
        ("gaussian", "gaussian", {}, "outcome", None),
    ],
)
def test_each_outcome_has_its_own_conversion(kind, family, keywords, scale, convert):
    data = cx.simulate("additive", n=400, seed=0, family=kind)
    fit = cx.fit(
        cx.Study(data, outcome="y", exposures="x[1-3]", family=family), sampling=SHORT, seed=1
    )
    table, options = (
        fit.e_values(0.1, 0.9, **keywords),
        {"scale": scale, "horizon": keywords.get("horizon")},
    )
    ends = np.vstack(
        [
            part[["estimate", "lower", "upper"]]
            for part in (
                fit.overall_effects(quantiles=0.9, reference=0.1, **options),
                fit.single_effects(low=0.1, high=0.9, others_at=0.5, **options),
            )
        ]
    )
    ratios = np.exp(0.91 * ends / data["y"].std()) if convert is None else convert(ends)
    assert table["exposure"].fillna("").tolist() == ["", "x1", "x2", "x3"]
    # A confounder with these two ratios gives the bias factor E² / (2E − 1).
    for e, ratio in zip(table["e_value"], ratios[:, 0], strict=True):
        assert e**2 / (2 * e - 1) == pytest.approx(max(ratio, 1 / ratio))
    for e, (_, lower, upper) in zip(table["e_value_limit"], ratios, strict=True):
        assert e**2 / (2 * e - 1) == pytest.approx(max(lower, 1 / upper, 1))


@pytest.mark.slow
def test_a_rare_events_hazard_ratio_is_its_risk_ratio_on_any_scale():
    data = cx.simulate("additive", n=600, seed=0, family="survival")
    end = data["time"].quantile(0.1)
    data = data.assign(y=data["y"] * (data["time"] < end), time=data["time"].clip(upper=end))
    fit = cx.fit(
        cx.Study(data, outcome="y", exposures="x[1-3]", family=cx.Survival("time")),
        sampling=SHORT,
        seed=1,
    )
    table = fit.e_values()
    assert table["risk_ratio"].equals(table["estimate"])
    assert fit.e_values(scale="link")["e_value"].equals(table["e_value"])
