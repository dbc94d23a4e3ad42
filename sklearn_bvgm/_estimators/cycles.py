"""What a fitted additive model can tell of its cycles."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._input.features import column_labels, feature_index, feature_names
from .._input.periods import name_of_period
from .._input.table import is_plain_number
from .._input.validation import check_count, check_coverage, import_extra
from .._output.cycles import FEATURE, PERIOD, PROBA, SIZE, cycles_of, one_period
from .base import BaseBVGM


class CycleReports(BaseBVGM):
    """Reads only the fitted attributes."""

    def _cycles(self) -> np.ndarray:
        """Return the table of ``describe_cycles``. A model of formats 1 to 3 has no cycles."""
        check_is_fitted(self)
        return getattr(self, "_cycles_", np.empty((0, 4)))

    def cycle_summary(self, *, part: str | None = None) -> Any:
        """Return a table of the cycles that were offered, the most probable first. Needs pandas.

        Parameters
        ----------
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe.

        Returns
        -------
        table : pandas.DataFrame
            It has the ``feature``, the ``period`` in that column's units or, for a time, in days,
            the cycle's ``proba``, its ``size``, which is the sd of its mean effect over the
            training rows, and the period's ``name``, such as "week". With several classes, a cycle
            counts as in if any class holds it, and has its largest size in any.
        """
        if part is not None:
            return self._part(part).cycle_summary()
        pandas, cycles = import_extra("pandas", "pandas", "cycle_summary()"), self._cycles()
        cycles = cycles[np.lexsort((-cycles[:, SIZE], -cycles[:, PROBA]))]
        features, labels = cycles[:, FEATURE].astype(np.intp).tolist(), column_labels(self)
        are_times = [not is_plain_number(self, j) for j in features]
        return pandas.DataFrame(
            {
                "feature": [labels[j] for j in features],
                "period": cycles[:, PERIOD],
                "proba": np.minimum(cycles[:, PROBA], self.selection_proba_[features]),
                "size": cycles[:, SIZE],
                "name": list(map(name_of_period, cycles[:, PERIOD], are_times)),
            }
        )

    def cycle_curve(
        self,
        feature: str | int,
        period: float | str | None = None,
        *,
        n_points: int = 337,
        coverage: float = 0.95,
        part: str | None = None,
    ) -> Bunch:
        """Return the effect of a cycle over one period, with its pointwise band.

        Parameters
        ----------
        feature : str or int
            A column name or index.
        period : float or str, optional
            A ``period`` or a ``name`` from ``cycle_summary()``. By default the column's largest
            cycle.
        n_points : int, default=337
            Even steps from the start of the period to its end.
        coverage : float, default=0.95
            The posterior probability of each interval.
        part : {"spread", "hurdle", "positive"}, optional
            For a model with a spread or a hurdle: the part to describe.

        Returns
        -------
        curve : Bunch
            The ``grid``, which runs from 0 to the period, and the ``mean``, ``lower`` and ``upper``
            at each point. A day starts at midnight, a week on Monday and a year on 1 January, all
            by the local clock. ``name`` is that of the period.
        """
        if part is not None:
            return self._part(part).cycle_curve(
                feature, period, n_points=n_points, coverage=coverage
            )
        posterior, coverage = self._posterior(), check_coverage(coverage)
        (j,) = feature_index(self, "feature").columns([feature])
        cycles = cycles_of(posterior)
        sizes = dict(zip(cycles, self._cycles()[:, SIZE], strict=True))
        own = {k: cycle for k, cycle in cycles.items() if cycle.features[0] == j}
        wanted = [
            k for k, cycle in own.items() if period in (None, cycle.period, cycle.period_name)
        ]
        if not wanted:
            names = ", ".join(cycle.period_name for cycle in own.values())
            name = repr(feature_names(self)[j])
            if own:
                raise ValueError(f"The periods of {name} are: {names}; got {period!r}.")
            raise ValueError(f"{name} was offered no cycle. Give it a period in periods.")
        k = max(wanted, key=sizes.__getitem__)
        phases = np.linspace(0.0, 1.0, check_count("n_points", n_points, 2))
        mean, lower, upper = one_period(posterior, k, phases, coverage)
        grid = phases * own[k].period
        return Bunch(grid=grid, mean=mean, lower=lower, upper=upper, name=own[k].period_name)
