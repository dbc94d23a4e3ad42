"""The term that flags the rows in which a number is missing.

The number's line, curve and cycles add nothing in those rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.validation import varies
from .kinds import GAP
from .term import Term


@dataclass
class Gap(Term):
    """The flag as a main term: for a column whose values are all the same, and in stored models."""

    name = "gap"

    count: int  # of those rows in training

    @property
    def width(self) -> int:
        return 1

    def expand(self, X: Any) -> np.ndarray:
        return 1.0 * np.isnan(X[:, self.features])


@dataclass
class OptionalGap(Gap):
    """The flag as a child, so that a column whose gaps mean nothing pays next to nothing for it.

    It is not standardised: the prior of its effect is the same however few the gaps are.
    """

    name = "optional_gap"
    kind = GAP
    is_scaled = True

    def label(self, names: Any) -> str:
        return f"gap({names[self.features[0]]})"


def gap_terms(X: Any, columns: list[int], centred: bool) -> list[Term]:
    """Return a flag for each of these columns that has gaps in the rows X."""
    terms: list[Term] = []
    for j in columns:
        x = X[:, j]
        if count := np.count_nonzero(np.isnan(x)):
            has_line = varies(np.fmin.reduce(x), np.fmax.reduce(x), x.dtype, centred)
            terms.append((OptionalGap if has_line else Gap)(np.array([j]), int(count)))
    return terms
