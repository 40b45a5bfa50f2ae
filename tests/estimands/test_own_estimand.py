"""An estimand that the source does not have: the effect of a, less the effect of b.

The two exposures are correlated, so their effects are too, and a variance that left out their
covariance would be far too small.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import coexposure as cx
from coexposure.estimands import Contrast, Estimator, Options
from coexposure.estimands.population import PopulationContrast
from coexposure.posterior.diagnostics import ess
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

LINEAR = cx.AdaptiveSplines(max_order=1, max_df=1, always="*", linear_covariates=True)
SAMPLING = cx.Sampling(chains=2, draws=1000, max_draws=1000, warmup=50, threads=1)
COLUMNS = ["a", "b", "age"]
A_RISES = Contrast(high=np.array([[1.0, 0.0]]), low=np.zeros((1, 2)))
B_RISES = Contrast(high=np.array([[0.0, 1.0]]), low=np.zeros((1, 2)))
# In the coefficients of 1, a, b and age.
A_LESS_B = np.array([0, 1, -1, 0])
# Estimates agree within so many Monte Carlo standard errors. The independent answers have no prior,
# so a mean may also differ by this share of its sd.
ERRORS, PRIOR_PULL = 4, 0.05


def a_less_b(estimator):
    return A_RISES.draws(estimator) - B_RISES.draws(estimator)


def estimator_of(rows, options=None, **roles):
    study = cx.Study(rows, outcome="y", exposures=["a", "b"], covariates=["age"], **roles)
    fit = cx.fit(study, model=LINEAR, sampling=SAMPLING, seed=1)
    return Estimator(fit._posterior, options or Options())


def correlated(rng, n):
    a, other, age = rng.standard_normal((3, n))
    return pd.DataFrame({"a": a, "b": 0.8 * a + 0.6 * other, "age": age})


def assert_agrees(effect, estimate, sd):
    row = effect.estimate().iloc[0]
    # Chains of different imputations rightly differ, so each is counted alone.
    effective = ess(effect.values.reshape(-1, 1, SAMPLING.draws)).sum()
    assert effective > 1000, "few effective draws would let any estimate pass"
    mean_error, sd_error = sd / np.sqrt(effective), sd / np.sqrt(2 * effective)
    assert row["estimate"] == pytest.approx(estimate, abs=ERRORS * mean_error + PRIOR_PULL * sd)
    assert row["sd"] == pytest.approx(sd, abs=ERRORS * sd_error)


def assert_covariance_matters(estimator, sd):
    apart = np.hypot(*(one.draws(estimator).estimate()["sd"][0] for one in (A_RISES, B_RISES)))
    assert apart != pytest.approx(sd, rel=0.1)


@pytest.fixture(scope="module")
def surveyed():
    """The slope of a less that of b differs between sampling units, and their sum does not."""
    rng, unit = np.random.default_rng(3), np.arange(2400) % 60
    rows = correlated(rng, len(unit))
    rows["a"] += 0.3 * rng.standard_normal(60)[unit]
    noise = rng.standard_normal(60)[unit] * (rows["a"] - rows["b"]) + rng.standard_normal(len(unit))
    y = 3 * rows["a"] + rows["b"] + 0.3 * rows["age"] + 0.5 * noise
    return rows.assign(y=y, w=rng.uniform(0.5, 2, len(unit)), stratum=unit // 4, psu=unit)


@pytest.fixture(scope="module")
def survey(surveyed):
    return estimator_of(surveyed, survey=cx.Survey(weights="w", strata="stratum", psu="psu"))


def weighted_regression(rows):
    """The coefficients, and each row's influence on them."""
    x = sm.add_constant(rows[COLUMNS]).to_numpy()
    ordinary = sm.WLS(rows["y"].to_numpy(), x, rows["w"]).fit()
    scores = x * (rows["w"].to_numpy() * ordinary.resid)[:, None]
    return ordinary.params, scores @ ordinary.normalized_cov_params


def design_sd(rows, influence):
    """Taylor linearisation: the variance of the units' totals within each stratum of four."""
    totals = rows.assign(u=influence).groupby(["stratum", "psu"])["u"].sum()
    return np.sqrt(4 * totals.groupby("stratum").var().sum())


def test_under_a_survey_it_has_the_variance_of_taylor_linearisation(survey, surveyed):
    slopes, influence = weighted_regression(surveyed)
    sd = design_sd(surveyed, influence @ A_LESS_B)
    difference = a_less_b(survey)
    assert_agrees(difference, slopes @ A_LESS_B, sd)
    assert_covariance_matters(survey, sd)
    row = difference.estimate(0.9).iloc[0]
    assert row["df"] == 45
    assert row["upper"] - row["estimate"] == pytest.approx(stats.t.ppf(0.95, 45) * row["sd"])


