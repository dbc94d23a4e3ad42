"""The named tuples that compiled code takes.

A kernel gets two of them: the ``Model``, which never changes while it runs, and the
``ChainArrays``, which it changes in place.

A *term* is what one indicator switches: a block of adjacent columns. Each column belongs to one of
its term's one or two variance *components*. A component's *log scale* is ``log(b / sqrt(tau))``,
the log of the prior sd of its coefficients.

Every term has a *kind*, which is a row of the arrays by kind in ``Prior``. The terms of kind
``MAIN`` come first, and say which features are in. A term of any other kind is a *child*, and may
be in only while its one or two *parents*, which are main terms, are in too.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

# Added to the diagonal of X'X, at the level of its rounding error, so that duplicated columns
# and noise-free targets leave every matrix positive definite.
JITTER = 1e-14

MAIN = 0

# The entries of ``State.values``.
SIZE = 0  # the number of included main terms
FIT = 1  # the residual sum of squares, or the deviance
INTERCEPT = 2  # 0 if it is integrated out
VARIANCE = 3  # sigma^2, or the variance of the normal likelihood that approximates another one
COUPLING = 4  # multiplies the weights of the graph
ACCEPTED = 5  # 1 if the sweep's steps under a surrogate were accepted
N_VALUES = 6


class Settings(NamedTuple):
    """The user's choices, which no kernel sees. None stands for "auto"."""

    b: float | None
    learn_share: bool  # at a numeric b; "auto" always does
    family: int  # of the slab of lines, as an index into PRIORS
    block_family: int  # the same for levels and children
    coupling: float | None
    sampler: str
    cluster_strength: float
    n_draws: int | None
    n_burnin: int


class ManyLevels(NamedTuple):
    """Terms that are held as each row's level. Their coefficients follow those of the columns."""

    terms: np.ndarray  # (n_held,) They have no columns.
    start: np.ndarray  # (n_held + 1,) each one's first level, among the levels of all
    codes: np.ndarray  # (n_held, n_rows)
    values: np.ndarray  # (n_held, n_rows) what a coefficient of 1 adds to the row's predictor
    is_flat: np.ndarray  # (n_held,) whether that is the same in all rows


class Shear(NamedTuple):
    """How some terms of many levels give way when a column moves. ``crosstabs`` explains it."""

    held: np.ndarray  # (n_sheared,) their positions in ``ManyLevels``
    levels: np.ndarray  # (n_listed,) the positions of their levels
    terms: np.ndarray  # (n_listed,) the term of each of those
    slopes: np.ndarray  # (n_columns, n_listed) C, transposed
    ridges: np.ndarray  # (n_sheared,) those that it was made for
    gram: np.ndarray  # (n_columns, n_columns) of the columns under the shear, at those ridges
    ridge_grams: np.ndarray  # (n_sheared, n_columns, n_columns) its derivatives in the ridges


_NONE = np.empty(0, dtype=np.int64)
NO_SHEAR = Shear(
    _NONE, _NONE, _NONE, np.empty((0, 0)), np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
)


class Crosstabs(NamedTuple):
    """The inner products of the columns Z of ``ManyLevels``."""

    with_columns: np.ndarray  # (n_columns, n_levels)
    with_y: np.ndarray  # (n_levels,)
    mass: np.ndarray  # (n_levels,) the diagonal of Z'Z
    centring: np.ndarray  # (n_levels,) c, where centring Z takes c c' from Z'Z
    # The rest of Z'Z, with a run of entries for each level and each term, in that order.
    run_start: np.ndarray  # (n_levels * n_held + 1,)
    other_levels: np.ndarray
    products: np.ndarray
    shear: Shear


class Data(NamedTuple):
    """The scaled design and target.

    The columns are dense, sparse or coded, and only ``columns`` knows which. Summary statistics
    have no rows at all, only a complete ``cached_gram``. Unless the likelihood is normal, ``y`` is
    a working response that serves only to start the chains.
    """

    likelihood: Any  # see the module of that name
    is_centred: bool  # whether the model has an intercept
    draws_intercept: bool  # If not, there is none, or centring has integrated it out.
    is_sparse: bool
    by_gram: bool  # whether a residual is held as its products with the columns
    dense: np.ndarray  # (n_columns, n_rows), less any coded columns
    coded: Any  # see the module of that name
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
    cached_index: np.ndarray  # (n_columns,) the position in cached_gram, or -1
    cached_gram: np.ndarray  # (n_cached, n_cached) the Gram matrix of the often visited columns
    cross_index: np.ndarray  # (n_columns,) the position in a row of cross_gram, or -1
    cross_gram: np.ndarray  # (n_columns, n_lasting) all columns against those that stay in
    levels: Any = None  # any ``ManyLevels``
    crosstabs: Any = None  # their ``Crosstabs``, under normal noise


