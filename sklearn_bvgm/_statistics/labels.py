"""Matching the features of two inputs by their labels."""

from collections import Counter
from typing import Any

import numpy as np

from .._input.tables import show_some


def telling(labels: Any) -> list[Any] | None:
    """Return labels as a list, or None if there are none but pandas' default positions."""
    labels = None if labels is None else list(labels)
    return None if labels is None or labels == list(range(len(labels))) else labels


def as_array(labels: list[Any] | None) -> np.ndarray | None:
    """Return labels as a 1-d array of objects, even if they are tuples."""
    return None if labels is None else np.fromiter(labels, dtype=object, count=len(labels))


def refuse_repeats(labels: list[Any], owner: str) -> None:
    """Raise unless each label stands for one feature."""
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"The labels of {owner} must be unique; {show_some(repeated)} repeat.")


def positions(
    wanted: list[Any] | None, given: list[Any] | None, owners: tuple[str, str]
) -> np.ndarray | None:
    """Return where each wanted label is among the given, or None if they go by position.

    The labels 0, 1, 2 and so on count as labels if the other side has them in another order.
    """
    if wanted is None or given is None or wanted == given:
        return None
    if not (telling(wanted) and telling(given)) and Counter(wanted) != Counter(given):
        return None
    refuse_repeats(wanted, owners[0])
    refuse_repeats(given, owners[1])
    where, known = {label: k for k, label in enumerate(given)}, set(wanted)
    odd = [[w for w in wanted if w not in where], [g for g in given if g not in known]]
    if any(odd):
        parts = [
            f"Only in {owner}: {show_some(labels)}."
            for owner, labels in zip(owners, odd, strict=True)
            if labels
        ]
        raise ValueError(
            f"The features of {owners[0]} and of {owners[1]} differ. {' '.join(parts)} Keep the "
            "features that both have."
        )
    return np.array([where[label] for label in wanted])
