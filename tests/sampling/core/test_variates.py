"""The kernels' random numbers, and calls to kernels that leak nothing and survive Ctrl-C."""

import signal
import sys

import numpy as np
import pytest
from numba import njit
from scipy import stats

from sklearn_bvgm._sampling.core import jit
from sklearn_bvgm._sampling.core.variates import accepts, gamma, make_stream, normal, uniform

from ...small_problem import easy_data, quick

N = 50_000


@njit(**jit._KERNEL_OPTIONS)
def fill(out, parameter, stream):
    for k in range(out.shape[1]):
        out[0, k] = uniform(stream)
    for k in range(out.shape[1]):
        out[1, k] = normal(stream)
        out[2, k] = gamma(parameter, stream)
        out[3, k] = accepts(-parameter, stream)
        out[4, k] = accepts(np.nan, stream)


def draws(parameter):
    fill(out := np.empty((5, N)), parameter, make_stream(np.random.default_rng(0)))
    return out


def test_the_stream_is_numpys_sfc64():
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": make_stream(np.random.default_rng(0))}}
    expected = ((reference.random_raw(N) >> np.uint64(12)) + 0.5) / 2.0**52
    np.testing.assert_array_equal(draws(1.0)[0], expected)


@pytest.mark.parametrize("parameter", [1.0, 2.5, 1e6])
def test_each_variate_has_its_law(parameter):
    _, normals, gammas, accepted, accepted_nan = draws(parameter)
    assert stats.kstest(normals, stats.norm.cdf).pvalue > 1e-4
    assert stats.kstest(gammas, stats.gamma(parameter).cdf).pvalue > 1e-4
    chance = np.exp(-parameter)
    assert abs(accepted.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / N)
    assert not accepted_nan.any()


@njit(nogil=True, **jit._KERNEL_OPTIONS)
def unpack(*args):
    return len(args)


@pytest.fixture
def last_call(monkeypatch):
    """Return a kernel that only unpacks, and the arguments of a fit's last call to a real one."""
    calls, call = [], jit.Kernel.__call__
    with monkeypatch.context() as patch:
        patch.setattr(jit.Kernel, "__call__", lambda *args: calls.append(args) or call(*args))
        quick(n_draws=2, n_burnin=2).fit(*easy_data())
    unpack(*(args := calls[-1][1:]))
    return unpack, args


def leaves(value):
    return [x for part in value for x in leaves(part)] if isinstance(value, tuple) else [value]


def test_a_kernel_takes_only_arrays_and_numbers_and_keeps_none(last_call):
    kernel, args = last_call
    arrays = [leaf for leaf in leaves(args) if not (leaf is None or np.isscalar(leaf))]
    assert {type(array) for array in arrays} == {np.ndarray}
    before = list(map(sys.getrefcount, arrays))
    kernel(*args)
    assert list(map(sys.getrefcount, arrays)) == before


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer's signal")
def test_ctrl_c_is_a_keyboard_interrupt_wherever_it_lands_in_a_call(last_call):
    kernel, args = last_call
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in np.random.default_rng(0).uniform(1e-5, 5e-4, 1000):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay)
                for _ in range(100_000):
                    kernel(*args)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
