"""The former home of ``by_reference``. Import it from ``jit``."""
