"""What the studies share: one runner, the real data sets, and ways to measure a fit."""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from threadpoolctl import threadpool_limits

SOURCES = """--data names a folder of CSV exports from R packages, gzipped or not, each named as
below. They have a header and the target in a column y. Without it, bundled or simulated data serve.

n3finemapping  susieR (Wang, Sarkar, Carbonetto and Stephens 2020): genotypes, 574 x 1001
prostate       ElemStatLearn (Stamey and others 1989)
concrete       modeldata (Yeh 2006)
diabetes64     lars (Efron and others 2004), with squares and products
communities    fairml (UCI Communities and Crime)
eyedata        flare (Scheetz and others 2006)
gasoline       pls (Kalivas 1997), with the target in the column octane
cookie         ppls (Osborne and others 1984; Brown and others 2001), for fat
riboflavin     hdi (DSM; Buehlmann, Kalisch and Meier 2014)
gdsc           BayesSUR (Garnett and others 2012): 7 drugs, 13 tissues, then the genes
gdsc_edges_by_drug   BayesSUR's pathway graph, with the columns drug, source and target
wheat          BGLR (CIMMYT), environment 1
pima           MASS (Smith and others 1988)
saheart        ElemStatLearn (Rossouw and others 1983)
spam           kernlab (UCI Spambase)
sonar          mlbench (Gorman and Sejnowski 1988)
leukemia       varbvs (Golub and others 1999; Dettling 2004)
colon          plsgenomics (Alon and others 1999)
singh          spls (Singh and others 2002; Dettling 2004)
nmes           pscl (Deb and Trivedi 1997), with dummies for its factors
ozone          gss (Breiman and Friedman 1985), with the target in the column upo3
uscrime        MASS (Ehrlich 1973; Vandaele 1978)
uscrime_published_probabilities   a name and a probability for each feature, from BAS's vignette
"""
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def run(
    description: str | None,
    parts: list[Callable[[argparse.Namespace], None]],
    **options: dict[str, Any],
) -> None:
    """Run the parts that the command line names, on one thread and without warnings.

    Each of the ``options`` is one more flag, with the arguments of ``add_argument``.
    """
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(
        description=description, epilog=SOURCES, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="the folder with the real data")
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the script")
    for name, spec in options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **spec)
    args = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in args.only:
            print(f"\n{by_name[name].__doc__}", flush=True)
            by_name[name](args)


def some_of(choices: Iterable[str], default: Iterable[str] | None = None) -> dict[str, Any]:
    """Return an option for ``run`` that picks any of the choices."""
    choices, default = list(choices), list(choices if default is None else default)
    shown = "all" if default == choices else " ".join(default)
    text = f"any of: {', '.join(choices)}\n(default: {shown})"
    return {"nargs": "+", "choices": choices, "default": default, "metavar": "NAME", "help": text}


SEEDS = {"type": int, "help": "how many data sets for each case, in place of the stated number"}


def seeds(args: argparse.Namespace, count: int) -> range:
    """Return the data seeds of a part that has this many by default."""
    return range(1 if args.quick else getattr(args, "seeds", None) or count)


def read(folder: Path, name: str) -> pd.DataFrame:
    """Return a file of the data folder as it is."""
    path = folder / f"{name}.csv"
    return pd.read_csv(path if path.exists() else f"{path}.gz")


def load(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return the complete columns of a real data set, and its target."""
    X = read(folder, name).dropna(axis="columns").astype(float)
    if name == "gdsc":
        return X.iloc[:, 7:], X["RDEA119"]
    y = X.pop({"gasoline": "octane", "ozone": "upo3"}.get(name, "y"))
    return X, y


def cpu_seconds(function: Callable[..., Any], *args: Any, **kwargs: Any) -> float:
    """Return the CPU time of one call."""
    start = time.process_time()
    function(*args, **kwargs)
    return time.process_time() - start


def timed_fit(model: Any, X: Any, y: Any) -> float:
    """Fit the model, and return the CPU seconds that this took."""
    return cpu_seconds(model.fit, X, y)


def time_and_peak(call: Callable[[], Any]) -> np.ndarray:
    """Return a call's CPU time, and the most bytes that a second call holds. Tracing is slow."""
    seconds = cpu_seconds(call)
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def in_new_process(code: str, **environment: str) -> str:
    """Return what some Python code prints in an interpreter of its own."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    environment = os.environ | ONE_THREAD | environment
    return subprocess.check_output(command, env=environment, text=True).strip()


def warm(*models: Any, n_features: int = 40) -> None:
    """Fit a trifle, so that loading the compiled code is not timed later."""
    for model in models:
        clone(model).fit(np.random.default_rng(0).random((20, n_features)), np.arange(20) % 2)


def picks(proba: np.ndarray, true: np.ndarray) -> dict[str, float]:
    """Score a selection at 0.5 against a mask of the true features."""
    picked = proba > 0.5
    return {
        "F1": 2 * (picked & true).sum() / (picked.sum() + true.sum()) if true.any() else np.nan,
        "false": (picked & ~true).sum(),
        "sure false": (proba[~true] > 0.9).sum(),
    }


def report(label: str, ours: float, peer: str, theirs: float | None) -> None:
    """Print one comparison of CPU times."""
    if theirs is None:
        print(f"  {label}: {ours:.3f} s; {peer} is not installed", flush=True)
    else:
        print(
            f"  {label}: {ours:.3f} s; {peer} {theirs:.3f} s; ratio {ours / theirs:.3f}", flush=True
        )


def show_means(rows: list[dict[str, Any]], digits: int = 3) -> pd.DataFrame:
    """Print and return the means of the rows that have the same "case"."""
    table = pd.DataFrame(rows).groupby("case", sort=False).mean()
    print(table.round(digits).to_string(na_rep=""), flush=True)
    return table
