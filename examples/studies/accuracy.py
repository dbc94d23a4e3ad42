"""Selection, prediction and calibration of default fits on the simulated designs."""

import argparse
import warnings
from typing import Any

import numpy as np
from common import picks, show_means
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor, SelectFromPosterior, graphs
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="use data seeds below this")
    parser.add_argument("--only", nargs="+", default=[""], help="designs that start with these")
    parser.add_argument("--quick", action="store_true", help="two fits, to check the script")
    args = parser.parse_args()
    wanted = ("case1-large", "additive p=10 t=0") if args.quick else tuple(args.only)
    rows = []
    for seed in range(1 if args.quick else args.seeds):
        shuffle = np.random.default_rng(seed).permutation(100)
        cases: dict[str, tuple] = {name: (name, None) for name in LINEAR}
        cases["chain, ring"] = "chain", graphs.ring(100)
        cases["chain, shuffled ring"] = "chain", graphs.ring(100)[shuffle][:, shuffle]
        cases |= {f"additive p={p} t={t}": (p, t) for p in (10, 80, 150) for t in (0, 1)}
        for label, (design, option) in cases.items():
            if not label.startswith(wanted):
                continue
            if label.startswith("additive"):
                data = make_additive(100, design, t=option, n_test=1000, random_state=seed)
                model = BayesianSparseAdditiveRegressor(random_state=seed)
            else:
                data = make_linear(design, n_test=1000, random_state=seed)
                model = BVGMRegressor(graph=option, random_state=seed)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                rows.append({"case": label, **measure(model, data)})
    show_means(rows)


if __name__ == "__main__":
    main()
