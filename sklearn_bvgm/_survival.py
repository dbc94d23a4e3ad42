"""The models of censored times."""

from typing import Any

from numpy.typing import ArrayLike

from ._estimators.curves import AdditiveModel
from ._estimators.lines import LinearModel
from ._estimators.survival import SurvivalModel


class BVGMSurvival(SurvivalModel, LinearModel):
    """Proportional hazards regression that says how probable it is that each feature matters.

    The model is that of `BVGMRegressor`, with the linear predictor as the log hazard ratio::

        risk = mu + sum_j gamma_j x_j beta_j
        P(the event comes after t) = exp(-H(t) exp(risk))

    As in a Cox model, the baseline H may have any shape, and only the order of the times matters.
    It is sampled with the rest, so the bands of a survival curve allow for it. Tied times are taken
    as rounded up, and get their exact likelihood. Censoring must tell nothing of a row's risk
    beyond what X does.

    Parameters
    ----------
    b : float or "auto", default="auto"
        "auto" learns the share of included features. A number is the scale of the slab, for
        columns of unit norm.
    prior, prior_inclusion, treatment, groups, graph, coupling
        The prior, as in `BVGMRegressor`.
    categorical_features, weighting
        How columns of codes and ``sample_weight`` are read, as in `BVGMRegressor`. The levels of a
        category, such as a site, are a log-normal frailty.
    fit_intercept : bool, default=True
        It must be True, since the baseline hazard has a level of its own.
    n_draws, n_burnin, n_chains, n_jobs, random_state, verbose
        As in `BVGMRegressor`.

    Attributes
    ----------
    selection_proba_ : ndarray of shape (n_features,)
        The posterior probability that each feature is in.
    coef_ : ndarray of shape (n_features,)
        The posterior mean log hazard ratios. For a column of two levels it is their contrast, and
        for more it is NaN: see ``effects()``.
    intercept_ : float
        The posterior mean of mu. It puts a risk score of 0 near the hazard of all rows pooled.
    event_times_ : ndarray of shape (n_times,)
        The distinct times of the training events, at which the survival curves step down.

    Notes
    -----
    The other attributes of `BVGMRegressor` are here too, but for those of its noise. The
    diagnostics watch "level" (mu and the baseline), "model_size" and "fit" (the deviance, less a
    constant). ``summary()`` adds the exponential of each ``coef`` column as a ``hazard_ratio``.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_bvgm import BVGMSurvival
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 20))
    >>> time = rng.exponential(np.exp(-0.8 * X[:, 2]))
    >>> y = pd.DataFrame({"event": time < 2, "time": np.minimum(time, 2)})
    >>> model = BVGMSurvival(random_state=0).fit(X, y)
    >>> (model.selection_proba_ > 0.9).nonzero()[0].tolist()
    [2]
    >>> model.predict_survival_function(X[:3], times=[0.5, 1.0]).shape
    (3, 2)
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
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


class BayesianSparseAdditiveSurvival(SurvivalModel, AdditiveModel):
    """Additive proportional hazards that say which features matter, bend and interact.

    The law of y is that of `BVGMSurvival`. Its log hazard ratio is a sum of the lines, curves and
    pairs of `BayesianSparseAdditiveRegressor`, and the methods that return those give them on that
    scale.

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
    prior, prior_inclusion, treatment, groups, graph, coupling, categorical_features, weighting
        As in `BayesianSparseAdditiveRegressor`.
    n_draws, n_burnin, n_chains, fit_intercept, n_jobs, random_state, verbose
        As in `BVGMSurvival`.

    Notes
    -----
    It has the attributes of `BayesianSparseAdditiveRegressor`, with ``event_times_`` in place of
    those of the noise.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_bvgm import BayesianSparseAdditiveSurvival
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-2, 2, size=(300, 5))
    >>> time = rng.exponential(np.exp(np.cos(2 * X[:, 2])))
    >>> y = pd.DataFrame({"event": time < 2, "time": np.minimum(time, 2)})
    >>> model = BayesianSparseAdditiveSurvival(random_state=0).fit(X, y)
    >>> (model.curve_proba_ > 0.9).nonzero()[0].tolist()
    [2]
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
        n_knots: int | ArrayLike = 12,
        interactions: Any = False,
        periods: Any = "auto",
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
