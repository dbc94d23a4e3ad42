"""The largest gap as a score, and a one-standard-error rule for choosing by it.

The gap alone favours a very large b. So the rule first keeps the candidates whose held-out score is
within one standard error of the best, and then takes the largest gap among those.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._gap import largest_gap
from ._tools.wrappers import find_posterior


def largest_gap_scorer(estimator: Any, X: ArrayLike, y: ArrayLike | None = None) -> float:
    """Score a fitted model by the largest gap among its selection probabilities.

    Pass this function itself as ``scoring``. Alone it favours a very large b, at which a few
    features stand far above all others, so pair it with `largest_gap_refit`.

    Parameters
    ----------
    estimator : estimator
        A fitted regressor or classifier of this package, bare or inside any nesting of Pipeline,
        TransformedTargetRegressor, FrozenEstimator, searches and selectors. Of several in a
        Pipeline, the last is scored.
    X, y : array-like
        Ignored: the gap belongs to the rows on which the model was fitted.

    Returns
    -------
    gap : float
        From 0 to 1. Constant and forced features are left out. With fewer than two others it is 0.
        With more than two classes, a feature counts as in if any class holds it.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor, largest_gap_scorer
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", n_samples=100, n_features=20, random_state=0)
    >>> model = BVGMRegressor(b=1000, random_state=0).fit(data.X, data.y)
    >>> largest_gap_scorer(model, data.X) > 0.9
    True
    """
    model = find_posterior(estimator)
    if model is None:
        raise ValueError(
            f"Found no selection_proba_ on or inside this {type(estimator).__name__}. The gap "
            "needs a fitted BVGMRegressor, or another regressor or classifier of this package."
        )
    proba = np.asarray(model.selection_proba_)
    return largest_gap(proba[getattr(model, "free_mask_", slice(None))]).gap


def as_good_as_best(scores: np.ndarray, paired: bool = True) -> np.ndarray:
    """Return a mask of the candidates whose mean score is within one standard error of the best.

    ``scores`` has shape (n_candidates, n_folds). If not ``paired``, the standard error is that of
    the best candidate's mean. If ``paired``, it is that of a candidate's differences from the best,
    which removes whatever makes a fold hard for every candidate. It is then capped by the unpaired
    one, because otherwise a candidate could qualify by being erratic, as stuck chains are.
    """
    n_folds = scores.shape[1]
    means = scores.mean(axis=1)
    best = means.argmax()
    if n_folds == 1:
        return means == means[best]
    sd = scores[best].std(ddof=1)
    if paired:
        sd_of_differences = (scores - scores[best]).std(axis=1, ddof=1)
        sd = np.minimum(sd, sd_of_differences)
    return means >= means[best] - sd / np.sqrt(n_folds)


def guarded_choice(gaps: np.ndarray, scores: np.ndarray) -> int:
    """Return the index of the largest gap among the candidates that predict as well as the best.

    ``gaps`` has shape (n_candidates,), and ``scores`` has shape (n_candidates, n_folds). Among
    equal gaps, the higher mean score wins.
    """
    predicts_worse = ~as_good_as_best(scores)
    ranking = np.lexsort((-scores.mean(axis=1), -gaps, predicts_worse))  # The last key sorts first.
    return int(ranking[0])


def largest_gap_refit(cv_results: Mapping[str, Any]) -> int:
    """Choose the largest gap among the candidates that predict as well as the best.

    Pass this function as ``refit`` to a search with ``scoring={"gap": largest_gap_scorer,
    "fit": ...}``. A candidate predicts as well as the best if its mean "fit" score falls short by
    at most one standard error: that of their differences over the folds, or that of the best's
    own score if it is smaller.

    Parameters
    ----------
    cv_results : dict
        A search's ``cv_results_``. If it has only one metric besides "gap", that may have any
        name. Candidates whose fit or scoring failed are passed over.

    Returns
    -------
    index : int
        The chosen candidate.

    Notes
    -----
    These gaps are means over the training folds. `ShrinkageSearchCV` applies the same guard to
    the gap on all rows.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_bvgm import BVGMRegressor, largest_gap_refit, largest_gap_scorer
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", n_samples=100, n_features=20, random_state=0)
    >>> search = GridSearchCV(
    ...     BVGMRegressor(random_state=0),
    ...     {"b": [1, 100]},
    ...     scoring={"gap": largest_gap_scorer, "fit": "neg_mean_squared_error"},
    ...     refit=largest_gap_refit,
    ... )
    >>> search.fit(data.X, data.y).best_params_
    {'b': 100}
    """
    metrics = {key.removeprefix("mean_test_") for key in cv_results if key.startswith("mean_test_")}
    fit_metrics = {"fit"} if "fit" in metrics else metrics - {"gap"}
    if "gap" not in metrics or len(fit_metrics) != 1:
        raise ValueError(
            "largest_gap_refit needs scoring={'gap': largest_gap_scorer, 'fit': <a measure of "
            f"prediction, such as 'neg_mean_squared_error'>}}; got the metrics {sorted(metrics)}."
        )
    (fit_metric,) = fit_metrics
    fold_key = re.compile(rf"split\d+_test_{re.escape(fit_metric)}")
    scores = np.column_stack([cv_results[key] for key in cv_results if fold_key.fullmatch(key)])
    gaps = np.asarray(cv_results["mean_test_gap"], dtype=np.float64)
    scored = np.flatnonzero(np.isfinite(gaps) & np.isfinite(scores).all(axis=1))
    if scored.size == 0:
        raise ValueError(
            "No candidate has a finite gap and finite scores on every fold. Give the search "
            "error_score='raise' to see why."
        )
    return int(scored[guarded_choice(gaps[scored], scores[scored])])
