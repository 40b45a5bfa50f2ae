import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from coexposure.errors import InputError
from coexposure.simulation.scenarios import SCENARIOS, simulate

ROWS = 40_000
# Some tests compare a hundred estimates at once, so they allow 4.5 standard errors.
TOLERANCE = 4.5 / np.sqrt(ROWS)

POLYNOMIAL = "0.7 * x2 * x3 + 0.6 * x4**2 * x5"
FORMULAS = {
    "polynomial": POLYNOMIAL,
    "confounded": POLYNOMIAL,
    "additive": f"0.8 * sin({np.pi} * x1) + 0.4 * (x3**2 - 0.5) + 0.2 * exp(x4) + 0.6 * x5",
    "large": f"2.5 * sin({np.pi} * x1 * x2) + 1.5 * cos({np.pi} * (x3 * x4 + x5))"
    " + 2 * (x6 - 0.5) + 2.5 * x7",
}


def regress(responses, data):
    covariates = data.filter(regex=r"^c\d").to_numpy()
    slopes = np.linalg.lstsq(covariates, responses)[0]
    return slopes, np.asarray(responses) - covariates @ slopes


@pytest.mark.parametrize(
    ("scenario", "n", "p", "m"),
    [
        ("polynomial", 200, 10, 10),
        ("confounded", 200, 10, 10),
        ("additive", 200, 10, 10),
        ("large", 10_000, 100, 1),
    ],
)
def test_each_scenario_has_the_published_size_and_function(scenario, n, p, m):
    data = simulate(scenario, seed=1)
    exposures, covariates = [f"x{j + 1}" for j in range(p)], [f"c{j + 1}" for j in range(m)]
    assert list(data) == ["y", *exposures, *covariates, "true_f"]
    assert len(data) == n
    np.testing.assert_allclose(data["true_f"], data.eval(FORMULAS[scenario]), atol=1e-12)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_listed_terms_are_those_whose_mixed_difference_is_not_zero(scenario):
    design = SCENARIOS[scenario]
    times, first = [design.times] if design.times else [], range(min(design.exposures, 10))
    low, high = np.random.default_rng(0).random((2, 5, design.exposures, *times))
    found = set()
    for term in itertools.chain(*(itertools.combinations(first, k) for k in (1, 2, 3))):
        difference = np.zeros(5)
        for raised in itertools.product((False, True), repeat=len(term)):
            x, columns = low.copy(), list(itertools.compress(term, raised))
            x[:, columns] = high[:, columns]
            difference += (-1) ** sum(raised) * design.mixture(x)
        if np.abs(difference).max() > 1e-9:
            found.add(tuple(f"x{j + 1}" for j in term))
    assert found == set(design.terms)


def test_the_outcome_adds_the_published_covariate_effects_and_unit_noise():
    data = simulate("polynomial", n=ROWS, seed=2)
    slopes, noise = regress(data["y"] - data["true_f"], data)
    published = [0.2, 0.3, 0, 0.4, -0.2, -0.3, -0.1, -0.5, 0.3, 0.25]
    np.testing.assert_allclose(slopes, published, atol=TOLERANCE)
    assert noise.std() == pytest.approx(1, abs=TOLERANCE / np.sqrt(2))


@pytest.mark.parametrize(
    ("scenario", "slopes_of_x4"),
    [
        ("additive", [0, 0, 0, 0.1, 0.6, 0, 0, 0, 0, 0]),
        ("confounded", [0, 0, 0, 0.7, 0.6, -0.5, 0, 0, 0, 0]),
    ],
)
def test_exposures_are_correlated_about_means_that_the_covariates_set(scenario, slopes_of_x4):
    data = simulate(scenario, n=ROWS, seed=3)
    slopes, rest = regress(data.filter(regex=r"^x\d"), data)
    np.testing.assert_allclose(slopes[:, 3], slopes_of_x4, atol=TOLERANCE)
    np.testing.assert_allclose(np.cov(rest.T), 0.6 + 0.4 * np.eye(10), atol=TOLERANCE * np.sqrt(2))


