"""What the studies share: their options, the real data sets, and a fit on the clock."""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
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
wheat          BGLR (CIMMYT), environment 1
pima           MASS (Smith and others 1988)
saheart        ElemStatLearn (Rossouw and others 1983)
spam           kernlab (UCI Spambase)
sonar          mlbench (Gorman and Sejnowski 1988)
leukemia       varbvs (Golub and others 1999; Dettling 2004)
colon          plsgenomics (Alon and others 1999)
singh          spls (Singh and others 2002; Dettling 2004)
nmes           pscl (Deb and Trivedi 1997), with dummies for its factors
"""


def run(description: str | None, parts: list[Callable[[argparse.Namespace], None]]) -> None:
    """Run the parts that the command line names, on one thread and without warnings."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(
        description=description, epilog=SOURCES, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--data", type=Path, help="the folder with the real data")
    parser.add_argument("--only", nargs="+", choices=by_name, default=by_name)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check the script")
    args = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in args.only:
            print(f"\n{by_name[name].__doc__}", flush=True)
            by_name[name](args)


def load(folder: Path, name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return the complete columns of a real data set, and its target."""
    path = folder / f"{name}.csv"
    X = pd.read_csv(path if path.exists() else f"{path}.gz").dropna(axis="columns").astype(float)
    if name == "gdsc":
        return X.iloc[:, 7:], X["RDEA119"]
    y = X.pop("octane" if name == "gasoline" else "y")
    return X, y


def timed_fit(model: Any, X: Any, y: Any) -> float:
    """Fit the model, and return the CPU seconds that this took."""
    start = time.process_time()
    model.fit(X, y)
    return time.process_time() - start


def warm(*models: Any) -> None:
    """Fit a trifle, so that loading the compiled code is not timed later."""
    for model in models:
        model.fit(np.random.default_rng(0).random((20, 40)), np.arange(20) % 2)


def picks(proba: np.ndarray, true: np.ndarray) -> dict[str, float]:
    """Score a selection at 0.5 against a mask of the true features."""
    picked = proba > 0.5
    return {
        "F1": 2 * (picked & true).sum() / (picked.sum() + true.sum()) if true.any() else np.nan,
        "false": (picked & ~true).sum(),
        "sure false": (proba[~true] > 0.9).sum(),
    }


def show_means(rows: list[dict[str, Any]], digits: int = 3) -> pd.DataFrame:
    """Print and return the means of the rows that have the same "case"."""
    table = pd.DataFrame(rows).groupby("case", sort=False).mean()
    print(table.round(digits).to_string(na_rep=""), flush=True)
    return table
