import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from sklearn_bvgm import BVGMCountRegressor, SelectFromPosterior, ShrinkageSearchCV

from ..small_problem import quick, short_chains
from .kinds import COUNTS, EXPOSURE, WEIGHTS, X, y

pytestmark = short_chains
GROUPS = np.arange(y.size) % 6


@pytest.fixture(autouse=True)
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def search_of(model, cv=2):
    return ShrinkageSearchCV(model, bs=[100], cv=cv)


def selector_of(model):
    return SelectFromPosterior(model.set_params(b=100))


def selector_of_search(model):
    return SelectFromPosterior(search_of(model))


def in_pipeline(tool, **params):
    """Fit the tool as a step that has to ask for its metadata."""
    last = [Ridge().set_fit_request(sample_weight=False)] * hasattr(tool, "transform")
    return make_pipeline(tool, *last).fit(X, y, **params)[0].selection_proba_


@pytest.mark.parametrize("wrap", [search_of, selector_of, selector_of_search])
def test_weights_go_where_they_are_requested(wrap):
    plain, weighted = (quick(b=100).fit(X, y, w).selection_proba_ for w in (None, WEIGHTS))

    def asking(request):
        return wrap(quick().set_fit_request(sample_weight=request))

    assert_array_equal(in_pipeline(asking(True), sample_weight=WEIGHTS), weighted)
    assert_array_equal(in_pipeline(asking("repeats"), repeats=WEIGHTS), weighted)
    assert_array_equal(asking(False).fit(X, y, sample_weight=WEIGHTS).selection_proba_, plain)
    assert_array_equal(wrap(quick()).fit(X, y, sample_weight=WEIGHTS).selection_proba_, weighted)
    itself = wrap(quick()).set_fit_request(sample_weight=True)
    assert_array_equal(in_pipeline(itself, sample_weight=WEIGHTS), weighted)
    with pytest.raises(UnsetMetadataPassedError):
        in_pipeline(wrap(quick()), sample_weight=WEIGHTS)
    with pytest.raises(TypeError, match="unexpected argument"):
        wrap(quick()).fit(X, y, repeats=WEIGHTS)


@pytest.mark.parametrize("name", ["groups", "site"])
def test_groups_reach_the_splitter(name):
    splitter = GroupKFold(2).set_split_request(groups=True if name == "groups" else name)
    expected = search_of(quick(), list(splitter.split(X, y, GROUPS))).fit(X, y).best_score_
    search = search_of(quick(), splitter)
    assert make_pipeline(search).fit(X, y, **{name: GROUPS})[0].best_score_ == expected
    selector = SelectFromPosterior(search).fit(X, y, **{name: GROUPS})
    assert selector.estimator_.best_score_ == expected
    grid = GridSearchCV(quick(), {"b": [100]}, cv=splitter, scoring="neg_mean_squared_error")
    selector = SelectFromPosterior(grid).fit(X, y, **{name: GROUPS})
    assert selector.estimator_.best_score_ == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
@pytest.mark.parametrize("inner", [2, GroupKFold(2)])
@pytest.mark.parametrize("own_request", [None, True])
def test_nested_grouped_folds(inner, own_request):
    search = search_of(quick(), inner).set_fit_request(groups=own_request)
    scores = cross_validate(search, X, y, cv=GroupKFold(2), params={"groups": GROUPS})
    assert scores["test_score"].min() > 0.9


@pytest.mark.slow
def test_an_exposure_reaches_fit_predict_and_score():
    model, params = quick(BVGMCountRegressor, b=100), {"exposure": EXPOSURE}
    bare, searched = (
        cross_validate(one, X, COUNTS, cv=KFold(2), params=params)["test_score"]
        # scikit-learn 1.6 reads the request for a score from the outermost estimator alone.
        for one in (model, search_of(model).set_score_request(exposure=True))
    )
    assert_array_equal(searched, bare)
    pipeline = make_pipeline(search_of(model)).fit(X, COUNTS, **params)
    expected = model.fit(X, COUNTS, **params).predict(X, **params)
    assert_array_equal(pipeline.predict(X, **params), expected)


@pytest.mark.filterwarnings("error:.*scored without")
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        search_of,
        lambda model: GridSearchCV(model, {"b": [100]}, cv=2),
        lambda model: make_pipeline(SelectFromPosterior(model, threshold=0.0), model),
    ],
)
@pytest.mark.slow
def test_cross_validation_scores_with_the_exposure_unasked(wrap):
    model, folds = quick(BVGMCountRegressor, b=100), list(KFold(2).split(X))
    expected = [
        model.fit(X[a], COUNTS[a], exposure=EXPOSURE[a]).score(X[b], COUNTS[b], None, EXPOSURE[b])
        for a, b in folds
    ]
    found = cross_validate(wrap(model), X, COUNTS, cv=folds, params={"exposure": EXPOSURE})
    # The selector's copy of X is summed in another order, and rounding can change the draws.
    error = 0.01 if hasattr(wrap(model), "steps") else 0
    np.testing.assert_allclose(found["test_score"], expected, rtol=0, atol=error)


@pytest.mark.parametrize("wrap", [lambda model: model, search_of])
@pytest.mark.parametrize(
    ("is_on", "scoring"), [(False, None), (False, "r2"), (True, "neg_mean_poisson_deviance")]
)
@pytest.mark.slow
def test_a_score_that_lost_the_exposure_says_so(wrap, is_on, scoring):
    model = wrap(quick(BVGMCountRegressor, b=100))
    with (
        config_context(enable_metadata_routing=is_on),
        pytest.warns(UserWarning, match="scored without it.*enable_metadata_routing"),
    ):
        cross_validate(model, X, COUNTS, cv=2, scoring=scoring, params={"exposure": EXPOSURE})


@pytest.mark.filterwarnings("error:.*scored without")
@pytest.mark.slow
def test_rates_and_scores_of_a_fit_without_exposure_are_quiet():
    model = quick(BVGMCountRegressor, b=100).fit(X, COUNTS, exposure=EXPOSURE)
    assert model.predict(X) * EXPOSURE == pytest.approx(model.predict(X, EXPOSURE))
    assert model.fit(X, COUNTS).score(X, COUNTS) > 0


def test_the_std_can_be_requested_of_the_search():
    pipeline = make_pipeline(search_of(quick()).set_predict_request(return_std=True)).fit(X, y)
    assert_array_equal(pipeline.predict(X, return_std=True), pipeline[0].predict(X, True))


def test_without_routing_only_named_metadata_are_taken():
    with config_context(enable_metadata_routing=False):
        with pytest.raises(TypeError, match="'repeats'"):
            search_of(quick()).fit(X, y, repeats=WEIGHTS)
        pipeline = make_pipeline(selector_of_search(quick()), Ridge())
        pipeline.fit(X, y, selectfromposterior__sample_weight=WEIGHTS)
    expected = quick(b=100).fit(X, y, WEIGHTS).selection_proba_
    assert_array_equal(pipeline[0].selection_proba_, expected)
