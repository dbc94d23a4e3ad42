"""Models stored in each format still open and answer the same. Run this module to add a format."""

import gzip
import importlib
import inspect
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone, is_classifier

import sklearn_bvgm as bv
from sklearn_bvgm._output.posterior import FORMAT
from sklearn_bvgm.plot import SelectionPathDisplay

from .kinds import KINDS, censored_times, grades, numbers
from .sampling.test_workers import X, python, y
from .stored.tools import plain

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")

FOLDER = Path(__file__).parent / "stored"

# Where the pickles of the first release look for each name.
HOMES = {
    "_linear": ["BVGMRegressor"],
    "_additive": ["BayesianSparseAdditiveRegressor", "ComponentCurve"],
    "_search": ["ShrinkageSearchCV"],
    "_selector": ["SelectFromPosterior"],
    "_spline_transformer": ["LSSplineTransformer"],
    "_scoring": ["largest_gap_scorer", "largest_gap_refit"],
    "_path": ["SelectionPath", "selection_path"],
    "_gap": ["Gap", "largest_gap"],
    "_joint_summaries": ["CredibleSet", "TopModel"],
}


def load(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pkl.gz").read_bytes()))


def answers(model, X):
    if hasattr(model, "transform"):
        return [model.transform(X)]
    if hasattr(model, "event_times_"):
        found = [model.predict(X), model.predict_survival_interval(X, model.event_times_[[0, -1]])]
    elif is_classifier(model):
        found = [model.predict_proba(X), model.predict_proba_interval(X)]
    else:
        found = [*model.predict(X, return_std=True), model.predict_interval(X)]
    found.append(model.selection_proba_)
    return found + (
        [model.summary().select_dtypes("number").to_numpy()] if hasattr(model, "summary") else []
    )


def fit_one_of_each():
    short = {"n_draws": 20, "n_burnin": 24}
    linear = KINDS["linear"].model(**short)
    others = [
        clone(linear).set_params(sampler="cluster"),
        bv.ShrinkageSearchCV(linear, bs=[10.0, 100.0], cv=2),
        bv.SelectFromPosterior(linear),
        bv.LSSplineTransformer(),
    ]
    models = [kind.model(**short).fit(X, kind.target(y)) for kind in KINDS.values()]
    return models + [estimator.fit(X, y) for estimator in others]


def fit_a_raw_table():
    """Return some rows, and models that hold every kind of term between them."""
    rng, short = np.random.default_rng(0), {"n_draws": 10, "n_chains": 2, "random_state": 0}
    u, v, codes = *rng.standard_normal((2, 400)), rng.integers(0, [110, 12, 12], (400, 3))
    target = u * v + u**2 + 2.0 * (codes[:, 1] == codes[:, 2]) + np.sin(codes[:, 0]) + (v > 1)
    table = np.column_stack([u, np.where(v > 1, np.nan, v), codes]).astype(object)
    table[:, 2:] = codes.astype(str).astype(object) + "th"
    target += 0.3 * rng.standard_normal(400)
    models = [
        bv.BVGMRegressor(**short).fit(table, target),
        bv.BVGMRegressor(treatment=3, **short).fit(table, target),
        bv.BayesianSparseAdditiveRegressor(interactions=True, **short).fit(table, target),
        bv.BVGMClassifier(**short).fit(table, np.digitize(target, [0.5, 2.0])),
    ]
    table[0, 2] = "new"
    return table[:20], models


def fit_the_structures():
    """Return some rows, and models with cycles, gaps and random slopes, under the newer laws."""
    rng, short = np.random.default_rng(0), {"n_draws": 10, "n_chains": 2, "random_state": 0}
    hour, subject, x = rng.uniform(0, 200, 240), np.arange(240) % 8, rng.standard_normal(240)
    signal = 2 * np.sin(np.pi * hour / 12) + np.cos(subject) * x + (x > 1)
    table = np.column_stack([hour, subject, np.where(x > 1, np.nan, x)])
    short |= {
        "periods": {0: 24},
        "categorical_features": [1],
        "interactions": [(1, 2)],
        "n_knots": 5,
    }
    n_events = np.round(np.exp(numbers(signal, rng) / 2))
    models = [
        bv.BayesianSparseAdditiveRegressor(spread=True, **short).fit(table, numbers(signal, rng)),
        bv.BayesianSparseAdditiveRegressor(noise="gamma", **short).fit(table, n_events),
        bv.BayesianSparseAdditiveCountRegressor(hurdle=True, **short).fit(table, n_events),
        bv.BayesianSparseAdditiveClassifier(ordered=True, **short).fit(table, grades(signal, rng)),
        bv.BayesianSparseAdditiveSurvival(**short).fit(table, censored_times(signal, rng)),
    ]
    table[0, :2] = 210, 99  # a later hour, and a new subject
    return table[:20], models


@pytest.fixture(scope="module")
def one_of_each():
    return fit_one_of_each()


@pytest.mark.slow
def test_models_answer_the_same_in_a_new_process(one_of_each, tmp_path):
    stored = (X[:5], one_of_each, [answers(model, X[:5]) for model in one_of_each])
    (tmp_path / "pickled").write_bytes(pickle.dumps(stored))
    joblib.dump(stored, tmp_path / "dumped")
    code = f"""
import pickle, sys, joblib, numpy
from sklearn.base import is_classifier
{inspect.getsource(answers)}
for X, models, expected in (pickle.load(open(sys.argv[1], "rb")), joblib.load(sys.argv[2], "r")):
    numpy.testing.assert_equal([answers(model, X) for model in models], expected)
    print(len(models))
"""
    printed = python(code, tmp_path / "pickled", tmp_path / "dumped")
    assert printed.split() == [str(len(one_of_each))] * 2


@pytest.mark.slow
def test_models_name_only_these_modules_and_keys(one_of_each):
    """Pickles hold these names, so a change here needs a migration."""
    words = {value for _, value, _ in pickletools.genops(pickle.dumps(one_of_each))}
    modules = {word for word in words if str(word).startswith(("sklearn_bvgm", "numba", "scipy"))}
    names = "additive classifiers count_regressor linear search selector spline_transformer"
    assert modules == {f"sklearn_bvgm._{name}" for name in names.split()}
    state = one_of_each[0]._posterior_
    assert state["format"] == 4
    assert " ".join(state) == (
        "format ends effects coefs log_tau intercept trace thin mean offset unit component "
        "term_of_feature intercept_variance prior candidates correlation outcome_name "
        "mean_intercept "
        "parameters stored_terms background background_share child_proba block_prior n_rows log_b "
        "gap_sd complete_noise"
    )


def with_one_mean(model, now, stored):
    """Before format 4, a column that was always in had a second mean, from the stored draws."""
    table = model.summary().select_dtypes("number")
    is_conditional = table.columns.str.endswith("_if_included")
    is_always_in = np.isclose(table["coef"], table["coef_if_included"], rtol=1e-12, atol=0)
    return np.where(np.outer(is_always_in, is_conditional), now, stored)


@pytest.mark.parametrize(
    "name", [f"format{k}" for k in range(1, FORMAT + 1)] + ["tables3", "tables4", "structures4"]
)
def test_stored_models_answer_as_they_did(name):
    rows, stored = load(name)
    assert len(stored) >= 3
    for model, expected in stored:
        now = answers(model, rows)
        if name[-1] != "4" and hasattr(model, "coef_"):
            expected[-1] = with_one_mean(model, now[-1], expected[-1])
        if name == "format2" and getattr(model, "background", False):
            expected[-1][:, 5] = now[-1][:, 5]  # Its coef_if_included lacked the background.
        for found, wanted in zip(now, expected, strict=True):
            # The ends of intervals are roots that are found to about a millionth of an sd.
            np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("number", [1, 2])
def test_stored_models_answer_the_newer_methods(number):
    rows, stored = load(f"format{number}")
    for model in (part for whole, _ in stored for part in getattr(whole, "estimators_", [whole])):
        if hasattr(model, "coef_"):
            np.testing.assert_allclose(model.effects()["mean"], np.ravel(model.coef_))
            assert model.categories_ == {}
        elif hasattr(model, "predict_terms"):
            np.testing.assert_allclose(model.predict_terms(rows), model.predict_components(rows))
            assert model.effects().empty and model.interaction_summary().empty
            assert not model.interaction_proba_.any()
            assert not model.interaction_surface(0, 1).upper.any()
            assert model.variance_components()["median"].gt(0).all()


@pytest.mark.parametrize("module", HOMES)
def test_the_modules_that_pickles_name_stay(module):
    home = importlib.import_module(f"sklearn_bvgm.{module}")
    for name in HOMES[module]:
        assert getattr(home, name) is getattr(bv, name)
        assert getattr(bv, name).__module__ == home.__name__


def assert_holds(found, wanted):
    """Fields may be added, but those that were stored keep their values."""
    if isinstance(wanted, list):
        for item, fields in zip(found, wanted, strict=True):
            assert_holds(item, fields)
        return
    for name, value in wanted.items():
        if np.asarray(value).dtype.kind == "f":
            np.testing.assert_allclose(getattr(found, name), value, rtol=1e-6, atol=1e-9)
        else:
            np.testing.assert_array_equal(getattr(found, name), value)


def test_stored_results_open_whole():
    stored = load("tools1")
    assert len(stored["results"]) == 8
    for name, result in stored["results"].items():
        assert_holds(result, stored["fields"][name])
        assert "=" in repr(result)  # This reads every field, old or new.
        np.testing.assert_equal(plain(pickle.loads(pickle.dumps(result))), plain(result))


def test_a_stored_path_can_be_drawn():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    path = load("tools1")["results"]["path"]
    display = SelectionPathDisplay.from_path(path)
    assert any(
        np.array_equal(line.get_ydata(), path.selection_proba[:, 2]) for line in display.ax_.lines
    )
    pyplot.close(display.figure_)


def test_a_stored_grid_search_answers_scores_and_fits_again():
    stored = load("tools1")
    (X, y), grid, fields = stored["data"], stored["grid"], stored["fields"]
    best = grid.best_estimator_
    np.testing.assert_allclose(grid.predict(X), stored["predictions"])
    assert grid.refit(grid.cv_results_) == grid.best_index_
    assert grid.scoring["gap"](grid, X, y) == fields["gap"]["gap"]
    assert_holds(best.credible_sets(), fields["sets"])
    assert_holds(best.top_models(3), fields["models"])
    assert_holds(stored["additive"].component_curve(2, [-1.0, 0.0, 1.0]), fields["curve"])
    again = clone(grid).fit(X, y)
    assert again.best_params_ == grid.best_params_
    assert {name for name in vars(again.best_estimator_) if name[0] != "_"} - {
        "n_restarted_chains_"
    } <= set(dir(best))


if __name__ == "__main__":
    for name, fit in {
        "format": lambda: (X[:5], fit_one_of_each()),
        "tables": fit_a_raw_table,
        "structures": fit_the_structures,
    }.items():
        if not (path := FOLDER / f"{name}{FORMAT}.pkl.gz").exists():
            rows, models = fit()
            content = rows, [(model, answers(model, rows)) for model in models]
            path.write_bytes(gzip.compress(pickle.dumps(content), mtime=0))
