"""The tests of awkward input that the other estimators pass, as far as they take any kind of y."""

import numpy as np
import pytest
from sklearn.utils import estimator_checks

from ..estimators import test_awkward_columns as columns
from ..estimators import test_conventions as conventions
from ..estimators import test_weights as weights
from ..kinds import SURVIVAL, selected

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::sklearn_bvgm.ModelWarning"),
]
BOTH = pytest.mark.parametrize("kind", SURVIVAL.values(), ids=list(SURVIVAL))


@BOTH
@pytest.mark.parametrize(
    "shared",
    [
        columns.test_constant_columns_are_as_if_absent,
        columns.test_identical_columns_share_their_probability,
        columns.test_collinear_columns,
        columns.test_the_units_of_columns_do_not_matter,
        columns.test_column_order,
        columns.test_forced_features,
        columns.test_arguments_are_stored_untouched,
        columns.test_labels_that_are_numbers_and_a_view_of_a_graph,
        columns.test_a_large_effect_does_not_hide_a_small_one_from_the_selector,
        columns.test_extreme_b,
        conventions.test_a_wrong_call_names_the_public_class,
        conventions.test_a_new_fit_forgets_all_of_the_last_and_nothing_of_a_subclass,
        weights.test_whole_weights_agree_with_repeated_rows,
        weights.test_sampling_weights_are_repeats_that_add_up_to_the_effective_size,
    ],
)
def test_like_every_model(kind, shared):
    shared(kind)


@pytest.mark.parametrize(
    "shared",
    [
        columns.test_a_block_of_near_copies_explains_no_noise,
        columns.test_forced_powers_of_a_year,
        columns.test_the_small_spread_between_two_prices,
        columns.test_doubt_is_least_in_the_middle_of_the_data,
        columns.test_sparse_columns_with_unsorted_rows,
        columns.test_groups_by_label_and_by_rule,
        weights.test_sparse_and_dense_columns_agree_under_weights,
    ],
)
def test_like_every_linear_model(shared):
    shared(SURVIVAL["survival"])


@pytest.mark.parametrize("fault", ["a code for missing", "mostly zero", "few values"])
def test_splines_follow_the_bulk_of_a_column(fault):
    columns.test_splines_follow_the_bulk_of_a_column(SURVIVAL["additive-survival"], fault)


@BOTH
@columns.SHAPES
def test_small_and_wide_shapes(kind, shape):
    columns.fit_shape(kind, shape)


@BOTH
def test_the_shortest_chains(kind):
    columns.test_the_shortest_chains(kind, {"n_draws": 1})
    columns.test_the_shortest_chains(kind, {"n_draws": 3, "n_burnin": 0, "n_chains": 1})


@BOTH
def test_containers_change_nothing(kind):
    X, y = kind.data()
    X, model = 1.0 * (X > 0), kind.model(n_draws=8, n_burnin=8)
    expected = model.fit(X, y).predict(X)
    for convert in columns.CONTAINERS:
        found = model.fit(convert(X), columns.read_only(y)).predict(convert(X))
        np.testing.assert_allclose(found, expected, atol=1e-4)


@BOTH
def test_a_raw_table_and_pure_noise(kind):
    assert selected(kind.model().fit(*kind.table())) == [0, 1, 2]
    assert selected(kind.model().fit(kind.data(500)[0], kind.target(np.zeros(500)))) == []


@BOTH
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_estimator_cloneable,
        estimator_checks.check_estimator_repr,
        estimator_checks.check_estimators_unfitted,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_set_params,
    ],
)
def test_the_checks_of_scikit_learn_that_send_no_target(kind, check):
    check(kind.estimator.__name__, kind.estimator())
