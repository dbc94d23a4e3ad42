"""Find four curves among 150 features with 100 rows, and draw them. Needs matplotlib."""

from pathlib import Path

from sklearn_bvgm import BayesianSparseAdditiveRegressor
from sklearn_bvgm.datasets import make_additive
from sklearn_bvgm.plot import ComponentDisplay

data = make_additive(n_samples=100, n_features=150, random_state=0)
model = BayesianSparseAdditiveRegressor(random_state=0).fit(data.X, data.y)
print("selected:", (model.selection_proba_ > 0.5).nonzero()[0])
print("true:", data.support.nonzero()[0])

Path("figures").mkdir(exist_ok=True)
ComponentDisplay.from_estimator(model, data.X).figure_.savefig("figures/curves.png")
print("The curves are in figures/curves.png.")
