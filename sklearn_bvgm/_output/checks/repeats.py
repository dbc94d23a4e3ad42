"""Repeated rows in wide data, which pass for a proof that there is no noise.

The posterior of sigma then piles up at 0, on whichever features happen to span the distinct rows.
"""

from scipy import sparse

from ..findings import Finding
from .evidence import Evidence, dense


def find_interpolation(fit: Evidence) -> Finding | None:
    """Tell whether a fit without noise needs a column for each distinct row."""
    posterior, data = fit.posterior, fit.problem.design.data
    n_columns = data.xty.size
    n_used = (
        n_columns if posterior.background_share else posterior.coefs.size / posterior.level.size
    )
    if posterior.outcome_name == "student":  # It may pass through half, and call the rest outliers.
        n_used = 2 * n_used + 1
    most, distinct = min(data.total - 1, n_columns, n_used + 1.5), set()
    X = fit.problem.X.tocsr() if sparse.issparse(fit.problem.X) else fit.problem.X
    for row, y in enumerate(fit.y):
        distinct.add((y, hash(dense(X[row : row + 1]).tobytes())))
        if len(distinct) > most:
            return None
    return Finding(
        "repeated_rows",
        f"There are only {len(distinct)} distinct rows, and with repeats and weights they count as "
        f"{data.total:g}. Repeats that agree exactly suggest that there is no noise, so the model "
        "passes through them with whichever features allow it, and its selection means "
        "nothing. Drop the repeats, and divide any sample_weight by its mean.",
    )
