import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from coexposure.summaries.exposure_distribution import ExposureDistribution

SHAPES = pytest.mark.parametrize(
    ("n", "p"), [(500, 3), (500, 20), (200, 100), (80, 100), (5000, 100)]
)


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """As the summaries run it. On a busy machine more threads are many times slower."""
    with threadpool_limits(1):
        yield


def normal(n, p):
    return np.random.default_rng([n, p]).standard_normal((n, p))


@pytest.mark.slow
@SHAPES
def test_independent_exposures_may_all_be_at_a_quartile(n, p):
    cloud = ExposureDistribution(normal(n, p))
    assert not cloud.support.excludes(cloud.at([0.25, 0.5, 0.75])).any()


@pytest.mark.slow
@SHAPES
@pytest.mark.parametrize("transform", [np.positive, np.exp])
def test_twins_may_move_together_but_not_apart(n, p, transform):
    x = normal(n, p)
    x[:, 1] = 0.99 * x[:, 0] + np.sqrt(1 - 0.99**2) * x[:, 1]
    cloud = ExposureDistribution(transform(x))
    points = cloud.at([0.5, 0.5])
    low, high = cloud.at([0.25, 0.75])
    points[:, :2] = [high[0], high[1]], [high[0], low[1]]
    assert list(cloud.support.excludes(points)) == [False, True]


@pytest.mark.slow
@SHAPES
def test_few_new_rows_within_the_ranges_are_flagged(n, p):
    x = np.exp(normal(n + 4000, p) + normal(n + 4000, 1))
    study, new = x[:n], x[n:]
    new = new[((new >= study.min(axis=0)) & (new <= study.max(axis=0))).all(axis=1)]
    # Three limits, each passed by 1% of rows, and each estimated from at most 2,000 of them.
    error = np.sqrt(0.03 * (1 / min(n, 2000) + 1 / len(new)))
    assert ExposureDistribution(study).support.excludes(new).mean() < 0.03 + 3 * error


def test_a_total_may_not_disagree_with_its_parts():
    x = normal(1000, 11)
    x[:, 0] = x[:, 1:].sum(axis=1) + 0.1 * x[:, 0]
    cloud = ExposureDistribution(x)
    points = np.zeros((2, 11))
    points[:, 0], points[0, 1:] = 2, 0.2
    assert list(cloud.support.excludes(points)) == [False, True]


def test_the_hole_of_a_ring_is_flagged():
    x = normal(500, 2)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    assert list(ExposureDistribution(x).support.excludes(np.array([[0.6, 0.8], [0, 0]]))) == [
        False,
        True,
    ]


def test_a_value_just_beyond_the_range_is_flagged():
    cloud = ExposureDistribution(np.linspace(0, 1, 100)[:, None])
    assert list(cloud.support.excludes(np.array([[0.99], [1.0001]]))) == [False, True]


def test_repeated_and_two_valued_exposures_are_judged_too():
    x = normal(300, 3)
    x[:, 1], x[:, 2] = x[:, 0], x[:, 2] > 0
    points = np.array([[0.5, 0.5, 1], [0.5, 0, 1], [0.5, 0.5, 0.5]])
    assert list(ExposureDistribution(x).support.excludes(points)) == [False, True, True]


def test_quantiles_and_correlations_are_numpys():
    x = normal(9000, 3).cumsum(axis=1) + 1e6
    levels = [0, 0.1234, 0.5, 1]
    np.testing.assert_allclose(
        ExposureDistribution(x).at(levels), np.quantile(x, levels, axis=0), rtol=1e-14
    )
    np.testing.assert_allclose(ExposureDistribution(x).correlations, np.corrcoef(x.T))


def test_repeated_visits_do_not_make_every_other_point_strange():
    cloud = ExposureDistribution(np.repeat(normal(150, 4), 4, axis=0))
    assert not cloud.support.excludes(cloud.at([0.25, 0.5, 0.75])).any()
