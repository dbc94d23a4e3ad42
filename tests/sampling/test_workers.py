"""Threads, processes, interrupts, stored models and missing extras."""

import os
import pickle
import pickletools
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_info

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMRegressor,
    LSSplineTransformer,
    SelectFromPosterior,
    ShrinkageSearchCV,
)
from sklearn_bvgm._sampling import chain
from sklearn_bvgm.datasets import make_linear

DATA = make_linear("case1-small", n_features=20, random_state=0)
X, y = DATA.X, DATA.y


def python(code, *args, **environment):
    command = [sys.executable, "-c", code, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def fitted_numbers(model):
    model = clone(model).fit(X, y)
    return np.concatenate([model.selection_proba_, model.predict_interval(X).ravel()])


@pytest.mark.parametrize(
    "model",
    [
        BVGMRegressor(random_state=0),
        BVGMRegressor(sampler="cluster", n_draws=100, random_state=0),
        BayesianSparseAdditiveRegressor(0.1, n_draws=50, random_state=0),
    ],
    ids=str,
)
def test_one_seed_gives_the_same_numbers_everywhere(model):
    alone = fitted_numbers(model)
    parallel = clone(model).set_params(n_jobs=2)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(fitted_numbers, [model, parallel]))
    results += joblib.Parallel(2)(joblib.delayed(fitted_numbers)(m) for m in (model, parallel))
    with joblib.parallel_config(backend="loky", max_nbytes=100):  # all arrays as read-only maps
        results.append(fitted_numbers(parallel))
    for result in results:
        np.testing.assert_array_equal(result, alone)
    assert (fitted_numbers(clone(model).set_params(random_state=1)) != alone).any()


def test_no_global_state_is_touched():
    def global_state():
        legacy = np.random.get_state()  # noqa: NPY002
        return legacy[1].tolist(), legacy[2], [pool["num_threads"] for pool in threadpool_info()]

    BVGMRegressor(n_draws=20).fit(X, y)
    before = global_state()
    BVGMRegressor(n_draws=20, n_jobs=2).fit(X, y).predict_interval(X)
    assert global_state() == before


def test_progress_bar(capsys):
    BVGMRegressor(n_draws=20, verbose=1).fit(X, y)
    assert "sampling: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_every_chain_within_a_block(n_jobs, monkeypatch):
    blocks, run_sweeps = [], chain.run_sweeps

    def interrupting(plan, state, rng, stored):
        if stored.size > 500:  # past burn-in
            blocks.append(threading.current_thread())
            if len(blocks) == 1:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return run_sweeps(plan, state, rng, stored)

    monkeypatch.setattr(chain, "run_sweeps", interrupting)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        BVGMRegressor(n_draws=500_000, n_jobs=n_jobs).fit(X, y)
    signal.signal(signal.SIGINT, previous)
    for thread in set(blocks) - {threading.current_thread()}:
        thread.join()
    assert len(blocks) < 10  # of some hundreds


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
from sklearn_bvgm._sampling.moves import cluster, paper
model = BVGMRegressor().fit(np.eye(5), np.arange(5))
print(*(len(move.compiled.signatures) for move in (cluster.cluster_sweeps, paper.paper_sweeps)))
draw = lambda: plot.SelectionProbaDisplay.from_estimator(model)
for call in (model.summary, model.to_arviz, draw):
    try:
        call()
    except ImportError as error:
        print(str(error).split()[-1])
"""
    extras = [f"sklearn-bvgm[{extra}]." for extra in ("pandas", "arviz", "plot")]
    assert python(code).splitlines() == ["0 0", *extras]


def fit_one_of_each():
    linear = BVGMRegressor(n_draws=50, random_state=0)
    estimators = [
        linear,
        clone(linear).set_params(sampler="cluster"),
        BayesianSparseAdditiveRegressor(n_draws=50, random_state=0),
        ShrinkageSearchCV(linear, bs=[10.0, 100.0], cv=2),
        SelectFromPosterior(linear),
        LSSplineTransformer(),
    ]
    return [estimator.fit(X, y) for estimator in estimators]


@pytest.fixture(scope="module")
def one_of_each():
    return fit_one_of_each()


def test_stored_models_answer_the_same_in_a_new_process(one_of_each, tmp_path):
    answer = "lambda m: m.predict_interval(X) if hasattr(m, 'predict') else m.transform(X)"
    stored = (X, one_of_each, list(map(eval(answer), one_of_each)))
    (tmp_path / "pickled").write_bytes(pickle.dumps(stored))
    joblib.dump(stored, tmp_path / "dumped")
    code = f"""
import pickle, sys, joblib
for X, models, expected in (pickle.load(open(sys.argv[1], "rb")), joblib.load(sys.argv[2], "r")):
    print(sum((found == wanted).all() for found, wanted in zip(map({answer}, models), expected)))
"""
    assert python(code, tmp_path / "pickled", tmp_path / "dumped").split() == ["6", "6"]


def test_stored_models_name_only_these_modules_and_keys(one_of_each):
    """Pickles hold these names, so a change here needs a migration."""
    words = {value for _, value, _ in pickletools.genops(pickle.dumps(one_of_each))}
    modules = {word for word in words if str(word).startswith(("sklearn_bvgm", "numba", "scipy"))}
    names = ["additive", "linear", "search", "selector", "spline_transformer"]
    assert modules == {f"sklearn_bvgm._{name}" for name in names}
    state = one_of_each[0]._posterior_
    assert state["format"] == 1
    assert " ".join(state) == (
        "format ends effects coefs log_tau level trace thin mean offset unit component "
        "feature_of_effect node_of_feature level_variance prior candidates correlation"
    )
