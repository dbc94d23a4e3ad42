"""The sparse additive model."""

from typing import Any

from numpy.typing import ArrayLike

from ._estimators.components import ComponentCurve
from ._estimators.curves import AdditiveModel
from ._estimators.regression import Regression

__all__ = ["BayesianSparseAdditiveRegressor", "ComponentCurve"]


class BayesianSparseAdditiveRegressor(Regression, AdditiveModel):
    """Additive regression that says which features matter, which bend, and which interact.

    The model is that of `BVGMRegressor` with more terms, each with an indicator of its own::

        y = mu + sum_j gamma_j (x_j beta_j + kappa_j f_j(x_j))
               + sum_{i<j} gamma_i gamma_j eta_ij f_ij(x_i, x_j) + noise

    The curve f_j is what a natural cubic spline adds to the line. Outside the data it is held,
    and the line goes on. The pair f_ij is a smooth function of two features, less their own
    effects. A time can also have cycles. The share of each kind of term that is in is learned.

    A numeric b gives the paper's model, in which line and curve are one spline in the basis of
    `LSSplineTransformer`. Its two end slopes are Normal(0, b^2 / tau_e), and its changes of slope
    Normal(0, b^2 / tau_d), where each feature has a tau_e and a tau_d of its own.

    Parameters
    ----------
    b : float or "auto", default="auto"
        "auto" learns the slab's scale and the share of included features. A number is that scale.
    n_knots : int, array-like of shape (n_features,) or mapping, default=12
        Knots at quantiles of each feature; 2 gives a straight line. A mapping goes from column
        name or index. A feature with few distinct values gets fewer. A single count is doubled for
        a feature with a cycle that repeats up to 12 times, so that a trend is not taken for it.
    interactions : bool, list of pairs or list of columns, default=False
        Which pairs may enter: any, those listed, or any among the listed columns. Columns go by
        name or position. With a number, a category of five or more levels gets random slopes.
    periods : "auto", mapping or None, default="auto"
        The cycles that may enter. "auto" offers each time column the day, the week and the year
        that its range and grain allow, under ``b="auto"``. A mapping goes from a column to a period
        or a list of them, as in ``{"hour": 24}``, and other columns get none. For a time, a period
        is "day", "week", "year", a timedelta or a number of days, and "auto" works there too.
    noise : {"normal", "student", "gamma"}, default="normal"
        "student" withstands outliers in y. "gamma" is for amounts of 0 or more, whose effects
        multiply. Their zeros get a hurdle.
    spread : bool or list of str or int, default=False
        Whether the log of the noise's scale has lines and curves of its own, from all columns or
        from those listed. It has no pairs.
    prior : {"auto", "horseshoe", "cauchy", "laplace"}, default="auto"
        The prior of each tau. "auto" is the horseshoe, but Cauchy for the lines of ``b="auto"``.
        The paper's additive model has "cauchy" and 7 knots.
    prior_inclusion : float, array-like of shape (n_features,), mapping or "auto", default=0.5
        How likely each feature is to be in; 1 forces it in, and 0 out. Under ``b="auto"`` the share
        of included features is learned, so 0.5 is no probability: see `BVGMRegressor`.
    treatment : str, int or list of those, optional
        A column whose effect you want, unshrunk and adjusted for its confounders and their curves.
    groups : array-like of shape (n_features,), mapping or callable, optional
        Columns with one label enter and leave together. Each keeps its own curve and pairs.
    graph : matrix, networkx graph or edge list, optional
        Weights between features that tend to be in or out together.
    coupling : float or "auto", default="auto"
        Multiplies the graph. "auto" learns it, under ``b="auto"``.
    sampler : {"collapsed", "metropolis", "gibbs", "cluster"}, default="collapsed"
        All have the same posterior.
    cluster_strength : float, default=1.0
        The paper's lambda, for ``sampler="cluster"``.
    categorical_features : "auto", sequence of str or int, or boolean mask, default="auto"
        Columns of codes to fit by level, as text and category columns always are.
    weighting : {"repeats", "sampling"}, default="repeats"
        Whether ``sample_weight`` counts repeats, or holds survey or balancing weights.
    n_draws : int or "auto", default="auto"
        Kept sweeps per chain.
    n_burnin : int, default=200
        Sweeps per chain that are discarded.
    n_chains : int, default=4
        The number of chains.
    fit_intercept : bool, default=True
        If False, nothing is centred, and each curve is 0 where its feature is 0.
    n_jobs : int, optional
        How many chains run at once.
    random_state : int, RandomState or Generator, optional
        An integer makes the fit repeatable.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    selection_proba_ : ndarray of shape (n_features,)
        The posterior probability that each feature is in, by any of its terms.
    curve_proba_ : ndarray of shape (n_features,)
        Only under ``b="auto"``: the probability that it is in, and not a straight line.
    interaction_proba_ : ndarray or csr_array of shape (n_features, n_features)
        The probability of each pair. It is symmetric, and sparse beyond 1000 features.
    knots_ : list of ndarray
        Each feature's knots. A constant feature has one.
    intercept_ : float
        The posterior mean intercept. Each curve averages zero over the training rows.

    Notes
    -----
    `BVGMRegressor` describes the shared arguments in full, and its other attributes, but for
    ``coef_``, are here too. In ``summary()``, ``curve_proba`` is ``curve_proba_``,
    ``effect_sd`` the sd of a feature's ``predict_components`` over the training rows, and
    ``n_knots`` the number of knots that it was given.

    Examples
    --------
    >>> from sklearn_bvgm import BayesianSparseAdditiveRegressor
    >>> from sklearn_bvgm.datasets import make_additive
    >>> data = make_additive(200, 10, random_state=0)
    >>> model = BayesianSparseAdditiveRegressor(random_state=0).fit(data.X, data.y)
    >>> (model.selection_proba_ > 0.9).nonzero()[0].tolist()
    [0, 1, 2, 3]
    >>> model.component_curve(3).upper.shape
    (100,)
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
        n_knots: int | ArrayLike = 12,
        interactions: Any = False,
        periods: Any = "auto",
        noise: str = "normal",
        spread: Any = False,
        sampler: str = "collapsed",
        cluster_strength: float = 1.0,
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
        self.noise = noise
        self.spread = spread
        self.sampler = sampler
        self.cluster_strength = cluster_strength
