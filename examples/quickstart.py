"""Which of ten measurements predict the progression of diabetes (Efron and others 2004)?"""

from sklearn.datasets import load_diabetes

from sklearn_bvgm import BVGMRegressor

data = load_diabetes(scaled=False)
model = BVGMRegressor(random_state=0).fit(data.data, data.target)

print("feature  probability     coefficient")
for j in (-model.selection_proba_).argsort():
    proba, error = model.selection_proba_[j], model.selection_proba_se_[j]
    print(f"{data.feature_names[j]:7}  {proba:.3f} +- {error:.3f}  {model.coef_[j]:7.2f}")
