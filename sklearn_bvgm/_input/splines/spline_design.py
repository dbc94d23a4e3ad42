"""The design of an additive model: a block of spline columns for each feature."""

import numpy as np

from ..design import Design, compress, is_compressed, make_data
from ..target import Target
from .spline_basis import Spline


def additive_design(
    X: np.ndarray, target: Target, splines: list[Spline], allowed: np.ndarray
) -> Design:
    """Expand each feature in its LS basis, centred and divided by its Frobenius norm.

    Without an intercept the columns are not centred, but made 0 at x = 0, as a line's is.
    """
    n_rows, roots = X.shape[0], target.roots
    all_widths = np.array([spline.knots.size - 1 for spline in splines], dtype=np.int64)
    feature_of_effect = np.repeat(np.arange(X.shape[1]), all_widths)
    live = allowed & (all_widths > 0)
    effects, widths = np.flatnonzero(live[feature_of_effect]), all_widths[live]
    columns, scale = np.empty((effects.size, n_rows)), np.empty(effects.size)
    offset, component = np.zeros(feature_of_effect.size), np.zeros(effects.size, dtype=np.int64)
    for feature, end, width in zip(np.flatnonzero(live), np.cumsum(widths), widths, strict=True):
        own = slice(end - width, end)
        block = columns[own]
        block[:] = splines[feature].basis(X[:, feature]).T
        if target.centred:
            offset[effects[own]] = np.average(block, axis=1, weights=target.weights)
        else:
            offset[effects[own]] = splines[feature].basis([0.0])[0]
        block -= offset[effects[own], None]
        block *= roots
        size = np.abs(block).max()
        scale[own] = size * np.linalg.norm(block / size)
        block /= scale[own, None]
        component[own][1:-1] = 1  # The slope changes lie between the two end slopes.
    y = roots * target.values
    if is_compressed(n_rows, effects.size, target.by_rows):
        columns, y = compress([(slice(None), columns.T)], target, effects.size)
    data = make_data({"dense": columns, "y": y}, target, widths, component)
    node_of_feature = np.where(live, np.cumsum(live) - 1, -1)
    return Design(data, node_of_feature, effects, feature_of_effect, offset, scale, target)
