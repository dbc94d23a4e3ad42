"""The former home of ``by_reference``. Import it from ``jit``."""

from ..jit import by_reference

__all__ = ["by_reference"]
