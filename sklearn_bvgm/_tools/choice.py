"""The criteria that choose a b from the trials, and the table that the user sees."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._scoring import as_good_as_best, guarded_choice
from .trials import Table

# Some b opens a small gap even in pure noise. Evidence is a wide gap or, since features that
# all matter leave no gap, a high probability for every one.
_CLEAR_GAP, _CLEAR_PROBA = 0.5, 0.9


def _by_gap(table: Table, scores: np.ndarray) -> int:
    gaps = table.on_all("gap")
    best = guarded_choice(gaps, scores)
    if gaps[best] >= _CLEAR_GAP or table.on_all("least_proba")[best] >= _CLEAR_PROBA:
        return best
    # In noise all b predict so alike that one often beats the rest by a paired standard error.
    empty = as_good_as_best(scores, paired=False) & (table.on_all("n_selected") == 0)
    return int(np.where(empty, table.bs, 0.0).argmax()) if empty.any() else best


def _by_prediction(table: Table, scores: np.ndarray) -> int:
    return int(scores.mean(axis=1).argmax())


CRITERIA = {"gap": _by_gap, "prediction": _by_prediction}


def tabulate(table: Table) -> dict[str, Any]:
    """Return the columns of ``cv_results_``."""
    columns: dict[str, Any] = {"params": [{"b": b} for b in table.bs.tolist()], "param_b": table.bs}
    for name in ("score", "gap"):
        values = table.on_folds(name)
        columns |= {f"split{k}_test_{name}": column for k, column in enumerate(values.T)}
        columns[f"mean_test_{name}"] = values.mean(axis=1)
        columns[f"std_test_{name}"] = values.std(axis=1)
    for k, column in enumerate(table.on_folds("converged").T):
        columns[f"split{k}_converged"] = column
    return columns | {
        "rank_test_score": rankdata(-columns["mean_test_score"], method="min").astype(np.int32),
        "as_good_as_best": as_good_as_best(table.on_folds("score")),
        "gap": table.on_all("gap"),
        "n_selected": table.on_all("n_selected"),
        "converged": table.on_all("converged"),
        "finished": table.finished,
        "mean_fit_time": table.on_folds("seconds").mean(axis=1),
    }
