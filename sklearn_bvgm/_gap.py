"""The largest gap among selection probabilities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Gap(NamedTuple):
    """The widest step between neighbouring probabilities.

    Attributes
    ----------
    gap : float
        Its width.
    threshold : float
        Its middle.
    """

    gap: float
    threshold: float


def largest_gap(proba: ArrayLike) -> Gap:
    """Return the largest difference between neighbours among the sorted probabilities.

    Parameters
    ----------
    proba : array-like of shape (n_features,)
        Probabilities. Leave out constant and forced features, whose 0 or 1 says nothing about
        the data: pass ``model.selection_proba_[model.free_mask_]``.

    Returns
    -------
    gap : Gap
        The gap and its middle. With no two different values, the gap is 0 and the threshold 0.5.
        Of equal gaps, the highest is taken.

    Examples
    --------
    >>> from sklearn_bvgm import largest_gap
    >>> largest_gap([1.0, 0.125, 0.75, 0.25])
    Gap(gap=0.5, threshold=0.5)
    """
    values = np.asarray(proba, dtype=np.float64)
    if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
        raise ValueError("proba must be a one-dimensional array of numbers from 0 to 1.")
    values = np.unique(values)[::-1]
    if values.size < 2:
        return Gap(0.0, 0.5)
    widest = int(np.argmax(-np.diff(values)))
    above, below = values[widest], values[widest + 1]
    return Gap(float(above - below), float(above + below) / 2)
