"""The named tuples that kernels take.

A *term* is what enters or leaves the model: a block of adjacent columns. Each column belongs to
one of its term's one or two variance *components*, and a component's *log scale* is
``log(b / sqrt(tau))``, the log of the prior sd of its coefficients.

*Main* terms come first, and say which features are in. Curves and pairs are their *children*, and
may be in only while their parents are.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

# Added to the diagonal of X'X, at the level of its rounding error, so that duplicated columns
# and noise-free targets leave every matrix positive definite.
JITTER = 1e-14

MAIN, CURVE, PAIR = range(N_KINDS := 3)

# The entries of ``State.values``, which are recorded at each sweep:
# SIZE      the number of included main terms       FIT    the residual squares, or the deviance
# LEVEL     the intercept, unless integrated out    COUPLING  multiplies the graph
# VARIANCE  sigma^2 or, for a likelihood that is not conjugate, what stands in for it
# MINGLING  the number of included features of which any two may form a pair
# KEPT      1 if the sweep's steps under a surrogate were accepted
# SLAB      what the main terms' slab adds to log b  SHIFT + kind  delta, which sets the share
# From PARAMETERS on they are the likelihood's own, and only its module knows what they mean.
SIZE, FIT, LEVEL, VARIANCE, COUPLING, MINGLING, KEPT, SLAB, SHIFT = range(9)
PARAMETERS, N_VALUES = SHIFT + N_KINDS, SHIFT + N_KINDS + 3


class Settings(NamedTuple):
    """The user's choices, which no kernel sees. None stands for "auto"."""

    b: float | None
    learn_share: bool  # with a numeric b; "auto" always does
    family: int  # index into PRIORS
    block_family: int  # the same for levels, curves and pairs
    coupling: float | None
    sampler: str
    cluster_strength: float
    n_draws: int | None
    n_burnin: int
    mend: Callable[[Any, Any], None]  # the outcome's way out of a poor mode, given data and state


class ManyLevels(NamedTuple):
    """Terms that are held as each row's level. Their coefficients follow those of the columns."""

    terms: np.ndarray  # (n_held,) They have no columns.
    start: np.ndarray  # (n_held + 1,) each one's first level, of all their levels
    codes: np.ndarray  # (n_held, n_rows)
    unit: float  # what a coefficient of 1 adds to the predictor


class Data(NamedTuple):
    """The scaled design and target.

    Either ``dense`` or the four sparse arrays are empty. Summary statistics have no rows at all,
    only a whole ``pool_gram``. Unless the likelihood is conjugate, ``y`` is a working response
    that serves only to start the chains.
    """

    likelihood: Any  # see the module of that name
    by_gram: bool  # whether a residual is held as its products with the columns
    dense: np.ndarray  # (n_columns, n_rows)
    values: np.ndarray  # (n_stored,) compressed sparse columns, scaled but not centred
    rows: np.ndarray  # (n_stored,)
    pointers: np.ndarray  # (n_columns + 1,)
    means: np.ndarray  # (n_columns,) what centring takes from each sparse column
    y: np.ndarray  # (n_rows,)
    roots: np.ndarray  # (n_rows,) the square roots of the weights, by which all rows are multiplied
    total: float  # the sum of the weights
    xty: np.ndarray  # (n_columns,)
    yty: float
    dof: float  # the number of observations, less one for an intercept
    start: np.ndarray  # (n_terms + 1,) each term's first column
    term: np.ndarray  # (n_coefs,)
    component: np.ndarray  # (n_coefs,) 0 or 1
    n_components: np.ndarray  # (n_terms,) 1 or 2
    block_gram: np.ndarray  # each term's own Gram matrix, flattened, one after another
    block_start: np.ndarray  # (n_terms + 1,) offsets into block_gram
    pool_index: np.ndarray  # (n_columns,) position in pool_gram, or -1
    pool_gram: np.ndarray  # (n_pooled, n_pooled) Gram matrix of the often visited columns
    anchor_index: np.ndarray  # (n_columns,) position in a row of anchor_gram, or -1
    anchor_gram: np.ndarray  # (n_columns, n_anchors) every column against those that stay in
    levels: Any = None  # any ``ManyLevels``, only if the likelihood is not conjugate


