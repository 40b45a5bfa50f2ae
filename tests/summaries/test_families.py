"""Binary and count outcomes, clusters and modifiers, against sums taken row by row."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import coexposure as cx
from coexposure.designs.survey import SurveyDesign
from coexposure.estimands import Estimator, Options
from coexposure.estimands.scales import meaning
from coexposure.posterior.posterior import population_draws
from coexposure.results import Fit
from coexposure.study.new_rows import encode_covariates
from coexposure.study.subset import take
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, warmup=40, threads=1)
HIGH, LOW = {"a": 1.0, "b": 0.5, "c": 0.0}, {"a": -1.0, "b": 0.0, "c": 0.0}
COMPARED = {"risk_difference": lambda r: r, "risk_ratio": np.log, "odds_ratio": special.logit}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(3)
    n = 800
    a, b, c, z = rng.standard_normal((4, n))
    sex, site = rng.choice(["f", "m"], n), rng.choice(["east", "north", "west"], n)
    person, time = np.arange(n) // 4, rng.uniform(-1, 1, n)
    eta = a * (0.2 + 0.7 * (sex == "m")) + 0.6 * b * z + 0.5 * z + 0.5 * (site == "west")
    eta += 0.6 * rng.standard_normal(n // 4)[person]
    columns = {"a": a, "b": b, "c": c, "age": 50 + 10 * z, "sex": sex, "site": site}
    return pd.DataFrame(columns).assign(
        person=person,
        time=time,
        y=eta + rng.standard_normal(n),
        ill=eta + rng.standard_normal(n) > 2,
        visits=rng.poisson(np.exp(1 + eta + time) * rng.gamma(4, 1 / 4, n)),
    )


def fitted(rows, outcome, model=None, **options):
    roles = {"exposures": list("abc"), "covariates": ["age", "sex", "site"], "cluster": "person"}
    study = cx.Study(rows, outcome=outcome, **{**roles, "modifiers": ["sex", "age"], **options})
    return cx.fit(study, model=model, sampling=SHORT, seed=1)


@pytest.fixture(scope="module")
def binary(rows):
    return fitted(rows, "ill", family="binary")


@pytest.fixture(scope="module")
def count(rows):
    return fitted(rows, "visits", family=cx.Count(offset="time"))


@pytest.fixture(scope="module")
def gaussian(rows):
    return fitted(rows, "y", smooth=["age"])


def eta_of(fit, rows, debiased=True):
    sample, c = fit._posterior.sample, encode_covariates(fit._posterior.sample, rows)
    draws = population_draws(
        sample, Estimator(fit._posterior, Options(debiased=debiased)).predictor.draws
    )
    f = fit.mixture_draws(rows, debiased=debiased)
    return draws.intercept[:, None] + draws.covariate_effects @ c.T + f


def risks_of(fit, rows, debiased=True):
    spread = np.hypot(1, fit._posterior.draws.cluster_sd[:, None])
    return special.ndtr(eta_of(fit, rows, debiased) / spread)


def effect_of(fit, rows, scale, high=HIGH, low=LOW, weights=None, debiased=True):
    """Draws of the effect, or of the log of a ratio."""
    of_rows, compared = (risks_of, COMPARED[scale]) if scale in COMPARED else (eta_of, np.array)
    first, second = (
        compared(np.average(of_rows(fit, rows.assign(**point), debiased), axis=1, weights=weights))
        for point in (high, low)
    )
    return first - second


def assert_summarises(row, draws):
    """To within a third of the Monte Carlo error that 4,000 independent draws would leave."""
    ratio = meaning(row["scale"]).null == 1
    values = np.exp(draws) if ratio else draws
    centre = np.median(values) if ratio else values.mean()
    error = values.std() / np.sqrt(4000) / 3 + 1e-12
    assert row["estimate"] == pytest.approx(centre, abs=error)
    if "df" not in row:
        ends = np.quantile(values, [0.025, 0.975])
        assert [row["lower"], row["upper"]] == pytest.approx(ends, abs=2.7 * error)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        *(("binary", scale) for scale in (*COMPARED, "link")),
        ("count", "rate_ratio"),
        ("gaussian", "outcome"),
    ],
)
def test_every_row_of_a_contrast_is_the_average_taken_row_by_row(request, rows, name, scale):
    fit = request.getfixturevalue(name)
    for _, row in fit.contrast(HIGH, LOW, scale=scale).iterrows():
        held = {} if pd.isna(row["modifier"]) else {row["modifier"]: row["modifier_level"]}
        draws = effect_of(fit, rows.assign(**held), scale)
        if pd.notna(row["versus"]):
            draws -= effect_of(fit, rows.assign(**{row["modifier"]: row["versus"]}), scale)
        assert_summarises(row, draws)


@pytest.mark.parametrize("copies", [1, 15])
def test_rare_risks_are_right_with_weights_and_when_rows_are_merged(binary, rows, copies):
    posterior, weights = binary._posterior, np.exp((rows["age"].to_numpy() - 50) / 20)
    index = np.tile(np.arange(len(rows)), copies)
    units = np.arange(len(index))
    survey = SurveyDesign("w", None, None, weights[index] / weights.mean(), units, 0 * units)
    sample = replace(take(posterior.sample, index), weighting=survey)
    draws = replace(posterior.draws, intercept=posterior.draws.intercept - 2)
    fit = Fit(replace(posterior, sample=sample, draws=draws))
    assert risks_of(fit, rows.assign(**LOW), False).mean() < 0.005
    row = fit.contrast(HIGH, LOW, scale="risk ratio", modifier=False, debiased=False).iloc[0]
    assert_summarises(row, effect_of(fit, rows, "risk_ratio", weights=weights, debiased=False))


def test_an_interaction_effect_on_a_ratio_scale_is_a_ratio_of_ratios(binary, rows):
    q1, q3 = (rows[list("abc")].quantile(q).to_dict() for q in (0.25, 0.75))
    singles = [
        effect_of(
            binary, rows, "odds_ratio", {**at, "a": q3["a"]}, {**at, "a": q1["a"]}, debiased=False
        )
        for at in (q3, q1)
    ]
    row = binary.interaction_effects(scale="odds-ratio", debiased=False).iloc[0]
    assert_summarises(row, singles[0] - singles[1])


def test_covariate_effects_on_a_risk_scale_are_averaged_row_by_row(binary, rows):
    table = binary.covariate_effects(scale="risk_ratio").set_index("category")
    medians = rows.assign(**rows[list("abc")].median())
    west = effect_of(binary, medians, "risk_ratio", {"site": "west"}, {"site": "east"})
    assert_summarises(table.loc["west"], west)
    # Modifiers move f as well.
    male = effect_of(binary, medians, "risk_ratio", {"sex": "m"}, {"sex": "f"})
    assert_summarises(table.loc["m"], male)
    linear = fitted(rows, "ill", cx.AdaptiveSplines(linear_covariates=True), family="binary")
    table = linear.covariate_effects(scale="risk_ratio")
    older, same = (
        risks_of(linear, medians.assign(age=medians["age"] + years)).mean(axis=1)
        for years in (1, 0)
    )
    assert_summarises(table.iloc[0], np.log(older / same))
    assert set(binary.covariate_effects()["scale"]) == {"link"}


def test_a_curved_covariates_risk_ratio_is_for_one_unit_of_its_chord(rows):
    bent = rows.assign(ill=rows["y"] + ((rows["age"] - 50) / 10) ** 2 > 2)
    fit = fitted(bent, "ill", family="binary", cluster=None, modifiers=())
    medians, (low, high) = (
        rows.assign(**rows[list("abc")].median()),
        rows.age.quantile([0.25, 0.75]),
    )
    chord = effect_of(fit, medians, "risk_ratio", {"age": high}, {"age": low}) / (high - low)
    assert_summarises(fit.covariate_effects(scale="risk_ratio").iloc[0], chord)


def test_a_smooth_covariate_has_one_row_between_its_quartiles(gaussian, rows):
    table = gaussian.covariate_effects().query("covariate == 'age'")
    ends = rows[:2].assign(age=rows["age"].quantile([0.75, 0.25]).values, sex="f", site="east")
    own = eta_of(gaussian, ends) - gaussian.mixture_draws(ends, debiased=True)
    assert len(table) == 1
    assert table["category"].iloc[0].startswith("75th percentile")
    assert_summarises(table.iloc[0], own[:, 0] - own[:, 1])


def test_rows_come_on_average_then_by_level_then_as_differences(binary, rows):
    table = binary.contrast(HIGH, LOW)
    ages = list(rows["age"].quantile([0.25, 0.5, 0.75]))
    assert list(table)[:4] == ["modifier", "modifier_level", "versus", "estimate"]
    assert table.iloc[0, :3].isna().all()
    assert list(table["modifier_level"][1:4]) == ["f", "m", "m"]
    assert list(table["modifier_level"][4:]) == pytest.approx(ages + ages[1:])
    assert list(table["versus"].notna()) == [False] * 3 + [True] + [False] * 3 + [True] * 2
    curve = binary.curve("a", points=3)
    by_sex = curve[curve["modifier"] == "sex"].reset_index(drop=True)
    pd.testing.assert_frame_equal(binary.curve("a", by="sex", points=3), by_sex)
    pd.testing.assert_frame_equal(binary.curve("a", points=3, modifier=False), curve[:3])
    assert list(curve["value"]) == list(curve["value"][:3]) * len(table)
    assert "modifier" not in binary.surface("a", "b", points=5)


def test_the_true_modifications_are_found_and_printed(gaussian):
    table = gaussian.modifier_inclusion().set_index(["exposure", "modifier"])
    assert list(table.index[table["pip"] > 0.5]) == [("a", "sex"), ("b", "age")]
    assert table["prior"].iloc[0] == pytest.approx(gaussian.inclusion()["prior"][0] / 5)
    held = gaussian.to_datatree()["posterior"]["modifier_inclusion"].mean(["chain", "draw"])
    assert held.values.ravel() == pytest.approx(table["pip"].to_numpy())
    assert "of a differed with sex" in str(gaussian) and "of b differed with age" in str(gaussian)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.curve("sex"), "sex is a modifier, not an exposure"),
        (lambda fit: fit.surface("a", "age"), "age is a modifier"),
        (lambda fit: fit.contrast({"age": 60}, {}), "age is a modifier"),
        (lambda fit: fit.overall_effects(["a", "sex"]), "sex is a modifier"),
        (lambda fit: fit.joint_inclusion("a", "sex"), "sex is a modifier"),
        (lambda fit: fit.single_effects(modifier="site"), "site is not a modifier"),
        (lambda fit: fit.single_effects(modifier=["sex"]), "one modifier's name"),
        (lambda fit: fit.curve("a", by="sex", modifier="age"), "already chooses"),
        (lambda fit: fit.curve("a", scale="rate_ratio"), "'odds_ratio' or 'link'"),
        (lambda fit: fit.predict(scale="risk_ratio"), "'probability' or 'link'"),
    ],
)
def test_a_request_without_meaning_is_refused(binary, call, message):
    with pytest.raises(cx.InputError, match=message):
        call(binary)


def test_a_study_without_modifiers_or_clusters_says_so(fit):
    for call in (fit.modifier_inclusion, lambda: fit.curve("a", modifier="age")):
        with pytest.raises(cx.InputError, match="has no modifiers"):
            call()
    assert list(fit.variance_components()["component"]) == ["residual"]


def test_variance_components_hold_the_truth(gaussian, binary, count):
    truths = [
        (gaussian, {"cluster": 0.6, "residual": 1}),
        (binary, {"cluster": 0.6, "residual": 1}),
        (count, {"cluster": 0.6, "dispersion": 0.25}),
    ]
    for fit, truth in truths:
        table = fit.variance_components()
        assert list(table["component"]) == list(truth)
        assert (abs(table["estimate"] - list(truth.values())) <= 3.5 * table["sd"]).all()


def test_predictions_are_averaged_over_clusters(binary, count, rows):
    new, tau = rows[:20], count._posterior.draws.cluster_sd[:, None]
    assert binary.predict(new)["estimate"].values == pytest.approx(
        risks_of(binary, new, False).mean(0)
    )
    means = np.exp(eta_of(count, new, False) + new["time"].values + tau**2 / 2)
    assert count.predict(new)["estimate"].values == pytest.approx(means.mean(axis=0))
    pd.testing.assert_frame_equal(count.predict()[:20].drop(columns="row"), count.predict(new))
    with pytest.raises(cx.InputError, match="time"):
        count.predict(new.drop(columns="time"))


def test_predictive_intervals_hold_the_noise_of_clusters_and_counts(gaussian, binary, count, rows):
    table = gaussian.predict(predictive=True, level=0.8)
    error = np.sqrt(0.8 * 0.2 / 400)  # Rows of a cluster count for about half.
    inside = rows["y"].between(table["lower"], table["upper"]).mean()
    assert inside == pytest.approx(0.8, abs=3 * error)
    # Whole numbers hold more than the level with their ends, and less without them.
    table, visits = count.predict(predictive=True, level=0.8), rows["visits"]
    assert visits.between(table["lower"], table["upper"]).mean() > 0.8 - 3 * error
    assert visits.between(table["lower"], table["upper"], "neither").mean() < 0.8 + 3 * error
    table = binary.predict(predictive=True)
    assert list(table["upper"]) == list(stats.bernoulli.ppf(0.975, table["estimate"]))


@pytest.mark.parametrize("name", ["gaussian", "binary", "count"])
def test_waic_integrates_each_row_over_its_random_intercept(request, rows, name):
    whole = request.getfixturevalue(name)._posterior
    some = np.argsort(rows["visits"].values)[39::40]
    fit, draws = Fit(replace(whole, sample=take(whole.sample, some))), whole.draws
    grid = np.linspace(-7, 7, 201)[:, None, None]
    eta, y = (
        eta_of(fit, rows.iloc[some], False) + grid * draws.cluster_sd[:, None],
        whole.sample.y[some],
    )
    if name == "count":
        size, mean = (
            1 / draws.parameters["dispersion"][:, None],
            np.exp(eta + rows["time"].values[some]),
        )
        density = stats.nbinom.pmf(y, size, size / (size + mean))
    elif name == "binary":
        density = special.ndtr((2 * y - 1) * eta)
    else:
        density = stats.norm.pdf(y, eta, draws.sigma[:, None])
    marginal = (density * stats.norm.pdf(grid)).sum(axis=0) * 0.07
    expected = -2 * (np.log(marginal.mean(axis=0)) - np.log(marginal).var(axis=0, ddof=1)).sum()
    assert fit.model_comparison()["waic"][0] == pytest.approx(expected, rel=1e-5)


def test_the_findings_name_the_family_and_its_scale(binary, count):
    assert "The event is" in str(binary)
    assert "200 clusters (person)" in str(binary)
    assert "25th, went with a risk difference of +" in str(binary)
    ratio = count.overall_effects(quantiles=0.75, reference=0.25)["estimate"][0]
    assert f"25th, went with a rate ratio of {ratio:.2f} " in str(count)
    assert {"dispersion", "cluster_sd"} < set(count.to_datatree()["posterior"].data_vars)
