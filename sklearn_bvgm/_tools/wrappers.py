"""Finding the fitted model inside pipelines, searches, selectors and other wrappers."""

from typing import Any, NamedTuple

from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


class Step(NamedTuple):
    """An estimator that the rows pass through before they reach the model, or the model itself."""

    estimator: Any
    transforms: bool = False  # whether the next step receives the output of its ``transform``


def steps_to_posterior(estimator: Any) -> list[Step]:
    """Return the steps from an estimator to the innermost fitted model with ``selection_proba_``.

    The estimator comes first and that model last. Of several such models in a Pipeline, the last is
    taken. If there is none, the list is empty.
    """
    # RFE's inner model is fitted to only the columns that RFE has selected.
    outer = Step(estimator, transforms=isinstance(estimator, RFE))
    if isinstance(estimator, Pipeline):
        members = [member for _, member in estimator.steps if hasattr(member, "fit")]
        for k in reversed(range(len(members))):
            inner_steps = steps_to_posterior(members[k])
            if inner_steps:
                transformers = [Step(member, transforms=True) for member in members[:k]]
                return [outer, *transformers, *inner_steps]
    else:
        inner = _wrapped_estimator(estimator)
        inner_steps = [] if inner is None else steps_to_posterior(inner)
        if inner_steps:
            return [outer, *inner_steps]
    return [outer] if hasattr(estimator, "selection_proba_") else []


def _wrapped_estimator(estimator: Any) -> Any:
    """Return the fitted estimator directly inside a meta-estimator, or None."""
    if isinstance(estimator, FrozenEstimator):
        return estimator.estimator
    if isinstance(estimator, TransformedTargetRegressor):
        return getattr(estimator, "regressor_", None)
    if hasattr(estimator, "best_estimator_"):  # a search
        return estimator.best_estimator_
    if hasattr(estimator, "estimator_"):  # a selector
        return estimator.estimator_
    return estimator.estimator if getattr(estimator, "prefit", False) else None


def find_posterior(estimator: Any) -> Any:
    """Return the innermost fitted model that has ``selection_proba_``, or None."""
    steps = steps_to_posterior(estimator)
    return steps[-1].estimator if steps else None
