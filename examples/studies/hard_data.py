"""Do different seeds agree on correlated and wide data, and are the reported errors right?"""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from common import load, read, run
from sklearn.base import clone

from sklearn_bvgm import BVGMRegressor, selection_path
from sklearn_bvgm.datasets import make_linear


def over_seeds(label: str, X: Any, y: Any, n_seeds: int) -> list[BVGMRegressor]:
    """Fit with several sampler seeds, and hold their spread against the reported errors."""
    fits = [BVGMRegressor(random_state=seed).fit(X, y) for seed in range(n_seeds)]
    proba = np.array([fit.selection_proba_ for fit in fits])
    error = np.sqrt(np.mean([fit.selection_proba_se_**2 for fit in fits], axis=0))
    unsure = (proba.mean(axis=0) > 0.01) & (proba.mean(axis=0) < 0.99)
    ratios = error[unsure] / proba.std(axis=0, ddof=1)[unsure]
    deciles = np.percentile(ratios, [10, 50, 90]).round(2)
    print(
        f"{label}: seeds 0 and 1 differ by {np.ptp(proba[:2], axis=0).max():.3f}, all by "
        f"{np.ptp(proba, axis=0).max():.3f}; {sum(not fit.converged_ for fit in fits)} warned; "
        f"error / spread, 10th, 50th and 90th percentile: {deciles}"
    )
    return fits


def over_grid(label: str, model: BVGMRegressor, X: Any, y: Any, n_jobs: int) -> None:
    """Compare two seeds at every b of the default grid."""
    one, two = (
        selection_path(clone(model).set_params(random_state=seed), X, y, n_jobs=n_jobs)
        for seed in (0, 1)
    )
    difference = np.abs(one.selection_proba - two.selection_proba)
    error = np.hypot(one.selection_proba_se, two.selection_proba_se)
    table = {
        "fits that warn": 2 - one.converged.astype(int) - two.converged,
        "largest difference": difference.max(axis=1),
        "beyond 4 errors + 0.01": (difference > 4 * error + 0.01).sum(axis=1),
    }
    print(f"{label}\n{pd.DataFrame(table, index=one.bs.round(3)).round(3).to_string()}", flush=True)


def simulated(args: Namespace) -> None:
    """Ten sampler seeds on simulated designs"""
    for design in ["case1-small"] if args.quick else ["ar09", "IA", "chain"]:
        data = make_linear(design, random_state=0)
        over_seeds(design, data.X, data.y, 3 if args.quick else 10)


def known_answers(args: Namespace) -> None:
    """susieR's trait with three true variants, and US crime against BAS (these need --data)"""
    if not args.data:
        return
    X, y = load(args.data, "n3finemapping")
    true = X.columns.isin(["snp403", "snp653", "snp773"])
    for fit in over_seeds("fine-mapping", X, y, 2 if args.quick else 10):
        sets = [(s.features.size, int(true[s.features].sum())) for s in fit.credible_sets()]
        print(f"  credible sets as (size, true features): {sets}")
    X, y = load(args.data, "uscrime")
    names, published = read(args.data, "uscrime_published_probabilities").T.to_numpy()[:2]
    logs = np.log(X.drop(columns="So")).assign(So=X.So)
    proba = BVGMRegressor(random_state=0).fit(logs[names], np.log(y)).selection_proba_
    print(f"US crime: correlation {np.corrcoef(proba, list(published))[0, 1]:.3f} with BAS")


def paths(args: Namespace) -> None:
    """Two seeds at each b of a path, on real data (this needs --data)"""
    if not args.data or args.quick:
        return
    X = load(args.data, "gdsc")[0]
    tissues_in = BVGMRegressor(prior_inclusion=dict.fromkeys(X.columns[:13], 1))
    over_grid("GDSC, Nilotinib", tissues_in, X, read(args.data, "gdsc").Nilotinib, args.n_jobs)
    for name in ("gasoline", "riboflavin"):
        over_grid(name, BVGMRegressor(), *load(args.data, name), args.n_jobs)


if __name__ == "__main__":
    run(__doc__, [simulated, known_answers, paths], n_jobs={"type": int, "default": 1})
