"""Section 8.2: the three regions of b, on models I and II."""

from common import draw_profile, make_parser, panels, save, window

from sklearn_bvgm import BVGMRegressor
from sklearn_bvgm.datasets import make_linear


def main() -> None:
    args = make_parser(__doc__).parse_args()
    designs = ["IIA"] if args.quick else ["IA", "IB", "IIA", "IIB"]
    for ax, design in zip(panels(2, 2).flat, designs, strict=False):
        data = make_linear(design, random_state=0)
        path = draw_profile(ax, design, BVGMRegressor(), data.X, data.y, args)
        print(f"{design}: {window(path, data.support)}")
    save("three_regions", args)


if __name__ == "__main__":
    main()
