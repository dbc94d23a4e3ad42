"""Checks of single arguments, with messages that name the cause."""

import importlib
import math
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np


def check_option(name: str, value: Any, allowed: tuple[str, ...]) -> None:
    """Raise a ValueError that lists the allowed strings unless ``value`` is one of them."""
    if not (isinstance(value, str) and value in allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")


def is_auto(value: Any) -> bool:
    """Tell whether an argument, which may be an array, is the string "auto"."""
    return isinstance(value, str) and value == "auto"


def check_count(name: str, value: Any, least: int, *, or_auto: bool = False) -> int:
    """Return an integer of at least ``least``. ``or_auto`` only adds "auto" to the message."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        allowed = f"an integer of at least {least}"
        if or_auto:
            allowed = f"'auto' or {allowed}"
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float, allowed: str) -> float:
    """Return a number from ``low`` to ``high``. ``allowed`` says so in the message."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return float(value)


def check_coverage(coverage: Any) -> float:
    """Return a probability that is neither 0 nor 1."""
    low, high = math.nextafter(0.0, 1.0), math.nextafter(1.0, 0.0)
    return check_number("coverage", coverage, low, high, "a number strictly between 0 and 1")


def check_b(b: Any, allowed: str = "a positive number") -> float:
    """Return the slab's scale b, within limits that keep squares of it and of its draws finite."""
    return check_number("b", b, 1e-12, 1e30, f"{allowed} from 1e-12 to 1e30")


def varies(low: Any, high: Any, dtype: np.dtype, centre: bool = True) -> np.ndarray:
    """Tell whether values from ``low`` to ``high`` differ by more than the rounding of ``dtype``.

    Without ``centre`` the model has no intercept, so a constant counts too unless it is 0.
    """
    size = np.maximum(np.abs(low), np.abs(high)).astype(np.float64)
    if not centre:
        return size > 0
    rounding = 2 * np.finfo(np.float32).eps if dtype == np.float32 else 16 * np.finfo(float).eps
    return np.subtract(high, low, dtype=np.float64) > rounding * size


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install it with `pip install {package}`, or install "
            f"this package with its extra: sklearn-bvgm[{extra}]."
        ) from error
