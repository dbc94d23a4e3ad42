"""From a raw frame of sales to the plots of its curves and pairs. Needs pandas and matplotlib."""

from pathlib import Path

from sklearn_bvgm import BayesianSparseAdditiveRegressor
from sklearn_bvgm.datasets import make_sales
from sklearn_bvgm.plot import ComponentDisplay, InteractionDisplay

data = make_sales(random_state=1)  # text, a category, a date and gaps
model = BayesianSparseAdditiveRegressor(interactions=True, random_state=0).fit(data.X, data.y)
print(model.interaction_summary().head(3).round(2))
print("selected:", (model.selection_proba_ > 0.5).nonzero()[0])
print("true:", data.support.nonzero()[0])

Path("figures").mkdir(exist_ok=True)
ComponentDisplay.from_estimator(model, data.X).figure_.savefig("figures/effects.png")
InteractionDisplay.from_estimator(model, data.X).figure_.savefig("figures/pairs.png")
print("The plots are in figures/effects.png and figures/pairs.png.")
