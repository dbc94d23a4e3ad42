"""Choose b by the guarded largest gap, with GridSearchCV over a Pipeline."""

from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from sklearn_bvgm import BVGMRegressor, largest_gap_refit, largest_gap_scorer
from sklearn_bvgm.datasets import make_linear

data = make_linear("case1-large", n_samples=80, random_state=0)
data.X[::7, 20] = float("nan")

search = GridSearchCV(
    Pipeline([("impute", SimpleImputer()), ("model", BVGMRegressor(random_state=0))]),
    {"model__b": [100, 1000, 10_000]},
    scoring={"gap": largest_gap_scorer, "fit": "neg_mean_squared_error"},
    refit=largest_gap_refit,
)
search.fit(data.X, data.y)

print("chosen:", search.best_params_)
print("selected:", (search.best_estimator_["model"].selection_proba_ > 0.5).nonzero()[0])
print("true:", data.support.nonzero()[0])
