"""Measure ShrinkageSearchCV: selection on simulated designs, prediction on real data, and cost.

    python examples/studies/search.py --quick
    python examples/studies/search.py --designs IA chain --seeds 10
    python examples/studies/search.py --designs --gasoline gasoline.csv --riboflavin riboflavin.csv

Times are CPU seconds of this process, so they say nothing with --n-jobs. With --no-race every b
gets its full fits.

The real data are CSV files, gzipped or not, with a header and the target in the first column:

- gasoline: 60 x 401 near-infrared spectra and octane numbers (Kalivas 1997), from R's `pls`.
- riboflavin: 71 x 4088 gene expressions and production rates (DSM; Buehlmann, Kalisch and Meier
  2014), from R's `hdi`.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import timed_fit
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.metrics import f1_score, mean_squared_error
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bvgm import BVGMRegressor, ModelWarning, ShrinkageSearchCV
from sklearn_bvgm.datasets import make_linear


def measure_selection(search: ShrinkageSearchCV, design: str, seeds: range) -> None:
    """Print the F1 of the features above 0.5 at the chosen b, and the cost over LassoCV's."""
    scores, ours, theirs = [], [], []
    for seed in seeds:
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--designs", nargs="*", default=["IA", "chain"], help="of make_linear")
    parser.add_argument("--seeds", type=int, default=10, help="data sets per design")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--gasoline", type=Path, help="CSV of `gasoline` from R's pls")
    parser.add_argument("--riboflavin", type=Path, help="CSV of `riboflavin` from R's hdi")
    parser.add_argument("--outer-folds", type=int, default=5)
    parser.add_argument("--shuffles", nargs="*", type=int, default=[0], help="seeds of the folds")
    parser.add_argument("--no-race", action="store_true")
    parser.add_argument("--n-jobs", type=int)
    parser.add_argument("--quick", action="store_true", help="a small run on generated data")
    args = parser.parse_args()
    # The search's lines say whether each refit converged.
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.simplefilter("ignore", ModelWarning)

    if args.quick:
        short = BVGMRegressor(n_draws=100, n_burnin=50, n_chains=2)
        search = ShrinkageSearchCV(short, bs=[1, 30, 1000], cv=3, n_jobs=args.n_jobs)
        measure_selection(search, "case1-large", range(2))
        data = make_linear("case1-large", n_features=20, random_state=0)
        measure_prediction(search, "generated", data.X, data.y, KFold(2))
        return

    paths = {"gasoline": args.gasoline, "riboflavin": args.riboflavin}
    tables = {name: np.loadtxt(p, delimiter=",", skiprows=1) for name, p in paths.items() if p}
    model = BVGMRegressor(n_draws=256 if args.no_race else "auto", random_state=0)
    search = ShrinkageSearchCV(model, n_jobs=args.n_jobs)
    # Small and crowded models use different kernels, which must not be compiled on the clock.
    data = make_linear("case1-large", n_features=400, random_state=0)
    clone(search).set_params(bs=[0.1, 1e4], cv=2, estimator__n_draws=8).fit(data.X, data.y)
    for design in args.designs:
        measure_selection(search, design, range(args.first_seed, args.first_seed + args.seeds))
    for name, table in tables.items():
        seconds = timed_fit(search, table[:, 1:], table[:, 0])
        print(f"{name}: the search by the gap on all rows takes {seconds:.1f} s", flush=True)
        for shuffle in args.shuffles:
            outer = KFold(args.outer_folds, shuffle=True, random_state=shuffle)
            measure_prediction(
                search, f"{name}, shuffle {shuffle}", table[:, 1:], table[:, 0], outer
            )


if __name__ == "__main__":
    main()
