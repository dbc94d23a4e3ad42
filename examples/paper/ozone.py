"""Section 9.1: curves and variance components for the Los Angeles ozone data of 1976.

The data are Breiman and Friedman's (1985), from the package `faraway`.
"""

import faraway.datasets.ozone
import numpy as np
import pandas as pd
from common import make_parser, our_b, save

from sklearn_bvgm import BayesianSparseAdditiveRegressor
from sklearn_bvgm.plot import ComponentDisplay

PAPERS_NAMES = {
    "temp": "Temp",
    "dpg": "Press",
    "ibh": "InvHt",
    "vis": "Vis",
    "ibt": "InvTp",
    "vh": "Hgt",
    "humidity": "Hum",
    "wind": "WS",
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--b", type=float, default=1.6, help="in the paper's units")
    args = parser.parse_args()
    table = faraway.datasets.ozone.load()
    X, y = table[list(PAPERS_NAMES)].rename(columns=PAPERS_NAMES), np.log(table.O3)
    model = BayesianSparseAdditiveRegressor(our_b(args.b, y), n_knots=7, prior="cauchy")
    model.set_params(n_draws=100 if args.quick else 5000, n_jobs=args.n_jobs, random_state=0)
    model.fit(X, y)
    print(pd.Series(model.selection_proba_, X.columns).round(2).to_string())
    print(model.variance_components().round(3).to_string())
    print(f"1 / sigma^2 = {model.sigma_**-2:.2f}, intercept = {model.intercept_:.3f}")
    ComponentDisplay.from_estimator(model, X, features=list(X.columns), conditional=True)
    save("ozone", args)


if __name__ == "__main__":
    main()
