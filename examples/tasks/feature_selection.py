"""Keep 4 of 100 features at a false discovery rate of 5%, and hand them to another model."""

from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_bvgm import BVGMRegressor, SelectFromPosterior
from sklearn_bvgm.datasets import make_linear

data = make_linear("case1-large", n_test=1000, random_state=0)
selector = SelectFromPosterior(BVGMRegressor(random_state=0), fdr=0.05)
pipeline = make_pipeline(selector, LinearRegression()).fit(data.X, data.y)

print("selected:", selector.get_support(indices=True))
print("true:", data.support.nonzero()[0])
print(f"R^2 on new rows: {pipeline.score(data.X_test, data.y_test):.2f}")
