"""What the design of incomplete data makes of a sample's columns."""

import numpy as np

from coexposure.designs.incomplete import IncompleteData, Unobserved
from coexposure.tables.variable import Variable

EXPOSURES = [Variable("lead", "lead", log=True), Variable("zinc", "zinc")]


def test_reported_values_have_the_substitution_and_the_gaps_in_a_copy():
    cells = Unobserved("lead", np.array([0, 2]), np.array([np.log(8), np.inf]))
    x = np.ones((3, 2))
    reported = IncompleteData((cells,), "half").as_reported(x, EXPOSURES)
    np.testing.assert_allclose(reported, [[np.log(4), 1], [1, 1], [np.nan, 1]])
    assert (x == 1).all()


def test_complete_exposures_are_reported_without_a_copy():
    of_age = Unobserved("age", np.array([1]), np.array([np.inf]))
    x = np.ones((3, 2))
    assert IncompleteData((of_age,)).as_reported(x, EXPOSURES) is x
