"""How often a fit raises each ModelWarning, on data that deserve one and on data that are fine."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BVGMRegressor, ModelWarning
from sklearn_bvgm.datasets import make_linear

N, P, N_TRUE = 200, 300, 8
BATCH = np.arange(N) // 20
DESIGNS = ["case1-large", "case1-small", "IA", "IB", "IIA", "chain", "ar09", "null"]

# X, y, the positions of the true features, and the estimator's arguments.
Case = tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]
Draw = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape)


def student(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_t(2, shape)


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
    return X, y, true, params


def with_dummies(rng: np.random.Generator) -> Case:
    X, y, true, _ = sparse_truth(rng, batched, batched)
    groups = np.minimum(np.arange(P + BATCH[-1] + 1), P)
    params = {"groups": groups, "prior_inclusion": np.where(groups == P, 1.0, 0.5)}
    return np.c_[X, np.eye(BATCH[-1] + 1)[BATCH]], y, true, params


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


MESSY = {
    "t(2) noise": partial(sparse_truth, noise=student),
    "one typo": partial(sparse_truth, noise=typo),
    "5% gross errors": partial(sparse_truth, noise=partial(gross, count=N // 20, sd=12.0)),
    "time series": partial(sparse_truth, columns=drift, noise=drift),
    "batches": partial(sparse_truth, columns=batched, noise=batched),
    **{how: partial(changed, how=how) for how in ("0/1 y", "small counts", "one far row")},
    "40 copies, b=300": partial(copies, n_copies=40, spread=0.0),
    "diffuse signal": partial(blocks, diffuse=0.7),
}
FINE = {
    "clean": sparse_truth,
    **{how: partial(changed, how=how) for how in ("sorted by y", "sorted by a feature")},
    "drifting X only": partial(sparse_truth, columns=drift),
    "time series, as changes": differenced,
    "batches, with dummies": with_dummies,
    "real spread, b=300": partial(copies, n_copies=2, spread=100.0),
    "correlated blocks": partial(blocks, diffuse=0.0),
    **{name: partial(design, name=name) for name in DESIGNS},
}


def measure(case: Case, seed: int) -> dict[str, float]:
    X, y, true, params = case
    with warnings.catch_warnings():
        for category in (ModelWarning, ConvergenceWarning):
            warnings.simplefilter("ignore", category)
        model = BVGMRegressor(random_state=seed, **params).fit(X, y)
    picked = np.flatnonzero((model.selection_proba_ > 0.5) & model.free_mask_)
    return {
        "false picks": np.setdiff1d(picked, true).size,
        "any warning": float(bool(model.findings_)),
        **{finding["kind"]: 1.0 for finding in model.findings_},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="use data seeds below this")
    parser.add_argument("--quick", action="store_true", help="two fits, to check the script")
    args = parser.parse_args()
    for title, cases in {"Messy data": MESSY, "Data that are fine": FINE}.items():
        rows = [
            {"case": name, **measure(make(np.random.default_rng(seed)), seed)}
            for name, make in list(cases.items())[: 1 if args.quick else None]
            for seed in range(1 if args.quick else args.seeds)
        ]
        table = pd.DataFrame(rows).fillna(0.0).groupby("case", sort=False).mean()
        print(f"{title}\n{table.round(2).to_string()}\n")


if __name__ == "__main__":
    main()
