import numpy as np
import pytest

from coexposure.families.matched import MatchedFamily
from coexposure.families.parts.likelihood import Evaluation

pytestmark = pytest.mark.slow

ONE_COUNTED = [(1, 1), (1, 200), (1, 4), (30, 1), (2, 1)]
MIXED = [*ONE_COUNTED, (2, 2), (2, 200), (150, 3), (40, 45), (5, 9)]


def log_total(eta, count):
    """The log of the elementary symmetric polynomial of exp(η), by its recursion."""
    logs = np.r_[0.0, np.full(max(count, 0), -np.inf)]
    for value in eta:
        logs[1:] = np.logaddexp(logs[1:], logs[:-1] + value)
    return logs[count]


def exact(y, eta):
    """Each set's log likelihood, and each row's probability of being a case."""
    heights, chances = [], np.empty(len(y))
    for code in np.unique(y[:, 1]):
        rows = np.flatnonzero(y[:, 1] == code)
        own, count = eta[rows], int(y[rows, 0].sum())
        whole = log_total(own, count)
        heights.append(own @ y[rows, 0] - whole)
        without = [log_total(np.delete(own, i), count - 1) for i in range(len(rows))]
        chances[rows] = np.exp(own + without - whole)
    return np.array(heights), chances


@pytest.mark.parametrize("shapes", [ONE_COUNTED, MIXED])
@pytest.mark.parametrize("spread", [0.5, 4])
def test_sets_of_any_sizes_in_any_order_have_the_exact_likelihood_and_derivatives(shapes, spread):
    rng, family = np.random.default_rng(1), MatchedFamily("set")
    codes = np.repeat(np.arange(len(shapes)), np.sum(shapes, axis=1))
    in_order = np.c_[np.concatenate([np.repeat([1.0, 0.0], shape) for shape in shapes]), codes]
    order, ones = rng.permutation(len(codes)), np.ones(len(codes))
    sorted_eta = spread * rng.standard_normal(len(codes)) + 100 * codes
    y, eta, direction = in_order[order], sorted_eta[order], rng.standard_normal(len(codes))
    heights, chances = exact(y, eta)

    np.testing.assert_allclose(
        np.bincount(codes[order], family.likelihood.log_density(y, eta, {})), heights
    )
    kernel, numbers, places, work = family.likelihood.compiled(in_order, ones)[:4]
    found = kernel(sorted_eta, None, numbers, places, np.empty((work, len(y))))
    assert found == pytest.approx(heights.sum(), rel=1e-10)
    quadratic = family.likelihood.quadratic(Evaluation(y, eta, {}, ones))
    np.testing.assert_allclose(quadratic.scores, y[:, 0] - chances, atol=1e-9)
    above, below = (
        family.likelihood.score(y, eta + step * direction, {}) for step in (1e-5, -1e-5)
    )
    slopes = quadratic.times(direction[:, None])[:, 0]
    np.testing.assert_allclose(slopes, (below - above) / 2e-5, atol=1e-6)
