"""Integrating coefficients out of a normal linear model, by Schur complements in LAPACK.

A *system* is the lower triangle of X'X with X'y as one more row. Integrating out the coefficients
of some *pivot* columns p, whose prior adds a ridge R, leaves the system of the other columns k:

    X_k'X_k - X_k'X_p inv(X_p'X_p + R) X_p'X_k,

and likewise for X'y. Systems lie one after another in a flat buffer, row by row. To Fortran they
are upper triangles.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from .jit import helper


def _routine(module: str, name: str, n_arguments: int) -> Any:
    """Return one of SciPy's routines, which takes addresses.

    It is linked by name, since code that held its address could not be cached.
    """
    symbol = f"sklearn_bvgm_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.{module}", name))
    return types.ExternalFunction(symbol, types.void(*[types.uintp] * n_arguments))


_dpotrf = _routine("cython_lapack", "dpotrf", 5)
_dtrsm = _routine("cython_blas", "dtrsm", 11)
_dsyrk = _routine("cython_blas", "dsyrk", 10)


class Systems(NamedTuple):
    """The buffer, and what ``integrate_out`` needs beside it."""

    buffer: np.ndarray
    listed: np.ndarray  # (n_columns + 1,) the columns or rows from which a system is gathered
    ridge: np.ndarray  # (n_columns,) that of each pivot
    scratch: np.ndarray  # as in ``ChainArrays``
    # Fortran takes every argument by its address.
    letters: np.ndarray
    sizes: np.ndarray
    signs: np.ndarray


def make_systems(n_entries: int, n_columns: int, width: int) -> Systems:
    """Return room for systems of so many entries in all. Only what is used takes up memory."""
    return Systems(
        buffer=np.empty(n_entries),
        listed=np.zeros(n_columns + 1, dtype=np.int64),
        ridge=np.zeros(n_columns),
        scratch=np.zeros((width + 3, width)),
        letters=np.frombuffer(b"ULTN", dtype=np.uint8).copy(),
        sizes=np.zeros(4, dtype=np.int32),
        signs=np.array([1.0, -1.0]),
    )


@helper
def gather(systems: Systems, source: int, source_stride: int, out: int, side: int) -> None:
    """Copy the ``listed`` rows and columns of the system at ``source`` to a new one at ``out``."""
    buffer, listed = systems.buffer, systems.listed
    for i in range(side):
        row, at = listed[i], out + i * side
        for j in range(i + 1):
            column = listed[j]
            entry = max(row, column) * source_stride + min(row, column)
            buffer[np.uint64(at + j)] = buffer[np.uint64(source + entry)]


@helper
def integrate_out(systems: Systems, at: int, stride: int, side: int, n_pivots: int) -> bool:
    """Integrate out the first columns of a system, in place. Return False if rounding forbids it.

    The pivots' rows then hold their Cholesky factor L, and the other rows begin with their products
    times inv(L)'. The remaining system starts at ``at + n_pivots * (stride + 1)``.
    """
    if n_pivots == 0:
        return True
    buffer, sizes = systems.buffer, systems.sizes
    for i in range(n_pivots):
        buffer[at + i * (stride + 1)] += systems.ridge[i]
    sizes[0], sizes[1], sizes[2] = n_pivots, side - n_pivots, stride
    letters, signs = systems.letters, systems.signs
    upper, left = letters[0:].ctypes.data, letters[1:].ctypes.data
    transposed, plain = letters[2:].ctypes.data, letters[3:].ctypes.data
    m, n, leading = sizes[0:].ctypes.data, sizes[1:].ctypes.data, sizes[2:].ctypes.data
    one, minus_one = signs[0:].ctypes.data, signs[1:].ctypes.data
    pivots, below = buffer[at:].ctypes.data, buffer[at + n_pivots * stride :].ctypes.data
    rest = buffer[at + n_pivots * (stride + 1) :].ctypes.data
    _dpotrf(upper, m, pivots, leading, sizes[3:].ctypes.data)
    if sizes[3] != 0:
        return False
    _dtrsm(left, upper, transposed, plain, m, n, one, pivots, leading, below, leading)
    _dsyrk(upper, transposed, n, m, minus_one, below, leading, one, rest, leading)
    return True
