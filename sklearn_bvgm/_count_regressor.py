"""The models of counts."""

from typing import Any

from numpy.typing import ArrayLike

from ._estimators.counts import CountRegression
from ._estimators.curves import AdditiveModel
from ._estimators.lines import LinearModel


class BVGMCountRegressor(CountRegression, LinearModel):
    """Regression of counts that says how probable it is that each feature matters.

    The model is that of `BVGMRegressor`, with the linear predictor as the log rate::

        mean = exposure * exp(mu + sum_j gamma_j x_j beta_j)
        y ~ negative binomial, with variance mean + mean^2 / dispersion
        1 / sqrt(dispersion) ~ Exponential(1)

    The dispersion is learned, and comes out large for Poisson data. The slab's tail is thinned as
    in `BVGMClassifier`.

    Parameters
    ----------
    b : float or "auto", default="auto"
        "auto" learns the share of included features. A number is the scale of the slab, for
        columns of unit norm.
    hurdle : bool, default=False
        Whether the zeros get a logistic model with terms of its own, and the other counts the
        negative binomial law truncated at zero. The odds of a count above zero grow as a learned
        power of the exposure. Methods that show terms take ``part="hurdle"``.
    prior, prior_inclusion, treatment, groups, graph, coupling
        The prior, as in `BVGMRegressor`.
    categorical_features, weighting
        How columns of codes and ``sample_weight`` are read, as in `BVGMRegressor`.
    n_draws, n_burnin, n_chains, fit_intercept, n_jobs, random_state, verbose
        As in `BVGMRegressor`.

    Attributes
    ----------
    selection_proba_ : ndarray of shape (n_features,)
        The posterior probability that each feature is in: with a hurdle, in either part.
    hurdle_proba_ : ndarray of shape (n_features,)
        Only with a hurdle: the probability that each feature moves the odds of a count above zero.
    coef_ : ndarray of shape (n_features,)
        The posterior mean effects on the log rate. For a column of two levels it is their
        contrast, and for more it is NaN: see ``effects()``.
    intercept_ : float
        The posterior mean intercept.
    dispersion_ : float
        Its posterior median.

    Notes
    -----
    The other attributes of `BVGMRegressor` are here too, but for those of its noise. The
    diagnostics watch "extra_variation" (the inverse root of the dispersion), "model_size" and
    "fit" (the deviance). ``summary()`` adds the exponential of each ``coef`` column as a
    ``rate_ratio``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bvgm import BVGMCountRegressor
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(200, 20)), rng.uniform(1, 5, 200)
    >>> y = rng.poisson(years * np.exp(0.4 * X[:, 2]))
    >>> model = BVGMCountRegressor(random_state=0).fit(X, y, exposure=years)
    >>> (model.selection_proba_ > 0.9).nonzero()[0].tolist()
    [2]
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
        hurdle: bool = False,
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
        self.hurdle = hurdle


class BayesianSparseAdditiveCountRegressor(CountRegression, AdditiveModel):
    """Additive regression of counts that says which features matter, bend and interact.

    The law of y is that of `BVGMCountRegressor`. Its log rate is a sum of the lines, curves and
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
    hurdle : bool, default=False
        Whether the zeros get terms of their own, as in `BVGMCountRegressor`.
    prior, prior_inclusion, treatment, groups, graph, coupling, categorical_features, weighting
        As in `BayesianSparseAdditiveRegressor`.
    n_draws, n_burnin, n_chains, fit_intercept, n_jobs, random_state, verbose
        As in `BVGMRegressor`.

    Notes
    -----
    It has the attributes of `BayesianSparseAdditiveRegressor`, with ``dispersion_`` in place of
    those of the noise.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_bvgm import BayesianSparseAdditiveCountRegressor
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.uniform(-2, 2, size=(300, 5)), rng.uniform(1, 5, 300)
    >>> y = rng.poisson(years * np.exp(np.cos(2 * X[:, 2])))
    >>> model = BayesianSparseAdditiveCountRegressor(random_state=0).fit(X, y, exposure=years)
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
        hurdle: bool = False,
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
        self.hurdle = hurdle
        self.n_knots = n_knots
        self.interactions = interactions
        self.periods = periods
