"""Held-out error on real data against cross-validated lasso and ridge, and published answers."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import load, picks, run, show_means, timed_fit, warm
from rivals import logistic_lasso
from scipy.stats import gmean, zscore
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bvgm import BVGMClassifier, BVGMCountRegressor, BVGMRegressor

NUMBERS = "prostate concrete diabetes64 communities eyedata gasoline cookie riboflavin gdsc wheat"
CLASSES = "pima saheart spam sonar leukemia colon singh"
# The negative binomial column of Table 2 in pscl's vignette "countreg".
NMES = {
    "hosp": 0.218,
    "health_poor": 0.305,
    "health_excellent": -0.342,
    "numchron": 0.175,
    "gender_male": -0.126,
    "school": 0.027,
    "privins_yes": 0.224,
}


def folds(args: Namespace, classes: bool) -> Iterator[tuple]:
    """Yield a name, the training and the test rows, and the whole target."""
    splitter = (StratifiedKFold if classes else KFold)(5, shuffle=True, random_state=0)
    for name in (CLASSES if classes else NUMBERS).split() if args.data else ["bundled"]:
        bundled = load_breast_cancer if classes else load_diabetes
        X, y = map(np.asarray, load(args.data, name) if args.data else bundled(return_X_y=True))
        X = X[:, :4] if args.quick else X
        for train, test in list(splitter.split(X, y))[: 1 if args.quick else None]:
            yield name, (X[train], y[train]), (X[test], y[test]), y


def ridge() -> Pipeline:
    return make_pipeline(StandardScaler(), RidgeCV(np.geomspace(1e-4, 1e6, 41)))


def regression(args: Namespace) -> None:
    """Squared error over the variance of y, on five folds"""
    models = {
        "default": BVGMRegressor(random_state=0),
        "background": BVGMRegressor(background=True, random_state=0),
        "lasso": make_pipeline(StandardScaler(), LassoCV()),
        "ridge": ridge(),
    }
    warm(*models.values())
    rows, covered = [], {"default": [], "background": []}
    for name, train, (X, y), whole in folds(args, classes=False):
        row = {"case": name}
        for label, model in models.items():
            row[f"{label} s"] = timed_fit(model, *train)
            row[label] = 5 * np.sum((model.predict(X) - y) ** 2) / whole.size / whole.var()
            if label in covered:
                lower, upper = model.predict_interval(X).T
                covered[label] += list((lower <= y) & (y <= upper))
                row[f"{label} converged"] = model.converged_
        rows.append(row)
    table = show_means(rows, 4)
    peers = {"default": table.lasso, "background": np.minimum(table.lasso, table.ridge)}
    for label, peer in peers.items():
        ratios = table[label] / peer
        print(
            f"{label}: over its peer {gmean(ratios):.3f}, at most {ratios.max():.3f}; "
            f"{np.mean(covered[label]):.1%} of held-out rows in their 95% interval"
        )


def many_small_effects(args: Namespace) -> None:
    """Four large effects and a small one on every column. Error is against the true mean"""
    columns = {"simulated": np.random.default_rng(0).normal(size=(100, 40 if args.quick else 300))}
    if args.data:
        columns = {name: load(args.data, name)[0].to_numpy() for name in ("n3finemapping", "gdsc")}
        columns["gdsc"] = columns["gdsc"][:, 13:]
    rows = []
    for name, raw in columns.items():
        X = zscore(raw[:, np.ptp(raw, axis=0) > 0])
        for large, small in [(0.5, 0.0), (0.3, 0.4), (0.0, 0.7)]:
            for seed in range(1 if args.quick else 3):
                rng, coef = np.random.default_rng(seed), np.zeros(X.shape[1])
                true = rng.choice(coef.size, 4, replace=False)
                coef[true] = rng.choice([-1, 1], 4)
                mean = large**0.5 * zscore(X @ coef)
                mean += small**0.5 * zscore(X @ rng.normal(size=coef.size))
                y = mean + rng.normal(scale=(1 - large - small) ** 0.5, size=mean.size)
                order = rng.permutation(y.size)
                test, train = order[: y.size // 5], order[y.size // 5 :]
                peer = ridge().fit(X[train], y[train]).predict(X[test])
                for background in (False, True):
                    model = BVGMRegressor(background=background, random_state=seed)
                    seconds = timed_fit(model, X[train], y[train])
                    rows.append(
                        {
                            "case": f"{name}, {large} large, {small} small, {background=}",
                            **picks(model.selection_proba_, large * coef != 0),
                            "error": mean_squared_error(mean[test], model.predict(X[test])),
                            "ridge": mean_squared_error(mean[test], peer),
                            "share": getattr(model, "background_share_", np.nan),
                            "suggested": "diffuse_signal" in [f["kind"] for f in model.findings_],
                            "s": seconds,
                        }
                    )
    show_means(rows)


def classification(args: Namespace) -> None:
    """Log loss on five stratified folds"""
    ours, peer = BVGMClassifier(random_state=0), make_pipeline(StandardScaler(), logistic_lasso())
    warm(ours)
    rows = []
    for name, train, (X, y), _ in folds(args, classes=True):
        row = {"case": name}
        for label, model in {"ours": ours, "L1": peer}.items():
            row[f"{label} s"] = timed_fit(model, *train)
            row[label] = log_loss(y, model.predict_proba(X))
        rows.append(row | {"converged": ours.converged_})
    print(f"means\n{show_means(rows).mean().round(3).to_string()}")


def published(args: Namespace) -> None:
    """Probabilities on pima and saheart, and the coefficients of nmes (these need --data)"""
    if not args.data:
        return
    for name in ("pima", "saheart"):
        table = BVGMClassifier(random_state=0).fit(*load(args.data, name)).summary()
        print(name, table.selection_proba.round(3).to_dict())
    X, y = load(args.data, "nmes")
    model = BVGMCountRegressor(prior_inclusion=1, random_state=0).fit(X[list(NMES)], y)
    print(pd.DataFrame({"ours": model.coef_, "published": pd.Series(NMES)}).round(3).to_string())
    print(f"intercept {model.intercept_:.3f} (0.929), dispersion {model.dispersion_:.3f} (1.21)")


if __name__ == "__main__":
    run(__doc__, [regression, many_small_effects, classification, published])
