"""Random slopes that only stand in for uneven noise.

A slope for each level makes y vary more where the number is far from its mean. If the levels have
few rows each, noise that grows in that way looks much the same. But only real slopes make the rows
of one level agree with each other. So each row gets its score for its level's slope, in the model
without the slopes. Probable slopes are reported if the ``agreement`` of those has a z under 2.
"""

import numpy as np

from ..._findings import Finding
from ..._terms.levels import RandomSlopes
from .advice import advise
from .evidence import Evidence
from .one_way import Groups

_LEAST_Z = 2.0


def find_false_slopes(fit: Evidence) -> Finding | None:
    """Find probable random slopes on which the rows of a level do not agree."""
    posterior, names, categories = fit.posterior, [], []
    for k, term in enumerate(posterior.terms):
        if not isinstance(term, RandomSlopes) or posterior.child_proba[k] <= 0.5:
            continue
        if _agreement(fit, k) < _LEAST_Z:
            names.append(fit.names(term.features))
            categories.append(term.features[term.category])
    if not names:
        return None
    cause = (
        f"The pair of {' and that of '.join(names)} may only stand in for uneven noise: it gives "
        "each level a slope, but the rows of one level do not agree on theirs."
    )
    return advise(fit, "uneven_noise", cause, features=np.unique(categories))


def _agreement(fit: Evidence, k: int) -> float:
    """Return z for the k-th term."""
    posterior, X, (residuals, roots) = fit.posterior, fit.problem.X, fit.working
    term, effects = posterior.terms[k], slice(*posterior.starts[k : k + 2])
    part = term.mean_values(X, posterior.mean[effects], posterior.offset[effects])
    column = term.level_column(X)
    assert column is not None
    scores = fit.weights * (residuals + roots * part) * roots / roots.max() * column.values
    return Groups.of(column.codes, fit.weights).agreement(scores)
