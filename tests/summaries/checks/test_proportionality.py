"""The checks of proportional hazards and odds: their statistics, false alarms and power."""

import numpy as np
import pytest
from scipy import optimize, stats

import coexposure as cx
from coexposure.summaries.checks.proportionality import drift_tests
from tests.expected import SHORT_CHAINS, expecting
from tests.families import likelihoods
from tests.families.studies import NAMES, cohort, study

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

KINDS = ["survival", "ordinal"]


def checked(kind, data, **keywords):
    return drift_tests(study(kind, data, **keywords)._sample, np.zeros(len(data)))


def drifting(rows, size):
    """The effect of b is 0 at first or at the lowest cut-point, and `size` from the middle on."""
    data, rng = cohort(rows), np.random.default_rng(9)
    eta, b = 0.6 * data.a, 1.0 * (data.b > 0)
    waits = rng.exponential(size=rows) * np.exp(-eta)
    waits = np.where(waits < 0.5, waits, 0.5 + (waits - 0.5) * np.exp(-size * b))
    latent = eta + rng.logistic(size=rows)
    grade = 1 * (latent > -1) + (latent + size * b > 1.5)
    return data.assign(b=b, start=0, exit=waits.clip(max=2), dead=1 * (waits < 2), grade=grade)


def test_the_statistic_of_proportional_odds_is_the_score_test_of_the_wider_model():
    data = cohort(200)
    x, y = data[[*NAMES, "age"]].to_numpy(), data.grade.to_numpy()
    g = np.cumsum(np.bincount(y))[:-1] / len(y)

    def height(v):
        cuts = v[4:7] - v[7] * x[:, [1]] * g
        return likelihoods.cumulative_by_row(y, (x @ v[:4])[:, None], cuts).trace()

    def slopes(v):
        return np.array([height(v + d) - height(v - d) for d in 1e-4 * np.eye(8)]) / 2e-4

    best = np.r_[optimize.root(lambda v: slopes(np.r_[v, 0])[:7], [0, 0, 0, 0, -1, 0, 2]).x, 0]
    information = np.array([slopes(best - d) - slopes(best + d) for d in 1e-4 * np.eye(8)]) / 2e-4
    exact = slopes(best) @ np.linalg.solve(information, slopes(best))
    assert checked("ordinal", data)["chi_squared"][1] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("survey", [None, cx.Survey("weight", psu="set")])
def test_without_a_departure_about_one_p_value_in_ten_is_under_a_tenth(kind, survey):
    tests = [checked(kind, cohort(300, seed), survey=survey) for seed in range(40)]
    p_values = np.concatenate([one["p_value"] for one in tests])
    least, most = stats.binom.ppf([1e-4, 1 - 1e-4], len(p_values), 0.1)
    assert least <= np.sum(p_values < 0.1) <= most


@pytest.mark.parametrize("kind", KINDS)
def test_a_departure_is_a_caution_that_names_its_exposure(kind, tmp_path):
    sampling = cx.Sampling(chains=1, draws=50, max_draws=50, warmup=30)
    fit = cx.fit(study(kind, drifting(1500, 1.2)), sampling=sampling, seed=1)
    words = " ".join(repr(fit).split())
    assert "is in doubt" in words and "ratio rises for b (p < 0.0001)." in words


@pytest.mark.parametrize("kind", KINDS)
def test_a_trivial_departure_in_a_huge_study_does_not_count(kind):
    row = checked(kind, drifting(100_000, 0.1)).iloc[1]
    assert row["p_value"] < 0.001 and not row["departs"]
