"""Selection, prediction and calibration of default fits on the simulated designs."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
from common import SEEDS, picks, run, seeds, show_means

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor, SelectFromPosterior
from sklearn_bvgm.datasets import make_additive, make_linear

LINEAR = ["case1-large", "case1-small", "IA", "IB", "IIA", "chain", "ar09", "null"]


def measure(model: Any, data: Any) -> dict[str, float]:
    """Fit, select at 0.5, and compare with the truth. Test error is against the true mean."""
    model.fit(data.X, data.y)
    picked, true = model.selection_proba_ > 0.5, data.support
    selection = picks(model.selection_proba_, true)
    lower, upper = model.predict_interval(data.X_test).T
    by_fdr = SelectFromPosterior(model, fdr=0.1, prefit=True).fit(data.X, data.y).get_support()
    sets = model.credible_sets()
    if isinstance(model, BVGMRegressor):
        table = model.summary().loc[[f"x{j}" for j in np.flatnonzero(true)]]
        effect, low, high = data.coef[true], table.coef_lower, table.coef_upper
    else:
        effect = (data.components - data.components.mean(axis=0)).T
        low, high = model.component_interval(data.X)[:, true].T
    return {
        "F1": selection["F1"],
        "false picks": selection["false"],
        "test error": np.mean((model.predict(data.X_test) - data.mean_test) ** 2),
        "warned": float(not model.converged_),
        "silent miss": float(model.converged_ and (picked & true).sum() < true.sum() / 2),
        "new rows in 95%": np.mean((lower <= data.y_test) & (data.y_test <= upper)),
        "effects in 95%": np.mean((low <= effect) & (effect <= high)) if true.any() else np.nan,
        "true sets": np.mean([true[found.features].any() for found in sets]) if sets else np.nan,
        "FDR at 0.1": (by_fdr & ~true).sum() / max(by_fdr.sum(), 1),
    }


def linear(args: Namespace) -> None:
    """The linear designs, over data seeds 0 to 9"""
    rows = []
    for name, seed in product(LINEAR[:1] if args.quick else LINEAR, seeds(args, 10)):
        data = make_linear(name, n_test=1000, random_state=seed)
        rows.append({"case": name, **measure(BVGMRegressor(random_state=seed), data)})
    print(f"mean F1 {show_means(rows).F1.mean():.3f}")


def few_rows(args: Namespace) -> None:
    """Barely enough rows for the signals, which hide each other, over data seeds 0 to 19"""
    rows, cases = [], {"case1-large": 30} if args.quick else {"IA": 160, "IIA": 85}
    for (name, n_rows), seed in product(cases.items(), seeds(args, 20)):
        data = make_linear(name, random_state=seed)
        model = BVGMRegressor(random_state=seed).fit(data.X[:n_rows], data.y[:n_rows])
        found = model.selection_proba_[data.support].mean() > 0.5
        rows.append({"case": name, "found": found, "silent miss": model.converged_ and not found})
    show_means(rows)


def additive(args: Namespace) -> None:
    """Four curves in 100 rows, over data seeds 0 to 9"""
    rows, cases = [], [(10, 0)] if args.quick else product((10, 80, 150), (0, 1))
    for (p, t), seed in product(cases, seeds(args, 10)):
        data = make_additive(100, p, t=t, n_test=1000, random_state=seed)
        model = BayesianSparseAdditiveRegressor(random_state=seed)
        rows.append({"case": f"p={p} t={t}", **measure(model, data)})
    show_means(rows)


if __name__ == "__main__":
    run(__doc__, [linear, few_rows, additive], seeds=SEEDS)