class Prior(NamedTuple):
    """The slab of the coefficients, and the prior of the indicators."""

    # The slab.
    family: int  # that of lines, as an index into PRIORS
    families: np.ndarray  # (n_terms,) such an index, or FLAT
    log_b: float
    log_flat: float  # the log scale of the family FLAT
    log_cap: float  # of the scales beyond which the slab is tapered; infinite for no taper
    log_taper_mass: np.ndarray  # by family

    # The table of kinds. Each is (n_kinds,).
    slab_sd: np.ndarray  # of the normal prior of ``State.slab``; 0 if that is not learned
    highest_share: np.ndarray  # the upper limit of ``State.share``
    toll: np.ndarray  # what each included term costs beyond the share, in log odds

    # The indicators of the main terms.
    log_odds: np.ndarray  # (n_terms,) of prior inclusion; +inf forces a term in
    learns_share: bool  # If not, the main terms' share and the coupling stay as they are.
    n_free: int  # the main terms that are not forced in
    distinct_odds: np.ndarray  # the distinct log odds of the free terms
    odds_counts: np.ndarray  # how many terms have each
    mean_log_odds: float  # the logit of their mean probability

    # The graph between them, an Ising prior.
    damping: float  # Phi(log b), which multiplies the weights
    outside: np.ndarray  # (n_terms,) the field of neighbours that were fixed before sampling
    edge_start: np.ndarray  # (n_terms + 1,) the graph in compressed sparse rows
    neighbours: np.ndarray  # (2 * n_edges,)
    weights: np.ndarray  # (2 * n_edges,) the coupling times the graph
    learns_coupling: bool
    graph_table: np.ndarray  # see ``hyperparameters``; only for a learned coupling

    # Children. A main term's prior depends on how many it allows, whether they are built or not.
    has_children: bool
    kind: np.ndarray  # (n_terms,)
    parents: np.ndarray  # (n_terms, 2) distinct, or -1
    n_own_children: np.ndarray  # (n_terms, n_kinds) those that need no other main term
    n_pairable: np.ndarray  # (n_terms, n_kinds) its features that may pair with any other such
    partner_start: np.ndarray  # (n_terms + 1,) the listed pairs in compressed rows, from both ends
    partners: np.ndarray  # the other end of each
    partner_kind: np.ndarray  # and the kind of the child that the two allow


class State(NamedTuple):
    """Where a chain stands."""

    included: np.ndarray  # (n_terms,) gamma
    coef: np.ndarray  # (n_coefs,) beta; meaningful for included terms only
    log_scale: np.ndarray  # (n_terms, 2) likewise
    values: np.ndarray  # (N_VALUES,)
    share: np.ndarray  # (n_kinds,) delta, which is added to the log odds of a kind's free terms
    slab: np.ndarray  # (n_kinds,) what a kind's slab adds to log b
    parameters: np.ndarray  # the likelihood's own, of any length. Only its module reads them.
    candidate_odds: np.ndarray  # (n_terms,) added to a child's log odds: see ``candidates``
    # What ``flip`` keeps current.
    field: np.ndarray  # (n_terms,) the weight of the included neighbours less that of the excluded
    n_children: np.ndarray  # (n_terms,) those that are in
    n_pairable: np.ndarray  # (n_kinds,) the sum of ``Prior.n_pairable`` over the included terms


class Tuning(NamedTuple):
    """What burn-in learns. It affects how fast the chain mixes, never its stationary law."""

    centre: np.ndarray  # (n_kinds, 2) of the logistic proposal for each component's log scale
    spread: np.ndarray  # (n_kinds, 2)
    rate: np.ndarray  # (n_terms,) the expected visits in a sweep
    log_rate: np.ndarray  # (n_terms,)
    cumulative_rate: np.ndarray  # (n_terms,)
    chance: np.ndarray  # (n_terms,) that a sweep of ``block_gibbs``, or of many levels, visits it
    partners: np.ndarray  # (n_terms, n_slots) for ``block_gibbs``, or -1; empty if that is not used
    family_chance: np.ndarray  # (n_mains,) that such a sweep tries a term's whole family
    screen: float  # the log of the factor by which a single-site sweep thins its proposals
    cluster_strength: float


