"""Threads, processes, interrupts, stored models and missing extras."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_info
from tqdm import tqdm

from sklearn_bvgm._sampling import chain
from sklearn_bvgm.datasets import make_linear

from ..kinds import KINDS, for_kinds, interval_of

DATA = make_linear("case1-small", n_features=20, random_state=0)
X, y = DATA.X, DATA.y


def python(code, *args, **environment):
    command = [sys.executable, "-c", code, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def fitted_numbers(model, y):
    model = clone(model).fit(X, y)
    return np.concatenate([model.selection_proba_, interval_of(model, X).ravel()])


@pytest.mark.parametrize("name", [*KINDS, "cluster"])
@pytest.mark.slow
def test_one_seed_gives_the_same_numbers_everywhere(name):
    kind, params = KINDS.get(name, KINDS["linear"]), {} if name in KINDS else {"sampler": name}
    model, target = kind.model(n_draws=20, n_burnin=24, **params), kind.target(y)
    numbers, parallel = partial(fitted_numbers, y=target), clone(model).set_params(n_jobs=2)
    alone = numbers(model)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(numbers, [model, parallel]))
    # All arrays go as read-only maps. One configuration serves, since each starts new processes.
    with joblib.parallel_config(backend="loky", max_nbytes=100):
        results += joblib.Parallel(2)(joblib.delayed(numbers)(m) for m in (model, parallel))
        results.append(numbers(parallel))
    for result in results:
        np.testing.assert_array_equal(result, alone)
    assert (numbers(clone(model).set_params(random_state=1)) != alone).any()


@for_kinds()
def test_no_global_state_is_touched(kind):
    def global_state():
        legacy = np.random.get_state()  # noqa: NPY002
        return legacy[1].tolist(), legacy[2], [pool["num_threads"] for pool in threadpool_info()]

    model, target = kind.model(n_draws=4, n_burnin=4, random_state=None), kind.target(y)
    fitted_numbers(model, target)
    before = global_state()
    fitted_numbers(model.set_params(n_jobs=2), target)
    assert global_state() == before


@for_kinds(["linear", "three-classes"])
def test_progress_bar(kind, capsys, monkeypatch):
    shown, update = [], tqdm.update

    def noted_update(bar, n_sweeps):
        shown.append((bar.desc, bar.n + n_sweeps, bar.total))
        update(bar, n_sweeps)

    monkeypatch.setattr(tqdm, "update", noted_update)
    kind.model(n_draws=20, verbose=1).fit(*kind.data())
    assert "sampling: 100%" in capsys.readouterr().err
    burn_in = [(done, total) for phase, done, total in shown if phase == "burn-in"]
    assert all(done <= total for done, total in burn_in)
    assert burn_in[0][1] > burn_in[-1][0] / 3  # The first total is already of the right size.


@for_kinds(["linear", "student", "background", "classifier", "counts"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_every_chain_within_a_block(kind, n_jobs, monkeypatch):
    blocks, run_sweeps = [], chain.run_sweeps

    def interrupting(plan, state, rng, stored):
        if stored.size > 100:  # past burn-in
            blocks.append(threading.current_thread())
            if len(blocks) == 1:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return run_sweeps(plan, state, rng, stored)

    monkeypatch.setattr(chain, "run_sweeps", interrupting)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        kind.model(n_draws=500_000, n_jobs=n_jobs).fit(X, kind.target(y))
    signal.signal(signal.SIGINT, previous)
    for thread in set(blocks) - {threading.current_thread()}:
        thread.join()
    assert len(blocks) < 10  # of some hundreds


@pytest.mark.slow
def test_a_default_fit_loads_no_other_sampler_and_no_extra():
    code = """
import sys
class NoExtras:
    def find_spec(name, *_):
        if name in ("pandas", "matplotlib", "arviz", "networkx"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoExtras)
import numpy as np
from sklearn_bvgm import BVGMRegressor, plot
from sklearn_bvgm._sampling.paper import cluster, flips
model = BVGMRegressor().fit(np.eye(5), np.arange(5))
print(*(len(move.compiled.signatures) for move in (cluster.cluster_sweeps, flips.paper_sweeps)))
draw = lambda: plot.SelectionProbaDisplay.from_estimator(model)
for call in (model.summary, model.to_arviz, draw):
    try:
        call()
    except ImportError as error:
        print(str(error).split()[-1])
"""
    extras = [f"sklearn-bvgm[{extra}]." for extra in ("pandas", "arviz", "plot")]
    assert python(code).splitlines() == ["0 0", *extras]
