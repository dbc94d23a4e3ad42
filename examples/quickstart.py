"""Which columns of a raw table matter, which bend, and which interact?

The house sales are simulated, and need pandas and matplotlib. The diabetes data (Efron and others
2004) come with scikit-learn, and need neither.
"""

from importlib.util import find_spec
from pathlib import Path

from sklearn.datasets import load_diabetes

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMRegressor
from sklearn_bvgm.datasets import make_sales


def house_sales() -> None:
    import matplotlib.pyplot as plt

    from sklearn_bvgm.plot import ComponentDisplay, InteractionDisplay, SelectionProbaDisplay

    sales = make_sales(random_state=1)  # text, a category, a date and gaps
    X, y = sales.X, sales.y
    model = BayesianSparseAdditiveRegressor(interactions=True, random_state=0).fit(X, y)
    print(model.summary()[["selection_proba", "curve_proba", "effect_sd"]].round(2), end="\n\n")
    print(model.interaction_summary().head(3).round(2).to_string(index=False))

    figure, axes = plt.subplots(1, 3, figsize=(12, 4.4), layout="constrained")
    SelectionProbaDisplay.from_estimator(model, ax=axes[0])
    ComponentDisplay.from_estimator(model, X, features=["age"], ax=axes[1])
    InteractionDisplay.from_estimator(model, X, ax=axes[2])
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/sales.png", dpi=90)
    print("The picture is in figures/sales.png.")


def diabetes() -> None:
    data = load_diabetes(scaled=False)
    model = BVGMRegressor(random_state=0).fit(data.data, data.target)
    print("feature  probability     coefficient")
    for j in (-model.selection_proba_).argsort():
        proba, error = model.selection_proba_[j], model.selection_proba_se_[j]
        print(f"{data.feature_names[j]:7}  {proba:.3f} +- {error:.3f}  {model.coef_[j]:7.2f}")


if __name__ == "__main__":
    print("What sets the price of a house? (The first run compiles the sampler.)", flush=True)
    if find_spec("pandas") and find_spec("matplotlib"):
        house_sales()
    else:
        print('Skipped: this needs pip install ".[pandas,plot]".')
    print("\nWhat predicts the progression of diabetes?")
    diabetes()
