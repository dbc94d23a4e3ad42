"""How often a fit raises a ModelWarning, on data that deserve one and on data that are fine."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import SEEDS, run, seeds
from scipy.signal import lfilter
from scipy.special import expit

from sklearn_bvgm import (
    BayesianSparseAdditiveClassifier,
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
    ModelWarning,
)
from sklearn_bvgm.datasets import make_linear

N, P, N_TRUE = 200, 300, 8
BATCH = np.arange(N) // 20
DESIGNS = ["case1-large", "case1-small", "IA", "IB", "IIA", "chain", "ar09", "null"]

# X, y, the positions of the true features, and the arguments, with any "estimator" and "weights".
Case = tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]
Draw = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape)


def student(rng: np.random.Generator, shape: tuple[int, ...], df: float = 2) -> np.ndarray:
    return rng.standard_t(df, shape)


def skewed(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.lognormal(size=shape) / 2


def rare(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return 4.0 * (rng.random(shape) < 0.06)


def gross(rng: np.random.Generator, shape: tuple[int, ...], count: int, sd: float) -> np.ndarray:
    return normal(rng, shape) * np.where(rng.permutation(N) < count, sd, 1.0)


def typo(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return normal(rng, shape) + 100.0 * (rng.permutation(N) == 0)


def drift(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], normal(rng, shape), axis=0)


def batched(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return np.sqrt(0.5) * (normal(rng, shape) + normal(rng, shape)[BATCH])


def sparse_truth(rng: np.random.Generator, columns: Draw = normal, noise: Draw = normal) -> Case:
    X = columns(rng, (N, P))
    return X, 0.6 * X[:, :N_TRUE].sum(axis=1) + noise(rng, (N,)), np.arange(N_TRUE), {}


def changed(rng: np.random.Generator, how: str) -> Case:
    """Clean data, with one thing done to them."""
    X, y, true, params = sparse_truth(rng)
    if how.startswith("sorted"):
        order = np.argsort(y if how == "sorted by y" else X[:, 0])
        X, y = X[order], y[order]
    elif how == "0/1 y":
        y = (y > 0).astype(float)
    elif how == "small counts":
        y = rng.poisson(np.exp(0.4 * y))
    elif how == "one far row":
        X[0, -1], y[0] = 40.0, 15.0
    elif how == "one wild x":
        X[0, 0] = 999.0
    elif how == "a U shape":
        y += 0.6 * (X[:, 0] ** 2 - X[:, 0])
    return X, y, true, params


def with_batch(rng: np.random.Generator) -> Case:
    X, y, true, _ = sparse_truth(rng, batched, batched)
    return np.c_[X, BATCH], y, np.append(true, P), {"categorical_features": [P]}


def differenced(rng: np.random.Generator) -> Case:
    X, y, true, params = sparse_truth(rng, drift, drift)
    return np.diff(X, axis=0), np.diff(y), true, params


def blocks(rng: np.random.Generator, diffuse: float) -> Case:
    """Blocks of ten correlated columns, with two large effects and this share in small ones."""
    X = normal(rng, (400, 600)) + normal(rng, (400, 60)).repeat(10, axis=1)
    small = X @ rng.standard_normal(600)
    rest = np.sqrt(diffuse) * small / small.std() + np.sqrt(1 - diffuse) * normal(rng, (400,))
    return X, 0.4 * (X[:, 0] - X[:, 10]) + rest, np.array([0, 10]), {}


def copies(rng: np.random.Generator, n_copies: int, spread: float) -> Case:
    """Near copies under a numeric b, of which the first two may matter by their difference."""
    X = normal(rng, (N, 50))
    X[:, :n_copies] = normal(rng, (N, 1)) + 0.01 * X[:, :n_copies]
    y = spread * (X[:, 0] - X[:, 1]) + normal(rng, (N,))
    return X, y, np.arange(2 if spread else 0), {"b": 300}


def design(rng: np.random.Generator, name: str) -> Case:
    data = make_linear(name, random_state=rng)
    return data.X, data.y, np.flatnonzero(data.support), {}


def outcome(rng: np.random.Generator, law: str, columns: Draw = normal, **params: Any) -> Case:
    """Three effects among 30 columns, on a y of some law."""
    X, noise = columns(rng, (400, 30)), normal(rng, (400,))
    signal = np.clip(0.6 * (X[:, :3] - X[:, :3].mean(axis=0)).sum(axis=1), -30, 30)
    if params.get("estimator") in (
        BayesianSparseAdditiveRegressor,
        BayesianSparseAdditiveClassifier,
    ):
        signal += np.cos(2 * X[:, 0])
    mean = np.exp(1 + signal / 2)
    laws = {
        "normal": lambda: signal + noise,
        "student": lambda: signal + student(rng, (400,), 3),
        "classes": lambda: rng.random(400) < expit(1.5 * signal),
        "rare class": lambda: rng.random(400) < expit(1.5 * signal - 3),
        "poisson": lambda: rng.poisson(mean),
        "spread counts": lambda: rng.poisson(mean * rng.gamma(1, size=400)),
        "wild count": lambda: rng.poisson(mean) + 9999 * (np.arange(400) == 7),
        "extra zeros": lambda: rng.poisson(20 * mean**0.3) * (rng.random(400) < 0.7),
        "steady counts": lambda: rng.binomial(10, expit(1.5 + signal / 4)),
    }
    return X, laws[law](), np.arange(3), params


def weighted(rng: np.random.Generator, law: str, **params: Any) -> Case:
    """Survey weights of mean 1 or, for the law "precisions", the inverse variances."""
    X, y, true, params = outcome(rng, "normal" if law == "precisions" else law, **params)
    weights = rng.lognormal(size=y.size) / np.exp(0.5)
    if law == "precisions":
        y = 0.6 * X[:, :3].sum(axis=1) + normal(rng, y.shape) / np.sqrt(weights)
    return X, y, true, params | {"weights": weights}


def oversampled(rng: np.random.Generator) -> Case:
    X, y, true, params = outcome(rng, "rare class", **CLASSES)
    rows = rng.permutation(np.r_[: y.size, rng.choice(np.flatnonzero(y), y.size - 2 * y.sum())])
    return X[rows], y[rows], true, params


def stand_in(rng: np.random.Generator, curve: Callable[[np.ndarray], np.ndarray]) -> Case:
    """A skewed amount that matters, and a noisy record of its log that does not."""
    X = normal(rng, (1000, 10))
    X[:, 0], X[:, 1] = np.exp(X[:, 0]), X[:, 0] + 0.5 * X[:, 1]
    return X, curve(X[:, 0]) + normal(rng, (1000,)), np.arange(1), {}


def uneven(rng: np.random.Generator) -> Case:
    """Idle columns that are large where the noise is."""
    size = rng.lognormal(0, 0.6, (500, 1))
    X = np.c_[size, size**2 * normal(rng, (500, 20))]
    return X, size[:, 0] * (3 + normal(rng, (500,))), np.arange(1), {}


CLASSES, COUNTS = {"estimator": BVGMClassifier}, {"estimator": BVGMCountRegressor}
MESSY = {
    "t(2) noise": partial(sparse_truth, noise=student),
    "t(3) noise": partial(sparse_truth, noise=partial(student, df=3)),
    "one typo": partial(sparse_truth, noise=typo),
    "5% gross errors": partial(sparse_truth, noise=partial(gross, count=N // 20, sd=12.0)),
    "time series": partial(sparse_truth, columns=drift, noise=drift),
    "batches": partial(sparse_truth, columns=batched, noise=batched),
    **{how: partial(changed, how=how) for how in ("0/1 y", "small counts", "one far row")},
    "40 copies, b=300": partial(copies, n_copies=40, spread=0.0),
    "diffuse signal": partial(blocks, diffuse=0.7),
    **{how: partial(changed, how=how) for how in ("one wild x", "a U shape")},
    "stand-in for a curve": partial(stand_in, curve=np.log),
    "uneven noise": uneven,
    "survey weights": partial(weighted, law="normal"),
    "oversampled class": oversampled,
    **{
        law: partial(outcome, law=law, **COUNTS)
        for law in ("wild count", "extra zeros", "steady counts")
    },
}
FINE = {
    "clean": sparse_truth,
    **{how: partial(changed, how=how) for how in ("sorted by y", "sorted by a feature")},
    "drifting X only": partial(sparse_truth, columns=drift),
    "time series, as changes": differenced,
    "batches, with their column": with_batch,
    "real spread, b=300": partial(copies, n_copies=2, spread=100.0),
    "correlated blocks": partial(blocks, diffuse=0.0),
    **{name: partial(design, name=name) for name in DESIGNS},
    "skewed columns": partial(sparse_truth, columns=skewed),
    "rare columns": partial(sparse_truth, columns=rare),
    "a true line, with a record": partial(stand_in, curve=np.positive),
    "precision weights": partial(weighted, law="precisions"),
    "sampling weights": partial(weighted, law="normal", weighting="sampling"),
    "Student noise": partial(outcome, law="student", noise="student"),
    "additive": partial(outcome, law="normal", estimator=BayesianSparseAdditiveRegressor),
    "additive classes": partial(outcome, law="classes", estimator=BayesianSparseAdditiveClassifier),
    **{law: partial(outcome, law=law, **CLASSES) for law in ("classes", "rare class")},
    "classes, skewed columns": partial(outcome, law="classes", columns=skewed, **CLASSES),
    "balanced, sampling": partial(
        outcome, law="rare class", class_weight="balanced", weighting="sampling", **CLASSES
    ),
    **{law: partial(outcome, law=law, **COUNTS) for law in ("poisson", "spread counts")},
    "counts, rare columns": partial(outcome, law="spread counts", columns=rare, **COUNTS),
}


def measure(case: Case, seed: int) -> dict[str, Any]:
    """Call a fit harmed if a false column is over 0.9, or a true one under 0.5."""
    X, y, true, params = case
    estimator, weights = params.pop("estimator", BVGMRegressor), params.pop("weights", None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = estimator(random_state=seed, **params).fit(X, y, weights)
    warns = any(each.category is ModelWarning for each in caught)
    false = np.delete(model.selection_proba_ * model.free_mask_, true)
    harmed = false.max() > 0.9 or model.selection_proba_[true].min(initial=1) < 0.5
    return {
        "false picks": np.sum(false > 0.5),
        "warns": warns,
        "only notes": bool(model.findings_) and not warns,
        "harmed": harmed,
        "harmed in silence": harmed and not warns,
        "kinds": [finding["kind"] for finding in model.findings_],
    }


def show(cases: dict[str, Callable[[np.random.Generator], Case]], args: Namespace) -> None:
    """Print each case's means over data seeds 0 to 19, and the kinds that were found."""
    fits = pd.DataFrame(
        {"case": name, **measure(make(np.random.default_rng(seed)), seed)}
        for name, make in list(cases.items())[: 1 if args.quick else None]
        for seed in seeds(args, 20)
    )
    table = fits.groupby("case", sort=False).mean(numeric_only=True).round(2)
    table["kinds"] = fits.groupby("case").kinds.sum().map(lambda k: " ".join(sorted(set(k))))
    print(f"{fits.warns.sum()} of {len(fits)} fits warn\n{table.to_string()}")


def messy(args: Namespace) -> None:
    """Messy data"""
    show(MESSY, args)


def fine(args: Namespace) -> None:
    """Data that are fine"""
    show(FINE, args)


if __name__ == "__main__":
    run(__doc__, [messy, fine], seeds=SEEDS)
