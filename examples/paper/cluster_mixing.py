"""Section 8.3: the mixing of the cluster, single-site and collapsed samplers, as p grows.

The measure is the paper's: the sum of the magnetisation's absolute autocorrelations up to lag 100,
over 10,000 sweeps. It is about 1.8 for independent draws, and 101 for a frozen chain.
"""

import time
from itertools import product

import pandas as pd
from common import make_parser, our_b, panels, quietly, save
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm.datasets import make_linear
from sklearn_bvgm.ising import correlation_times

BS = (0.03, 0.17, 1141, 2195)  # in the paper's units
SAMPLERS = ("metropolis", "cluster", "collapsed")
MEASURES = ("sweeps", "CPU ms")


def mixing(b: float, p: int, sampler: str, n_draws: int) -> tuple[float, float]:
    """Return the summed correlation time in sweeps, and in CPU time without the burn-in."""
    data = make_linear("case1-large", n_samples=200, n_features=p, random_state=0)
    model = BVGMRegressor(our_b(b, data.y), sampler=sampler, n_chains=1, random_state=0)
    seconds = []
    with quietly():
        clone(model).set_params(n_draws=1, n_burnin=1).fit(data.X, data.y)  # loads the kernels
        for length in (1, n_draws):
            start = time.process_time()
            model.set_params(n_burnin=n_draws // 10, n_draws=length).fit(data.X, data.y)
            seconds.append(time.process_time() - start)
    sweeps = correlation_times(model.magnetization_).summed
    return sweeps, 1e3 * sweeps * (seconds[1] - seconds[0]) / (n_draws - 1)


def main() -> None:
    args = make_parser(__doc__).parse_args()
    sizes, n_draws = ((10, 20), 100) if args.quick else ((50, 150, 500, 1000, 1500), 10_000)
    cases = list(product(BS, sizes, SAMPLERS))
    rows = Parallel(args.n_jobs)(delayed(mixing)(*case, n_draws) for case in cases)
    index = pd.MultiIndex.from_tuples(cases, names=["b", "p", "sampler"])
    table = pd.DataFrame(rows, index, MEASURES).unstack("sampler")
    print(table.round(2).to_string())
    axes = panels(2, len(BS), (3.6, 3.0))
    for ax, (measure, b) in zip(axes.flat, product(MEASURES, BS), strict=True):
        table.loc[b, measure].plot(ax=ax, marker="o", logy=True, legend=False)
        ax.set(title=f"b = {b}", ylabel=f"Correlation time ({measure})")
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save("cluster_mixing", args)


if __name__ == "__main__":
    main()
