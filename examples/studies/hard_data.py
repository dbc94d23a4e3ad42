"""Do different seeds agree on correlated and wide data, and are the reported errors right?

The real data sets are CSV exports from R packages. Each part runs if its path is given.
"""

import argparse
import warnings
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import BVGMRegressor, selection_path
from sklearn_bvgm.datasets import make_linear

SOURCES = {
    "finemapping": "susieR's N3finemapping (Wang and others 2020): snp1, snp2, ... and y",
    "riboflavin": "hdi's riboflavin (Buehlmann, Kalisch and Meier 2014), with target y",
    "gasoline": "pls's gasoline (Kalivas 1997), with target octane",
    "gdsc": "BayesSUR's GDSC (Garnett and others 2012): 7 drugs, 13 tissues, then the genes",
    "gdsc-edges": "BayesSUR's pathway graph: columns drug, source and target",
    "crime": "MASS's UScrime (Ehrlich 1973; Vandaele 1978), with target y",
    "crime-published": "a name and a probability per feature, from the vignette of BAS",
}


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


def gdsc(table: pd.DataFrame, edges: pd.DataFrame, n_jobs: int) -> None:
    """Fit two drugs with their pathway graphs and the tissues forced in."""
    X = table.iloc[:, 7:]
    model = BVGMRegressor(prior_inclusion=dict.fromkeys(X.columns[:13], 1), random_state=0)
    for drug in ("Nilotinib", "RDEA119"):
        graph = nx.from_pandas_edgelist(edges[edges.drug == drug])
        fits = {"graph": clone(model).set_params(graph=graph), "no graph": model}
        proba = {name: fit.fit(X, table[drug]).selection_proba_ for name, fit in fits.items()}
        genes = pd.DataFrame(proba, index=X.columns).iloc[13:]
        clique = genes.loc[max(nx.find_cliques(graph), key=len)]
        print(f"{drug}, the most probable:\n{genes.nlargest(3, 'graph').round(3)}")
        print(f"Its largest clique, of {len(clique)}:\n{clique.agg(['sum', 'max']).round(3)}")
        # The prior does not shut the clique out if one of its genes can enter alone.
        gene = clique.graph.idxmin()
        y = table[drug] + 0.3 * table[drug].std() * X[gene] / X[gene].std()
        planted = fits["graph"].fit(X, y).selection_proba_[X.columns.get_loc(gene)]
        print(f"With an effect of 0.3 sd added to {gene}, the least probable: {planted:.3f}")
    over_grid("GDSC, Nilotinib", model, X, table["Nilotinib"], n_jobs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, source in SOURCES.items():
        parser.add_argument(f"--{name}", type=pd.read_csv, metavar="CSV", help=source)
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="three fits, to check the script")
    args = parser.parse_args()
    for design in ["case1-small"] if args.quick else ["ar09", "IA", "chain"]:
        data = make_linear(design, random_state=0)
        over_seeds(design, data.X, data.y, 3 if args.quick else 10)
    if (table := args.finemapping) is not None:
        X = table.drop(columns="y")
        true = X.columns.isin(["snp403", "snp653", "snp773"])
        for fit in over_seeds("fine-mapping", X, table.y, 10):
            sets = [(s.features.size, int(true[s.features].sum())) for s in fit.credible_sets()]
            print(f"  credible sets as (size, true features): {sets}")
    if (table := args.crime) is not None and args.crime_published is not None:
        published = args.crime_published.set_index(args.crime_published.columns[0]).iloc[:, 0]
        logs = np.log(table.drop(columns="So")).assign(So=table.So)
        proba = BVGMRegressor(random_state=0).fit(logs[published.index], logs.y).selection_proba_
        print(f"US crime: correlation {np.corrcoef(proba, published)[0, 1]:.3f} with the published")
    if args.gdsc is not None and args.gdsc_edges is not None:
        gdsc(args.gdsc, args.gdsc_edges, args.n_jobs)
    for name, target in [("gasoline", "octane"), ("riboflavin", "y")]:
        if (table := getattr(args, name)) is not None:
            over_grid(name, BVGMRegressor(), table.drop(columns=target), table[target], args.n_jobs)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        main()
