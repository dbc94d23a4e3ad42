"""One of each kind of model, with a target that suits it, for tests that all must pass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from sklearn.base import is_classifier

import sklearn_bvgm as bv


def numbers(signal, rng):
    return signal + rng.standard_normal(signal.size)


def two_classes(signal, rng):
    latent = signal + rng.logistic(size=signal.size)
    return latent > np.median(latent)


def grades(signal, rng):
    return 3 * (signal + rng.logistic(size=signal.size)).argsort().argsort() // signal.size


def three_classes(signal, rng):
    return np.array(["low", "middle", "high"])[grades(signal, rng)]


def counts(signal, rng):
    return rng.poisson(np.exp(2 + (signal - signal.mean()) / 5))


def censored_times(signal, rng):
    time = rng.exponential(np.exp(-(signal - signal.mean()) / 2))
    end = np.quantile(time, 0.8)
    return np.rec.fromarrays([time <= end, np.minimum(time, end)], names="event, time")


class Kind(NamedTuple):
    estimator: type
    respond: Callable = numbers
    params: tuple = ()

    def model(self, **params):
        short = {"n_draws": 128, "n_burnin": 60, "n_chains": 2, "random_state": 0}
        return self.estimator(**short | dict(self.params) | params)

    def target(self, signal, seed=1):
        return self.respond(np.asarray(signal, dtype=float), np.random.default_rng(seed))

    def data(self, n_rows=120):
        """Return five columns, of which the first two matter."""
        X = np.random.default_rng(0).standard_normal((n_rows, 5))
        return X, self.target(3 * X[:, 0] - 2 * X[:, 1])

    def table(self, n_rows=200):
        """Return a raw table, of whose columns the first three matter."""
        rng = np.random.default_rng(0)
        X = pd.DataFrame(
            {
                "area": np.where(rng.random(n_rows) < 0.2, np.nan, rng.normal(5, 1, n_rows)),
                "town": rng.choice(["east", "north", "west"], n_rows, p=[0.2, 0.3, 0.5]),
                "roof": pd.Categorical(rng.choice(["flat", "hip"], n_rows)),
                "idle": rng.normal(size=n_rows),
                "sold": pd.Timestamp("2020") + pd.to_timedelta(rng.permutation(n_rows), unit="D"),
            }
        )
        signal = 2 * (X.area - 5).fillna(2) + 4 * (X.town == "north") - 3 * (X.roof == "hip")
        return X, self.target(signal)


KINDS = {
    "linear": Kind(bv.BVGMRegressor),
    "additive": Kind(bv.BayesianSparseAdditiveRegressor),
    "student": Kind(bv.BVGMRegressor, params=(("noise", "student"),)),
    "additive-student": Kind(bv.BayesianSparseAdditiveRegressor, params=(("noise", "student"),)),
    "background": Kind(bv.BVGMRegressor, params=(("background", True),)),
    "classifier": Kind(bv.BVGMClassifier, two_classes),
    "additive-classifier": Kind(bv.BayesianSparseAdditiveClassifier, two_classes),
    "three-classes": Kind(bv.BVGMClassifier, three_classes),
    "ordered": Kind(bv.BVGMClassifier, grades, (("ordered", True),)),
    "counts": Kind(bv.BVGMCountRegressor, counts),
    "additive-counts": Kind(bv.BayesianSparseAdditiveCountRegressor, counts),
}
# These take no plain y, so tests/survival/test_awkward.py picks the tests that they can run.
SURVIVAL = {
    "survival": Kind(bv.BVGMSurvival, censored_times),
    "additive-survival": Kind(bv.BayesianSparseAdditiveSurvival, censored_times),
}
PAPER = ["linear", "additive"]
CONTINUOUS = [name for name, kind in KINDS.items() if kind.respond is numbers]
CURVES = [name for name in KINDS if name.startswith("additive")]
LINES = [name for name in KINDS if name not in CURVES]
ONE_PREDICTOR = [name for name in KINDS if name != "three-classes"]


def for_kinds(names=KINDS):
    return pytest.mark.parametrize("kind", [KINDS[name] for name in names], ids=list(names))


def selected(model):
    return np.flatnonzero(model.selection_proba_ > 0.5).tolist()


def mean_of(model, X):
    return model.predict_proba(X)[:, 1] if is_classifier(model) else model.predict(X)


def predictor_of(model, X):
    """Return the mean of the linear predictor, which classes and counts do not make public."""
    if hasattr(model, "sigma_"):
        return model.predict(X)
    return model._posterior().predictor(model._read_table(X))


def interval_of(model, X):
    if hasattr(model, "event_times_"):
        return np.quantile(model.predict_draws(X), [0.025, 0.975], axis=1).T
    if not is_classifier(model):
        return model.predict_interval(X)
    ends = model.predict_proba_interval(X)
    return ends if ends.ndim == 2 else ends[:, 1]


def assert_same_probabilities(one, other, order=slice(None)):
    error = np.hypot(one.selection_proba_se_[order], other.selection_proba_se_)
    assert (np.abs(one.selection_proba_[order] - other.selection_proba_) <= 5 * error + 1e-6).all()


def assert_finite_predictions(model, X):
    if is_classifier(model):
        proba = model.predict_proba(X)
        assert ((proba > 0) & (proba < 1)).all()
        assert np.isfinite(model.decision_function(X)).all()
    elif hasattr(model, "event_times_"):
        assert np.isfinite(model.predict(X)).all()
        bands = model.predict_survival_interval(X, model.event_times_[[0, -1]])
        assert ((bands >= 0) & (bands <= 1)).all()
    else:
        assert np.isfinite(model.predict(X, return_std=True)).all()
    lower, upper = interval_of(model, X).T
    assert np.isfinite([lower, upper]).all()
    assert (lower <= upper).all()
    assert ((model.selection_proba_ >= 0) & (model.selection_proba_ <= 1)).all()
