"""What models with a spread, gamma noise or a hurdle tell, alone and through the tools."""

import pickle
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.utils import estimator_checks

import sklearn_bvgm as bv
from sklearn_bvgm import plot

from ..exact import LEVEL
from ..kinds import assert_finite_predictions

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")]
matplotlib.use("Agg")

SHORT = {"n_draws": 128, "n_burnin": 80, "n_chains": 2, "random_state": 0}
MODELS = {
    "normal": bv.BVGMRegressor(spread=True, **SHORT),
    "student": bv.BayesianSparseAdditiveRegressor(spread=True, noise="student", **SHORT),
    "gamma": bv.BVGMRegressor(noise="gamma", **SHORT),
    "gamma with spread": bv.BayesianSparseAdditiveRegressor(
        noise="gamma", spread=True, interactions=True, **SHORT
    ),
    "counts": bv.BVGMCountRegressor(hurdle=True, **SHORT),
    "additive counts": bv.BayesianSparseAdditiveCountRegressor(hurdle=True, **SHORT),
}
WITH_HURDLE = [name for name in MODELS if name not in ("normal", "student")]
WITH_SPREAD = ["normal", "student", "gamma with spread"]
for_all = pytest.mark.parametrize("name", MODELS)


def simulate(name, n_rows=800, seed=0):
    """Return X, y and its mean. "size" moves the mean, "kind" any spread, and "odds" any hurdle."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)).clip(-3, 3), columns=["size", "odds", "idle"])
    X["kind"] = rng.choice(["calm", "usual", "wild"], n_rows)
    scale = X.kind.map({"calm": 0.3, "usual": 0.6, "wild": 1.2}) if name in WITH_SPREAD else 0.6
    if name not in WITH_HURDLE:
        noise = rng.standard_t(5 if name == "student" else 1e6, n_rows)
        return X, 0.5 * X["size"] + scale * noise, 0.5 * X["size"]
    mean, share = np.exp(1 + 0.5 * X["size"]), expit(0.5 + X.odds)
    if "gamma" in name:
        y = mean * rng.gamma(scale**-2, scale**2, n_rows)
    else:
        law = stats.nbinom(3, 3 / (3 + mean))
        y, mean = law.isf(law.sf(0) * rng.random(n_rows)), mean / law.sf(0)
    return X, y * (rng.random(n_rows) < share), share * mean


@cache
def fitted(name):
    return clone(MODELS[name]).fit(*simulate(name)[:2])


def sure(proba):
    return np.flatnonzero(proba > 0.9).tolist()


@for_all
def test_each_column_is_found_in_its_own_part(name):
    model, table = fitted(name), fitted(name).summary()
    assert sure(model.selection_proba_) == [0, 1][: 1 + (name in WITH_HURDLE)]
    assert not [finding for finding in model.findings_ if finding["warned"]]
    if name in WITH_SPREAD:
        assert sure(model.spread_proba_) == [3]
        assert table.spread_proba["kind"] == model.summary(part="spread").selection_proba["kind"]
        wild = (
            model.effects(reference={"kind": "calm"}, part="spread").set_index("level").loc["wild"]
        )
        assert abs(wild["mean"] - np.log(4)) < wild.upper - wild.lower < 0.6
    if name in WITH_HURDLE:
        assert sure(model.hurdle_proba_) == [1]
        positive = model.summary(part="positive").selection_proba[table.index]
        np.testing.assert_allclose(
            1 - table.selection_proba, (1 - positive) * (1 - table.hurdle_proba), atol=1e-12
        )
        assert [found.features.tolist() for found in model.credible_sets()] == [[0], [1]]
        assert model.importance(part="hurdle").share["odds"] > 0.9


@for_all
def test_predictions_intervals_and_draws_agree_with_the_truth_and_each_other(name):
    model, (X, y, truth) = pickle.loads(pickle.dumps(fitted(name))), simulate(name, 1000, seed=1)
    mean, std = model.predict(X, return_std=True)
    np.testing.assert_array_equal(mean, fitted(name).predict(X))
    draws, new = model.predict_draws(X), model.predict_draws(X, "new", random_state=0)
    np.testing.assert_allclose(draws.mean(axis=1), mean, rtol=0.02, atol=0.01)
    assert np.mean(((mean - truth) / draws.std(axis=1)) ** 2) < 9
    assert abs(np.mean(new - draws)) < 5 * std.mean() / np.sqrt(new.size)
    if name != "student":
        assert np.mean(new.var(axis=1) / std**2) == pytest.approx(1, abs=0.05)
    lower, upper = model.predict_interval(X, 0.8).T
    is_wild = (X.kind == "wild").to_numpy()
    for rows in (is_wild, ~is_wild):
        stated = np.mean((lower[rows, None] <= new[rows]) & (new[rows] <= upper[rows, None]))
        assert 0.79 < stated < (0.95 if name in WITH_HURDLE else 0.81)
        held = np.mean((lower <= y)[rows] & (y <= upper)[rows])
        assert abs(held - stated) < 5 * np.sqrt(0.16 * 2 / rows.sum())


@pytest.mark.parametrize("name", WITH_HURDLE)
def test_draws_and_contrasts_of_the_whole_are_the_product_of_the_parts(name):
    model, X = fitted(name), simulate(name, 50)[0]
    parts = [model.predict_draws(X, part=part) for part in ("hurdle", "positive")]
    np.testing.assert_allclose(model.predict_draws(X), parts[0] * parts[1])
    low, high = (model.predict_draws(X.assign(odds=value)).mean(axis=0) for value in (-1, 1))
    assert model.contrast("odds", X, (-1, 1))["mean"][0] == pytest.approx(np.mean(high - low))
    assert model.contrast("odds", X, (-1, 1), part="positive").ratio[0] == pytest.approx(1, abs=0.1)


def test_parts_of_unequal_length_are_paired():
    X, y, _ = simulate("counts", 200)
    model, longer = (clone(MODELS["counts"]).set_params(n_draws=n).fit(X, y) for n in (50, 160))
    for first, second in ((model, longer), (longer, model)):
        first = pickle.loads(pickle.dumps(first))
        first._parts_ = second._parts_
        draws = first.predict_draws(X, part="hurdle")
        assert draws.shape == first.predict_draws(X).shape == (200, 2 * first.n_draws)
        expected = second.predict_draws(X, part="hurdle").mean(axis=1)
        np.testing.assert_allclose(draws.mean(axis=1), expected, atol=0.03)


def test_gamma_noise_reports_ratios():
    row = fitted("gamma").summary().loc["size"]
    assert abs(row.mean_ratio - np.exp(0.5)) < row.mean_ratio_upper - row.mean_ratio_lower < 0.3


@pytest.mark.parametrize("power", [0.0, 1.0])
def test_the_hurdle_learns_how_much_the_exposure_matters(power):
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(2000, 2)), np.exp(rng.uniform(0, 4, 2000))
    law = stats.poisson(0.3 * exposure * np.exp(0.5 * X[:, 0]))
    share = expit(power * (np.log(exposure) - 2))
    y = law.isf(law.sf(0) * rng.random(2000)) * (rng.random(2000) < share)
    model = clone(MODELS["counts"]).fit(X, y, exposure=exposure)
    draws = model.predict_draws(X, exposure=exposure)
    errors = model.predict(X, exposure) - share * law.mean() / law.sf(0)
    assert np.mean((errors / draws.std(axis=1)) ** 2) < 9
    assert model.coef_[0] == pytest.approx(0.5, abs=0.05)


@for_all
def test_plots(name):
    model, (X, y, _) = fitted(name), simulate(name, 500, seed=2)
    residuals = plot.ResidualDisplay.from_estimator(model, X, y).residuals
    assert stats.kstest(residuals, "norm").pvalue > LEVEL
    for part in ["spread"] * (name in WITH_SPREAD) + ["hurdle"] * (name in WITH_HURDLE):
        shown = plot.SelectionProbaDisplay.from_estimator(model, part=part)
        np.testing.assert_array_equal(shown.selection_proba, getattr(model, f"{part}_proba_"))
        if hasattr(model, "coef_"):
            shown = plot.CoefficientDisplay.from_estimator(model, part=part)
            assert shown.ratio_name == {"spread": "Scale ratio", "hurdle": "Odds ratio"}[part]
        else:
            shown = plot.ComponentDisplay.from_estimator(model, part=part)
            assert {"spread": "noise", "hurdle": "odds"}[part] in shown.effect_on
    matplotlib.pyplot.close("all")


@for_all
def test_the_selector_keeps_what_the_mean_needs(name):
    for threshold in ("auto", "fewest", 0.9):
        selector = bv.SelectFromPosterior(fitted(name), threshold=threshold, prefit=True)
        kept = selector.fit(simulate(name)[0]).get_feature_names_out().tolist()
        assert kept == ["size", "odds"][: 1 + (name in WITH_HURDLE)]


@pytest.mark.parametrize("name", ["normal", "gamma with spread", "counts"])
def test_searches_and_paths(name):
    X, y, _ = simulate(name, 300)
    model = clone(MODELS[name]).set_params(n_draws=64, n_chains=1)
    if "interactions" in model.get_params():
        model.set_params(interactions=False, n_knots=3)
    expected = [0, 1][: 1 + (name in WITH_HURDLE)]
    assert sure(bv.selection_path(model, X, y, bs=[100, 300]).selection_proba[0]) == expected
    search = bv.ShrinkageSearchCV(model, bs=[10, 100], criterion="prediction", cv=2).fit(X, y)
    assert set(expected) <= set(sure(search.best_estimator_.selection_proba_))
    if name in WITH_SPREAD:
        with pytest.raises(ValueError, match="exchange=False"):
            bv.selection_path(model, X, y, bs=[10, 100], exchange=True)
    else:
        path = bv.selection_path(model, X, y, bs=[100, 300], exchange=True)
        assert sure(path.selection_proba[0]) == expected


@for_all
def test_a_treatment_is_adjusted_in_every_part_of_the_mean(name):
    X, y, _ = simulate(name)
    X["dose"] = 1.0 * (X["size"] + X.odds + np.random.default_rng(5).normal(size=len(X)) > 0)
    model = clone(MODELS[name]).set_params(treatment="dose").fit(X, y)
    effect = model.contrast("dose", X).iloc[0]
    assert abs(effect["mean"]) < effect.upper - effect.lower
    if name in WITH_HURDLE:
        assert model._part("hurdle")._posterior().has_propensity
        assert model.summary(part="hurdle").selection_proba["dose"] == 1
    if name in WITH_SPREAD:
        assert model.spread_proba_[-1] < 1


def test_a_fraction_of_a_count_is_not_rounded_up_in_silence():
    X, y, _ = simulate("counts", 100)
    with pytest.warns(UserWarning, match="counts as 1"):
        clone(MODELS["counts"]).fit(X, y / 4)


def test_a_list_limits_the_spread_and_a_new_fit_forgets_it():
    X, y, _ = simulate("normal", 300)
    model = clone(MODELS["normal"]).set_params(spread=["kind"], prior_inclusion=0).fit(X, y)
    assert model.spread_proba_.round(2).tolist() == [0, 0, 0, 1]
    assert not model.selection_proba_.any()
    model.set_params(spread=[]).fit(X, y)
    assert not hasattr(model, "spread_proba_")
    model._forget()
    assert set(vars(model)) == set(model.get_params())


def awkward_targets(y):
    ones = np.ones(y.size)
    return {
        "no zeros": np.abs(y) + 1,
        "only zeros": 0 * ones,
        "constant": 3 * ones,
        "one above zero": 4.0 * (np.arange(y.size) == 3),
        "0 or 1": 1.0 * (y > 1),
        "from 1e-3 to 1e9": np.geomspace(1e-3, 1e9, y.size),
    }


@for_all
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_targets_and_tables(name):
    X, y, _ = simulate(name, 60)
    model = clone(MODELS[name]).set_params(n_draws=32, n_burnin=40, n_chains=1)
    for label, target in awkward_targets(np.asarray(y)).items():
        assert_finite_predictions(model.fit(X, target), X)
        if np.ptp(target) == 0:
            assert not model.selection_proba_.any(), label
            np.testing.assert_allclose(
                model.predict(X), target, rtol=0.06 * ("counts" in name) + 1e-9
            )
    gaps = X.assign(idle=X.idle.where(X.idle > -1), constant=1.0)
    for table, rows in ((gaps, 60), (X[["size"]], 60), (X, 3), (X, 2), (gaps[["constant"]], 60)):
        assert_finite_predictions(model.fit(table[:rows], y[:rows]), table)
    assert_finite_predictions(model.fit(X, y, sample_weight=np.arange(60) % 3), X)
    assert_finite_predictions(model.set_params(fit_intercept=False).fit(X, y), X)
    if hasattr(model, "coef_"):
        table = sparse.csr_array(X.iloc[:, :3].clip(lower=0))
        assert_finite_predictions(model.fit(table, y), table)


@pytest.mark.parametrize("name", ["normal", "gamma with spread"])
def test_units_do_not_matter(name):
    X, y, _ = simulate(name)
    for factor in (1e-8, 1e8):
        model = clone(MODELS[name]).fit(X, y * factor)
        assert sure(model.spread_proba_) == [3]
        ratios = model.predict(X, return_std=True)[1] / fitted(name).predict(X, return_std=True)[1]
        assert np.median(ratios) == pytest.approx(factor, rel=0.05)


@pytest.mark.parametrize("name", WITH_SPREAD)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_scale_collapses(name):
    X, y, _ = simulate(name, 200)
    X.loc[0, "kind"], model = "alone", clone(MODELS[name])
    model.fit(X, np.where(X.kind == "calm", 2.0, y))
    assert_finite_predictions(model, X)
    widths = np.ptp(model.predict_interval(X), axis=1)
    assert widths.min() > 1e-3 * widths.max()
    exact = np.exp(X["size"]) if "gamma" in name else 2 * X["size"]
    model.set_params(n_draws="auto", n_burnin=200)  # The scale has seven decades to fall.
    assert_finite_predictions(model.fit(X, exact), X)
    np.testing.assert_allclose(model.predict(X), exact, rtol=0.01, atol=0.01)


def test_workers_give_the_same_numbers():
    X, y, _ = simulate("gamma with spread", 200)
    one, two = (clone(MODELS["gamma with spread"]).set_params(n_jobs=n).fit(X, y) for n in (1, 2))
    np.testing.assert_array_equal(one.predict_draws(X), two.predict_draws(X))


@pytest.mark.parametrize("name", ["normal", "gamma", "counts"])
def test_scikit_learn_checks(name):
    model = clone(MODELS[name]).set_params(n_draws=20, n_burnin=24, n_chains=1)
    excused = {
        f"check_sample_weight_equivalence_on_{form}_data": "Monte Carlo error"
        for form in ("dense", "sparse")
    }
    results = estimator_checks.check_estimator(model, expected_failed_checks=excused, on_fail=None)
    assert [each["check_name"] for each in results if each["status"] == "failed"] == []
    estimator_checks.check_dataframe_column_names_consistency(name, model)
