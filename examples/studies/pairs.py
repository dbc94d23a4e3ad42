"""Are the columns that interact found, and only those? Columns are uniform from 0 to 1.

The model ebm needs `pip install interpret-core`.
"""

from argparse import Namespace
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from calibration import draw_target, draw_truths, fit_unscaled
from common import SEEDS, picks, run, seeds, show_means, some_of, timed_fit
from scipy import sparse
from scipy.signal import lfilter
from scipy.special import expit, ndtr
from scipy.stats import gmean
from tables import MODELS, OURS, warm_ours

N_TEST, N_SETTLING = 2000, 30  # The first columns of the recursion are thrown away.


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a product that has no main effects."""
    return (a - 0.5) * (b - 0.5)


def friedman(a: Any, b: Any, c: Any, d: Any, e: Any) -> np.ndarray:
    """Return the first test function of Friedman (1991)."""
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def products(a: Any, b: Any, c: Any, d: Any, e: Any) -> np.ndarray:
    return 3 * (a - b + c + d - e) + 8 * (cross(a, b) + cross(c, e) - cross(b, d))


def no_parents(a: Any, b: Any, c: Any) -> np.ndarray:
    return 10 * cross(a, b) + 3 * c


def surfaces(a: Any, b: Any, c: Any, d: Any) -> np.ndarray:
    return 2 * b * np.sin(2 * np.pi * a) + 3 * np.exp(-8 * (c - 0.5) ** 2 - 8 * (d - 0.4) ** 2)


def no_pairs(a: Any, b: Any, c: Any, d: Any) -> np.ndarray:
    return 2 * np.sin(2 * np.pi * a) + 8 * (b - 0.5) ** 2 + np.exp(2 * c) / 2 + 2 * d


def two_pairs(a: Any, b: Any, c: Any, d: Any) -> np.ndarray:
    return 2 * (a - b + c - d) + 12 * (cross(a, b) - cross(c, d))


def steps(a: Any, b: Any, c: Any, d: Any, e: Any) -> np.ndarray:
    """Return jumps at thresholds, which suit trees."""
    return 2.0 * (a > 0.5) * (b > 0.3) + 3.0 * (c > 0.7) * d + np.floor(3 * e)


class Design(NamedTuple):
    """The true columns are the first, as many as the mean has arguments."""

    shape: tuple[int, int]
    mean: Callable[..., np.ndarray]
    pairs: list[tuple[int, int]]
    correlation: float = 0.0  # of neighbouring columns
    noise: float | None = 1.0  # its sd, or None for two classes

    @property
    def true(self) -> np.ndarray:
        return np.arange(self.shape[1]) < self.mean.__code__.co_argcount

    def draw(self, seed: int) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame, np.ndarray]:
        """Return X, y, the test rows, and their true mean or probability."""
        (n, p), r, rng = self.shape, self.correlation, np.random.default_rng([seed, *self.shape])
        shocks = (1 - r * r) ** 0.5 * rng.normal(size=(n + N_TEST, N_SETTLING + p))
        values = ndtr(lfilter([1.0], [1.0, -r], shocks)[:, N_SETTLING:])
        X, mean = pd.DataFrame(values).add_prefix("x"), self.mean(*values.T[self.true])
        if self.noise is None:
            return X[:n], rng.random(n) < expit(mean[:n]), X[n:], expit(mean[n:])
        return X[:n], rng.normal(mean[:n], self.noise), X[n:], mean[n:]


DESIGNS = {
    "friedman": Design((400, 30), friedman, [(0, 1)]),
    "products": Design((300, 40), products, [(0, 1), (1, 3), (2, 4)], 0.5),
    "no-parents": Design((600, 20), no_parents, [(0, 1)]),
    "surfaces": Design((1000, 15), surfaces, [(0, 1), (2, 3)], 0.3, 0.5),
    "no-pairs": Design((1000, 20), no_pairs, [], 0.8, 0.5),
    "logit-pairs": Design((2000, 20), two_pairs, [(0, 1), (2, 3)], 0.3, None),
    "steps": Design((1000, 15), steps, [(0, 1), (2, 3)], 0.3, 0.5),
}


def measure(name: str, design: Design, seed: int) -> dict[str, float]:
    """Fit one model. The error is squared, against the true mean, and over its variance."""
    (X, y, X_test, mean), classes = design.draw(seed), design.noise is None
    seconds = timed_fit(model := MODELS[name](classes, seed), X, y)
    forecast = model.predict_proba(X_test)[:, 1] if classes else model.predict(X_test)
    row, held = {"error": np.mean((forecast - mean) ** 2) / mean.var(), "s": seconds}, None
    if name in OURS:
        row |= {"F1": picks(model.selection_proba_, design.true)["F1"]}
        row |= {"converged": float(model.converged_)}
    if name == "pairs":
        held = set(zip(*sparse.triu(model.interaction_proba_ > 0.5).nonzero(), strict=True))
    elif name == "ebm":
        held = {tuple(term) for term in model.term_features_ if len(term) > 1}
    if held is not None:
        true = set(design.pairs)
        row |= {"missed pairs": len(true - held), "false pairs": len(held - true)}
    return row


def designs(args: Namespace) -> None:
    """Means over data seeds 0 to 3"""
    cases = {name: DESIGNS[name] for name in args.designs}
    if args.quick:
        cases = {"friedman": DESIGNS["friedman"]._replace(shape=(200, 6))}
    for classes in {design.noise is None for design in cases.values()}:
        warm_ours(args.models, classes)
    fits = pd.DataFrame(
        {"model": name, "design": case, **measure(name, cases[case], seed)}
        for name, case, seed in product(args.models, cases, seeds(args, 4))
    )
    table = fits.groupby(["model", "design"], sort=False).mean()
    if args.keep and not args.quick:
        if args.keep.exists():
            table = pd.concat([pd.read_csv(args.keep, index_col=[0, 1]), table])
        table = table[~table.index.duplicated(keep="last")]
        table.to_csv(args.keep)
    print(table.round(3).to_string(na_rep=""))
    errors = table.error.unstack("model").drop("steps", errors="ignore")
    if "pairs" in errors and (peers := [name for name in ("boosting", "ebm") if name in errors]):
        ratio = gmean((errors.pairs / errors[peers].min(axis=1)).dropna())
        print(f"Without steps, the error of pairs over the least of {peers}: {ratio:.3f}")


def wide(args: Namespace) -> None:
    """400 x 1000 with two true pairs, against the same fit with no pairs; data seeds 0 to 3"""
    design = Design((150, 20) if args.quick else (400, 1000), two_pairs, [(0, 1), (2, 3)])
    warm_ours(names := ["additive", "pairs"], classes=False)
    cases = product(names, seeds(args, 4))
    table = show_means([{"case": name, **measure(name, design, seed)} for name, seed in cases])
    print(f"pairs take {table.s['pairs'] / table.s['additive']:.1f} times as long")


def long_runs(args: Namespace) -> None:
    """500 x 100 with seven pairs of modest evidence: a default fit beside one of 4000 draws"""
    n_rows, n_columns, n_long = (100, 14, 50) if args.quick else (500, 100, 4000)
    # The first eight columns have main effects. Each product has about this z statistic.
    true = {(0, 1): 3, (2, 3): 3.5, (4, 5): 4, (6, 7): 4.5, (0, 8): 5, (1, 9): 6, (10, 11): 7}
    for seed in seeds(args, 3):
        rng = np.random.default_rng(100 + seed)
        X = rng.standard_normal((n_rows, n_columns))
        y = 0.4 * X[:, :8].sum(axis=1) + rng.standard_normal(n_rows)
        y += sum(z / n_rows**0.5 * X[:, a] * X[:, b] for (a, b), z in true.items())
        short = OURS["pairs"](False, 0).fit(X, y).interaction_proba_
        long = OURS["pairs"](False, 1).set_params(n_draws=n_long).fit(X, y).interaction_proba_
        print(
            f"  {np.sum(np.triu((long > 0.05) & (long < 0.95)))} pairs in doubt; the largest "
            f"difference is {np.abs(short - long).max():.3f}, and the likeliest pair that the "
            f"default fit never held has {long[short == 0].max():.3f}"
        )


def calibration(args: Namespace) -> None:
    """The probabilities of pairs, on 1000 data sets of 60 x 5 that are drawn from the prior"""
    rows, every_pair = [], np.triu_indices(5, 1)
    for seed in seeds(args, 1000):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((60, 5)) + 0.5 * rng.standard_normal((60, 1))
        model = OURS["pairs"](False, seed).set_params(n_knots=5, n_chains=1, n_draws=500)
        model.set_params(prior_inclusion=[1, 1, 1, 0.5, 0.5])  # Otherwise pairs are too rare.
        (truth,), true = draw_truths(model, X, rng), np.zeros((5, 5))
        true[tuple(truth.pairs.T)] = 1.0
        fit_unscaled(model, X, draw_target("normal", [truth], rng)[0])
        rows += zip(model.interaction_proba_[every_pair], true[every_pair], strict=True)
    table = pd.DataFrame(rows, columns=["stated", "true"])
    bands = table.groupby(
        pd.cut(table.stated, [-0.001, 0.03, 0.1, 0.3, 0.7, 0.9, 1]), observed=True
    )
    means = bands.mean().assign(pairs=bands.size()).rename_axis("probability")
    means["standard error"] = np.sqrt(means.stated * (1 - means.stated) / means.pairs)
    print(means.round(3).to_string())


if __name__ == "__main__":
    run(
        __doc__,
        [designs, wide, long_runs, calibration],
        models=some_of(MODELS, ["pairs", "boosting"]),
        designs=some_of(DESIGNS),
        keep={"type": Path, "help": "a CSV that gathers the designs' figures over runs"},
        seeds=SEEDS,
    )
