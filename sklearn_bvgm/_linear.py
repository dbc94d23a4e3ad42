"""The linear model."""

from typing import Any, Self

import numpy as np

from ._estimators.lines import LinearModel
from ._estimators.regression import Regression
from ._estimators.statistics import pose_statistics
from ._outcomes.background import NormalWithBackground
from ._outcomes.interface import Outcome
from ._outcomes.normal import Normal
from ._sampling.workers import one_blas_thread
from ._sufficient_statistics import SufficientStatistics


class BVGMRegressor(Regression, LinearModel):
    """Linear regression that says how probable it is that each feature matters.

    This is Fang and Kim's Bayesian variable selection graphical model. With each column centred
    and scaled to unit norm, and y standardised::

        y = mu + sum_j gamma_j x_j beta_j + noise,     noise ~ Normal(0, sigma^2)
        beta_j ~ Normal(0, b^2 / tau_j),               tau_j ~ prior
        mu flat,                                       sigma ~ half-Cauchy(0, 1)
        P(gamma) ~ prod_j q_j^gamma_j (1 - q_j)^(1 - gamma_j)
                   * exp(sum_{i<j} W_ij [gamma_i == gamma_j])
        logit(q_j) = logit(pi_j) + delta,              delta ~ logistic, or 0 at a numeric b

    where pi is ``prior_inclusion`` and ``W = Phi(log b) * coupling * graph``, unless the coupling
    is learned. A categorical column has an effect for each level, and these share one gamma and
    one tau. Results are in the units of X and y, and the selection does not depend on those units.

    Parameters
    ----------
    b : float or "auto", default="auto"
        "auto" learns the slab's scale and, through delta, the share of included features, which is
        capped so that idle ones stay out. A number gives the paper's model, in which a larger b
        admits fewer features and shrinks them less. That lets near copies in too cheaply.
    noise : {"normal", "student", "gamma"}, default="normal"
        "student" withstands outliers in y, and learns its degrees of freedom. It scales y by its
        median and median deviation. "gamma" is for amounts of 0 or more, such as costs, whose
        effects multiply: the predictor is the log of the mean. If y has zeros, they get a hurdle,
        which is a logistic model of whether y is above zero, with terms of its own.
    spread : bool or list of str or int, default=False
        Whether the log of the noise's scale has terms of its own, from all columns or from those
        listed. ``spread_proba_`` then says which columns make y less predictable, and methods that
        show terms take ``part="spread"``. Noisy rows count for less in the fit of the mean.
    background : bool, default=False
        Whether every allowed column also has a small normal effect, as in ridge regression, whose
        size is learned and may be 0. ``coef_`` and the predictions include these effects, and
        ``selection_proba_`` is about effects beyond them. Needs normal noise and no spread.
    prior : {"auto", "horseshoe", "cauchy", "laplace"}, default="auto"
        The slab: the prior of an included coefficient. "auto" is the horseshoe at a numeric b.
        Under ``b="auto"`` it is Cauchy for slopes, and the horseshoe for more than two levels.
    prior_inclusion : float, array-like of shape (n_features,), mapping or "auto", default=0.5
        How likely each feature is to be in, before the data. A mapping goes from column name or
        index, and leaves the others at 0.5. A value of 1 forces a feature in, and 0 forces it out.
        At a numeric b, any other value is the prior probability itself, and "auto" learns the
        share of included features.

        Under ``b="auto"`` that share is always learned, so 0.5 is *not* a probability of one half.
        It says that the share is uniform between 0 and 1/3, which gives a feature a prior
        probability of 1/6, and less in a wide table. Other values multiply a feature's prior odds
        by ``value / (1 - value)``: 0.8 makes them four times those of a feature at 0.5.
    treatment : str, int or list of those, optional
        A column whose effect you want: a yes or no, up to 20 levels, or a dose. It is always in,
        and its main effect is not shrunk. It is first regressed on the other columns, and its
        fitted value joins the model, so that selection cannot drop its confounders. Effects and
        predictions include that adjustment, and the probabilities come from a fit without it. Read
        the effect with ``contrast``.
    groups : array-like of shape (n_features,), mapping or callable, optional
        One label per column. Columns with one label form one term: they enter and leave
        together, and share a tau and a prior inclusion. A mapping, a Series or a function goes
        from column name to label, and columns that it leaves out stand alone.
    graph : matrix, networkx graph or edge list, optional
        Symmetric non-negative weights between features that tend to be in or out together.
        Edges name columns or give their indices; a list of tuples is always an edge list. With
        ``groups``, two groups are joined by the heaviest edge between their columns.
    coupling : float or "auto", default="auto"
        Multiplies the graph. "auto" scales each edge by ``min(1, 2 / d)``, where d is the larger
        weighted degree of its ends, so that no hub or clique can overrule the data. Under
        ``b="auto"`` it then learns how much two included neighbours support each other, which may
        be not at all. A number is used as it is.
    sampler : {"collapsed", "metropolis", "gibbs", "cluster"}, default="collapsed"
        All have the same posterior. The last three are the paper's, mix more slowly, and need
        normal noise with no spread and no background.
    cluster_strength : float, default=1.0
        The paper's lambda, from 0 (single flips) to 1. Only for ``sampler="cluster"``.
    categorical_features : "auto", sequence of str or int, or boolean mask, default="auto"
        Text and category columns are always categorical. Names, positions or a mask add columns
        of codes, also in an array.
    weighting : {"repeats", "sampling"}, default="repeats"
        What ``sample_weight`` means. "repeats" counts each row so many times. "sampling" is for
        survey or balancing weights, whose scale is of no account: they are made to add up to
        Kish's effective sample size.
    n_draws : int or "auto", default="auto"
        Kept sweeps per chain. "auto" starts with 256 and doubles them, within a budget of work,
        until the diagnostics pass and the Monte Carlo errors are small.
    n_burnin : int, default=200
        Sweeps per chain that are discarded. Chains that have not settled on one fit search on,
        within a budget of work, for up to about 30 times as long.
    n_chains : int, default=4
        The number of chains, which start from different models.
    fit_intercept : bool, default=True
        If False, nothing is centred and y is scaled by its root mean square.
    n_jobs : int, optional
        How many chains run at once. It does not change the results.
    random_state : int, RandomState or Generator, optional
        An integer makes the fit repeatable. NumPy's global state is never used.
    verbose : int, default=0
        Above 0, show a progress bar.

    Attributes
    ----------
    selection_proba_ : ndarray of shape (n_features,)
        The posterior probability that each feature is in. Also ``feature_importances_``. It is
        about the mean of y, so it counts a hurdle and does not count a spread.
    spread_proba_ : ndarray of shape (n_features,)
        Only with a spread: the probability that each feature moves the scale of the noise.
    hurdle_proba_ : ndarray of shape (n_features,)
        Only for gamma noise with zeros in y: the probability that each feature moves the odds that
        y is above zero.
    value_proba_, gap_proba_ : ndarray of shape (n_features,)
        The probability that a number's values matter, and that its being missing does. A feature
        is selected for either. Without gaps they are ``selection_proba_`` and 0.
    selection_proba_se_ : ndarray of shape (n_features,)
        The Monte Carlo standard error of ``selection_proba_``.
    selection_proba_range_ : ndarray of shape (n_features,)
        How far the chains disagree on it: the largest estimate less the smallest.
    free_mask_ : ndarray of shape (n_features,)
        False for constant features and for those forced in or out.
    coef_ : ndarray of shape (n_features,)
        The posterior mean of ``gamma_j * beta_j``. For a date or duration it is for one day. For
        a column of two levels, with or without gaps, it is the second's effect less the first's.
        For more levels it is NaN: see ``effects()``.
    intercept_ : float
        The posterior mean intercept.
    categories_ : dict
        The levels of each categorical column. That of its gaps is None.
    treatment_proba_ : ndarray of shape (n_features,)
        Only with a treatment: the probability that each feature helps to predict it.
    coupling_, graph_proba_ : float
        Only with a graph whose coupling is learned: its posterior mean, and the probability that
        it is not 0.
    sigma_ : float
        The posterior mean of the noise sd, of the scale of Student noise, or of the coefficient of
        variation of gamma noise. With a spread it is that of a typical row.
    noise_df_ : float
        Only with Student noise: the posterior median of its degrees of freedom.
    outlier_score_ : ndarray of shape (n_samples,)
        Only with Student noise: 1 over each training row's mean weight. It is near 1 for an
        ordinary row, and NaN for one whose ``sample_weight`` is 0.
    background_share_ : float
        Only with a background: its share of the variance of y.
    slab_scale_ : float
        The b in the slab. Under "auto", its posterior geometric mean.
    inclusion_rate_ : float
        The posterior mean of the share q, over the free features or groups.
    b_ : float
        A numeric b itself. Under "auto", the paper's b that charges a lone feature the same.
    groups_ : ndarray of shape (n_features,)
        The number of each feature's group.
    findings_ : list of dict
        What the checks saw. Each has its "kind", its "message", the "features" in doubt, the "rows"
        concerned, and "warned": whether it was raised as a ModelWarning.
    n_draws_ : int
        The kept sweeps per chain.
    n_restarted_chains_ : int
        How many chains fitted so much worse than another in burn-in that they went on from it.
        R-hat cannot see where they stood, so the fit looks there, and warns of any rival model.
    converged_ : bool
        False if the fit raised a ConvergenceWarning.
    r_hat_, effective_size_ : dict
        Rank-normalised split R-hat and bulk effective sample size of "sigma", "model_size" and
        "fit" (the residual sum of squares or, with Student noise or a background, the deviance).
    magnetization_ : ndarray of shape (n_chains, n_draws_)
        The share of the features or groups that were in at each sweep.
    cluster_features_ : ndarray of shape (m,)
        Only for ``sampler="cluster"``: the 200 or fewer most probable free features.
    cluster_aligned_, cluster_anti_aligned_ : ndarray of shape (m, m)
        The share of sweeps in which two of those were in the cluster with equal, and with
        opposite, indicators. A feature counts as always aligned with itself.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Notes
    -----
    In ``summary()``, ``coef`` is ``coef_``, and ``coef_lower`` and ``coef_upper`` bound its central
    interval, zeros included. ``coef_if_included`` is the mean given inclusion, or NaN for a
    feature that no stored draw holds. Under gamma noise, ``mean_ratio`` is the exponential of each:
    the factor by which one more unit multiplies the mean of the amounts above zero.

    Examples
    --------
    >>> from sklearn_bvgm import BVGMRegressor
    >>> from sklearn_bvgm.datasets import make_linear
    >>> data = make_linear("case1-large", random_state=0)
    >>> model = BVGMRegressor(random_state=0).fit(data.X, data.y)
    >>> (model.selection_proba_ > 0.9).nonzero()[0].tolist()
    [1, 2, 4, 9]
    """

    def __init__(
        self,
        b: float | str = "auto",
        *,
        noise: str = "normal",
        spread: Any = False,
        background: bool = False,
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
        self.noise = noise
        self.spread = spread
        self.background = background
        self.sampler = sampler
        self.cluster_strength = cluster_strength

    def _outcome(self) -> Outcome:
        outcome = super()._outcome()
        if not isinstance(self.background, bool | np.bool_):
            raise ValueError(f"background must be True or False; got {self.background!r}.")
        if self.background and type(outcome) is not Normal:
            raise ValueError(
                "background=True needs noise='normal' and spread=False: it mixes the rows, which "
                "the other laws weigh one by one. Find any outliers with noise='student' and drop "
                "them, or fit the log of an amount."
            )
        return NormalWithBackground() if self.background else outcome

    def fit_statistics(self, statistics: SufficientStatistics) -> Self:
        """Sample the posterior from sums over the rows, or from z-scores.

        For statistics of some rows, the posterior is that of ``fit`` on those rows. The checks that
        read residuals are not made, and only normal noise with no spread is allowed.

        Parameters
        ----------
        statistics : SufficientStatistics
            The data. The estimator keeps no reference to them.

        Returns
        -------
        self : object
            The fitted estimator. It predicts only if the statistics have units.

        Warns
        -----
        ConvergenceWarning
            If the chains disagree, or hold too few independent draws.
        ModelWarning
            If some z-scores disagree with the correlation matrix, in which case they are not used;
            if they do not fit the stated sample size; or if the matrix is too inexact for the
            strength of the effects.
        """
        self._forget()
        with one_blas_thread():
            return self._finish([pose_statistics(self, statistics)])

    def _read_table(self, X: Any, *, reset: bool = False) -> Any:
        if not reset and self.__sklearn_is_fitted__() and not getattr(self, "_has_units_", True):
            raise ValueError(
                "This model was fitted to z-scores, which do not tell the units of X, so it cannot "
                "be applied to rows. Pass feature_mean and feature_std to from_z_scores: 0 and 1 "
                "if the rows are standardised."
            )
        return super()._read_table(X, reset=reset)
