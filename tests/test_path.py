import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge

from sklearn_bvgm import BayesianSparseAdditiveRegressor, largest_gap, selection_path

from .small_problem import NAMES, SUPPORT, easy_data, quick, short_chains

pytestmark = short_chains
X, y = easy_data()
both_regressors = pytest.mark.parametrize(
    "model", [quick(), quick(BayesianSparseAdditiveRegressor, n_knots=3)], ids=["linear", "spline"]
)
with_and_without_exchange = pytest.mark.parametrize("exchange", [False, True])


@both_regressors
def test_each_b_is_the_fit_at_that_b(model):
    path = selection_path(model, X, y, bs=[100, 1])
    assert not hasattr(model, "n_features_in_")
    assert path.bs.tolist() == [100, 1]
    assert path.swap_rates is None
    for k, b in enumerate(path.bs):
        alone = type(model)(**model.get_params() | {"b": b}).fit(X, y)
        assert_array_equal(path.selection_proba[k], alone.selection_proba_)
        assert_array_equal(path.selection_proba_se[k], alone.selection_proba_se_)
        assert (path.gaps[k], path.thresholds[k]) == largest_gap(alone.selection_proba_)
        assert path.converged[k] == alone.converged_


@both_regressors
def test_the_default_grid_spans_the_three_regions(model):
    path = selection_path(model, X, y)
    noise = path.selection_proba[:, ~SUPPORT].mean(axis=1)
    assert (np.diff(path.bs) > 0).all()
    assert abs(noise[0] - 0.5) < 0.1
    assert ((noise > 0.1) & (noise < 0.4)).any()
    assert noise[-1] < 0.05
    assert (path.selection_proba[-1, SUPPORT] > 0.95).all()


@both_regressors
@with_and_without_exchange
@pytest.mark.slow
def test_jobs_do_not_change_the_numbers(model, exchange):
    one, two = (
        dataclasses.asdict(selection_path(model, X, y, bs=[1, 3, 9], exchange=exchange, n_jobs=n))
        for n in (1, 2)
    )
    np.testing.assert_equal(one, two)


def test_exchange_keeps_the_order_of_the_grid_and_reports_swaps():
    ordered = selection_path(quick(), X, y, bs=[1, 1.01, 1e4], exchange=True)
    shuffled = selection_path(quick(), X, y, bs=[1e4, 1, 1.01], exchange=True)
    assert_array_equal(shuffled.selection_proba, ordered.selection_proba[[2, 0, 1]])
    assert_array_equal(shuffled.swap_rates, ordered.swap_rates)
    assert 0 <= ordered.swap_rates[1] < ordered.swap_rates[0] <= 1
    assert selection_path(quick(), X, y, bs=[1], exchange=True).swap_rates.shape == (0,)


@with_and_without_exchange
def test_names_and_fixed_features(exchange):
    frame = pd.DataFrame(X, columns=NAMES).assign(g=1.0)
    model = quick(prior_inclusion={"b": 1, "d": 0}, graph=[("a", "c")])
    path = selection_path(model, frame, y, bs=[1e-6, 100], exchange=exchange)
    assert path.feature_names.tolist() == [*NAMES, "g"]
    assert path.feature_names[~path.free_mask].tolist() == ["b", "d", "g"]
    assert_array_equal(path.selection_proba[:, ~path.free_mask], [[1, 0, 0]] * 2)
    assert path.gaps.tolist() == [largest_gap(p[path.free_mask]).gap for p in path.selection_proba]


@with_and_without_exchange
def test_sparse_input(exchange):
    path = selection_path(quick(), sparse.csr_array(X), y, bs=[30, 100], exchange=exchange)
    assert_array_equal(path.selection_proba > 0.5, [SUPPORT] * 2)


@with_and_without_exchange
def test_constant_y(exchange):
    path = selection_path(quick(), X, np.ones(len(X)), exchange=exchange)
    assert_allclose(path.selection_proba, np.zeros((path.bs.size, 6)))
    assert not path.gaps.any()
    assert path.converged.all()


@with_and_without_exchange
def test_verbose_shows_a_bar(exchange, capsys):
    selection_path(quick(), X, y, bs=[1, 3, 9], exchange=exchange)
    assert capsys.readouterr() == ("", "")
    selection_path(quick(), X, y, bs=[1, 3, 9], exchange=exchange, verbose=1)
    assert "3/3" in capsys.readouterr().err


def test_one_warning_names_every_doubtful_b():
    with pytest.warns(ConvergenceWarning, match="b = 1, 30") as caught:
        path = selection_path(quick(n_draws=4), X, y, bs=[1, 30])
    assert len(caught) == 1
    assert not path.converged.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimator": Ridge()}, "must be a BVGMRegressor"),
        ({"estimator": quick(n_draws=0)}, "n_draws"),
        ({"bs": []}, "non-empty"),
        ({"bs": 10}, "non-empty"),
        ({"bs": [[1, 2]]}, "non-empty"),
        ({"bs": [1, 0]}, "positive"),
        ({"bs": [np.nan]}, "positive"),
        ({"bs": ["auto"]}, "positive"),
        ({"exchange": "yes"}, "True or False"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"verbose": -1}, "verbose"),
        ({"X": X * [1, np.inf, 1, 1, 1, 1]}, "Column 1 of X contains infinity"),
        ({"y": y[:-1]}, "inconsistent numbers"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        selection_path(**{"estimator": quick(), "X": X, "y": y} | arguments)
