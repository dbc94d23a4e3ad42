"""Section 8.4: the profile and the estimated curves of one additive data set with p = 80."""

import numpy as np
from common import draw_profile, make_parser, panels, save, window
from table2 import papers_model

from sklearn_bvgm.datasets import make_additive
from sklearn_bvgm.plot import ComponentDisplay


def main() -> None:
    args = make_parser(__doc__).parse_args()
    for t in [0] if args.quick else [0, 1]:
        data = make_additive(100, 5 if args.quick else 80, t=t, random_state=0)
        model = papers_model(data.y).set_params(random_state=0).fit(data.X, data.y)
        *axes, last = panels(2, 3, (4.6, 3.4)).flat
        ComponentDisplay.from_estimator(model, data.X, features=range(5), conditional=True, ax=axes)
        for ax, x, truth in zip(axes, data.X.T, data.components.T, strict=False):
            ax.plot(np.sort(x), truth[np.argsort(x)] - truth.mean(), "k--")
        path = draw_profile(last, f"t = {t}", model, data.X, data.y, args)
        print(f"t = {t}: selected {np.flatnonzero(model.selection_proba_ > 0.5)} at b = 26")
        print(f"  {window(path, data.support)}")
        save(f"additive_curves_t{t}", args)


if __name__ == "__main__":
    main()
