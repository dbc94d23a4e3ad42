"""The quadratic approximation of a log likelihood around the present state, held as a ``Factor``.

It has the likelihood's true gradient g and the metric's curvature X'WX / v. That is the log
likelihood of a normal regression with variance v, the Gram matrix X'WX, and

    X'y = v g + X'WX beta.

So the algebra of the normal model serves as it is. A surrogate has a frozen X'y instead.
"""

from .active_set import activate, cache_constant, extend_root
from .columns import add_column, add_multiple, dot_residual
from .factor import N_ACTIVE, N_COLUMNS, XTY
from .jit import helper, signed
from .predictor import GRADIENT, SLOPE, SPARE, WEIGHTS, fill_slopes
from .structures import SURROGATE, VARIANCE, ChainArrays, Model


@helper
def fill_products(model: Model, chain: ChainArrays, first: int, end: int) -> None:
    """Fill in the factor's Gram entries, under the metric, for positions ``first`` to ``end``."""
    data, metric, factor = model.data, model.metric, chain.factor
    spare, weights = chain.predictor.rows[SPARE], chain.predictor.rows[WEIGHTS]
    n_rows = data.y.size
    for row in range(first, end):
        column = signed(factor.columns[row])
        if metric.gram.size:
            for k in range(row + 1):
                factor.gram[row, k] = metric.gram[column, factor.columns[k]]
        else:
            if data.is_sparse:  # Write the centred column out.
                for i in range(n_rows + 1):
                    spare[i] = 0.0
                add_column(data, column, 1.0, spare)
                add_multiple(spare, -data.means[column], data.roots, n_rows)
            source = spare if data.is_sparse else data.dense[column]
            centre, roots = metric.centres[column], data.roots
            for i in range(n_rows):
                spare[i] = weights[i] * (source[i] - centre * roots[i])
            spare[n_rows] = 0.0  # It is centred, or else no column has a mean.
            for k in range(row + 1):
                factor.gram[row, k] = dot_residual(data, signed(factor.columns[k]), spare)
        for k in range(row):
            factor.gram[k, row] = factor.gram[row, k]


@helper
def extend_quadratic(model: Model, chain: ChainArrays, first_place: int, end: int) -> None:
    """Extend the quadratic over the active terms from a place on, whose columns reach ``end``."""
    state, factor, work = chain.state, chain.factor, chain.predictor
    if model.metric.use != SURROGATE:
        fill_slopes(model, chain, work.rows[GRADIENT], factor.counts[N_COLUMNS], end)
    for row in range(factor.counts[N_COLUMNS], end):
        column = signed(factor.columns[row])
        if model.metric.use == SURROGATE:
            factor.vectors[XTY, row] = model.metric.xty[column]
            continue
        value = work.columns[SLOPE, row] * state.values[VARIANCE]
        for k in range(end):
            value += factor.gram[row, k] * state.coef[factor.columns[k]]
        factor.vectors[XTY, row] = value
    extend_root(model.data, chain, end)
    for place in range(first_place, factor.counts[N_ACTIVE]):
        cache_constant(model, chain, place)


@helper
def refactor(model: Model, chain: ChainArrays) -> None:
    """Make the quadratic anew for the same active set, at the present coefficients and scales."""
    n_columns = chain.factor.counts[N_COLUMNS]
    chain.factor.counts[N_COLUMNS] = 0
    extend_quadratic(model, chain, signed(0), n_columns)


@helper
def activate_included(model: Model, chain: ChainArrays, first: int, last: int) -> bool:
    """Let the active set be the included terms from ``first`` to ``last``. Then call ``refactor``.

    Returns False if the factor has no room for them, since other moves have brought more in.
    """
    data, factor = model.data, chain.factor
    factor.counts[N_ACTIVE] = 0
    n_columns = signed(0)
    for term in range(first, last):
        width = data.start[term + 1] - data.start[term]
        if chain.state.included[term] and width > 0:
            if n_columns + width > factor.columns.size:
                return False
            n_columns = activate(data, factor, term, n_columns)
    fill_products(model, chain, signed(0), n_columns)
    factor.counts[N_COLUMNS] = n_columns
    return True
