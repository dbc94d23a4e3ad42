"""Keeping the private base classes out of error messages."""

import inspect
from functools import update_wrapper
from types import FunctionType
from typing import Any


class PublicMethodNames:
    """Gives each public estimator its own copy of the methods that it inherits from this folder.

    Python names a method's class when a call has the wrong arguments, and users should read
    "BVGMRegressor.fit() got an unexpected keyword argument".
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.rpartition(".")[0] != "sklearn_bvgm":
            return
        for name in dir(cls):
            method = inspect.getattr_static(cls, name, None)
            if name.startswith("_") or not isinstance(method, FunctionType):
                continue
            if method.__module__.startswith(f"{__package__}."):
                parts = (method.__globals__, name, method.__defaults__, method.__closure__)
                own = FunctionType(method.__code__, *parts)
                update_wrapper(own, method)
                own.__kwdefaults__ = method.__kwdefaults__
                own.__module__, own.__qualname__ = cls.__module__, f"{cls.__qualname__}.{name}"
                setattr(cls, name, own)
