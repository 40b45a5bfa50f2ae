"""Survey estimates, against the sandwich in closed form and against R's svyglm."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import coexposure as cx
from coexposure.estimands import EffectDraws
from coexposure.estimands.sandwich import Sandwich
from coexposure.estimands.scales import scale_of
from coexposure.inference.sensitivity import unweighted
from coexposure.results import Fit
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

LINEAR = cx.AdaptiveSplines(max_order=1, max_df=1, always="*")
DRAWS = 1000
SHORT = cx.Sampling(chains=2, draws=DRAWS // 2, max_draws=DRAWS // 2, warmup=40, threads=1)


@pytest.fixture(scope="module")
def rows():
    """a is nearly constant within a unit, so its design effect is far above that of b."""
    rng = np.random.default_rng(5)
    n = 1200
    unit = rng.permutation(n) % 40
    a = rng.standard_normal(40)[unit] + 0.3 * rng.standard_normal(n)
    b, age = rng.standard_normal((2, n))
    y = 0.4 * a + 0.3 * b + 0.2 * age + 0.6 * rng.standard_normal(40)[unit] + rng.standard_normal(n)
    design = {"w": np.exp(0.4 * b), "stratum": unit // 4, "psu": unit % 4}
    return pd.DataFrame({"y": y, "ill": y > 0.7, "a": a, "b": b, "age": age, **design})


def fitted(rows, outcome="y", **options):
    survey = cx.Survey(weights="w", strata="stratum", psu="psu")
    roles = {"exposures": ["a", "b"], "covariates": ["age"], "survey": survey}
    study = cx.Study(rows, outcome=outcome, **roles, **options)
    return cx.fit(study, model=LINEAR, sampling=SHORT, seed=1)


@pytest.fixture(scope="module")
def gaussian(rows):
    return fitted(rows)


@pytest.fixture(scope="module")
def binary(rows):
    return fitted(rows, "ill", family="binary")


def slopes(fit, scale=None):
    tables = [fit.contrast({name: 1.0}, {name: 0.0}, scale=scale) for name in "ab"]
    return pd.concat([*tables, fit.covariate_effects(scale=scale)], ignore_index=True)


@pytest.mark.parametrize("name", ["gaussian", "binary"])
def test_standard_deviations_are_those_of_the_sandwich_in_closed_form(request, rows, name):
    fit = request.getfixturevalue(name)
    sample, x = fit._posterior.sample, sm.add_constant(rows[["a", "b", "age"]]).to_numpy()
    family = sm.families.Binomial(sm.families.links.Probit()) if name == "binary" else None
    glm = sm.GLM(sample.y, x, family, var_weights=rows["w"]).fit()
    scores = rows["w"].to_numpy() * sample.family.likelihood.score(
        sample.y, x @ glm.params, {"sigma": 1.0, "dispersion": 1.0}
    )
    variances = sample.weighting.variances(x * scores[:, None] @ glm.normalized_cov_params)
    table = slopes(fit, "link" if name == "binary" else None)
    # An sd from 250 effective draws has a relative error of 4.5%, and its factor about as much.
    expected = pytest.approx(np.sqrt(variances[1:]), rel=0.19)
    assert table["sd"].values == expected
    uncorrected = Fit(replace(fit._posterior, sample=unweighted(sample)))
    assert slopes(uncorrected, table["scale"][0])["sd"].values != expected
    assert list(table["df"]) == [30] * 3
    reach = stats.t.ppf(0.975, 30) * table["sd"]
    assert (table["upper"] - table["estimate"]).values == pytest.approx(reach.values)


def test_ratios_have_their_intervals_on_the_log_scale_and_risks_stay_in_range(binary, rows):
    logs = np.log(binary.contrast({"a": 1}, {"a": 0}, scale="odds_ratio").iloc[0, :4].astype(float))
    assert (logs["lower"] + logs["upper"]) / 2 == pytest.approx(logs["estimate"], abs=0.03)
    far = rows[:2].assign(a=[-8.0, 8.0])
    assert binary.predict(far)[["lower", "upper"]].stack().between(0, 1).all()
    assert binary.contrast({"a": 6}, {"a": -6})["upper"][0] == 1


def odds_ratio_ends(fit, logs, design_ratio, df):
    """The logs of the interval's ends, under a design with this ratio of variances."""
    theta, model = (logs - logs.mean())[:, None], np.eye(1) / logs.var()
    design = Sandwich(theta, design_ratio * model, model, SimpleNamespace(df=df))
    scale = scale_of("odds_ratio", fit._posterior.sample.outcome, fit._posterior.sample.family)
    table = EffectDraws(logs[:, None], scale, design).estimate(0.95)
    return np.log(table[["lower", "upper"]].to_numpy()[0])


