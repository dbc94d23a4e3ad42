"""Section 8.1: the profile curves of the three priors, for large and for small signals."""

from common import draw_profile, make_parser, panels, save, window

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm.datasets import make_linear


def main() -> None:
    args = make_parser(__doc__).parse_args()
    for row, design in zip(panels(2, 3), ["case1-large", "case1-small"], strict=True):
        data = make_linear(design, random_state=0)
        for ax, prior in zip(row, ["horseshoe", "cauchy", "laplace"], strict=True):
            title = f"{design}, {prior}"
            path = draw_profile(ax, title, BVGMRegressor(prior=prior), data.X, data.y, args)
            print(f"{title}: {window(path, data.support)}")
    save("three_priors", args)


if __name__ == "__main__":
    main()
