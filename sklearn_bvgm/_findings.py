"""A way in which the data break an assumption of the model."""

from typing import Any, NamedTuple

import numpy as np

NONE = np.empty(0, dtype=np.intp)


class Finding(NamedTuple):
    """An estimator keeps these as dicts, so that stored models do not name this class."""

    kind: str
    message: str  # the cause and the remedy
    rows: np.ndarray = NONE  # the positions in the user's X of the rows concerned
    features: np.ndarray = NONE  # and of the columns whose probability is in doubt
    warned: bool = True  # False for a note: the answer stands all the same


def doubts(findings: list[dict[str, Any]], n_features: int) -> list[str]:
    """Return for each feature the kinds of the findings that put its probability in doubt."""
    marks = [""] * n_features
    for finding in findings:
        for j in finding.get("features", ()):  # Older stored models have none.
            marks[j] += ", " * bool(marks[j]) + finding["kind"]
    return marks


def listed(items: Any, most: int) -> str:
    """Return "a, b and c", or "a, b and 7 more" if there are more than ``most`` items."""
    shown = [str(item) for item in items[:most]]
    if len(items) > most:
        shown.append(f"{len(items) - most} more")
    if len(shown) <= 1:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def listed_names(names: np.ndarray) -> str:
    """List the names of some features for a message."""
    return listed([repr(name) for name in names.tolist()], 20)