def test_an_odds_ratios_long_tail_is_not_mirrored_on_to_its_other_side(binary):
    normal = special.ndtri((np.arange(4000) + 0.5) / 4000)
    reach = 2 * stats.t.ppf(0.975, 15)
    assert odds_ratio_ends(binary, normal, 4, 15) == pytest.approx([-reach, reach], rel=0.002)
    skewed = np.exp(normal)
    expected = pytest.approx(np.quantile(skewed, [0.025, 0.975]), rel=0.001)
    assert odds_ratio_ends(binary, skewed, 1, 10**6) == expected
    often_absent = np.where(np.arange(4000) % 3, 5 + normal, 0.0)
    assert odds_ratio_ends(binary, often_absent, 0.25, 15)[0] == 0


def test_an_effect_that_is_zero_in_every_draw_has_no_spread(binary):
    row = binary.overall_effects(quantiles=0.5, scale="risk_ratio").iloc[0]
    assert list(row[["estimate", "sd", "lower", "upper"]]) == [1, 0, 1, 1]


def test_quantiles_are_weighted_and_equal_weights_give_the_usual_ones(gaussian, rows):
    # Weights of exp(0.4 b) move a standard normal b up by 0.4; the error of a quartile is 0.045.
    row = gaussian.single_effects().query("exposure == 'b'").iloc[0]
    expected = 0.4 + special.ndtri([0.25, 0.75])
    assert [row["low"], row["high"]] == pytest.approx(expected, abs=3 * 0.045)
    posterior = gaussian._posterior
    equal = replace(posterior.sample.weighting, weights=np.ones(len(rows)))
    fit = Fit(replace(posterior, sample=replace(posterior.sample, weighting=equal)))
    assert fit.single_effects()["low"][0] == pytest.approx(rows["a"].quantile(0.25))


def test_f_averages_zero_over_the_population(gaussian, rows):
    assert np.average(gaussian.mixture_draws(), 1, rows["w"]) == pytest.approx(0, abs=1e-9)
    tree = gaussian.to_datatree()["posterior"]
    others = float(tree["intercept"].mean() + tree["covariate_effects"].mean() * rows["age"][0])
    expected = others + gaussian.mixture_draws(rows[:1]).mean()
    assert gaussian.predict(rows[:1])["estimate"][0] == pytest.approx(expected)


def test_every_table_and_the_findings_give_the_degrees_of_freedom(gaussian, rows):
    tables = [gaussian.curve("a"), gaussian.surface("a", "b", points=9), gaussian.predict(rows[:3])]
    tables.append(gaussian.predict(rows[:3], predictive=True))
    assert all(set(table["df"]) == {30} for table in tables)
    assert "30 degrees of freedom. Inclusion probabilities are approximate" in str(gaussian)


def test_a_curve_of_an_exposure_that_goes_with_the_units_is_not_taken_from_their_differences():
    """Nothing acts. Only a is nearly constant within a unit, so only its curves can fit them."""
    named, sampling = 0, replace(SHORT, chains=1, draws=150, max_draws=150)
    for seed in range(6):
        rng, unit = np.random.default_rng(seed), np.arange(1500) % 30
        data = pd.DataFrame(rng.standard_normal((1500, 5)), columns=list("abcdy"))
        data["a"] = 0.1 * data["a"] + rng.standard_normal(30)[unit]
        data["y"] += 0.5 * rng.standard_normal(30)[unit]
        roles = {"outcome": "y", "exposures": list("abcd"), "survey": cx.Survey(psu="psu")}
        fit = cx.fit(cx.Study(data.assign(psu=unit), **roles), sampling=sampling, seed=1)
        named += fit.inclusion()["pip"].max() > 0.9
    assert named <= 1


@expecting(ROWS_LOST, "have a weight of zero")
def test_the_blood_metals_agree_with_svyglm(shared):
    reference = {
        "LBXBPB": (0.1484, 0.0512),
        "LBXBCD": (-0.1481, 0.0335),
        "LBXTHG": (-0.0284, 0.0326),
        "LBXBSE": (0.0166, 0.2487),
        "LBXBMN": (0.1869, 0.0947),
    }
    files = [shared / "data" / f"{name}_J.xpt" for name in ("DEMO", "PBCD", "BIOPRO")]
    study = cx.Study(
        cx.read_table(*files, join="SEQN"),
        outcome="LBXSUA",
        exposures=list(reference),
        covariates=["RIDAGEYR", "RIAGENDR", "RIDRETH3"],
        categorical=["RIAGENDR", "RIDRETH3"],
        log=list(reference),
        where="RIDAGEYR >= 20",
        survey=cx.Survey(weights="WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU"),
    )
    fit = cx.fit(study, model=LINEAR, sampling=cx.Sampling(threads=1), seed=1)
    for name, (slope, error) in reference.items():
        row = fit.contrast({name: np.e}, {name: 1.0}).iloc[0]
        assert row["estimate"] == pytest.approx(slope, abs=error / 2)
        assert row["sd"] == pytest.approx(error, rel=0.25)
        assert row["df"] == 15
