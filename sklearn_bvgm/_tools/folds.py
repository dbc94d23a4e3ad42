"""The rows of a search: checked once, split into folds, and scored when held out."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from .._estimators.base import BaseBVGM
from .._input.table import ReadTable
from .._input.validation import check_count

Fold = tuple[np.ndarray, np.ndarray]


@dataclass
class Rows:
    """X, y, and the further arguments of ``fit`` that hold a number for each row."""

    X: ReadTable
    y: np.ndarray
    more: dict[str, Any]

    @property
    def weights(self) -> np.ndarray:
        """How often each row counts."""
        return self.more.get("sample_weight", np.ones(self.y.size))

    def take(self, at: np.ndarray) -> "Rows":
        """Return some of the rows."""
        return Rows(
            self.X[at], self.y[at], {name: values[at] for name, values in self.more.items()}
        )


def split(
    cv: Any, X: Any, rows: Rows, labels: bool, groups: Any = None, **params: Any
) -> list[Fold]:
    """Return the row numbers of each training and test fold that can tell values of b apart."""
    y, counted = rows.y, rows.weights > 0
    if isinstance(cv, Integral):
        most = np.unique(y, return_counts=True)[1].max() if labels else y.size
        cv = min(check_count("cv", cv, 2), max(int(most), 2))
    numbers, splitter = np.arange(y.size), check_cv(cv, y, classifier=labels)
    try:
        folds = [(numbers[a], numbers[b]) for a, b in splitter.split(X, y, groups, **params)]
    except IndexError as error:
        raise ValueError(f"cv must index the {y.size} rows of X: {error}.") from error
    if not folds or not all(train.size and test.size for train, test in folds):
        raise ValueError("cv must give at least one split, each with training and test rows.")

    def can_fit(train: np.ndarray) -> bool:
        return np.unique(y[train[counted[train]]]).size > labels

    folds = [(train, test) for train, test in folds if can_fit(train) and counted[test].any()]
    if not folds:
        needed = "two classes" if labels else "a row"
        raise ValueError(
            f"No split of cv has {needed} to train on and a row to test on, not counting rows of "
            "weight 0. Shuffle the rows, or give another cv."
        )
    # A fit needs two rows. A lone row, taken twice, gives the model that predicts its y.
    return [(np.resize(train, max(train.size, 2)), test) for train, test in folds]


def forecast(model: BaseBVGM, rows: Rows) -> np.ndarray:
    """Return each row's predicted mean, or the probability of its own class."""
    fitted: Any = model
    if not is_classifier(model):
        exposure = {"exposure": rows.more["exposure"]} if "exposure" in rows.more else {}
        return fitted.predict(rows.X, **exposure)
    own = rows.y[:, None] == fitted.classes_
    # A class that training never saw says nothing about b, so it costs nothing.
    return np.where(own.any(axis=1), (fitted.predict_proba(rows.X) * own).sum(axis=1), 1.0)


def loss(model: BaseBVGM, rows: Rows, forecasts: np.ndarray) -> float:
    """Return the weighted mean of the loss that suits the model's outcome. It is at least 0."""
    each = model._outcome().loss(rows.y, forecasts)
    counted = rows.weights > 0
    return float(np.average(each[counted], weights=rows.weights[counted]))
