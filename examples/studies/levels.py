"""Columns of many levels as random effects, and how the cost of a raw frame grows.

MixedLM is left out unless statsmodels is installed.
"""

import time
from argparse import Namespace
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd
from common import picks, report, run, some_of, time_and_peak, timed_fit
from tables import OURS

from sklearn_bvgm.datasets import make_sales

SLOPES = {"a": 1.0, "b": -0.5, "c": 0.25, "d": 0.0, "e": 0.0}
WIDTH = 2 * 1.96  # of a 95% interval, in standard errors


def subjects(n_rows: int, n_levels: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return repeated measures. The subjects' effects have a variance of 0.5, and the noise 1."""
    rng, codes = np.random.default_rng(0), np.arange(n_rows) % n_levels
    values = rng.normal(size=(n_rows, 5)) + rng.normal(size=(n_levels, 5))[codes]
    y = values @ list(SLOPES.values()) + rng.normal(0, 0.5**0.5, n_levels)[codes]
    X = pd.DataFrame(values, columns=list(SLOPES)).assign(subject=[f"s{k}" for k in codes])
    return X, y + rng.normal(size=n_rows)


def sales(n_rows: int, n_columns: int, n_levels: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return ``make_sales`` behind a street that matters, padded with shuffled columns."""
    data, rng = make_sales(n_rows, random_state=0), np.random.default_rng(1)
    codes = rng.permutation(n_rows) % n_levels
    columns = {"street": [f"street {k}" for k in codes], **data.X}
    for k in range(n_columns - len(columns)):
        copied = data.X.iloc[:, k % data.X.shape[1]]
        columns[f"idle {k}"] = copied.sample(frac=1, random_state=rng, ignore_index=True)
    return pd.DataFrame(columns), data.y + rng.normal(0, 15, n_levels)[codes]


def warm_levels(name: str) -> None:
    """Load the kernels for many levels."""
    OURS[name](False, 0).set_params(n_draws=10, n_burnin=40).fit(*subjects(330, 110))


def mixed_model(args: Namespace) -> None:
    """500 subjects in 2000 rows: estimates and standard errors, beside MixedLM's"""
    warm_levels("linear")
    X, y = subjects(*((440, 110) if args.quick else (2000, 500)))
    ours, theirs = timed_fit(model := OURS["linear"](False, 0), X, y), None
    effects = model.effects().assign(se=lambda rows: (rows.upper - rows.lower) / WIDTH)
    levels = effects[effects.kind == "level"]
    table = effects[effects.kind == "slope"].set_index("feature")[["mean", "se"]]
    table.loc["subjects' variance", "mean"] = levels["mean"].var() + np.mean(levels.se**2)
    table.loc["noise variance", "mean"] = model.sigma_**2
    table.insert(0, "true", [*SLOPES.values(), 0.5, 1.0])
    if find_spec("statsmodels"):
        from statsmodels.regression.mixed_linear_model import MixedLM

        start = time.process_time()
        peer = MixedLM(y, X[list(SLOPES)].assign(intercept=1.0), X.subject).fit()
        theirs = time.process_time() - start
        table["MixedLM"] = [*peer.fe_params[list(SLOPES)], peer.cov_re.iloc[0, 0], peer.scale]
        # Its last parameter is the subjects' variance over that of the noise.
        table["its se"] = [*peer.bse[list(SLOPES)], peer.bse.iloc[-1] * peer.scale, np.nan]
    print(table.round(3).to_string(na_rep=""))
    report(f"converged {model.converged_}", ours, "MixedLM", theirs)


def growth(args: Namespace) -> None:
    """With pairs: 3000 rows, 12 columns and 150 levels, and then ten times each of the three"""
    warm_levels("pairs")
    base, model = (
        np.array([330, 12, 110] if args.quick else [3000, 12, 150]),
        OURS["pairs"](False, 0),
    )
    factors = {"base": 1} | dict(
        zip(["rows", "columns", "levels"], 1 + 9 * np.eye(3, dtype=int), strict=True)
    )
    if args.quick:
        model.set_params(n_draws=10, n_burnin=20, n_chains=1)
        factors = {"base": 1, "rows": [2, 1, 1]}
    rows = {}
    for name, factor in factors.items():
        seconds, peak = time_and_peak(partial(model.fit, *sales(*base * factor)))
        rows[name] = {"s": seconds, "MB": peak / 1e6, "converged": model.converged_}
    table = pd.DataFrame.from_dict(rows, orient="index")
    grown = (table[["s", "MB"]] / table.loc["base", ["s", "MB"]].astype(float)).add_suffix(
        " / base"
    )
    print(table.join(grown).round(2).to_string())


def largest(args: Namespace) -> None:
    """500 levels in 10,000 rows, and 5000 in 100,000. The peak is the process's so far (Linux)"""
    import resource

    for name, n_levels in product(args.models, [110] if args.quick else [500, 5000]):
        warm_levels(name)
        X, y = sales((3 if args.quick else 20) * n_levels, 12, n_levels)
        model = OURS[name](False, 0).set_params(n_draws=10 if args.quick else "auto")
        seconds, peak = timed_fit(model, X, y), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        f1 = picks(model.selection_proba_, np.arange(12) < 7)["F1"]
        print(
            f"  {name}, {n_levels} levels: {seconds:.1f} s, peak {peak / 1e3:.0f} MB, F1 {f1:.2f}, "
            f"converged {model.converged_}",
            flush=True,
        )


if __name__ == "__main__":
    run(__doc__, [mixed_model, growth, largest], models=some_of(OURS, ["linear", "pairs"]))
