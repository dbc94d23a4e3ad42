"""Tables with few columns, of which many matter. Do the idle ones stay out?"""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
from common import SEEDS, load, run, seeds, show_means, some_of
from scipy import stats
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.datasets import load_diabetes

import sklearn_bvgm as bv

SHARES = (0.2, 0.5, 0.8)
# Each has a model, and the law of y.
KINDS = {
    "student": (bv.BVGMRegressor(noise="student"), "student"),
    "classes": (bv.BVGMClassifier(), "classes"),
    "counts": (bv.BVGMCountRegressor(), "counts"),
    "additive": (bv.BayesianSparseAdditiveRegressor(), "normal"),
    "additive-classes": (bv.BayesianSparseAdditiveClassifier(), "classes"),
    "pairs": (bv.BayesianSparseAdditiveRegressor(interactions=True), "normal"),
}


def simulate(law: str, shape: tuple[int, int], share: float, seed: int) -> tuple[np.ndarray, ...]:
    """Return X, y and a mask of the true columns.

    Neighbouring columns correlate at 0.5. The effects have sizes from 1 to 5, and they explain
    60% of a normal y, or of the latent variable behind classes.
    """
    (n_rows, n_columns), rng = shape, np.random.default_rng([seed, *shape])
    X = lfilter([1.0], [1.0, -0.5], rng.normal(size=shape))
    places = rng.choice(n_columns, round(share * n_columns), replace=False)
    signs = rng.choice([-1, 1], places.size)
    signal = X[:, places] @ (signs * 5 ** rng.random(places.size))
    signal *= 1.5**0.5 / signal.std()
    match law:
        case "normal":
            y = signal + rng.normal(size=n_rows)
        case "student":
            y = signal + rng.standard_t(3, n_rows)
        case "classes":
            y = signal + rng.logistic(scale=3**0.5 / np.pi, size=n_rows) > 0
        case _:
            y = rng.poisson(np.exp(1 + signal / 2) * rng.gamma(5, 1 / 5, n_rows))
    return X, y, np.isin(np.arange(n_columns), places)


def score(proba: np.ndarray, true: np.ndarray) -> dict[str, Any]:
    return {
        "idle: mean": proba[~true].mean(),
        "idle over .5": np.mean(proba[~true] > 0.5),
        "true over .5": np.mean(proba[true] > 0.5),
        "Brier": np.mean((proba - true) ** 2),
    }


def significant(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return a mask of the columns that pass the t test of least squares at 5%."""
    X, y, dof = X - X.mean(axis=0), y - y.mean(), len(y) - X.shape[1] - 1
    coef, squares = np.linalg.lstsq(X, y, rcond=None)[:2]
    errors = np.sqrt(squares / dof * np.linalg.inv(X.T @ X).diagonal())
    return np.abs(coef) > stats.t.isf(0.025, dof) * errors


def idle(args: Namespace) -> None:
    """Normal noise: 150, 600 and 5000 rows by 5, 10 and 30 columns, over data seeds 0 to 4"""
    rows, shapes = [], [(150, 10)] if args.quick else product((150, 600, 5000), (5, 10, 30))
    for share, shape, seed in product(SHARES, shapes, seeds(args, 5)):
        X, y, true = simulate("normal", shape, share, seed)
        proba = bv.BVGMRegressor(random_state=seed).fit(X, y).selection_proba_
        passed = significant(X, y)
        tests = {"t test: idle": passed[~true].mean(), "t test: true": passed[true].mean()}
        rows.append({"case": f"share {share}"} | score(proba, true) | tests)
    show_means(rows)


def other_models(args: Namespace) -> None:
    """The other outcomes and the additive models: 150 x 10 and 600 x 30, over data seeds 0 to 4"""
    rows, shapes = [], [(100, 5)] if args.quick else [(150, 10), (600, 30)]
    shares = SHARES[-1:] if args.quick else SHARES
    for name, share, shape, seed in product(args.models, shares, shapes, seeds(args, 5)):
        model, law = KINDS[name]
        X, y, true = simulate(law, shape, share, seed)
        model = clone(model).set_params(random_state=seed, n_draws=50 if args.quick else "auto")
        rows.append({"case": f"{name}, {share}"} | score(model.fit(X, y).selection_proba_, true))
    show_means(rows)


def decoys(args: Namespace) -> None:
    """Shuffled copies of three columns, added to a real table, over seeds 0 to 4"""
    tables = {"diabetes": load_diabetes(return_X_y=True)}
    if args.data:
        tables |= {n: load(args.data, n) for n in ("prostate", "concrete", "ozone", "uscrime")}
    rows = []
    for name, seed in product(tables, seeds(args, 5)):
        (X, y), rng = map(np.asarray, tables[name]), np.random.default_rng(seed)
        copies = X[:, rng.choice(X.shape[1], 3, replace=False)]
        X = np.hstack([X, rng.permuted(copies, axis=0)])
        proba = bv.BVGMRegressor(random_state=seed).fit(X, y).selection_proba_[-3:]
        rows.append({"case": name, "mean": proba.mean(), "over .5": np.mean(proba > 0.5)})
    print(f"mean of all {show_means(rows)['mean'].mean():.3f}")


if __name__ == "__main__":
    run(__doc__, [idle, other_models, decoys], models=some_of(KINDS), seeds=SEEDS)
