"""Classes, counts and outliers on simulated designs.

millipede is timed on the first data set of each design, if it is installed: see rivals.py.
"""

from argparse import Namespace
from importlib.util import find_spec
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from common import picks, run, show_means, timed_fit, warm
from rivals import logistic_lasso, millipede_seconds
from scipy import stats
from scipy.special import expit, rel_entr
from sklearn.base import clone
from sklearn.metrics import log_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

import sklearn_bvgm as bv
from sklearn_bvgm.datasets import make_additive


class Design(NamedTuple):
    """Evenly spread effects of one size and alternating signs."""

    n_rows: int
    n_features: int
    n_true: int
    size: float
    intercept: float = 0.0
    correlation: float = 0.0  # of neighbouring columns
    dispersion: float | None = None  # None for classes

    @property
    def coef(self) -> np.ndarray:
        coef, k = np.zeros(self.n_features), np.arange(self.n_true)
        coef[(2 * k + 1) * coef.size // max(2 * k.size, 1)] = self.size * (-1.0) ** k
        return coef

    def rows(self, rng: np.random.Generator, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Return columns and their linear predictor."""
        X, r = rng.standard_normal((n_rows, self.n_features)), self.correlation
        for before, column in zip(X.T, X.T[1:], strict=False):
            column[:] = r * before + (1 - r**2) ** 0.5 * column
        return X, self.intercept + X @ self.coef

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        X, predictor = self.rows(rng, self.n_rows)
        if self.dispersion is None:
            return X, rng.binomial(1, expit(predictor))
        return X, count_law(np.exp(predictor), self.dispersion).rvs(random_state=rng)

    def model(self, seed: int) -> Any:
        kind = bv.BVGMClassifier if self.dispersion is None else bv.BVGMCountRegressor
        return kind(random_state=seed)


DESIGNS = {
    "easy": Design(500, 1000, 10, 1.0),
    "correlated": Design(400, 500, 8, 1.2, correlation=0.8),
    "rare": Design(2000, 200, 6, 0.7, -4.36),
    "wide": Design(100, 2000, 4, 2.0),
    "tall": Design(20_000, 50, 10, 0.1),
    "poisson": Design(300, 500, 6, 0.3, 1.0, dispersion=np.inf),
    "negative binomial": Design(500, 500, 6, 0.35, 1.5, dispersion=2.0),
    "null classes": Design(200, 300, 0, 0.0),
    "null counts": Design(300, 200, 0, 0.0, 1.5, dispersion=2.0),
}
EXTREMES = {
    "0.5% positives": Design(20_000, 200, 6, 0.5, -6.05),
    "Poisson counts near 10,000": Design(500, 200, 6, 0.1, 9.2, dispersion=np.inf),
    "dispersed counts near 10,000": Design(500, 200, 6, 0.1, 9.2, dispersion=5.0),
}
TINY = {"classes": Design(100, 10, 2, 2.0), "counts": Design(100, 10, 2, 0.5, dispersion=2.0)}
MESSES = ["clean", "t(2)", "typo", "5% gross", "rare columns", "skewed columns", "uneven noise"]


def count_law(mean: np.ndarray, dispersion: float) -> Any:
    if dispersion == np.inf:
        return stats.poisson(mean)
    return stats.nbinom(dispersion, dispersion / (dispersion + mean))


def excess_log_loss(design: Design, model: Any, X: np.ndarray, predictor: np.ndarray) -> float:
    """Return the mean divergence of the predicted law from the true one."""
    if design.dispersion is None:
        return rel_entr(expit(np.outer(predictor, [-1, 1])), model.predict_proba(X)).sum(1).mean()
    true = count_law(np.exp(predictor), design.dispersion)
    values = np.arange(true.isf(1e-7).max() + 1)[:, None]
    log_ratio = true.logpmf(values) - count_law(model.predict(X), model.dispersion_).logpmf(values)
    return np.sum(true.pmf(values) * log_ratio) / len(X)


def designs(args: Namespace) -> None:
    """Means over data seeds 0 to 4"""
    warm(bv.BVGMClassifier(), bv.BVGMCountRegressor())
    rows = []
    for name, design in (TINY if args.quick else DESIGNS).items():
        for seed in range(1 if args.quick else 5):
            rng, model = np.random.default_rng(seed), design.model(seed)
            X, y = design.draw(rng)
            row = {"case": name, "s": timed_fit(model, X, y), "converged": model.converged_}
            row |= picks(model.selection_proba_, design.coef != 0)
            row["excess log loss"] = excess_log_loss(design, model, *design.rows(rng, 1000))
            if seed == 0 and design.dispersion is None:
                row["L1 s"] = timed_fit(logistic_lasso(), X, y)
            if seed == 0 and design.n_true and find_spec("millipede"):
                law = "Bernoulli" if design.dispersion is None else "NegativeBinomial"
                row["millipede s"] = millipede_seconds(X, y, law)
            rows.append(row)
    print(f"mean F1 {show_means(rows, 4).F1.mean():.3f}")


def modest(args: Namespace) -> None:
    """Odds ratios of 1.1 to 1.65 for each sd, or rate ratios of 1.05 to 1.3, on seeds 0 to 3"""
    shapes = [(200, 4, 0.5)] if args.quick else list(product((400, 2000), (8, 30), (0.2, 0.5)))
    for dispersion in (None, 2.0):
        proba, true = [], []
        for (n_rows, n_columns, share), seed in product(shapes, range(1 if args.quick else 4)):
            rng = np.random.default_rng([n_rows, n_columns, seed])
            design = Design(n_rows, n_columns, 0, 0.0, correlation=0.5, dispersion=dispersion)
            X, _ = design.rows(rng, n_rows)
            is_true = rng.permutation(n_columns) < round(share * n_columns)
            sizes = np.exp(rng.uniform(np.log(0.1), np.log(0.5), n_columns))
            predictor = X @ (is_true * sizes * rng.choice([-1, 1], n_columns))
            if dispersion is None:
                y = rng.random(n_rows) < expit(predictor - 0.7)
            else:
                y = count_law(np.exp(predictor / 2 + 0.5), dispersion).rvs(random_state=rng)
            proba.append(design.model(seed).fit(X, y).selection_proba_)
            true.append(is_true)
        proba, true = np.concatenate(proba), np.concatenate(true)
        print(
            f"{'counts' if dispersion else 'classes'}: Brier score "
            f"{np.mean((proba - true) ** 2):.3f}; found {np.mean(proba[true] > 0.5):.3f}; idle "
            f"picked {np.mean(proba[~true] > 0.5):.3f}; under 0.1, stated "
            f"{proba[proba < 0.1].mean():.3f} and true {true[proba < 0.1].mean():.3f}",
            flush=True,
        )


def extremes(args: Namespace) -> None:
    """Two sampler seeds where data augmentation would crawl"""
    for name, design in (TINY if args.quick else EXTREMES).items():
        X, y = design.draw(np.random.default_rng(0))
        fits = [design.model(seed) for seed in (0, 1)]
        seconds = np.mean([timed_fit(fit, X, y) for fit in fits])
        gap = np.ptp([fit.selection_proba_ for fit in fits], axis=0).max()
        warned = sum(not fit.converged_ or bool(fit.findings_) for fit in fits)
        print(f"{name}: they differ by {gap:.3f}; {warned} warned; {seconds:.1f} s", flush=True)


def curves(args: Namespace) -> None:
    """Classes from the paper's four curves among 80 features, with 500 rows"""
    rows, shape = [], (100, 4) if args.quick else (500, 80)
    for seed in range(1 if args.quick else 5):
        data, rng = (
            make_additive(*shape, n_test=2000, random_state=seed),
            np.random.default_rng(seed),
        )
        y, y_test = (
            mean + rng.logistic(size=mean.size) > data.mean_test.mean()
            for mean in (data.components.sum(axis=1), data.mean_test)
        )
        models = {
            "additive": bv.BayesianSparseAdditiveClassifier(random_state=seed),
            "linear": bv.BVGMClassifier(random_state=seed),
            "splines with L1": make_pipeline(
                SplineTransformer(), StandardScaler(), logistic_lasso()
            ),
        }
        for name, model in models.items():
            row = {"case": name, "s": timed_fit(model, data.X, y)}
            if (proba := getattr(model, "selection_proba_", None)) is None:
                proba = model[-1].coef_.reshape(shape[1], -1).any(axis=1)
            row["log loss"] = log_loss(y_test, model.predict_proba(data.X_test))
            rows.append(row | picks(proba, data.support))
    show_means(rows)


def messy(mess: str, rng: np.random.Generator, shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """Return X, y and coefficients: eight of 0.6, under noise of about 1 that is not normal."""
    X, coef, n = rng.normal(size=shape), np.zeros(shape[1]), shape[0]
    true = rng.choice(coef.size, 8, replace=False)
    coef[true] = rng.choice([-0.6, 0.6], 8)
    noise = rng.normal(size=n)
    if mess in MESSES[4:]:
        power = 1.3 if mess == "skewed columns" else 1.0
        X = 1.0 * (rng.random(shape) < 0.02) if mess == "rare columns" else np.exp(power * X)
        X[:, true] = rng.normal(size=(n, 8))
    match mess:
        case "t(2)" | "rare columns" | "skewed columns":
            noise = rng.standard_t(2 if mess == "t(2)" else 3, n)
        case "typo":
            noise[0] += 100
        case "5% gross":
            noise[: n // 20] += 12 * rng.normal(size=n // 20)
        case "uneven noise":
            noise *= np.exp(0.9 * X[:, true[0]]) / 1.5
    return X, X @ coef + noise, coef


def outliers(args: Namespace) -> None:
    """Normal and Student noise on 200 x 300, over data seeds 0 to 9"""
    models = {noise: bv.BVGMRegressor(noise=noise) for noise in ("normal", "student")}
    warm(*models.values())
    rows, shape = [], (100, 10) if args.quick else (200, 300)
    for mess in MESSES[1:2] if args.quick else MESSES:
        for seed in range(1 if args.quick else 10):
            X, y, coef = messy(mess, rng := np.random.default_rng(seed), shape)
            for noise, model in models.items():
                model = clone(model).set_params(random_state=seed)
                row = {"case": f"{mess}, {noise}", "s": timed_fit(model, X, y)}
                row |= picks(model.selection_proba_, coef != 0) | {"warned": bool(model.findings_)}
                if mess == "t(2)":
                    new = rng.normal(size=(500, coef.size))
                    ends = model.predict_interval(new) - (new @ coef)[:, None]
                    row["in 95%"] = np.diff(stats.t(2).cdf(ends)).mean()
                rows.append(row)
    show_means(rows)


if __name__ == "__main__":
    run(__doc__, [designs, modest, extremes, curves, outliers])
