"""Raising warnings at the user's line, and showing labels in messages."""

import inspect
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_MOST_NAMED = 5
_quiet = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence ``warn`` for input that is read again and again. Other threads still warn."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn of the user's input, at the line that called into this package."""
    if _quiet.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("sklearn_bvgm.", "sklearn.")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Return a label as it was typed, without NumPy's wrapping."""
    return repr(value.item() if isinstance(value, np.generic) else value)


def show_some(values: Sequence[Any] | np.ndarray) -> str:
    """Return the first few labels, and how many more there are."""
    more = f" and {len(values) - _MOST_NAMED} more" if len(values) > _MOST_NAMED else ""
    return ", ".join(map(show, values[:_MOST_NAMED])) + more


def column_name(labels: Any, j: int) -> str:
    """Return how a message about a column of X starts. ``labels`` may be None."""
    return f"Column {show(j if labels is None else labels[j])} of X"


def name_others(labels: Any, columns: Any, heading: str) -> str:
    """Return a sentence that lists further columns with the same fault, if there are any."""
    others = columns if labels is None else [labels[j] for j in columns]
    return f" {heading}: {show_some(others)}." if len(others) else ""


def is_called_from(package: str) -> bool:
    """Tell whether a module whose name starts with ``package`` is among the callers.

    This is a last resort, for a mistake that scikit-learn lets us see in no other way.
    """
    frames = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_globals.get("__name__", "").startswith(package) for frame, _ in frames)
