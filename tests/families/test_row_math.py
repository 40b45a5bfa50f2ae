import numpy as np
import pytest
from scipy import special

from coexposure.families import row_math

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
