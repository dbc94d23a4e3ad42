"""Censored times for the tests."""

import numpy as np
import pandas as pd
from sksurv.datasets import load_veterans_lung_cancer

import sklearn_bvgm as bv


def quick(estimator=bv.BVGMSurvival, **params):
    return estimator(**{"n_draws": 200, "n_burnin": 80, "n_chains": 2, "random_state": 0} | params)


def records(event, time):
    return np.rec.fromarrays(
        [np.asarray(event, bool), np.asarray(time, float)], names="event, time"
    )


def cumulative_hazard(time):
    """Return the baseline's, whose slope falls and then rises."""
    return np.sqrt(time) / 2 + (time / 2) ** 4


def event_times(risk, rng):
    grid = np.linspace(0, 4, 8001) ** 2
    return np.interp(rng.exponential(size=len(risk)) / np.exp(risk), cumulative_hazard(grid), grid)


def censored(risk, rng):
    time, end = event_times(risk, rng), rng.uniform(0.5, 4, len(risk))
    return records(time <= end, np.minimum(time, end))


def risk_of(X):
    return 0.06 * (X.age - 60) - 0.8 * (X.arm == "drug")


def cohort(n_rows=400, seed=0):
    """Return a raw table, of whose columns the first two matter, and its y."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.normal(60, 10, n_rows),
            "arm": rng.choice(["drug", "placebo"], n_rows),
            "marker": np.where(rng.random(n_rows) < 0.1, np.nan, rng.normal(size=n_rows)),
            "ward": rng.choice(list("abc"), n_rows),
        }
    )
    return X, censored(risk_of(X), rng)


def veteran():
    X, y = load_veterans_lung_cancer()
    return X, records(y["Status"], y["Survival_in_days"])


def cut_at(X, y, cut):
    """Return a row for each subject's time up to ``cut``, then one for any later time."""
    goes_on = y["time"] > cut
    rows = np.r_[np.arange(len(y)), np.flatnonzero(goes_on)]
    first = records(y["event"] & ~goes_on, np.minimum(y["time"], cut))
    entry = np.where(np.arange(rows.size) < len(y), 0.0, cut)
    return X.iloc[rows].reset_index(drop=True), np.concatenate([first, y[goes_on]]), entry


def kinds_found(model):
    return [finding["kind"] for finding in model.findings_]
