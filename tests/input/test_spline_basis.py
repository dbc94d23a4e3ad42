import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from sklearn_bvgm._input.spline_basis import check_n_knots, ls_basis, place_knots

KNOTS = np.array([-2.0, -1.9, -0.5, 0.0, 1.7, 2.0, 6.0])
NORMAL = np.random.default_rng(0).standard_normal(600)
AWKWARD = {
    "two values": np.arange(600) % 2,
    "three values": np.arange(600) % 3,
    "tied quantiles": np.maximum(NORMAL, 0),
    "almost all zero": np.r_[np.zeros(598), 1, 2],
    "far outlier": np.r_[NORMAL, 1e6],
    "far low outlier": np.r_[NORMAL, -1e9],
    "near ties": np.arange(600) % 3 + 1e-9 * NORMAL,
    "two rows": NORMAL[:2],
    "three rows": NORMAL[:3],
}


def centred_condition(x, knots):
    block = ls_basis(x, knots)
    return np.linalg.cond(block - block.mean(axis=0))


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


@pytest.mark.parametrize("n_knots", [2, 3, 7, 12, 30])
@pytest.mark.parametrize("x", [NORMAL, np.exp(NORMAL), -np.exp(NORMAL)])
def test_ordinary_and_skewed_columns_keep_every_quantile(x, n_knots):
    assert_allclose(place_knots(x, n_knots), np.quantile(x, np.linspace(0, 1, n_knots)))


def test_uniform_knots():
    assert_allclose(place_knots(NORMAL, 6, "uniform"), np.linspace(NORMAL.min(), NORMAL.max(), 6))


@pytest.mark.parametrize("method", ["quantile", "uniform"])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_columns_get_a_smaller_well_conditioned_basis(name, method):
    x = AWKWARD[name]
    knots = place_knots(x, 7, method)
    assert (knots[0], knots[-1]) == (x.min(), x.max())
    assert len(knots) <= len(np.unique(x))
    assert len(knots) < 7 or (name, method) == ("tied quantiles", "uniform")
    assert centred_condition(x, knots) < 1e3


def test_three_values_can_still_bend():
    assert len(place_knots(AWKWARD["three values"], 7)) == 3


@pytest.mark.parametrize("x", [np.zeros(5), np.full(5, -3.0), 1 + 1e-16 * NORMAL, [0.1 + 0.2, 0.3]])
def test_constant_column_gets_one_knot(x):
    assert len(place_knots(x, 7)) == 1


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e9), (1e-200, 0)])
@pytest.mark.parametrize("name", ["normal", *AWKWARD])
def test_units_do_not_matter(name, scale, shift):
    x = AWKWARD.get(name, NORMAL)
    moved = x * scale + shift
    knots, moved_knots = place_knots(x, 7), place_knots(moved, 7)
    # Adding 1e9 rounds x to about 1e-7.
    assert_allclose((moved_knots - shift) / scale, knots, atol=1e-6)
    assert_allclose(ls_basis(moved, moved_knots) / scale, ls_basis(x, knots), atol=1e-5)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.lists(st.floats(-1e12, 1e12) | st.integers(0, 3), min_size=2, max_size=60),
    st.integers(2, 12),
    st.sampled_from(["quantile", "uniform"]),
)
def test_any_column_gives_a_usable_basis(x, n_knots, method):
    knots = place_knots(x, n_knots, method)
    assert 1 <= len(knots) <= n_knots
    assert (np.diff(knots) > 0).all()
    assert np.isfinite(ls_basis(x, knots)).all()
    if len(knots) > 2:
        assert centred_condition(x, knots) < 2e4


def test_check_n_knots():
    assert_array_equal(check_n_knots(np.int32(4), 3), [4, 4, 4])
    assert_array_equal(check_n_knots([2, 5], 2), [2, 5])
    with pytest.raises(ValueError, match="2 entries, but X has 3"):
        check_n_knots([2, 5], 3)


@pytest.mark.parametrize("bad", [1, 2.5, True, None, "7", [3, 1], [[3, 3]], [3, [3]], np.nan])
def test_bad_n_knots(bad):
    with pytest.raises(ValueError, match="n_knots must be an integer of at least 2"):
        check_n_knots(bad, 2)
