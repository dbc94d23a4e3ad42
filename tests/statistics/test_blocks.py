"""Statistics of dask collections, on each kind of scheduler."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_bvgm import SufficientStatistics

from ..scripts import ROOT
from .cases import assert_describes

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

from_data = SufficientStatistics.from_data
rng = np.random.default_rng(0)
X = rng.standard_normal((230, 4)) + np.array([0, 0, 0, 1e9])
y, WEIGHTS = X[:, 0] + rng.standard_normal(230), np.append(np.zeros(30), rng.random(200))
LAZY = da.from_array(X, chunks=(10, 4))


def read_once(folder):
    """Return X and a y made from it, such that reading a block twice is an error."""

    def read(block, block_id=None):
        (folder / str(block_id)).touch(exist_ok=False)
        return block

    table = da.from_array(np.column_stack([X, y]), chunks=(10, 5)).map_blocks(read, meta=X[:0])
    return table[:, :-1], table[:, -1]


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_each_block_is_read_once(scheduler, tmp_path):
    with dask.config.set(scheduler=scheduler):
        assert_describes(from_data(*read_once(tmp_path)), X, y)
    assert len(list(tmp_path.iterdir())) == 23


def test_on_a_cluster(tmp_path, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_describes(from_data(*read_once(tmp_path)), X, y)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(counts.values()) > 23


def test_sums_meet_in_a_tree():
    from dask.callbacks import Callback

    fan_in = []

    def note(graph, state):
        fan_in.extend(len(needs) for needs in state["dependencies"].values())

    with Callback(start_state=note):
        from_data(LAZY, y)
    assert max(fan_in) == 4


@pytest.mark.parametrize("chunks", [(50, 2), ((0, 1, 229), 4), -1])
def test_any_chunks_serve(chunks):
    lazy = da.from_array(X, chunks=chunks)
    assert_describes(from_data(lazy, da.from_array(y[:, None], chunks=33)), X, y)
    assert_describes(from_data(lazy, list(y), da.from_array(WEIGHTS, chunks=70)), X, y, WEIGHTS)
    assert_describes(from_data(lazy, pd.Series(y), 2), X, y, np.full(230, 2.0))


def test_blocks_of_weight_zero_and_sparse_blocks():
    assert_describes(from_data(LAZY.map_blocks(sparse.csr_array), y, WEIGHTS), X, y, WEIGHTS)


def test_frames_and_unknown_lengths():
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")).assign(y=y), npartitions=5)
    frame, kept = frame[frame.b > 0], X[:, 1] > 0
    statistics = from_data(frame[list("abcd")], frame.y)
    assert statistics.feature_names.tolist() == list("abcd")
    assert_describes(statistics, X[kept], y[kept])
    assert_describes(from_data(frame[list("abcd")].values, frame.y.values), X[kept], y[kept])
    with pytest.raises(ValueError, match="lengths of the blocks are unknown"):
        from_data(frame, y[kept])
    with pytest.raises(ValueError, match="Column 'c' of X has the type"):
        from_data(frame.assign(c="text"), frame.y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((da.where(da.equal(LAZY, X[200, 2]), np.nan, LAZY), y), "Column 2 of X contains NaN"),
        ((da.ma.masked_equal(LAZY, X[9, 1]), y), "Column 1 of X contains NaN"),
        ((LAZY, np.where(y > 2, np.inf, y)), "y contains NaN, infinity"),
        ((LAZY, y[1:]), "y has 229 rows, but X has 230"),
        ((LAZY, LAZY), "y must be one column"),
        ((LAZY, None), "y must be a column"),
        ((LAZY[:, 0], y), "at least one column"),
        ((LAZY, y, -WEIGHTS), "not negative"),
        ((LAZY, y, 0 * WEIGHTS), "no row is left"),
    ],
)
def test_bad_rows_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_data(*arguments)


def test_dask_stays_an_extra():
    code = (
        "import sys; sys.modules['dask'] = None; from sklearn_bvgm import SufficientStatistics;"
        "print(SufficientStatistics.from_data([[1], [2]], [1, 3]).y_mean)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"2.0"
