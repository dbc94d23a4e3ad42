"""The attributes, the tables, the predictions and the exported draws all tell the same story."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ..kinds import CURVES, KINDS, ONE_PREDICTOR, PAPER, predictor_of

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn_bvgm.ModelWarning"
)

OPTIONS = {
    "default": ({}, ONE_PREDICTOR),
    "weights": ({}, ONE_PREDICTOR),
    "numeric-b": ({"b": 5.0}, ONE_PREDICTOR),
    "no-intercept": ({"fit_intercept": False}, [n for n in ONE_PREDICTOR if n != "ordered"]),
    "forced": ({"prior_inclusion": {"idle": 1, "roof": 0}}, ONE_PREDICTOR),
    "joined": ({"groups": [0, 1, 2, 1, 0], "graph": [("roof", "town")]}, ONE_PREDICTOR),
    "gibbs": ({"sampler": "gibbs"}, PAPER),
    "pairs": ({"interactions": True}, CURVES),
    "many-levels": ({"categorical_features": ["sold"]}, ["linear", "additive", "counts"]),
}


def assert_is_mean(value, draws):
    """At the worst, the 256 draws are worth 40, so that this is 3 errors of their mean."""
    assert (np.abs(value - draws.mean(axis=0)) <= 0.5 * draws.std(axis=0) + 1e-9).all()


def from_effects(effects, X, weights):
    """Return what each column adds to a linear model's intercept, by the table of effects."""
    parts = pd.DataFrame(0.0, X.index, X.columns)
    for row in effects.itertuples():
        x = X[row.feature]
        if row.kind == "level":
            parts[row.feature] += row.mean * (x == row.level)
        elif row.kind == "gap":
            parts[row.feature] += row.mean * x.isna()
        else:
            x = (x - pd.Timestamp(0)).dt.days if x.dtype.kind == "M" else x
            centre = 0 if weights is None else np.average(x.dropna(), weights=weights[x.notna()])
            parts[row.feature] += row.mean * x.fillna(centre)
    return parts


@pytest.mark.parametrize(
    ("name", "option"),
    [
        pytest.param(name, key, marks=[pytest.mark.slow] * (key == "many-levels"))
        for key, (_, names) in OPTIONS.items()
        for name in names
    ],
)
def test_all_reports_agree(name, option):
    X, y = KINDS[name].table()
    weights = 1.0 + (option == "weights") * (np.arange(len(X)) % 3)
    model = KINDS[name].model(**OPTIONS[option][0]).fit(X, y, weights)
    table, effects = model.summary(0.8).loc[X.columns], model.effects(0.8)
    exported = model.to_arviz().posterior.items()
    draws = {key: v.values.reshape(-1, *v.shape[2:]) for key, v in exported}
    predictor, intercept = predictor_of(model, X), np.ravel(model.intercept_)[0]

    proba, held = model.selection_proba_, draws["gamma"].mean(axis=0)
    assert_array_equal(table.selection_proba, proba)
    assert (np.abs(held - proba) <= 0.5 * np.sqrt(proba * (1 - proba)) + 0.02).all()
    assert_allclose(sum(m.probability * m.features.size for m in model.top_models(99)), held.sum())
    assert_is_mean(intercept, draws["intercept"])
    if "sigma" in draws:
        assert_is_mean(model.sigma_, draws["sigma"])
    for feature, levels in effects[effects.kind == "level"].groupby("feature"):
        assert_array_equal(levels.level, model.categories_[feature])
        assert levels.n_rows.tolist() == [np.sum(X[feature] == level) for level in levels.level]
    parts = from_effects(effects, X, weights if model.fit_intercept else None)
    if model.fit_intercept:
        assert_allclose(weights @ parts[list(model.categories_)], 0, atol=1e-9)

    if name in CURVES:
        components, terms = model.predict_components(X), model.predict_terms(X)
        assert_allclose(intercept + components.sum(axis=1), predictor, atol=1e-9)
        assert_allclose(intercept + terms.sum(axis=1), predictor, atol=1e-9)
        spread = np.sqrt(np.diag(np.cov(components.T, aweights=weights, ddof=0)))
        assert_allclose(table.effect_sd, spread, atol=1e-9)
        assert (model.interaction_proba_ <= proba).all()
        if model.b == "auto":
            assert_array_equal(table.curve_proba, model.curve_proba_)
            assert (model.curve_proba_ <= proba).all()
            assert_allclose((terms[X.columns] - parts).std(), 0, atol=1e-9)
        return

    assert_allclose(intercept + parts.sum(axis=1), predictor, atol=1e-9)
    coef, slopes = np.ravel(model.coef_), effects[effects.kind == "slope"]
    has_coef = [len(model.categories_.get(column, ())) <= 2 for column in X]
    assert_array_equal(np.isfinite(coef), has_coef)
    assert_array_equal(table.coef, coef)
    assert_is_mean(coef[has_coef], draws["coef"][:, has_coef])
    ends = np.quantile(draws["coef"], [0.1, 0.9], axis=0)
    assert_allclose(table[["coef_lower", "coef_upper"]].T, ends, atol=1e-9)
    columns = ["coef", "coef_lower", "coef_upper"]
    assert_allclose(slopes[["mean", "lower", "upper"]], table.loc[slopes.feature, columns])
    assert_allclose(np.diff(effects[effects.feature == "roof"]["mean"]), table.coef["roof"])
    for j in np.flatnonzero(held * has_coef):
        given_in = draws["coef"][draws["gamma"][:, j] == 1, j]
        is_always_in = given_in.size == len(draws["gamma"])  # It then has the mean of all sweeps.
        mean = table.coef.iloc[j] if is_always_in else given_in.mean()
        assert table.coef_if_included.iloc[j] == pytest.approx(mean)
    for ratio in {"odds_ratio", "rate_ratio"} & set(table):
        assert_allclose(table[ratio], np.exp(coef))
        assert_allclose(effects[f"{ratio}_upper"], np.exp(effects.upper))
