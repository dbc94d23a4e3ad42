"""What a right graph gains, whether the data reject a wrong one, and what a large one costs."""

from argparse import Namespace
from itertools import product
from typing import Any

import numpy as np
from common import SEEDS, load, picks, read, report, run, seeds, show_means, timed_fit, warm
from sklearn.base import clone

from sklearn_bvgm import BVGMRegressor, graphs
from sklearn_bvgm.datasets import make_linear


def pathways(n_genes: int) -> list[np.ndarray]:
    """Return sets of eight genes. Each shares two with the next, and holds one of the hubs.

    The hubs are the last genes, and each lies in about six sets.
    """
    n_hubs = n_genes // 30
    firsts = range(0, n_genes - n_hubs - 6, 5)
    return [np.r_[first : first + 7, n_genes - 1 - k % n_hubs] for k, first in enumerate(firsts)]


def simulate(design: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Any]:
    """Return X, y, a mask of the true features, and the graph along which they lie."""
    if design == "chain":
        data = make_linear("chain", random_state=seed)
        return data.X, data.y, data.support, graphs.ring(100)
    if design == "patch":
        graph, places = graphs.grid((12, 12)), np.arange(144).reshape(12, 12)[3:7, 5:9]
    else:
        sets = pathways(144)
        graph, places = graphs.from_feature_sets(sets, 144), [sets[4], sets[17]]
    rng, true = np.random.default_rng(seed), np.isin(np.arange(144), places)
    X = rng.standard_normal((110, 144))
    return X, X @ (0.4 * true) + rng.standard_normal(110), true, graph


def selection(args: Namespace) -> None:
    """The chain design; effects of 0.4 in 110 x 144, on a 4 x 4 patch or two pathways; 10 seeds"""
    rows = []
    for design, seed in product(["chain", "patch", "pathways"], seeds(args, 10)):
        X, y, true, graph = simulate(design, seed)
        order = np.random.default_rng(seed).permutation(true.size)
        for name, given in {
            "none": None,
            "right": graph,
            "shuffled": graph[order][:, order],
        }.items():
            model = BVGMRegressor(graph=given, n_draws=50 if args.quick else "auto")
            model.set_params(random_state=seed).fit(X, y)
            learned = {key: getattr(model, key, np.nan) for key in ("graph_proba_", "coupling_")}
            found = picks(model.selection_proba_, true) | learned | {"converged": model.converged_}
            rows.append({"case": f"{design}, {name}"} | found)
    show_means(rows)


def cost(args: Namespace) -> None:
    """1000 x 20,000 with 20 scattered effects, with each graph and without"""
    warm(BVGMRegressor(), BVGMRegressor(graph=graphs.ring(40)))
    shape = (10, 20) if args.quick else (100, 200)
    data = make_linear("scale", n_features=(size := shape[0] * shape[1]), random_state=0)
    plain = timed_fit(BVGMRegressor(random_state=0), data.X, data.y)
    large = {
        "ring": graphs.ring(size),
        "grid": graphs.grid(shape),
        "pathways": graphs.from_feature_sets(pathways(size), size),
    }
    for name, graph in large.items():
        seconds = timed_fit(BVGMRegressor(graph=graph, random_state=0), data.X, data.y)
        report(name, seconds, "no graph", plain)


def drugs(args: Namespace) -> None:
    """Two drugs of GDSC with their pathway graphs, and the tissues forced in (this needs --data)"""
    if not args.data:
        return
    X, responses = load(args.data, "gdsc")[0], read(args.data, "gdsc")
    edges, genes = read(args.data, "gdsc_edges_by_drug"), X.columns[13:]
    plain = BVGMRegressor(prior_inclusion=dict.fromkeys(X.columns[:13], 1), random_state=0)
    plain.set_params(n_draws=50 if args.quick else "auto")
    for drug in ("Nilotinib", "RDEA119"):
        graph = graphs.from_edges(edges.loc[edges.drug == drug, ["source", "target"]], X.columns)
        informed = clone(plain).set_params(graph=graph).fit(X, responses[drug])
        table = informed.summary().selection_proba.to_frame("graph")
        table["no graph"] = plain.fit(X, responses[drug]).summary().selection_proba
        print(
            f"{drug}: graph_proba_ {informed.graph_proba_:.2f}, coupling_ {informed.coupling_:.2f}"
        )
        print(table.loc[genes].nlargest(3, "graph").round(3).to_string(), flush=True)


if __name__ == "__main__":
    run(__doc__, [selection, cost, drugs], seeds=SEEDS)
