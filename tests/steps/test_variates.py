import numpy as np
import pytest
from scipy import stats

from coexposure.steps.variates import normal_above, slice_sampler


@pytest.mark.parametrize("bound", [-5.0, -0.4, 0.0, 0.2, 3.0, 30.0])
def test_a_normal_above_a_bound_is_a_truncated_normal(bound):
    rng = np.random.default_rng(0)
    drawn = [normal_above.py_func(bound, rng) for _ in range(5000)]
    assert stats.kstest(drawn, stats.truncnorm(bound, np.inf).cdf).pvalue > 1e-4


@pytest.mark.parametrize("width", [0.1, 1.0, 30.0])
def test_a_slice_step_leaves_its_distribution_as_it_is(width):
    rng = np.random.default_rng(0)
    starts = np.log(rng.gamma(2.0, size=3000))
    step = slice_sampler(lambda x, shape: shape * x - np.exp(x)).py_func
    ends = np.array([step(2, s, width, rng) for s in starts])
    assert np.corrcoef(starts, ends)[0, 1] < 0.9
    assert stats.kstest(np.exp(ends), stats.gamma(2).cdf).pvalue > 1e-4
