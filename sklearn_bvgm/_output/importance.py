"""How much each feature matters, as parts of the variance that the model explains.

Let f be the linear predictor, and f_j the part of it that feature j brings: its own terms and half
of each of its pairs. In each posterior draw, with moments taken over the training rows,

    share_j  = Cov(f_j, f) / Var(f)                                   (Pratt's measure)
    unique_j = Var(f - the best fit to f without feature j) / Var(f)

The training rows are a sample too. The intervals allow for that by adding to each draw the
large-sample error that the two ratios would have for normal columns.
"""

import numpy as np
from scipy import sparse

from .moments import FitMoments, unpack

SURE = 0.95  # From this probability on, tables and plots tell features apart by their share.
_OFTEN = 0.05  # the share of the draws from which a function counts as often in
_RIDGE = 1e-9  # added to the correlations, which copies and the levels of a category make singular


def mean_shares(moments: FitMoments) -> np.ndarray:
    """Return the posterior mean of each feature's share."""
    covariances, inverse_total = _covariances(moments)
    return inverse_total @ covariances / inverse_total.size


def importance_table(moments: FitMoments, coverage: float) -> dict[str, np.ndarray]:
    """Return the mean and the central interval of ``share`` and of ``unique``, by feature."""
    covariances, inverse_total = _covariances(moments)
    n_draws, n_features = covariances.shape
    tail, rng = (1.0 - coverage) / 2, np.random.default_rng(0)
    names = [f"{name}{end}" for name in ("share", "unique") for end in ("", "_lower", "_upper")]
    table = {name: np.zeros(n_features) for name in names}
    replacement, n_held = _Replacement(moments), np.diff(covariances.indptr)
    for j in np.flatnonzero(n_held).tolist():
        share = covariances[:, [j]].toarray()[:, 0] * inverse_total
        if j in moments.features:
            own, unique = replacement.variances(j) * inverse_total
        else:  # Beyond the basis. That matters only if the feature is in at all often.
            own, unique = share**2, np.full(n_draws, np.nan if n_held[j] > tail * n_draws else 0.0)
        unique, errors = unique.clip(0.0, 1.0), rng.standard_normal(n_draws) / moments.n_rows**0.5
        in_population = {
            "share": share + errors * np.sqrt(np.maximum(own - share**2, 0.0)),
            "unique": np.minimum(unique * np.exp(2.0 * errors * np.sqrt(1.0 - unique)), 1.0),
        }
        table["share"][j], table["unique"][j] = share.mean(), unique.mean()
        for name, draws in in_population.items():
            ends = np.quantile(draws, [tail, 1.0 - tail])
            table[f"{name}_lower"][j], table[f"{name}_upper"][j] = ends
    return table


def _covariances(moments: FitMoments) -> tuple[sparse.csc_array, np.ndarray]:
    """Return Cov(f_j, f) by draw and feature, and 1 / Var(f), which is 0 for an empty model."""
    covariances = sparse.csc_array(sum(map(unpack, moments.covariances)))
    total = covariances.sum(axis=1)
    return covariances, np.divide(1.0, total, out=np.zeros(total.size), where=total > 0)


def _stand_ins(moments: FitMoments, draws: list[sparse.csc_array]) -> np.ndarray:
    """Return the functions from which the others are to be reproduced, in rising order.

    With as many functions as rows, they would reproduce anything. So if they are more than half the
    rows, only those serve that are often in, and those that correlate with one of these by more
    than the largest of so many correlations would by chance, ``sqrt(2 ln(count) / n)``.
    """
    count, most = len(moments.correlation), int(moments.n_rows / 2)
    if count <= most:
        return np.arange(count)
    shares = np.max([np.diff(own.indptr) / own.shape[0] for own in draws], axis=0)
    likeness = np.abs(moments.correlation[shares > _OFTEN]).max(axis=0, initial=0.0)
    alike = np.flatnonzero(likeness**2 > 2.0 * np.log(count) / moments.n_rows)
    return np.sort(alike[np.argsort(-likeness[alike], kind="stable")[:most]])


class _Replacement:
    """Regresses one feature's functions on those of the others.

    What so many functions would explain by chance is given back.
    """

    def __init__(self, moments: FitMoments) -> None:
        self.moments, self.draws = moments, [unpack(own).tocsc() for own in moments.draws]
        self.stand_ins = _stand_ins(moments, self.draws)
        rows = moments.correlation[self.stand_ins]
        self.precision = np.linalg.inv(rows[:, self.stand_ins] + _RIDGE * np.eye(len(rows)))
        self.slopes = self.precision @ rows

    def variances(self, j: int) -> np.ndarray:
        """Return draws of Var(f_j), and of the variance that is lost without feature j."""
        reads = self.moments.features == j
        own, correlation = np.flatnonzero(reads.any(axis=1)), self.moments.correlation
        block = correlation[np.ix_(own, own)]
        # Regress on all stand-ins, then take the feature's own functions out of that regression.
        residual = block - correlation[np.ix_(own, self.stand_ins)] @ self.slopes[:, own]
        serving = np.flatnonzero(np.isin(self.stand_ins, own))
        slopes = self.slopes[np.ix_(serving, own)]
        residual += slopes.T @ np.linalg.solve(self.precision[np.ix_(serving, serving)], slopes)
        residual /= 1.0 - (self.stand_ins.size - serving.size) / self.moments.n_rows

        variances = np.zeros((2, self.draws[0].shape[0]))
        for draws in self.draws:
            coefs = draws[:, own].toarray()
            parts = coefs * reads[own].mean(axis=1)
            variances += np.sum([parts @ block * parts, coefs @ residual * coefs], axis=2)
        return variances
