"""The linear and the additive classifier."""

from typing import Any

from numpy.typing import ArrayLike

from ._estimators.classification import Classification
from ._estimators.curves import AdditiveModel
from ._estimators.lines import LinearModel


class BVGMClassifier(Classification, LinearModel):
    """Logistic regression that says how probable it is that each feature matters.

    The model is that of `BVGMRegressor`, with the linear predictor as the log odds::

        P(y = classes_[1]) = expit(mu + sum_j gamma_j x_j beta_j)

    The slab's tail is thinned to that of a t law with 4 degrees of freedom, so that classes that
    separate still give finite coefficients.

    More than two classes make one softmax, with no reference class::

        P(y = classes_[k]) is proportional to exp(mu_k + sum_j gamma_kj x_j beta_kj)

    A feature is in if any class holds it, which has the same prior as with two classes. It is
    then held by m classes with probability proportional to 1 / m. The data fix only differences
    between classes, so they can be sure of a feature and leave open which classes hold it.

    Ordered classes share one predictor, and so one odds ratio for each feature::

        P(y <= order_[k]) = expit(cutpoints_[k] - mu - sum_j gamma_j x_j beta_j)

    Parameters
    ----------
    b : float or "auto", default="auto"
        "auto" learns the share of included features. A number is the scale of the slab, for
        columns of unit norm.
    ordered : bool or list, default=False
        Whether the classes are grades, for cumulative logits with proportional odds. True takes the
        order of an ordered category, or of numbers. A list gives the grades, lowest first. Two
        grades are fitted as any two classes are.
    class_weight : mapping or "balanced", optional
        How many times a row of each class counts. "balanced" gives all classes the same total.
        Weights change the predicted probabilities. They also change the strength of the evidence,
        unless ``weighting="sampling"``.
    categorical_features, weighting
        How columns and weights are read, as in `BVGMRegressor`.
    prior, prior_inclusion, treatment, groups, graph, coupling
        The prior, as in `BVGMRegressor`.
    n_draws, n_burnin, n_chains, fit_intercept, n_jobs, random_state, verbose
        As in `BVGMRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted. Predictions have their classes in this order, also with ``ordered``.
    order_ : ndarray of shape (n_classes,)
        Only with ``ordered``: the labels from the lowest grade to the highest.
    cutpoints_ : ndarray of shape (n_classes - 1,)
        Only with more than two grades: their posterior means. The one that splits the rows most
        evenly is 0, and the intercept takes its part.
    selection_proba_ : ndarray of shape (n_features,)
        The posterior probability that each feature is in, for any class.
    class_selection_proba_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        With more than two classes, the probability that each class holds it.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The posterior mean effects on the log odds or, with more than two classes, on each class's
        predictor. The difference of two rows is the effect on the log odds between those classes.
        Grades have one row: the effects on the log odds of a higher grade.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The posterior mean intercepts.
    estimators_ : list of BVGMClassifier
        Only with more than two unordered classes: each one's part of the softmax, which predicts it
        against the rest. Ask these for ``top_models``, ``to_arviz`` and ``magnetization_``.

    Notes
    -----
    The other attributes of `BVGMRegressor` are here too, but for those of its noise. The
    diagnostics watch "level" (the log odds of an average row; of several classes, the worst),
    "model_size" and "fit" (the deviance). ``summary()`` adds the exponential of each ``coef``
    column as an ``odds_ratio``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bvgm import BVGMClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 20))
    >>> y = np.where(X[:, 3] - X[:, 7] + rng.logistic(size=300) > 0, "yes", "no")
    >>> (BVGMClassifier(random_state=0).fit(X, y).selection_proba_ > 0.9).nonzero()[0].tolist()
    [3, 7]
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
        ordered: Any = False,
        class_weight: Any = None,
        prior: str = "auto",
        prior_inclusion: Any = 0.5,
        treatment: Any = None,
        groups: Any = None,
        graph: Any = None,
        coupling: float | str = "auto",
        categorical_features: Any = "auto",
        weighting: str = "repeats",
        n_draws: int | str = "auto",
        n_burnin: int = 200,
        n_chains: int = 4,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            b,
            prior=prior,
            prior_inclusion=prior_inclusion,
            treatment=treatment,
            groups=groups,
            graph=graph,
            coupling=coupling,
            categorical_features=categorical_features,
            weighting=weighting,
            n_draws=n_draws,
            n_burnin=n_burnin,
            n_chains=n_chains,
            fit_intercept=fit_intercept,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.ordered = ordered
        self.class_weight = class_weight


class BayesianSparseAdditiveClassifier(Classification, AdditiveModel):
    """Additive logistic regression that says how probable it is that each feature has a curve.

    The log odds are a sum of the curves of `BayesianSparseAdditiveRegressor`, and the methods
    that return curves give them on that scale. More than two classes make one softmax, as in
    `BVGMClassifier`. Ask ``estimators_`` for each class's curves.

    Parameters
    ----------
    b : float or "auto", default="auto"
        "auto" learns the share of included features. A number is the scale of the slab.
    n_knots : int, array-like of shape (n_features,) or mapping, default=12
        Knots at quantiles of each feature; 2 gives a straight line.
    interactions : bool or list, default=False
        The pairs that may enter, as in `BayesianSparseAdditiveRegressor`.
    periods : "auto", mapping or None, default="auto"
        The cycles that may enter, as in `BayesianSparseAdditiveRegressor`.
    ordered, class_weight
        As in `BVGMClassifier`, whose attributes are here too, but for ``coef_``.
    prior, prior_inclusion, treatment, groups, graph, coupling, categorical_features, weighting
        As in `BayesianSparseAdditiveRegressor`.
    n_draws, n_burnin, n_chains, fit_intercept, n_jobs, random_state, verbose
        As in `BVGMRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bvgm import BayesianSparseAdditiveClassifier
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 5))
    >>> y = 2 * X[:, 1] ** 2 + rng.logistic(size=300) > 2
    >>> model = BayesianSparseAdditiveClassifier(random_state=0).fit(X, y)
    >>> (model.selection_proba_ > 0.9).nonzero()[0].tolist()
    [1]
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
        n_knots: int | ArrayLike = 12,
        interactions: Any = False,
        periods: Any = "auto",
        ordered: Any = False,
        class_weight: Any = None,
        prior: str = "auto",
        prior_inclusion: Any = 0.5,
        treatment: Any = None,
        groups: Any = None,
        graph: Any = None,
        coupling: float | str = "auto",
        categorical_features: Any = "auto",
        weighting: str = "repeats",
        n_draws: int | str = "auto",
        n_burnin: int = 200,
        n_chains: int = 4,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            b,
            prior=prior,
            prior_inclusion=prior_inclusion,
            treatment=treatment,
            groups=groups,
            graph=graph,
            coupling=coupling,
            categorical_features=categorical_features,
            weighting=weighting,
            n_draws=n_draws,
            n_burnin=n_burnin,
            n_chains=n_chains,
            fit_intercept=fit_intercept,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.n_knots = n_knots
        self.interactions = interactions
        self.periods = periods
        self.ordered = ordered
        self.class_weight = class_weight
