import numpy as np
import pytest
from scipy import stats

from coexposure.families.negative_binomial import _at_most
from coexposure.summaries.checks.residuals import ResidualCheck, residual_check


@pytest.mark.slow
def test_fitted_values_are_the_predictions(fit):
    assert residual_check(fit._posterior).fitted == pytest.approx(fit.predict()["estimate"])


@pytest.mark.parametrize("n", [30, 200, 5000])
def test_normal_noise_is_seldom_faulted(n):
    rng = np.random.default_rng(n)
    checks = [ResidualCheck(*rng.standard_normal((2, n))) for _ in range(300)]
    assert np.mean([bool(check.faults() or check.wild) for check in checks]) < 0.02


@pytest.mark.parametrize("between", [0, 0.7])
def test_a_counts_distribution_is_the_negative_binomial_averaged_over_clusters(between):
    def given(z, k):
        return stats.nbinom.cdf(k, 4, 4 / (4 + np.exp(1 + between * z)))

    counts = np.array([-1, 0, 3, 20])
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    expected = weights @ given(nodes[:, None], counts) / weights.sum()
    parameters = {"dispersion": 0.25, "cluster_sd": between}
    assert _at_most(counts, np.ones(4), parameters) == pytest.approx(expected, abs=1e-5)


def test_each_departure_is_named():
    rng = np.random.default_rng(0)
    fitted, noise = rng.standard_normal((2, 1000))
    for residuals, word in [
        (rng.exponential(size=1000), "skewed"),
        (rng.standard_t(3, 1000), "heavy tails"),
        (noise * np.exp(fitted / 2), "in spread"),
    ]:
        assert word in " ".join(ResidualCheck(fitted, residuals).faults())
    assert ResidualCheck(fitted, np.r_[noise[1:], -8]).wild == 1
