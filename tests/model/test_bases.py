import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from coexposure.model.basis import Basis, Spline
from coexposure.model.natural_splines import natural_spline, standardised_spline
from coexposure.model.smooth_splines import smooth_spline


@pytest.mark.parametrize("df", [1, 2, 3, 5])
def test_the_basis_equals_r_ns_inside_and_outside_the_boundary_knots(shared, df):
    reference = pd.read_csv(shared / "reference" / "natural_splines.csv").query("df == @df")
    for column, rows in reference.groupby("column"):
        x = rows.x[rows.sets_knots == 1].to_numpy()
        assert rows.x.min() < x.min() and rows.x.max() > x.max()
        values = natural_spline(x, df)(rows.x.to_numpy())[column - 1]
        np.testing.assert_allclose(values, rows.value, atol=1e-10)


def test_the_published_columns_are_standardised_with_divisor_n_minus_1():
    x = np.random.default_rng(1).lognormal(size=40)
    columns = standardised_spline(x, 4)(x)
    np.testing.assert_allclose(columns.mean(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(columns.std(axis=1, ddof=1), 1)


def test_the_adaptive_columns_are_orthonormal_start_with_a_rising_line_and_grow_rougher():
    x = np.random.default_rng(2).normal(size=300)
    spline = smooth_spline(x, 8, 10)
    columns = spline(x)
    np.testing.assert_allclose(columns @ columns.T / len(x), np.eye(8), atol=1e-8)
    np.testing.assert_allclose(columns[0], (x - x.mean()) / x.std(), atol=1e-10)
    bends = np.diff(spline(np.linspace(x.min(), x.max(), 4000)), 2)
    roughness = bends @ bends.T
    assert np.all(np.diff(np.diag(roughness)) > 0)
    # Orthogonal in the penalty too: that is what makes the first d the smoothest d.
    np.testing.assert_allclose(np.corrcoef(np.c_[bends, -bends][1:]), np.eye(7), atol=1e-3)


def test_the_early_columns_of_a_skewed_exposure_follow_a_curve_where_its_rows_are():
    x = np.random.default_rng(2).lognormal(size=500)
    columns, target = smooth_spline(x, 4, 10)(x), np.log(x) - np.log(x).mean()
    assert np.sum((columns @ target / len(x)) ** 2) > 0.97 * target.var()


@pytest.mark.parametrize("levels", [2, 3, 4])
def test_an_exposure_with_few_values_gets_only_independent_columns(levels):
    x = np.random.default_rng(3).integers(levels, size=200).astype(float)
    for spline in (standardised_spline(x, 6), smooth_spline(x, 8, 10)):
        columns = spline(x)
        assert np.linalg.matrix_rank(columns) == len(columns) < levels


@pytest.mark.parametrize("count", [2, 3, 15])
def test_a_spline_equals_scipys_natural_cubic_and_goes_on_straight(count):
    rng = np.random.default_rng(count)
    knots, values = np.cumsum(rng.exponential(size=count)), rng.standard_normal((count, 4))
    x = np.r_[knots, rng.uniform(knots[0] - 2, knots[-1] + 2, 2500)]
    curve, inside = CubicSpline(knots, values, bc_type="natural"), x.clip(knots[0], knots[-1])
    expected = (curve(inside) + curve(inside, 1) * (x - inside)[:, None]).T
    spline = Spline(knots, values)
    np.testing.assert_allclose(spline(x), expected, atol=1e-9)
    assert np.array_equal(Basis.of([spline]).columns(0, x, first=2), spline(x)[2:])
