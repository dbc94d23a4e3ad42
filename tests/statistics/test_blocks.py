"""Statistics of dask collections, on each kind of scheduler."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sklearn_bvgm import SufficientStatistics
from sklearn_bvgm._input.lazy import materialise

from ..scripts import ROOT
from .cases import assert_describes

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

pytestmark = pytest.mark.filterwarnings("error::UserWarning:tests")
from_data = SufficientStatistics.from_data
rng = np.random.default_rng(0)
X = rng.standard_normal((230, 4)) + np.array([0, 0, 0, 1e9])
y, WEIGHTS = X[:, 0] + rng.standard_normal(230), np.append(np.zeros(30), rng.random(200))
LAZY = da.from_array(X, chunks=(10, 4))
NAMES = list("abcd")
TABLE = pd.DataFrame(X, columns=NAMES).assign(y=y, w=WEIGHTS, key=rng.integers(9, size=230))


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


def assert_stays_paired(frame):
    assert_describes(from_data(frame[NAMES], frame.y, frame.w), X, y, WEIGHTS)
    features, target, rows = materialise(frame[NAMES], frame.y, w=frame.w, other=None)
    assert_describes(from_data(features, target, rows["w"]), X, y, WEIGHTS)
    assert rows["other"] is None
    for function in (from_data, materialise):
        with pytest.warns(UserWarning, match="X and y each repeat a shuffle"):
            function(frame[NAMES].values, frame.y.values)


def reordered():
    """Return frames whose order within a partition is left to chance."""
    frame = dd.from_pandas(TABLE, 4)
    keys = dd.from_pandas(pd.DataFrame({"key": range(9)}), 3)
    return frame.shuffle("key", ignore_index=True), frame.merge(keys, broadcast=False)


def test_rows_stay_paired_through_a_shuffle():
    for frame in reordered():
        assert_stays_paired(frame)


def test_an_index_in_another_order_is_named():
    features, mixed = dd.from_pandas(TABLE[NAMES], 5), TABLE.sample(frac=1, random_state=0)
    right, wrong = dd.from_pandas(TABLE, 5), dd.from_pandas(mixed, 5, sort=False)
    with pytest.warns(UserWarning, match="index of y"):
        from_data(features, wrong.y)
    with pytest.warns(UserWarning, match="index of sample_weight"):
        from_data(features, right.y, wrong.w)
    with pytest.warns(UserWarning, match="index of y"):
        from_data(TABLE[NAMES], wrong.y)
    assert_describes(from_data(features, right.y.reset_index(drop=True), 2), X, y, np.full(230, 2))


def test_files_are_matched_by_the_names_of_their_columns(tmp_path):
    table = TABLE[["a", "b", "c", "y"]]
    table[:100].to_csv(tmp_path / "1.csv", index=False)
    table.iloc[100:, ::-1].to_csv(tmp_path / "2.csv", index=False)
    frame = dd.read_csv(tmp_path / "*.csv")
    features = frame.drop(columns="y")
    assert_describes(from_data(features, frame.y), X[:, :3], y)
    assert_describes(from_data(*materialise(features, frame.y)[:2]), X[:, :3], y)


def test_only_the_columns_in_use_are_read(tmp_path):
    from dask.callbacks import Callback

    def note(key, result, *_):
        seen.update(result.columns if isinstance(result, pd.DataFrame) else ())

    dd.from_pandas(TABLE.assign(text="text"), 5).to_parquet(tmp_path)
    frame, seen = dd.read_parquet(tmp_path), set()
    with Callback(posttask=note):
        assert_describes(from_data(frame[NAMES], frame.y), X, y)
        materialise(frame[NAMES], frame.y)
    assert seen <= {*NAMES, "y"}
    assert_describes(from_data(dd.from_pandas(TABLE[NAMES], 5), frame.y), X, y)


def test_an_xarray_is_the_array_that_it_holds():
    xarray = pytest.importorskip("xarray")
    features, target = xarray.DataArray(X), xarray.DataArray(y)
    assert materialise(features, target)[0] is features
    assert_describes(from_data(features, target), X, y)
    assert_describes(from_data(features.chunk(50), target.chunk(70)), X, y)
    assert_describes(from_data(*materialise(features.chunk(50), target)[:2]), X, y)


@pytest.mark.slow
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
        for frame in reordered():
            assert_stays_paired(frame)
    assert sum(counts.values()) > 23


def test_blocks_are_pooled_in_a_tree():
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


def test_a_series_of_times_or_complex_numbers_hides_no_fault():
    waits = pd.to_timedelta(TABLE.key.mask(TABLE.index == 3), unit="D")
    frame = dd.from_pandas(TABLE.assign(wait=waits), 3)
    for target, message in [(frame.wait, "y contains NaN"), (1j * frame.y, "y must be real")]:
        with pytest.raises(ValueError, match=message):
            from_data(frame[NAMES], target)


@pytest.mark.slow
def test_dask_is_an_optional_dependency():
    code = (
        "import sys; sys.modules['dask'] = None; from sklearn_bvgm import SufficientStatistics;"
        "print(SufficientStatistics.from_data([[1], [2]], [1, 3]).y_mean)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).strip() == b"2.0"
