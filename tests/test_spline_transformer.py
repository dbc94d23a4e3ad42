import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sklearn_bvgm._spline_transformer import LSSplineTransformer
from sklearn_bvgm._terms.spline_basis import ls_basis

X = np.random.default_rng(0).integers(0, 50, (80, 3)).astype(float)
NAMES = ["a", "b", "c"]


@estimator_checks.parametrize_with_checks(
    [
        LSSplineTransformer(),
        LSSplineTransformer(4, knots="uniform", extrapolation="constant"),
        LSSplineTransformer(knots=[0.0, 0.5, 2.0]),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_name_and_output_checks(check):
    getattr(estimator_checks, check)("LSSplineTransformer", LSSplineTransformer())


def test_blocks_names_and_groups_line_up():
    frame = pd.DataFrame({"a": X[:, 0], "flat": 1.0, "dummy": X[:, 1] > 20, "line": X[:, 2]})
    spline = LSSplineTransformer([4, 7, 7, 2]).set_output(transform="pandas")
    basis = spline.fit_transform(frame)
    assert list(basis) == ["a_ls_0", "a_ls_1", "a_ls_2", "dummy_ls_0", "line_ls_0"]
    assert_array_equal(spline.groups_, [0, 0, 0, 2, 3])
    for j, name in enumerate(frame):
        expected = ls_basis(frame[name], spline.knots_[j])
        assert_array_equal(basis.loc[:, spline.groups_ == j], expected)


def test_all_constant_features_give_no_columns():
    assert LSSplineTransformer().fit_transform(np.ones((5, 2))).shape == (5, 0)


def test_given_knots_merge_ties_and_are_stored_untouched():
    knots = np.array([[0.0, 0, 5], [10, 0, 6], [30, 50, 7]])
    spline = clone(LSSplineTransformer(knots=knots)).fit(X)
    assert [k.tolist() for k in spline.knots_] == [[0, 10, 30], [0, 50], [5, 6, 7]]
    assert_array_equal(spline.knots, knots)


def test_pipeline_recovers_a_curve_and_continues_it_linearly():
    x = np.linspace(0, 2 * np.pi, 200)[:, None]
    model = make_pipeline(LSSplineTransformer(12), LinearRegression()).fit(x, np.sin(x[:, 0]))
    assert_allclose(model.predict(x), np.sin(x[:, 0]), atol=1e-3)
    assert_allclose(np.diff(model.predict([[7], [8], [9]]), 2), 0, atol=1e-12)


def test_extrapolation_options():
    beyond = pd.DataFrame([[10.0, 99.0, 10.0]], columns=NAMES)
    frame = pd.DataFrame(X, columns=NAMES)
    held = LSSplineTransformer(extrapolation="constant").fit(frame)
    assert_allclose(held.transform(beyond), held.transform(beyond.assign(b=frame["b"].max())))
    with pytest.raises(ValueError, match=r"column 'b'.*outside the range"):
        LSSplineTransformer(extrapolation="error").fit(frame).transform(beyond)


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        lambda X: np.broadcast_to(X, X.shape),
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
        lambda X: X.astype(np.float32),
        lambda X: X.astype(np.uint8),
        lambda X: X.tolist(),
        lambda X: pd.DataFrame(X).astype("Int64"),
        lambda X: pl.DataFrame(X, orient="row"),
    ],
)
def test_containers_give_the_same_result_and_are_not_changed(convert):
    data = convert(X.copy())
    expected = LSSplineTransformer().fit_transform(X)
    assert_array_equal(LSSplineTransformer().fit_transform(data), expected)
    assert_array_equal(np.asarray(data, dtype=float), X)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("column", "cause"),
    [([1.0, np.nan], "contains NaN"), ([1.0, -np.inf], "contains inf"), (["u", "v"], "holds text")],
)
def test_bad_column_is_named(frame, column, cause):
    bad = frame({"a": [1.0, 2.0], "b": column})
    fitted = LSSplineTransformer().fit(frame({"a": [1.0, 2.0], "b": [1.0, 2.0]}))
    for method in (LSSplineTransformer().fit, fitted.transform):
        with pytest.raises(ValueError, match=f"Column 'b' of X {cause}"):
            method(bad)


def test_one_row_can_be_transformed_but_not_fitted():
    assert LSSplineTransformer(3).fit(X).transform(X[:1]).shape == (1, 6)
    with pytest.raises(ValueError, match="1 sample"):
        LSSplineTransformer().fit(X[:1])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_knots": 1}, "at least 2"),
        ({"n_knots": [3, 3]}, "2 entries"),
        ({"knots": "quantiles"}, "'quantile', 'uniform'"),
        ({"knots": None}, "'quantile', 'uniform'"),
        ({"knots": [[0, 1], [2]]}, "'quantile', 'uniform'"),
        ({"knots": [[0, 0], [1, 1]]}, r"got shape \(2, 2\)"),
        ({"knots": [0, 2, 1]}, "increasing"),
        ({"knots": [0, np.nan]}, "finite"),
        ({"knots": np.ma.masked_equal([0, 1, 2], 1)}, "finite"),
        ({"knots": [1, 1]}, "two distinct"),
        ({"extrapolation": "periodic"}, "'linear', 'constant', 'error'"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        LSSplineTransformer(**params).fit(X)