class Prior(NamedTuple):
    """The slab, and the Ising prior on the terms."""

    family: int  # index into PRIORS
    block_family: int
    families: np.ndarray  # (n_terms,) one of those two, or FLAT
    log_b: float
    log_flat: float  # the log scale of the family FLAT
    log_cap: float  # of the scales beyond which the slab is tapered; infinite for no taper
    log_taper_mass: np.ndarray  # by family
    slab_sd: float  # of the normal prior of SLAB; may be 0
    log_odds: np.ndarray  # (n_terms,) of prior inclusion; +inf forces a term in
    learns_share: bool  # if not, the main terms' SHIFT and COUPLING stay as they are
    most_shift: np.ndarray  # (N_KINDS,)
    toll: float  # what each included main term costs besides, in log odds
    n_free: int  # main terms that are not forced in
    distinct_odds: np.ndarray  # the distinct log odds of the free terms
    odds_counts: np.ndarray  # how many terms have each
    mean_log_odds: float  # the logit of their mean probability
    damping: float  # Phi(log b), which multiplies the weights
    outside: np.ndarray  # (n_terms,) pull of neighbours that were fixed before sampling
    edge_start: np.ndarray  # (n_terms + 1,) the graph in compressed sparse rows
    neighbours: np.ndarray  # (2 * n_edges,)
    weights: np.ndarray  # (2 * n_edges,) coupling times graph
    graph_table: np.ndarray  # see ``shares``; empty unless the coupling is learned
    has_children: bool
    kind: np.ndarray  # (n_terms,)
    parents: np.ndarray  # (n_terms, 2) distinct, or -1
    n_curves: np.ndarray  # (n_terms,) those among its children
    n_mingling: np.ndarray  # (n_terms,) its features that may pair with any other such
    partner_start: np.ndarray  # (n_terms + 1,) or else the listed pairs, from both ends
    partners: np.ndarray


class State(NamedTuple):
    """Where a chain stands. Moves change the arrays in place."""

    included: np.ndarray  # (n_terms,) gamma
    coef: np.ndarray  # (n_coefs,) beta; meaningful for included terms only
    log_scale: np.ndarray  # (n_terms, 2) likewise
    values: np.ndarray  # (N_VALUES,)
    pull: np.ndarray  # (n_terms,) weight of the included neighbours less that of the excluded
    n_children: np.ndarray  # (n_terms,) those that are in
    offer: np.ndarray  # (n_terms,) added to a pair's log odds: see ``guests``


class Tuning(NamedTuple):
    """What burn-in learns. It affects how fast the chain mixes, never its stationary law."""

    centre: np.ndarray  # (N_KINDS, 2) of the logistic proposal for each component's log scale
    spread: np.ndarray  # (N_KINDS, 2)
    rate: np.ndarray  # (n_terms,) expected visits per sweep
    log_rate: np.ndarray  # (n_terms,)
    cumulative_rate: np.ndarray  # (n_terms,)
    screen: float  # log of the factor with which a single-site sweep thins its proposals
    cluster_strength: float


class Metric(NamedTuple):
    """A frozen guess at the curvature of a likelihood, which shapes the Newton moves' proposals."""

    weights: np.ndarray  # (n_rows,) with mean 1
    variance: float  # multiplies the outcome's ``working_variance``
    centres: np.ndarray  # (n_columns,) the columns' means under those weights, or 0
    gram: np.ndarray  # (n_columns, n_columns) of the columns less those, so weighted; or empty
    # The same as ``centres`` for ``ManyLevels``: the columns' shrunk means in each, or empty.
    level_centres: np.ndarray = np.empty((0, 0))  # (n_columns, n_levels)
    level_mass: np.ndarray = np.empty(0)  # (n_levels,) each one's own entry of the Gram matrix
    # Given X'y for ``gram``, steps follow that normal likelihood: see ``moves.surrogate``.
    xty: np.ndarray = np.empty(0)


class Record(NamedTuple):
    """What a block of sweeps writes down."""

    trace: np.ndarray  # (n_sweeps, N_VALUES)
    proba_sum: np.ndarray  # (n_terms,) conditional inclusion probabilities, summed over visits
    visits: np.ndarray  # (n_terms,)
    time_in: np.ndarray  # (n_terms,) the number of sweeps that ended with it
    coef_sum: np.ndarray  # (n_coefs,)
    slot: np.ndarray  # (n_sweeps,) the number of the draw that a sweep stores, or -1
    ends: np.ndarray  # (n_stored + 1,) the stored draws in compressed sparse rows
    columns: np.ndarray
    coefs: np.ndarray
    log_scales: np.ndarray
    clusters: np.ndarray  # (n_stored, n_terms) for the paper's cluster sampler, else (n_stored, 0)


_Constant = TypeVar("_Constant", bound=tuple)


def read_only(fields: _Constant) -> _Constant:
    """Return the tuple with read-only views of its arrays.

    joblib's workers get large arrays read-only, and numba would compile anew for each mix.
    """
    values: list[Any] = list(fields)
    for k, value in enumerate(values):
        if isinstance(value, tuple):
            values[k] = read_only(value)
        elif isinstance(value, np.ndarray):
            if not value.flags.writeable and value.flags.c_contiguous and value.flags.aligned:
                continue
            plain = value if value.flags.aligned else value.copy()
            values[k] = view = np.ascontiguousarray(plain).view()
            view.flags.writeable = False
    return type(fields)(*values)


def make_scratch(data: Data, prior: Prior, n_terms: int = 1) -> np.ndarray:
    """Return room for the algebra of so many terms with their parents: a matrix, three vectors."""
    widths = np.diff(data.start)
    if prior.has_children:
        widths = widths + np.append(widths, 0)[prior.parents].sum(axis=1)
    width = n_terms * int(widths.max(initial=1))
    return np.zeros((width + 3, width))


# Rows of the scratch array, counted from its end.
SCORE, SOLVED, PROPOSED = -1, -2, -3
