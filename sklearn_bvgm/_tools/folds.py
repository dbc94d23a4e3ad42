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

Fold = tuple[np.ndarray, np.ndarray]  # the positions of the training rows and of the test rows


@dataclass
class Rows:
    """X, y, and the further arguments of ``fit`` that hold a number for each row."""

    X: ReadTable
    y: np.ndarray
    metadata: dict[str, Any]  # such as sample_weight and exposure

    @property
    def weights(self) -> np.ndarray:
        """How often each row counts."""
        return self.metadata.get("sample_weight", np.ones(self.y.size))

    def take(self, positions: np.ndarray) -> "Rows":
        """Return the rows at some positions."""
        metadata = {name: values[positions] for name, values in self.metadata.items()}
        return Rows(self.X[positions], self.y[positions], metadata)


def split(
    cv: Any, X: Any, rows: Rows, model: BaseBVGM, groups: Any = None, **params: Any
) -> list[Fold]:
    """Return the folds of ``cv``, less those on which a model cannot be fitted or scored.

    ``X``, ``groups`` and ``params`` go to the splitter.
    """
    y, labels = rows.y, is_classifier(model)
    if isinstance(cv, Integral):
        # There can be no more folds than rows, or than rows of the commonest class.
        most_folds = np.unique(y, return_counts=True)[1].max() if labels else y.size
        cv = min(check_count("cv", cv, 2), max(int(most_folds), 2))
    splitter = check_cv(cv, y, classifier=labels)
    positions = np.arange(y.size)  # Indexing these checks the splits, and converts any masks.
    try:
        folds = [
            (positions[train], positions[test])
            for train, test in splitter.split(X, y, groups, **params)
        ]
    except IndexError as error:
        raise ValueError(f"cv must index the {y.size} rows of X: {error}.") from error
    if not folds or not all(train.size and test.size for train, test in folds):
        raise ValueError("cv must give at least one split, each with training and test rows.")

    has_weight = rows.weights > 0
    usable = []
    for train, test in folds:
        seen = y[train[has_weight[train]]]
        can_train = np.unique(seen).size >= 2 if labels else model._can_train_on(seen)
        if can_train and has_weight[test].any():
            # A fit needs two rows. A lone row, taken twice, gives the model that predicts its y.
            usable.append((np.resize(train, max(train.size, 2)), test))
    if not usable:
        needed = "two classes" if labels else "a row"
        raise ValueError(
            f"No split of cv has {needed} to train on and a row to test on, not counting rows of "
            "weight 0. Shuffle the rows, or give another cv."
        )
    return usable


def forecast(model: BaseBVGM, rows: Rows) -> np.ndarray:
    """Return each row's forecast. A classifier's is the probability of the true class."""
    fitted: Any = model
    if not is_classifier(model):
        known = set(model._outcome().row_arguments) - {"sample_weight"}
        metadata = {name: values for name, values in rows.metadata.items() if name in known}
        return model._forecast(rows.X, rows.y, **metadata)
    is_true_class = rows.y[:, None] == fitted.classes_
    proba = (fitted.predict_proba(rows.X) * is_true_class).sum(axis=1)
    # A class that training never saw says nothing about b. A probability of 1 gives it no loss.
    return np.where(is_true_class.any(axis=1), proba, 1.0)


def loss(model: BaseBVGM, rows: Rows, forecasts: np.ndarray) -> float:
    """Return the weighted mean of the loss that suits the model's outcome. It is at least 0."""
    row_losses = model._outcome().loss(rows.y, forecasts)
    has_weight = rows.weights > 0
    return float(np.average(row_losses[has_weight], weights=rows.weights[has_weight]))
