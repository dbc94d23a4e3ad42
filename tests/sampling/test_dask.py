"""Path and search on a real cluster of worker processes, on the loopback interface."""

import dataclasses
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.model_selection import cross_val_score

from sklearn_bvgm import ShrinkageSearchCV, selection_path
from sklearn_bvgm._sampling import burn_in

from ..small_problem import NAMES, easy_data, quick, short_chains

distributed = pytest.importorskip("distributed")

pytestmark = [short_chains, pytest.mark.slow]
X, y = easy_data()
BS = [1, 10, 100]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves HTTP even without a dashboard; keep that on loopback too.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(client, monkeypatch):
    """Return a runner that also counts the cluster's tasks, and the burn-ins in this process."""

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    def runner(function):
        count, begin = Counter(), burn_in._begin

        def counted(*args, **kwargs):
            count["here"] += 1
            return begin(*args, **kwargs)

        monkeypatch.setattr(burn_in, "_begin", counted)
        before = tasks_done()
        with parallel_config(backend="dask"):
            result = function(n_jobs=-1)
        return result, tasks_done() - before, count["here"]

    return runner


@pytest.mark.parametrize(("exchange", "n_tasks"), [(False, 3), (True, 3 + 2)])
def test_path(on_cluster, exchange, n_tasks):
    def path(n_jobs):
        result = selection_path(quick(), X, y, bs=BS, exchange=exchange, n_jobs=n_jobs)
        return dataclasses.asdict(result)

    expected = path(n_jobs=1)
    found, there, here = on_cluster(path)
    np.testing.assert_equal(found, expected)
    assert there == n_tasks
    assert here == 0


def test_search(on_cluster):
    def search(n_jobs):
        model = ShrinkageSearchCV(quick(graph=[("a", "c")]), bs=BS, cv=2, n_jobs=n_jobs)
        model.fit(pd.DataFrame(X, columns=NAMES), y)
        return model.cv_results_ | {"mean_fit_time": None, "proba": model.selection_proba_}

    expected = search(n_jobs=1)
    found, there, here = on_cluster(search)
    np.testing.assert_equal(found, expected)
    assert there == 2 + 1  # Each task serves all values of b.
    assert here == 1  # the refit


def test_fits_inside_other_tasks_send_none_of_their_own(on_cluster):
    found, there, here = on_cluster(lambda n_jobs: cross_val_score(quick(), X, y, n_jobs=n_jobs))
    np.testing.assert_array_equal(found, cross_val_score(quick(), X, y))
    assert 0 < there <= 5
    assert here == 0


def test_chains_go_to_the_cluster_when_n_jobs_asks(on_cluster):
    found, there, _ = on_cluster(lambda n_jobs: quick(n_jobs=n_jobs).fit(X, y).selection_proba_)
    np.testing.assert_array_equal(found, quick().fit(X, y).selection_proba_)
    assert there > 0
