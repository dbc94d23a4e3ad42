"""All that relies on undocumented parts of numba.

Each module only saves time. With a numba that lacks what one needs, ``jit`` does without it.
"""
