"""A way in which the data break an assumption of the model."""

from typing import NamedTuple

import numpy as np


class Finding(NamedTuple):
    """An estimator keeps these as dicts, so that stored models do not name this class."""

    kind: str
    message: str  # the cause and the remedy
    # The positions in the user's X of the rows concerned, if some are.
    rows: np.ndarray = np.empty(0, dtype=np.intp)
