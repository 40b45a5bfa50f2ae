import numpy as np
import pytest
from scipy import stats

from coexposure.families.variates import draw_polya_gammas, draw_signed_normals, slice_step

DRAWS = 100_000


@pytest.mark.parametrize("eta", [-30.0, -3.0, -0.2, 0.0, 0.4, 5.0])
def test_latents_are_truncated_normals(eta):
    out = np.empty(5000)
    draw_signed_normals(np.ones(len(out)), np.full(len(out), eta), out, np.random.default_rng(0))
    assert stats.kstest(out, stats.truncnorm(-eta, np.inf, loc=eta).cdf).pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.05, 1.0, 2.5, 300.0])
@pytest.mark.parametrize("tilt", [0.0, 0.1, -3.0, 12.0, 200.0])
def test_polya_gamma_draws_have_its_laplace_transform(shape, tilt):
    """E exp(−tω) = (cosh(z/2) / cosh √(t/2 + z²/4))^h, which fixes the distribution."""
    out = np.empty(DRAWS)
    draw_polya_gammas(np.full(DRAWS, shape), np.full(DRAWS, tilt), out, np.random.default_rng(0))
    for t in np.array([0.3, 1, 3]) * 4 * max(1, abs(tilt) / 2) / shape**0.5:
        exact = shape * np.log(np.cosh(tilt / 2) / np.cosh(np.sqrt(t / 2 + tilt**2 / 4)))
        values = np.exp(-t * out - exact)
        assert abs(values.mean() - 1) < 4.5 * values.std() / np.sqrt(DRAWS)


@pytest.mark.parametrize("width", [0.1, 1.0, 30.0])
def test_a_slice_step_leaves_its_distribution_as_it_is(width):
    rng = np.random.default_rng(0)
    starts = np.log(rng.gamma(2.0, size=3000))
    ends = np.array([slice_step(lambda x: 2 * x - np.exp(x), s, width, rng) for s in starts])
    assert np.corrcoef(starts, ends)[0, 1] < 0.9
    assert stats.kstest(np.exp(ends), stats.gamma(2).cdf).pvalue > 1e-4
