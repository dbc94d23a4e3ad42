"""Section 9.2: gene selection with a pathway graph.

The paper's diabetes data could not be found, so by default this runs on SIMULATED data of the same
shape: 35 subjects, 173 genes and three gene sets. For your own data:

    python examples/paper/pathway.py --table genes.csv --target glucose --edges edges.csv

Both files start with a header row, and have commas, semicolons or tabs between the columns. The
table has a row for each subject, and only numbers. The edge list has two columns of gene names;
connected genes form a set.
"""

import argparse
from codecs import BOM_BE, BOM_LE
from collections import Counter
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from common import draw_profile, make_parser, our_b, panels, quietly, save
from scipy.sparse.csgraph import connected_components
from sklearn.base import clone

from sklearn_bvgm import BVGMRegressor, graphs
from sklearn_bvgm.datasets import make_pathway
from sklearn_bvgm.plot import ClusterDisplay, SelectionProbaDisplay


def read_text(path: Path) -> pd.DataFrame:
    """Return a file's cells as trimmed text, header included, by line number."""
    content, as_text = path.read_bytes(), {"dtype": str, "na_filter": False, "header": None}
    try:
        text = content.decode("utf-16" if content[:2] in (BOM_LE, BOM_BE) else "utf-8-sig")
        separator = max("\t;,", key=text.partition("\n")[0].count)
        cells = pd.read_csv(StringIO(text), sep=separator, skip_blank_lines=False, **as_text)
    except ValueError as error:
        raise ValueError(f"{path} must be a table in UTF-8, header first: {error}") from error
    cells = cells.map(str.strip).set_axis(cells.index + 1)
    cells = cells.loc[cells.ne("").any(axis=1), cells.ne("").any(axis=0)]
    if min(cells.shape) < 2:
        raise ValueError(f"{path} must have a header, rows, and two or more columns.")
    return cells


def read_table(path: Path, target: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return the genes and the response."""
    cells = read_text(path)
    names = cells.iloc[0].tolist()
    if bad := [name for name, count in Counter(names).items() if count > 1 or not name]:
        raise ValueError(
            f"{path} must start with its header, but has repeated or empty names: {bad}."
        )
    if target not in names:
        raise ValueError(f"{path} has no column {target!r}. Name the response with --target.")
    text = cells.iloc[1:].set_axis(names, axis=1)
    table = text.apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        place = f"{path}, line {text.index[row]}, column {names[column]!r}"
        raise ValueError(f"{place}: {text.iat[row, column]!r} is not a number such as 1234.5.")
    return table.drop(columns=target), table[target]


def read_sets(path: Path, genes: pd.Index) -> list[np.ndarray]:
    """Return the column indices of each group of connected genes."""
    cells = read_text(path)
    if cells.shape[1] != 2 or cells.iloc[0].isin(genes).all():
        raise ValueError(f"{path} must have two columns, under a header such as source,target.")
    graph = graphs.from_edges(cells.iloc[1:].itertuples(index=False, name=None), genes)
    n_sets, labels = connected_components(graph)
    return [np.flatnonzero(labels == label) for label in range(n_sets)]


def load(args: argparse.Namespace) -> tuple[str, pd.DataFrame, pd.Series, list[np.ndarray]]:
    """Return a label for the data, the genes, the response and the gene sets."""
    if args.table and args.edges:
        X, y = read_table(args.table, args.target)
        return args.table.name, X, y, read_sets(args.edges, X.columns)
    if args.table or args.edges:
        raise ValueError("Give both --table and --edges, or neither.")
    data = make_pathway(random_state=0)
    names = [f"{'true' if true else 'gene'}{j}" for j, true in enumerate(data.support)]
    X = pd.DataFrame(data.X, columns=names)
    return "Simulated data", X, pd.Series(data.y), data.feature_sets


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--table", type=Path, help="the genes and the response")
    parser.add_argument("--target", default="y", help="the response's column")
    parser.add_argument("--edges", type=Path, help="pairs of genes")
    parser.add_argument("--b", type=float, default=8.5, help="in the paper's units")
    args = parser.parse_args()
    try:
        label, X, y, sets = load(args)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    graph = graphs.from_feature_sets(sets, X.columns, baseline=0.01, within=0.05)
    plain = BVGMRegressor(our_b(args.b, y), n_draws=20 if args.quick else 30_000, random_state=0)
    informed = clone(plain).set_params(graph=graph, coupling=1.0)
    models = {"no graph": plain, "pathway graph": informed}
    axes = panels(3, 2, (5.5, 4.4))
    for (name, model), left, right in zip(models.items(), axes[0], axes[1], strict=True):
        draw_profile(left, name, clone(model).set_params(n_draws="auto"), X, y, args)
        SelectionProbaDisplay.from_estimator(model.fit(X, y), max_labels=10, ax=right)
        right.set_title(f"{name}, at the paper's b = {args.b:g}", fontsize="medium")
    # The cluster sampler mixes too slowly here to give the probabilities as well.
    clustered = clone(informed).set_params(sampler="cluster", n_draws=informed.n_draws // 3)
    with quietly():
        clustered.fit(X, y)
    ClusterDisplay.from_estimator(clustered, ax=axes[2]).figure_.suptitle(label)
    save("pathway", args)
    proba = pd.DataFrame({name: m.selection_proba_ for name, m in models.items()}, X.columns)
    print(f"{label}\n{proba.nlargest(10, 'pathway graph').round(2).to_string()}")
    learned = BVGMRegressor(graph=graphs.from_feature_sets(sets, X.columns), random_state=0)
    learned.set_params(n_draws=20 if args.quick else "auto").fit(X, y)
    if hasattr(learned, "graph_proba_"):  # A graph with no edge has no coupling.
        print(f"With b and the coupling learned, graph_proba_ is {learned.graph_proba_:.2f}.")


if __name__ == "__main__":
    main()
