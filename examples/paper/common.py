"""What the paper's scripts share: their options, the paper's units, and saving a figure."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sklearn_bvgm import SelectionPath, selection_path
from sklearn_bvgm.plot import SelectionPathDisplay


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser of the options that every script has."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="short chains, to check the script")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for results")
    parser.add_argument("--n-jobs", type=int, default=1)
    return parser


def quietly() -> warnings.catch_warnings:
    """Return a context without ConvergenceWarning, for where mixing is shown or is the subject."""
    return warnings.catch_warnings(action="ignore", category=ConvergenceWarning)


def our_b(paper_b: Any, y: Any) -> Any:
    """Convert the paper's b, which carries the units of y."""
    return paper_b / np.std(y)


def panels(n_rows: int, n_columns: int, size: tuple[float, float] = (5.5, 3.8)) -> np.ndarray:
    """Return a new figure's axes, of shape (n_rows, n_columns)."""
    figsize = (size[0] * n_columns, size[1] * n_rows)
    return plt.subplots(n_rows, n_columns, figsize=figsize, squeeze=False, layout="constrained")[1]


def draw_profile(
    ax: Any, title: str, model: Any, X: Any, y: Any, args: argparse.Namespace
) -> SelectionPath:
    """Draw the selection probabilities against b, mark the automatic b, and return the path."""
    model = clone(model).set_params(b="auto", random_state=0)
    if args.quick:
        model.set_params(n_draws=10, n_burnin=5, n_chains=1)
    bs = [10, 1000] if args.quick else None
    with quietly():  # The plot shades the b at which the chains have not converged.
        path = selection_path(model, X, y, bs=bs, n_jobs=args.n_jobs)
        SelectionPathDisplay.from_path(path, b=model.fit(X, y).b_, ax=ax)
    ax.set_title(f"{title}\n{ax.get_title()}", fontsize="medium")
    return path


def window(path: SelectionPath, true: np.ndarray) -> str:
    """Name the b at which every true feature is more probable than every other."""
    apart = path.selection_proba[:, true].min(axis=1) > path.selection_proba[:, ~true].max(axis=1)
    edges = np.flatnonzero(np.diff(apart, prepend=False, append=False)).reshape(-1, 2)
    spans = [f"{path.bs[first]:.2g} to {path.bs[end - 1]:.2g}" for first, end in edges]
    return "true features all rank first at b = " + (", ".join(spans) or "none")


def save(name: str, args: argparse.Namespace) -> None:
    """Write the current figure to the output folder."""
    args.output.mkdir(parents=True, exist_ok=True)
    plt.savefig(args.output / f"{name}.png", dpi=30 if args.quick else 90)
    plt.close()
