"""What a fitted survival model tells, alone and inside the other tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sksurv import metrics

import sklearn_bvgm as bv
from sklearn_bvgm import graphs

from .cases import censored, cohort, cumulative_hazard, quick, records, risk_of

X, y = cohort()
ENTRY = y["time"] * np.random.default_rng(1).uniform(-1, 0.9, len(y)).clip(0)
TIMES = np.array([0.3, 1.0, 2.0])


@pytest.fixture(scope="module")
def model():
    return bv.BVGMSurvival(random_state=0).fit(X, y)


def test_a_raw_table_gives_its_columns_and_their_hazard_ratios(model):
    assert (model.selection_proba_ > 0.5).tolist() == [True, True, False, False]
    assert model.converged_ and not model.findings_
    table = model.summary(0.999)
    assert table.hazard_ratio_lower["age"] < np.exp(0.06) < table.hazard_ratio_upper["age"]
    assert table.hazard_ratio_lower["arm"] < np.exp(0.8) < table.hazard_ratio_upper["arm"]
    assert "hazard_ratio" in model.effects(reference="first")
    assert model.importance().share[["age", "arm"]].sum() > 0.95


def test_curves_bands_and_draws_agree(model):
    curves = model.predict_survival_function(X[:20], TIMES)
    lower, upper = np.moveaxis(model.predict_survival_interval(X[:20], TIMES), -1, 0)
    assert ((lower < curves) & (curves < upper)).all() and (np.diff(curves) < 0).all()
    assert (model.predict_survival_function(X[:2], 0) == 1).all()
    draws = model.predict_draws(X[:20], time=1.0, max_draws=1024)
    assert_allclose(draws.mean(axis=1), curves[:, 1])
    assert_allclose(model.predict_draws(X[:20], "link").mean(1), model.predict(X[:20]), atol=0.02)

    new = model.predict_draws(X[:20], "new", random_state=0)
    assert np.isin(new, [*model.event_times_, np.inf]).all()
    error = 0.5 / np.sqrt(new.shape[1])
    assert_allclose(np.mean(new[..., None] > TIMES, axis=1), curves, atol=4.5 * error)

    functions = model.predict_survival_function(X[:20])
    assert_allclose([function(TIMES) for function in functions], curves)


def test_a_time_beyond_the_follow_up_warns(model):
    with pytest.warns(UserWarning, match="No training row was followed beyond"):
        late = model.predict_survival_function(X[:2], 100)
    assert_array_equal(late, model.predict_survival_function(X[:2], y["time"].max()))


def test_contrasts_give_a_difference_in_survival_or_a_hazard_ratio(model):
    arms = ["placebo", "drug"]
    row = model.contrast("arm", X, arms, time=1.0, coverage=0.999).iloc[0]
    fitted = [model.predict_draws(X.assign(arm=arm), time=1.0).mean() for arm in arms]
    assert_allclose([row.reference_mean, row.adjusted_mean], fitted)
    true = [np.exp(-cumulative_hazard(1.0) * np.exp(risk_of(X.assign(arm=a)))).mean() for a in arms]
    assert row.lower < true[1] - true[0] < row.upper

    row = model.contrast("arm", values=arms).iloc[0]
    assert row.hazard_ratio == pytest.approx(np.exp(-model.coef_[1]), rel=0.01)
    assert "ratio" not in model.contrast("age", X, by="arm")
    with pytest.raises(ValueError, match="Pass X"):
        model.contrast("arm", time=1.0)


def test_the_score_is_harrells_c(model):
    tied = records(y["event"], np.ceil(4 * y["time"]))
    coarse = X.assign(age=X.age.round(-1), marker=0.0)
    for table, target in ((X, y), (coarse, tied)):
        peer = metrics.concordance_index_censored(target.event, target.time, model.predict(table))
        assert model.score(table, target) == pytest.approx(peer[0])

    weights, entry = np.random.default_rng(0).integers(0, 4, len(y)), np.floor(4 * ENTRY)
    time, risk = tied.time, model.predict(coarse)
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~tied.event)
    pairs = np.outer(weights * tied.event, weights) * outlives * (entry < time[:, None])
    expected = np.average(np.sign(risk[:, None] - risk) / 2 + 0.5, weights=pairs)
    assert model.score(coarse, tied, weights, entry=entry) == pytest.approx(expected)
    with pytest.raises(ValueError, match="outlives"):
        model.score(X[:3], records([False] * 3, [1, 2, 3]))


@pytest.mark.slow
def test_the_scorers_of_scikit_survival_work():
    new_X, new_y = cohort(200, seed=1)
    new_y = records(new_y.event & (new_y.time < 2.2), np.minimum(new_y.time, 2.2))
    for wrapped, least in (
        (metrics.as_concordance_index_ipcw_scorer(quick(), tau=2.0), 0.6),
        (metrics.as_cumulative_dynamic_auc_scorer(quick(), TIMES), 0.65),
        (metrics.as_integrated_brier_score_scorer(quick(), TIMES), -0.21),
    ):
        assert wrapped.fit(X, y).score(new_X, new_y) > least


@pytest.mark.slow
def test_pickles_and_exports(model):
    loaded = pickle.loads(stored := pickle.dumps(model))
    assert b"_outcomes" not in stored
    assert_array_equal(*(fit.predict_survival_interval(X[:3], TIMES) for fit in (model, loaded)))
    assert (np.diff(model.to_arviz().posterior["cumulative_hazard"]) > 0).all()


def test_the_selector_keeps_the_true_columns():
    selector = bv.SelectFromPosterior(quick()).fit(X, y, entry=ENTRY)
    assert selector.get_feature_names_out().tolist() == ["age", "arm"]
    assert_array_equal(selector.estimator_.coef_, quick().fit(X, y, entry=ENTRY).coef_)


@pytest.mark.slow
def test_the_search_scores_the_held_out_likelihood():
    days = pd.DataFrame({"event": y.event, "time": pd.to_timedelta(y.time, unit="D")})
    search = bv.ShrinkageSearchCV(quick(n_chains=1), bs=[1e-4, 30], cv=2, criterion="prediction")
    search.fit(X, days, entry=pd.to_timedelta(ENTRY, unit="D"))
    assert search.b_ == 30
    assert search.score(X, y, entry=ENTRY) == search.best_estimator_.score(X, y, entry=ENTRY)
    assert search.predict_survival_function(X[:2], TIMES).shape == (2, 3)
    with pytest.raises(ValueError, match="return_std"):
        search.predict(X, return_std=True)

    losses = []
    for train, test in KFold(2).split(X):
        fit = quick(b=30).fit(X.iloc[train], y[train], entry=ENTRY[train])
        losses.append(-np.log(fit._forecast(X.iloc[test], y[test], entry=ENTRY[test])).mean())
    assert search.best_score_ == pytest.approx(-np.mean(losses), abs=0.02)


def test_the_forecasts_of_all_outcomes_of_a_row_add_up_to_one(model):
    times = model.event_times_
    outcomes = records([True] * times.size + [False], [*times, times[-1]])
    assert model._forecast(X.iloc[[0] * len(outcomes)], outcomes).sum() == pytest.approx(1.0)


@pytest.mark.slow
def test_the_search_leaves_out_a_fold_without_events():
    early = records(np.arange(60) < 10, y.time[:60])
    assert bv.ShrinkageSearchCV(quick(n_draws=8), bs=[1], cv=3).fit(X[:60], early).n_splits_ == 2


@pytest.mark.slow
def test_the_default_search_the_path_and_routing():
    search = bv.ShrinkageSearchCV(bv.BVGMSurvival(random_state=0), cv=3).fit(X, y)
    assert (search.selection_proba_ > 0.5).tolist() == [True, True, False, False]
    path = bv.selection_path(quick(), X, y, bs=[30, 100], entry=ENTRY, exchange=True)
    assert (path.selection_proba[:, :2] > 0.9).all()
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(quick(), X, y, cv=2, params={"entry": ENTRY})
    fit = quick().fit(X[200:], y[200:], entry=ENTRY[200:])
    assert routed[0] == fit.score(X[:200], y[:200], entry=ENTRY[:200])
    assert GridSearchCV(quick(), {"b": [1e-4, 30]}, cv=2).fit(X, y).best_score_ > 0.6


@pytest.mark.slow
def test_curves_and_pairs():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(600, 4)), columns=list("abcd"))
    times = censored(np.cos(2 * table.a) + 0.7 * table.b * table.c, rng)
    fit = bv.BayesianSparseAdditiveSurvival(interactions=True, random_state=0).fit(table, times)
    assert fit.curve_proba_[0] > 0.9 and fit.interaction_proba_[1, 2] > 0.9
    assert fit.selection_proba_[3] < 0.5
    assert fit.contrast("b", table, by="c").hazard_ratio.is_monotonic_increasing


@pytest.mark.slow
def test_a_graph_helps_to_find_neighbours():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(300, 60))
    times = censored(table[:, :8] @ np.tile([0.5, 0.2], 4), rng)
    plain, chained = (quick(graph=g).fit(table, times) for g in (None, graphs.chain(60)))
    assert chained.selection_proba_[1:8:2].mean() > plain.selection_proba_[1:8:2].mean() + 0.1


@pytest.mark.slow
def test_a_treatment_keeps_its_confounder():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(800, 10))
    table[:, 0] = table[:, 1] + 0.5 * rng.normal(size=800) > 0
    fit = quick(treatment=0).fit(table, censored(0.15 * table[:, 1] - 0.5 * table[:, 0], rng))
    row = fit.contrast(0, coverage=0.99).iloc[0]
    assert row.lower < -0.5 < row.upper < 0
    assert fit.treatment_proba_[1] > 0.9
    assert fit.contrast(0, table, time=1.0).lower[0] > 0
