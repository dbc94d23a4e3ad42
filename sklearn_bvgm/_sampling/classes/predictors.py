"""The linear predictors of all classes, and what the softmax makes of them.

Given the others, class k is a logit against the rest with the offset
``-log sum_{l != k} exp(eta_l)`` (Holmes and Held 2006).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..adaptation.curvature import Point
from ..core.columns import predictor_of
from ..core.jit import kernel
from ..core.predictor import FITTED, INVERSE_ROOTS
from ..core.structures import LEVEL, Data, ManyLevels, read_only


class Predictors(NamedTuple):
    """Those of one joint draw."""

    eta: np.ndarray  # (n_classes, n_rows)
    exps: np.ndarray  # (n_classes, n_rows) of eta, held between -700 and 700
    labels: np.ndarray  # (n_rows,) or -1, in a class that is too light to take part


def exponentiate(likelihood: Any, eta: np.ndarray, out: np.ndarray) -> None:
    """Fill one class's ``exps``. The likelihood gives this hook and the next their bodies."""
    raise NotImplementedError


def log_sum(likelihood: Any, predictors: Predictors, without: int, out: np.ndarray) -> None:
    """Write the log of the sum of exp(eta) over all classes but one, which may be -1 for none."""
    raise NotImplementedError


@kernel
def read_fit(
    likelihood: Any,
    levels: ManyLevels | None,
    total: float,
    values: np.ndarray,
    rows: np.ndarray,
    predictors: Predictors,
    k: int,
) -> None:
    """Set class k's predictor from the ``rows`` of its work space."""
    eta, fitted, inverse = predictors.eta[k], rows[FITTED], rows[INVERSE_ROOTS]
    level = values[LEVEL] - fitted[eta.size] / total
    for i in range(eta.size):
        eta[i] = level + fitted[i] * inverse[i]
    if levels is not None:
        for term in range(levels.terms.size):
            for i in range(eta.size):
                eta[i] += levels.unit * fitted[eta.size + 1 + levels.codes[term, i]]
    exponentiate(likelihood, eta, predictors.exps[k])


@kernel
def write_offsets(likelihood: Any, predictors: Predictors, k: int, out: np.ndarray) -> float:
    """Write class k's offsets. With k = -1 they make log probabilities: return the deviance."""
    log_sum(likelihood, predictors, k, out)
    deviance = 0.0
    for i in range(out.size):
        label = predictors.labels[i]
        out[i] = -out[i] if label >= 0 else -1e6  # Such a row is a sure no for all classes.
        if k < 0 and label >= 0:
            deviance -= 2.0 * likelihood.weights[i] * (predictors.eta[label, i] + out[i])
    return deviance


def make_predictors(datas: Sequence[Data]) -> Predictors:
    """Return room for those of these classes."""
    is_own = np.array([data.likelihood.signs > 0.0 for data in datas])
    labels = np.where(is_own.any(axis=0), is_own.argmax(axis=0), -1)
    return Predictors(np.zeros(is_own.shape), np.ones(is_own.shape), labels)


def given_the_others(datas: Sequence[Data], points: Sequence[Point]) -> list[Data]:
    """Return each class's data with its offsets, at one point for each class."""
    predictors, offsets = make_predictors(datas), np.empty((len(datas), datas[0].y.size))
    for eta, data, (listed, coefs, values) in zip(predictors.eta, datas, points, strict=True):
        eta[:] = values[LEVEL] + predictor_of(data, listed, coefs)
    np.exp(np.clip(predictors.eta, -700.0, 700.0), out=predictors.exps)
    for k, own in enumerate(offsets):
        write_offsets(read_only(datas[0].likelihood), predictors, k, own)
    return [with_offsets(data, own) for data, own in zip(datas, offsets, strict=True)]


def with_offsets(data: Data, offsets: np.ndarray) -> Data:
    """Return a class's data with these offsets."""
    return data._replace(likelihood=data.likelihood._replace(offsets=offsets))
