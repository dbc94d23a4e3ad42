"""Run a grid of b on dask workers. Needs `distributed`; give Client your own cluster's address."""

from distributed import Client, LocalCluster
from joblib import parallel_config

from sklearn_bvgm import BVGMRegressor, selection_path
from sklearn_bvgm.datasets import make_linear

if __name__ == "__main__":
    data = make_linear("case1-large", random_state=0)
    model, bs = BVGMRegressor(random_state=0), [30, 100, 300, 1000]
    # The scheduler serves HTTP even without a dashboard, so that is kept on this machine too.
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        path = selection_path(model, data.X, data.y, bs=bs, n_jobs=-1)
    print("gaps:", path.gaps.round(2))
    print("selected:", (path.selection_proba[-1] > 0.5).nonzero()[0])
    print("true:", data.support.nonzero()[0])
