"""The peers, called as their documentation suggests. A timing is None if its peer is missing.

    pip install abess interpret-core statsmodels pandas patsy seaborn torch polyagamma bayesboom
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
import pandas as pd
from common import ONE_THREAD, cpu_seconds
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

_MGCV = """
suppressMessages(library(mgcv))
table <- read.csv(file("stdin"))
model <- reformulate(paste0("s(", setdiff(names(table), "y"), ")"), "y")
used <- system.time(gam(model, data = table, select = TRUE, method = "REML"))
cat(used[["user.self"]] + used[["sys.self"]])
"""


def logistic_lasso() -> LogisticRegressionCV:
    """Return the L1 classifier, in the spelling of the installed scikit-learn."""
    model = LogisticRegressionCV(solver="liblinear", scoring="neg_log_loss", random_state=0)
    old = model.get_params().get("penalty") == "l2"
    return model.set_params(**{"penalty": "l1"} if old else {"l1_ratios": [1]})


def on_dummies(*steps: Any) -> Pipeline:
    """Put a dummy for each level in front, and medians with flags for the gaps."""
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    numbers = SimpleImputer(strategy="median", add_indicator=True)
    is_text = make_column_selector(dtype_exclude="number")
    return make_pipeline(make_column_transformer((levels, is_text), remainder=numbers), *steps)


def lasso(classes: bool, seed: int) -> Pipeline:
    """Return cross-validated L1 for a raw frame. With saga, several classes are one softmax."""
    search = {"solver": "saga", "Cs": np.logspace(-2.5, 1, 8), "cv": 3, "tol": 1e-3}
    model = logistic_lasso().set_params(random_state=seed, **search) if classes else LassoCV()
    return on_dummies(StandardScaler(), model)


def boosting(classes: bool, seed: int) -> Pipeline:
    """Return scikit-learn's boosted trees for a raw frame, with small steps and early stopping."""
    trees = HistGradientBoostingClassifier() if classes else HistGradientBoostingRegressor()
    trees.set_params(early_stopping=True, learning_rate=0.05, max_iter=1000, random_state=seed)
    return on_dummies(trees)


def ebm(classes: bool, seed: int) -> Any:
    """Return an Explainable Boosting Machine, with 4 bags in place of 14 to save time."""
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    machine = ExplainableBoostingClassifier() if classes else ExplainableBoostingRegressor()
    return machine.set_params(n_jobs=1, outer_bags=4, random_state=seed)


def _table(data: Any) -> pd.DataFrame:
    return pd.DataFrame(data.X).add_prefix("x").assign(y=data.y)


def millipede_seconds(X: np.ndarray, y: np.ndarray, likelihood: str = "Normal") -> float | None:
    """Time its default prior and chain, for "Normal", "Bernoulli" or "NegativeBinomial"."""
    if not find_spec("millipede"):
        return None
    import millipede
    import torch

    torch.set_num_threads(1)
    table = pd.DataFrame(X).add_prefix("x").assign(y=y.astype(float))
    offset = {"offset": 0.0} if likelihood == "NegativeBinomial" else {}
    kind = getattr(millipede, f"{likelihood}LikelihoodVariableSelector")
    return cpu_seconds(kind(table.assign(**offset), "y", *offset).run, verbosity=None, seed=0)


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