def test_under_a_survey_a_sum_has_a_design_effect_of_its_own(survey, surveyed):
    slopes, influence = weighted_regression(surveyed)
    sd = design_sd(surveyed, influence[:, 1] + influence[:, 2])
    total = A_RISES.draws(survey) + B_RISES.draws(survey)
    assert_agrees(total, slopes[1] + slopes[2], sd)
    assert total.values.std() > 1.5 * sd, "the draws' own spread must not do"


def test_under_a_survey_a_share_has_the_variance_of_the_delta_method(survey, surveyed):
    (_, a, b, _), influence = weighted_regression(surveyed)
    first, second = A_RISES.draws(survey), B_RISES.draws(survey)
    sd = design_sd(surveyed, influence @ [0, b, -a, 0] / (a + b) ** 2)
    assert_agrees(first / (first + second), a / (a + b), sd)


def test_a_difference_of_policies_counts_that_a_survey_samples_the_exposures(survey, surveyed):
    """To set a to 0 in every row changes the mean outcome by minus its slope times its mean."""
    x, shares = surveyed[["a", "b"]].to_numpy(), (surveyed["w"] / surveyed["w"].sum()).to_numpy()
    without_a, without_b = (PopulationContrast(x * kept).draws(survey) for kept in ([0, 1], [1, 0]))
    (_, a, b, _), influence = weighted_regression(surveyed)
    means = shares @ x
    of_slopes, of_means = influence[:, 1:3] @ (means * [-1, 1]), shares * ((x - means) @ [-a, b])
    sd = np.hypot(design_sd(surveyed, of_slopes), design_sd(surveyed, of_means))
    assert_agrees(without_a - without_b, means @ [-a, b], sd)
    assert design_sd(surveyed, of_slopes) < sd / 2, "the sampling of the exposures must matter"


def test_under_stacked_imputations_it_has_the_variance_within_and_between_them():
    rng = np.random.default_rng(4)
    rows = correlated(rng, 500)
    rows["y"] = 0.8 * rows["a"] + 0.2 * rows["b"] + 0.3 * rows["age"] + rng.standard_normal(500)
    # Each imputation adds its own share of the outcome to some values of a, so that they differ.
    gaps = np.arange(500) < 150
    stack = [
        rows.assign(a=rows["a"] + gaps * share * rows["y"], number=number)
        for number, share in enumerate([-0.1, 0.0, 0.1, 0.2], 1)
    ]
    tests = [sm.OLS(s["y"], sm.add_constant(s[COLUMNS])).fit().t_test(A_LESS_B) for s in stack]
    estimates, errors = np.array([(test.effect.item(), test.sd.item()) for test in tests]).T
    within, between = np.mean(errors**2), estimates.var()
    assert between > within / 2, "the imputations must matter"

    estimator = estimator_of(pd.concat(stack), imputation_column="number")
    assert_agrees(a_less_b(estimator), estimates.mean(), np.sqrt(within + between))
    assert_covariance_matters(estimator, np.sqrt(within + between))


def risk_of_a_less_b(rows, horizon):
    """By statsmodels' Cox regression and Breslow's baseline, averaged over the rows' ages."""
    rows = rows.sort_values("time")
    slopes = PHReg(rows["time"], rows[COLUMNS], rows["y"]).fit().params
    at_risk = np.exp(rows[COLUMNS].to_numpy() @ slopes)[::-1].cumsum()[::-1]
    baseline = (1 / at_risk)[(rows["y"] == 1) & (rows["time"] <= horizon)].sum()
    hazards = baseline * np.exp(slopes[:2] + slopes[2] * rows[["age"]].to_numpy())
    return -np.expm1(-hazards).mean(axis=0) @ [1, -1]


def test_by_a_horizon_it_is_a_difference_of_risks_with_the_variance_of_the_jackknife():
    rng = np.random.default_rng(5)
    rows = correlated(rng, 600)
    time = rng.exponential(5 * np.exp(-0.5 * rows["a"] - 0.1 * rows["b"] - 0.6 * rows["age"]))
    end = rng.uniform(2, 8, 600)
    rows = rows.assign(time=np.minimum(time, end), y=(time < end).astype(int))
    groups = 150
    left = [risk_of_a_less_b(rows[rows.index % groups != k], 2.0) for k in range(groups)]
    sd = np.sqrt((groups - 1) * np.var(left))

    estimator = estimator_of(rows, Options(horizon=2.0), family=cx.Survival("time"))
    assert a_less_b(estimator).estimate()["scale"][0] == "risk_difference"
    assert_agrees(a_less_b(estimator), risk_of_a_less_b(rows, 2.0), sd)
    assert_covariance_matters(estimator, sd)
