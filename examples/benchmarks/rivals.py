"""The peers, called as their documentation suggests. Each gives None if it is not installed.

    pip install abess pandas patsy seaborn torch polyagamma bayesboom
    pip install --no-deps millipede-regression

mgcv comes with R.
"""

import contextlib
import io
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn.preprocessing import SplineTransformer
from timing import ONE_THREAD, cpu_seconds

_MGCV = """
suppressMessages(library(mgcv))
table <- read.csv(file("stdin"))
model <- reformulate(paste0("s(", setdiff(names(table), "y"), ")"), "y")
used <- system.time(gam(model, data = table, select = TRUE, method = "REML"))
cat(used[["user.self"]] + used[["sys.self"]])
"""


def _table(data: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(data.X).add_prefix("x").assign(y=data.y)


def millipede_seconds(data: Any) -> float | None:
    """Time millipede with its default prior and chain length."""
    if not find_spec("millipede"):
        return None
    import millipede
    import torch

    torch.set_num_threads(1)
    selector = millipede.NormalLikelihoodVariableSelector(_table(data), "y")
    return cpu_seconds(selector.run, verbosity=None, seed=0)


def bayesboom_seconds(data: Any) -> float | None:
    """Time 1000 iterations of BayesBoom's spike and slab regression."""
    if not find_spec("BayesBoom"):
        return None
    from BayesBoom.spikeslab import lm_spike

    table = _table(data)
    sys.setrecursionlimit(20_000)  # for a formula with a thousand terms
    with contextlib.redirect_stdout(io.StringIO()):
        return cpu_seconds(lm_spike, "y~" + "+".join(table.columns.drop("y")), 1000, table, seed=1)


def mgcv_seconds(data: Any) -> float | None:
    """Time mgcv's gam with one selectable smooth per feature, less R's start-up."""
    if not shutil.which("Rscript"):
        return None
    text, environment = _table(data).to_csv(index=False), os.environ | ONE_THREAD
    command = ["Rscript", "-e", _MGCV]
    return float(subprocess.check_output(command, input=text, text=True, env=environment))


def abess_linear(data: Any) -> tuple[float, np.ndarray] | None:
    """Return the time of abess's default best-subset fit, and the features that it picks."""
    if not find_spec("abess"):
        return None
    from abess import LinearRegression

    model = LinearRegression()
    return cpu_seconds(model.fit, data.X, data.y), model.coef_ != 0


def abess_additive(data: Any) -> tuple[float, np.ndarray] | None:
    """Return the time and test predictions of cross-validated group selection on B-splines.

    The time leaves out building the basis, which is six orthonormal columns per feature.
    """
    if not find_spec("abess"):
        return None
    from abess import LinearRegression

    train, test = [], []
    for x, x_test in zip(data.X.T, data.X_test.T, strict=True):
        splines = SplineTransformer(include_bias=False).fit(x[:, None])
        basis = splines.transform(np.append(x, x_test)[:, None])
        basis -= basis[: x.size].mean(axis=0)
        basis = basis @ np.linalg.inv(np.linalg.cholesky(np.cov(basis[: x.size].T))).T
        train.append(basis[: x.size])
        test.append(basis[x.size :])
    groups = np.repeat(np.arange(len(train)), train[0].shape[1])
    model = LinearRegression(group=groups, support_size=range(9), cv=5)
    return cpu_seconds(model.fit, np.hstack(train), data.y), model.predict(np.hstack(test))
