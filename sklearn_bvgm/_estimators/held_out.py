"""What a search asks of an estimator, in order to fit it to folds and to score it on the rest."""

from typing import Any

import numpy as np

from .._input.rows import check_row_values


class HeldOut:
    """The answers for a y of plain numbers or labels. ``BaseBVGM._for_folds`` reads that y."""

    def _row_values_for_folds(self, name: str, values: Any, X: Any, y: Any) -> np.ndarray:
        """Return an argument of ``fit`` that has a value for each row, as plain numbers."""
        return check_row_values(name, values, X)

    def _can_train_on(self, y: np.ndarray) -> bool:
        """Tell whether a fit to rows with this y is possible."""
        return y.size > 0

    def _forecast(self, X: Any, y: np.ndarray, **rows: Any) -> np.ndarray:
        """Return what the outcome's ``loss`` sets against y. ``rows`` has no weights."""
        fitted: Any = self
        return fitted.predict(X, **rows)