def test_the_large_scenario_has_uniform_exposures():
    exposures = simulate("large", n=ROWS, seed=4).filter(regex=r"^x\d").to_numpy()
    assert exposures.min() >= 0
    assert exposures.max() < 1
    np.testing.assert_allclose(exposures.mean(axis=0), 0.5, atol=TOLERANCE / np.sqrt(12))


def test_a_seed_fixes_the_data_and_no_seed_does_not():
    pd.testing.assert_frame_equal(simulate("additive", seed=0), simulate("additive", seed=0))
    assert not simulate("additive", seed=0).equals(simulate("additive", seed=1))
    assert not simulate("additive").equals(simulate("additive"))


def test_a_large_study_needs_little_more_memory_than_its_table():
    tracemalloc.start()
    try:
        data = simulate("polynomial", n=200_000, seed=5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.25 * data.memory_usage().sum()
    assert data["y"].is_unique


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "poly"}, "no scenario 'poly'. Choose from polynomial, confounded"),
        ({"scenario": "large", "n": 0}, "n must be a whole number of at least 1, not 0"),
        ({"scenario": "large", "n": 2.5}, "n must be a whole number"),
        ({"scenario": "large", "n": True}, "n must be a whole number"),
        ({"scenario": "large", "seed": -1}, "seed must be a whole number of at least 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**arguments)


@pytest.mark.parametrize(
    ("family", "model", "weight"),
    [
        ("gaussian", sm.families.Gaussian(), 1),
        ("binary", sm.families.Binomial(sm.families.links.Probit()), 0.7),
        ("count", sm.families.NegativeBinomial(alpha=0.25), 0.4),
    ],
)
def test_true_f_and_the_curved_confounder_act_on_the_link_scale(family, model, weight):
    data = simulate(
        "additive", n=8000, seed=1, family=family, modifier=True, curved_confounder=True
    )
    columns = data.filter(regex="^c|true_f|x10").assign(square=data.c1**2, one=1)
    fit = sm.GLM(data.y, columns.assign(product=data.group * data.x1), model).fit()
    for name, truth in {"true_f": 1, "square": 0.5 * weight, "x10": 0, "product": 0}.items():
        assert abs(fit.params[name] - truth) < 4 * fit.bse[name]
    assert data.x10.corr(data.c1**2) > 0.4


def test_the_modifier_changes_only_the_slope_of_x1_in_one_group():
    plain, data = simulate("polynomial", seed=1), simulate("polynomial", seed=1, modifier=True)
    gain = data.true_f - plain.true_f
    assert (gain[data.group == 0] == 0).all()
    assert gain[data.group == 1].corr(data.x1) == pytest.approx(1)


def test_each_cluster_shares_a_standard_normal_intercept():
    plain, data = (simulate("additive", n=3000, seed=1, clusters=k) for k in (None, 1000))
    shifts = (data.y - plain.y).groupby(data.id)
    assert (shifts.size() == 3).all() and shifts.std().max() < 1e-12
    assert abs(shifts.mean().std() - 1) < 4 / np.sqrt(2 * 1000)


@pytest.mark.parametrize("scenario", ["polynomial", "confounded", "additive", "large"])
def test_events_and_counts_are_plausible(scenario):
    assert 0.2 < simulate(scenario, n=2000, seed=1, family="binary").y.mean() < 0.4
    assert 1 <= simulate(scenario, n=2000, seed=1, family="count").y.median() <= 3


@pytest.mark.parametrize(
    "keywords", [{"family": "cox"}, {"clusters": 201}, {"clusters": True}, {"modifier": "sex"}]
)
def test_a_design_that_cannot_be_simulated_is_refused_by_name(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        simulate("additive", **keywords)
