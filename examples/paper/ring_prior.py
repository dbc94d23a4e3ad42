"""Section 8.5: fifteen neighbouring signals, with no graph and with a ring."""

from common import draw_profile, make_parser, panels, save, window

from sklearn_bvgm import BVGMRegressor, graphs
from sklearn_bvgm.datasets import make_linear


def main() -> None:
    args = make_parser(__doc__).parse_args()
    data = make_linear("chain", random_state=0)
    models = {
        "no graph": BVGMRegressor(),
        "ring": BVGMRegressor(graph=graphs.ring(100), coupling=1.0, sampler="cluster"),
    }
    for ax, (title, model) in zip(panels(1, 2).flat, models.items(), strict=True):
        path = draw_profile(ax, title, model, data.X, data.y, args)
        print(f"{title}: {window(path, data.support)}")
    save("ring_prior", args)


if __name__ == "__main__":
    main()
