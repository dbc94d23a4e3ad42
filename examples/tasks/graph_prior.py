"""Weak signals lie side by side, and a graph of neighbours lets them support each other."""

from sklearn_bvgm import BVGMRegressor, graphs
from sklearn_bvgm.datasets import make_linear

data = make_linear("chain", random_state=0)
print("true:", data.support.nonzero()[0])
for name, graph in [("no graph", None), ("chain graph", graphs.chain(100))]:
    model = BVGMRegressor(graph=graph, random_state=0).fit(data.X, data.y)
    print(f"{name}:", (model.selection_proba_ > 0.5).nonzero()[0])