# How a ``Metric`` is used.
APPROXIMATE = 0  # It shapes proposals, and each of them is checked against the rows.
SURROGATE = 1  # It stands in for the likelihood during a sweep: see ``moves.surrogate``.
EXACT = 2  # The log likelihood is quadratic, and writes its own curvature.


class Metric(NamedTuple):
    """A frozen guess at the curvature of a likelihood, which shapes the Newton moves' proposals."""

    use: int
    weights: np.ndarray  # (n_rows,) with a mean of 1
    variance: float  # multiplies the likelihood's ``dispersion``
    centres: np.ndarray  # (n_columns,) the columns' means under those weights, or 0
    gram: np.ndarray  # (n_columns, n_columns) of the columns less those, so weighted; or empty
    shear: Shear = NO_SHEAR  # the same as ``centres``, for ``ManyLevels``
    level_mass: np.ndarray = np.empty(0)  # (n_levels,) each one's own entry of the Gram matrix
    xty: np.ndarray = np.empty(0)  # (n_columns,) X'y of a surrogate


class Model(NamedTuple):
    """The posterior, and the frozen tuning of the moves."""

    data: Data
    prior: Prior
    tuning: Tuning
    metric: Any  # a ``Metric``, or None for a normal likelihood


class Trace(NamedTuple):
    """Some fields of ``State`` at the end of each sweep, with the sweeps along a first axis."""

    values: np.ndarray
    share: np.ndarray
    slab: np.ndarray
    parameters: np.ndarray


class Record(NamedTuple):
    """What a block of sweeps writes down."""

    trace: Trace
    proba_sum: np.ndarray  # (n_terms,) conditional inclusion probabilities, summed over visits
    visits: np.ndarray  # (n_terms,)
    time_in: np.ndarray  # (n_terms,) the number of sweeps that ended with the term in
    coef_sum: np.ndarray  # (n_coefs,)
    slot: np.ndarray  # (n_sweeps,) the number of the draw that a sweep stores, or -1
    ends: np.ndarray  # (n_stored + 1,) the stored draws in compressed sparse rows
    columns: np.ndarray
    coefs: np.ndarray
    log_scales: np.ndarray
    clusters: np.ndarray  # (n_stored, n_terms) for the paper's cluster sampler, else (n_stored, 0)


# The entries of ``ChainArrays.cursor``. A kernel that runs out of room returns, and resumes here.
SWEEP, END_SWEEP = 0, 1  # the present sweep of the record, and the one before which to stop
STEP, END_STEP = 2, 3  # likewise within a sweep. Only the mode EVALUATE is told where to stop.
MODE = 4
WITH_PARENTS = 5  # a bit for each of the visited child's parents, set if that one moves with it

# The modes of a sweep.
RANDOM_SCAN = 0  # Visit terms at random, at their rates. A newcomer may replace an included term.
ONE_AT_A_TIME = 1  # Visit each term in turn, given the coefficients of all the others.
EVALUATE = 2  # Move no term. Only find the probability of each, given the others.
GIBBS, METROPOLIS = 3, 4  # the paper's two rules for a flip at fixed coefficients

# The rows of ``ChainArrays.tally``, which counts each kind of term at the end of a sweep.
N_IN, N_FORCED, N_ALLOWED = range(3)

# The last three rows of ``ChainArrays.scratch``. The rows before them hold a small matrix.
SCORE, SOLVED, PROPOSED = -1, -2, -3


class LevelWork(NamedTuple):
    """A chain's work space for terms of many levels under normal noise."""

    vectors: np.ndarray  # (3, n_levels)
    taken: np.ndarray  # (n_held, n_columns) the products of each term's fit with the columns
    is_sheared: np.ndarray  # (1,) whether the present sweep uses the shear
    ridge_changes: np.ndarray  # (n_sheared,) the present ridges less those of the shear


class ChainArrays(NamedTuple):
    """All that a kernel changes: a chain's state, its record, its stream and its work space."""

    state: State
    record: Record
    stream: np.ndarray  # see ``variates``
    cursor: np.ndarray  # (6,)
    tally: np.ndarray  # (3, n_kinds)
    scratch: np.ndarray  # (width + 3, width) for the algebra of a few terms
    factor: Any  # a ``Factor``
    residual: np.ndarray  # see ``columns``; empty unless the move keeps one
    # These are the data's own arrays, unless terms of many levels change them from sweep to sweep.
    xty: np.ndarray
    block_gram: np.ndarray
    levels: Any  # a ``LevelWork`` if the data have ``crosstabs``, and else None
    # For the Newton moves, and else None:
    predictor: Any  # a ``Predictor``
    origin: Any  # the ``State`` at which a sweep under a surrogate began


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
