import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from sklearn_bvgm._terms.spline_basis import Spline, ls_basis

KNOTS = np.array([-2.0, -1.9, -0.5, 0.0, 1.7, 2.0, 6.0])


def slopes_and_changes(ordinates, knots):
    chord = np.diff(ordinates, axis=0) / np.diff(knots)[:, None]
    return np.vstack([chord[0], np.diff(chord[1:], axis=0), chord[-1]])


@pytest.mark.parametrize("n_knots", [3, 4, 7])
def test_basis_is_scipys_natural_spline_in_the_papers_form(n_knots):
    knots = KNOTS[:n_knots]
    x = np.linspace(knots[0], knots[-1], 301)
    cardinal = CubicSpline(knots, np.eye(n_knots), bc_type="natural")(x)
    sum_to_zero = np.vstack([-np.ones(n_knots - 1), np.eye(n_knots - 1)])
    delta = slopes_and_changes(sum_to_zero, knots)
    expected = cardinal @ sum_to_zero @ np.linalg.inv(delta)
    assert_allclose(ls_basis(x, knots), expected, rtol=0, atol=1e-10)


def test_coefficients_are_end_slopes_and_slope_changes():
    ordinates = ls_basis(KNOTS, KNOTS)
    assert_allclose(slopes_and_changes(ordinates, KNOTS), np.eye(6), atol=1e-12)
    assert_allclose(ordinates.sum(axis=0), 0, atol=1e-12)


def test_two_knots_give_a_line_and_one_gives_nothing():
    x = np.array([-5.0, 1.0, 2.5, 9.0])
    assert_allclose(ls_basis(x, [1.0, 3.0]), x[:, None] - 2)
    assert ls_basis(x, [1.0], "error").shape == (4, 0)


def test_extrapolation():
    x = np.array([-1e6, -2.5, 6.5, 1e6])
    edge = np.clip(x, KNOTS[0], KNOTS[-1])
    spline = CubicSpline(KNOTS, ls_basis(KNOTS, KNOTS), bc_type="natural")
    assert_allclose(ls_basis(x, KNOTS), spline(edge) + (x - edge)[:, None] * spline(edge, 1))
    assert_allclose(ls_basis(x, KNOTS, "constant"), spline(edge))
    assert_array_equal(ls_basis(KNOTS, KNOTS, "error"), ls_basis(KNOTS, KNOTS))
    for outside in x:
        with pytest.raises(ValueError, match="outside the range"):
            ls_basis([outside], KNOTS, "error")


def test_far_knots_are_joined_by_straight_lines():
    spline = Spline(np.r_[-1e6, -100, KNOTS, 1e4], 2, 1)
    inside = np.linspace(KNOTS[0], KNOTS[-1], 50)
    assert_array_equal(spline.basis(inside)[:, 2:-1], ls_basis(inside, KNOTS))
    assert not spline.basis(inside)[:, [0, 1, -1]].any()
    for line in ([-3e6, -1e6, -100], [-100, -50, -2], [6, 1e4, 3e4]):
        slopes = np.diff(spline.basis(line), axis=0) / np.diff(line)[:, None]
        assert_allclose(slopes[0], slopes[1], atol=1e-14)
    assert np.linalg.matrix_rank(np.c_[np.ones(10), spline.basis(spline.knots)]) == 10
    assert_array_equal(spline.basis([3e4], "constant"), spline.basis([1e4]))
    with pytest.raises(ValueError, match="outside the range"):
        spline.basis([3e4], "error")
