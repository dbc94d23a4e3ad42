"""Finding the fitted model inside pipelines, searches, selectors and other wrappers."""

from typing import Any, NamedTuple

from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


class Stop(NamedTuple):
    """An estimator that the rows meet on their way to the model."""

    estimator: Any
    transforms: bool = False  # whether they go on as its ``transform`` leaves them


def way_to_posterior(estimator: Any) -> list[Stop]:
    """Return the way to the innermost fitted model that has ``selection_proba_``, itself last.

    Of several in a Pipeline, the last is taken. If there is none, the way is empty.
    """
    # RFE keeps a model of only the columns that it has selected.
    here = Stop(estimator, isinstance(estimator, RFE))
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps if hasattr(step, "fit")]
        for k in reversed(range(len(steps))):
            if way := way_to_posterior(steps[k]):
                return [here, *(Stop(step, True) for step in steps[:k]), *way]
    elif (inner := _held_by(estimator)) is not None and (way := way_to_posterior(inner)):
        return [here, *way]
    return [here] if hasattr(estimator, "selection_proba_") else []


def _held_by(estimator: Any) -> Any:
    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    if isinstance(estimator, TransformedTargetRegressor):
        return getattr(estimator, "regressor_", None)
    prefit = estimator.estimator if getattr(estimator, "prefit", False) else None
    return getattr(estimator, "best_estimator_", getattr(estimator, "estimator_", prefit))


def find_posterior(estimator: Any) -> Any:
    """Return the innermost fitted model that has ``selection_proba_``, or None."""
    way = way_to_posterior(estimator)
    return way[-1].estimator if way else None
