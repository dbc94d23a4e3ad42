"""Section 8.4, Table 2: the additive study, with the paper's settings and with our defaults.

Each run is added to table2.csv in the output folder, and a later call goes on from there.
"""

from itertools import product

import numpy as np
import pandas as pd
from common import make_parser, our_b, quietly
from sklearn.utils.parallel import Parallel, delayed

from sklearn_bvgm import BayesianSparseAdditiveRegressor
from sklearn_bvgm.datasets import make_additive

KEYS = ["t", "p", "settings", "seed"]
ERRORS = ["f1", "f2", "f3", "f4"]
MEASURES = ["FP rate", "FN rate", "size", *ERRORS]
PRINTED = {  # by (t, p)
    (0, 10): [0.00, 0.00, 3.99, 0.07, 0.16, 0.18, 0.74],
    (0, 80): [0.00, 0.00, 4.16, 0.07, 0.15, 0.18, 0.70],
    (0, 150): [0.00, 0.01, 4.81, 0.08, 0.16, 0.18, 0.73],
    (1, 10): [0.00, 0.09, 3.56, 0.08, 0.18, 0.16, 0.79],
    (1, 80): [0.00, 0.09, 3.68, 0.09, 0.18, 0.16, 0.77],
    (1, 150): [0.01, 0.11, 4.48, 0.10, 0.18, 0.18, 0.80],
}


def papers_model(y: np.ndarray) -> BayesianSparseAdditiveRegressor:
    """Return the model and the chain of section 8.4."""
    chain = {"sampler": "metropolis", "n_chains": 1, "n_burnin": 2000, "n_draws": 4000}
    return BayesianSparseAdditiveRegressor(our_b(26, y), n_knots=7, prior="cauchy", **chain)


def one_run(t: int, p: int, settings: str, seed: int, quick: bool) -> list:
    """Select at 1/2, and compare each true curve with its mean given inclusion."""
    data = make_additive(100, p, t=t, random_state=seed)
    model = papers_model(data.y) if settings == "paper's" else BayesianSparseAdditiveRegressor()
    if quick:
        model.set_params(n_draws=20, n_burnin=20)
    with quietly():  # Every run counts, converged or not.
        picked = model.set_params(random_state=seed).fit(data.X, data.y).selection_proba_ > 0.5
    curves = model.predict_components(data.X, conditional=True)[:, :4]
    errors = np.mean((curves - data.components + data.components.mean(axis=0)) ** 2, axis=0)
    return [t, p, settings, seed, picked[4:].mean(), 1 - picked[:4].mean(), picked.sum(), *errors]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--runs", type=int, default=500, help="data sets for each setting")
    args = parser.parse_args()
    log = args.output / ("table2_quick.csv" if args.quick else "table2.csv")
    if not log.exists():
        args.output.mkdir(parents=True, exist_ok=True)
        log.write_text(",".join(KEYS + MEASURES) + "\n")
    done = set(pd.read_csv(log)[KEYS].itertuples(index=False, name=None))
    wanted = product(range(1 if args.quick else args.runs), PRINTED, ["paper's", "defaults"])
    runs = [(t, p, settings, seed) for seed, (t, p), settings in wanted]
    tasks = (delayed(one_run)(*run, args.quick) for run in runs if run not in done)
    with log.open("a", buffering=1) as file:
        for row in Parallel(args.n_jobs, return_as="generator")(tasks):
            print(*row, sep=",", file=file)

    measured = pd.read_csv(log, index_col=KEYS).loc[runs].groupby(KEYS[:3])
    printed = pd.DataFrame({(*key, "as printed"): row for key, row in PRINTED.items()}, MEASURES)
    table = pd.concat([measured.mean(), printed.T]).rename_axis(KEYS[:3]).sort_index()
    table["sum"] = table[ERRORS].sum(axis=1)
    table["its se"] = measured.apply(lambda rows: rows[ERRORS].sum(axis=1).sem())
    print(table.round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
