"""Measure ShrinkageSearchCV: selection on simulated designs, prediction on real data, and cost.

Times are CPU seconds of this process, so they say nothing with --n-jobs.
"""

from argparse import Namespace

import numpy as np
from common import SEEDS, load, run, seeds, timed_fit
from sklearn.base import clone
from sklearn.linear_model import LassoCV
from sklearn.metrics import f1_score, mean_squared_error
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bvgm import BVGMRegressor, ShrinkageSearchCV
from sklearn_bvgm.datasets import make_linear


def measure_selection(search: ShrinkageSearchCV, design: str, data_seeds: range) -> None:
    """Print the F1 of the features above 0.5 at the chosen b, and the cost over LassoCV's."""
    scores, ours, theirs = [], [], []
    for seed in data_seeds:
        data = make_linear(design, random_state=seed)
        fitted = clone(search).set_params(estimator__random_state=seed)
        ours.append(timed_fit(fitted, data.X, data.y))
        theirs.append(timed_fit(LassoCV(), data.X, data.y))
        selected, table = fitted.selection_proba_ > 0.5, fitted.cv_results_
        scores.append(f1_score(data.support, selected, zero_division=1.0))
        print(
            f"{design} seed {seed}: F1 {scores[-1]:.3f}, {selected.sum()} selected, "
            f"b {fitted.b_:.3g}, gap {table['gap'][fitted.best_index_]:.2f}, "
            f"{table['finished'].sum()} of {table['finished'].size} values finished, "
            f"converged {fitted.best_estimator_.converged_}, {ours[-1]:.1f} s, "
            f"{ours[-1] / max(theirs[-1], 1e-9):.0f} times LassoCV",
            flush=True,
        )
    print(
        f"{design}: mean F1 {np.mean(scores):.3f} over {len(scores)} seeds, "
        f"{np.mean(ours):.1f} s, {sum(ours) / max(sum(theirs), 1e-9):.0f} times LassoCV\n"
    )


def measure_prediction(
    search: ShrinkageSearchCV, name: str, X: np.ndarray, y: np.ndarray, outer: KFold
) -> None:
    """Print the held-out squared error of the search and of a standardised LassoCV."""
    search = clone(search).set_params(criterion="prediction", estimator__random_state=0)
    lasso = make_pipeline(StandardScaler(), LassoCV(cv=search.cv))
    ours, theirs = np.empty(y.size), np.empty(y.size)
    for fold, (train, test) in enumerate(outer.split(X)):
        seconds = timed_fit(search, X[train], y[train])
        ours[test] = search.predict(X[test])
        theirs[test] = lasso.fit(X[train], y[train]).predict(X[test])
        print(
            f"{name} fold {fold}: search {mean_squared_error(y[test], ours[test]):.4g}, "
            f"lasso {mean_squared_error(y[test], theirs[test]):.4g}, b {search.b_:.3g}, "
            f"converged {search.best_estimator_.converged_}, {seconds:.1f} s",
            flush=True,
        )
    error, reference = mean_squared_error(y, ours), mean_squared_error(y, theirs)
    print(f"{name}: search {error:.4g}, lasso {reference:.4g}, ratio {error / reference:.3f}\n")


def make_search(args: Namespace) -> ShrinkageSearchCV:
    """Return the search, with its kernels loaded."""
    if args.quick:
        short = BVGMRegressor(n_draws=100, n_burnin=50, n_chains=2)
        return ShrinkageSearchCV(short, bs=[1, 30, 1000], cv=3, n_jobs=args.n_jobs)
    model = BVGMRegressor(n_draws=256 if args.no_race else "auto", random_state=0)
    search = ShrinkageSearchCV(model, n_jobs=args.n_jobs)
    # Small and crowded models use different kernels, which must not be compiled on the clock.
    data = make_linear("case1-large", n_features=400, random_state=0)
    clone(search).set_params(bs=[0.1, 1e4], cv=2, estimator__n_draws=8).fit(data.X, data.y)
    return search


def selection(args: Namespace) -> None:
    """The search by the gap, over data seeds 0 to 9"""
    search = make_search(args)
    for design in ["case1-large"] if args.quick else ["IA", "chain"]:
        measure_selection(search, design, seeds(args, 10))


def prediction(args: Namespace) -> None:
    """The search by held-out error, inside five outer folds"""
    search, data = make_search(args), make_linear("case1-large", n_features=20, random_state=0)
    tables = {"simulated": (data.X, data.y)}
    if args.data and not args.quick:
        tables = {name: load(args.data, name) for name in ("gasoline", "riboflavin")}
    outer = KFold(2 if args.quick else 5, shuffle=True, random_state=0)
    for name, (X, y) in tables.items():
        print(f"{name}: the search by the gap on all rows takes {timed_fit(search, X, y):.1f} s")
        measure_prediction(search, name, np.asarray(X), np.asarray(y), outer)


if __name__ == "__main__":
    no_race = {"action": "store_true", "help": "give every b its full fits"}
    run(__doc__, [selection, prediction], seeds=SEEDS, n_jobs={"type": int}, no_race=no_race)
