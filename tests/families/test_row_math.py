import numpy as np
import pytest
from scipy import special

from coexposure.families import row_math
from coexposure.families.probit import ProbitFamily

GRID = np.r_[np.linspace(-40, 40, 801), -699.0, 699.0]


@pytest.mark.parametrize(
    ("ours", "exact", "values"),
    [
        (row_math.exp, np.exp, GRID),
        (row_math.log, np.log, np.exp(GRID)),
        (row_math.softplus, lambda x: np.logaddexp(0, x), GRID),
        (row_math.log_ndtr, special.log_ndtr, np.r_[GRID, -1e5, 1e5]),
    ],
)
def test_each_function_equals_the_librarys(ours, exact, values):
    np.testing.assert_allclose([ours(x) for x in values], exact(values), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("farthest", [3.0, -45.0, np.nan])
def test_the_compiled_probit_likelihood_is_exact_with_or_without_a_far_row(farthest):
    eta, y = np.r_[np.linspace(-6, 6, 99), farthest], np.arange(100) % 2
    compiled = ProbitFamily().likelihood.compiled(y, np.full(100, 2.0))
    work = np.zeros((1, 100))
    total = compiled.function(eta, None, compiled.numbers, None, work)
    exact = 2 * special.log_ndtr((2 * y - 1) * eta)
    np.testing.assert_allclose(np.r_[work[0], total], np.r_[exact, exact.sum()], atol=1e-11)
