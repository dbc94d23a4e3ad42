"""The likelihood of one class given the others.

Given the others, class k is a logit against the rest, with the offset
``-log sum_{l != k} exp(eta_l)`` (Holmes and Held 2006).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._sampling.core.columns import add_multiple
from ...._sampling.core.jit import helper, kernel
from ...._sampling.core.structures import Data
from ..elementary import exp, log1p

NO_CLASS = -1


class AllClasses(NamedTuple):
    """The linear predictors of one joint draw."""

    eta: np.ndarray  # (n_classes, n_rows)
    exps: np.ndarray  # (n_classes, n_rows) of eta, held between -700 and 700
    labels: np.ndarray  # (n_rows,) or NO_CLASS, in a class that is too light to take part
    weights: np.ndarray  # (n_rows,)


def make_classes(datas: Sequence[Data]) -> AllClasses:
    """Return room for the predictors of these classes."""
    is_own = np.array([data.likelihood.signs > 0.0 for data in datas])
    labels = np.where(is_own.any(axis=0), is_own.argmax(axis=0), NO_CLASS)
    weights = np.array(datas[0].likelihood.weights)
    return AllClasses(np.zeros(is_own.shape), np.ones(is_own.shape), labels, weights)


def with_offsets(data: Data, offsets: np.ndarray) -> Data:
    """Return a class's data with these offsets."""
    return data._replace(likelihood=data.likelihood._replace(offsets=offsets))


@kernel
def exponentiate(eta: np.ndarray, out: np.ndarray) -> None:
    """Fill in one class's ``exps``."""
    for i in range(out.size):
        out[i] = exp(eta[i])


@helper
def _log_sum(classes: AllClasses, without: int, out: np.ndarray) -> None:
    """Write the log of the sum of exp(eta) over all classes but one, which may be NO_CLASS."""
    for i in range(out.size):
        out[i] = 0.0
    for k in range(len(classes.eta)):
        if k != without:
            add_multiple(out, 1.0, classes.exps[k], out.size)
    for i in range(out.size):  # ``log1p`` vectorises, but takes nothing below 0.
        size = log1p((out[i] if out[i] > 1.0 else 1.0 / out[i]) - 1.0)
        out[i] = size if out[i] > 1.0 else -size
    for i in range(out.size):
        if abs(out[i]) > 600.0:  # ``exp`` may have held one back.
            out[i] = -np.inf
            for k in range(len(classes.eta)):
                if k != without:
                    out[i] = np.logaddexp(out[i], classes.eta[k, i])


@kernel
def write_offsets(classes: AllClasses, k: int, out: np.ndarray) -> float:
    """Write class k's offsets. Those of NO_CLASS make log probabilities: return the deviance."""
    _log_sum(classes, k, out)
    deviance = 0.0
    for i in range(out.size):
        label = classes.labels[i]
        out[i] = -1e6 if label == NO_CLASS else -out[i]  # Such a row is a sure no for all classes.
        if k == NO_CLASS and label != NO_CLASS:
            deviance -= 2.0 * classes.weights[i] * (classes.eta[label, i] + out[i])
    return deviance
