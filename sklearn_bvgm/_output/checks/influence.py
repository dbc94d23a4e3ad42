"""A selected feature whose evidence lies in one or two rows."""

from collections.abc import Iterator

import numpy as np

from ..findings import Finding
from .evidence import Evidence, stretches

_FIRST_LOOK = 5000  # rows, in which most features already have support enough
_ROWS_PER_OMISSION = 20  # Among fewer rows, any selection leans on each.
_SUPPORT = 4.0  # a squared t statistic that is still evidence
_LEAST_LEFT = 0.1  # of the squared t statistic. Any feature loses some with its two best rows.


def find_fragile_selection(fit: Evidence) -> Finding | None:
    """Find selected features that have no support once their best one or two rows are left out."""
    terms = np.flatnonzero((fit.term_proba > 0.5) & np.isfinite(fit.problem.prior.log_odds))
    if fit.y.size > _FIRST_LOOK:
        looks = _supports(fit, terms, stretches(fit.y.size, _FIRST_LOOK))
        terms = np.array([term for term, _, left in looks if left[-1] < _SUPPORT], dtype=np.intp)
    fragile, most_omitted = {}, fit.y.size // _ROWS_PER_OMISSION
    for term, best, left in _supports(fit, terms, slice(None)):
        gone = left[: most_omitted + 1] < min(_SUPPORT, _LEAST_LEFT * left[0])
        if gone.any() and left[0] > _SUPPORT:
            fragile[term] = best[: gone.argmax()]
    if not fragile:
        return None
    rows = np.unique(np.concatenate(list(fragile.values())))
    each = "" if len(fragile) == 1 else " each"
    student = ", or use noise='student'" if fit.posterior.outcome_name == "normal" else ""
    return Finding(
        "influence",
        f"The selection of {fit.name_terms(np.array(list(fragile)))} rests on one or two rows"
        f"{each}: without {fit.name_rows(rows)}, the data give no support. An odd y in a row where "
        "a feature is rare or extreme has the same effect. Check for errors there, drop or pool "
        f"rare features, transform skewed ones{student}.",
        fit.problem.rows[rows],
    )


def _supports(
    fit: Evidence, terms: np.ndarray, rows: np.ndarray | slice
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each term, its two best rows, and its support with none, one and both left out."""
    X = fit.problem.X if isinstance(rows, slice) else fit.problem.X[rows]
    residuals, precisions = (values[rows] for values in fit.working)
    repeats, centre = fit.weights[rows], fit.problem.design.target.centred
    for term, curve in zip(terms, fit.curves(X, terms), strict=True):
        yield term, *_support(curve, curve + residuals, repeats, precisions, centre)


def _support(
    curve: np.ndarray,
    partial: np.ndarray,
    repeats: np.ndarray,
    precisions: np.ndarray,
    centre: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Regress a term's partial residuals on its fitted curve, and leave out the best rows in turn.

    Of a row that counts several times, one repeat is left out. The support is a squared t.
    """
    repeats, best, supports = repeats.copy(), [], []
    # The curve of a rare feature is flat in the other rows, but for rounding.
    flat = 1e-20 * (repeats * precisions) @ curve**2
    for _ in range(3):
        weights, total = repeats * precisions, repeats.sum()
        x, y = (v - weights @ v / (weights.sum() or 1.0) if centre else v for v in (curve, partial))
        weighted = weights * x
        xx, xy, yy = weighted @ x, weighted @ y, (weights * y) @ y
        explained = max(xy, 0.0) ** 2 / xx if xx > flat else 0.0
        supports.append(explained * max(total - 2.0, 0.0) / max(yy - explained, 1e-12 * yy, 1e-300))
        row = np.argmax(np.minimum(repeats, 1.0) * precisions * x * y)
        repeats[row] = max(repeats[row] - 1.0, 0.0)
        best.append(row)
    return np.array(best[:2]), np.array(supports)
