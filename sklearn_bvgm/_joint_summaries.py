"""The sets of features that a fit reports.

Pickles refer to these classes by this module's name, so they must stay here.
"""

from typing import NamedTuple

import numpy as np


class CredibleSet(NamedTuple):
    """Features of which at least one is in the model.

    Attributes
    ----------
    features : ndarray of int
        Column indices, the most probable first.
    probability : float
        The posterior probability that at least one of them is in.
    purity : float
        The smallest absolute correlation between two of them; 1 for a single feature.
    """

    features: np.ndarray
    probability: float
    purity: float


class TopModel(NamedTuple):
    """A set of features, and the posterior probability that exactly these are in.

    Attributes
    ----------
    features : ndarray of int
        Column indices, in increasing order.
    probability : float
        The share of the stored draws that hold exactly these features.
    """

    features: np.ndarray
    probability: float
