"""Choose among near copies for the next step of a Pipeline, beside the lasso.

Where does a driver put the seat? The data, from the University of Michigan's HuMoSim laboratory,
have eight measures of 38 drivers. Height with and without shoes correlate 0.998, and the lengths of
the limbs follow them closely. They come with `pip install faraway`.
"""

import numpy as np
from faraway.datasets import seatpos
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.model_selection import RepeatedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bvgm import BVGMRegressor, SelectFromPosterior

X = seatpos.load()
y = X.pop("hipcenter")

selectors = {
    "posterior": SelectFromPosterior(BVGMRegressor(random_state=0)),
    "lasso": SelectFromModel(LassoCV(max_iter=20_000), threshold=1e-5),
}
folds = RepeatedKFold(n_splits=4, n_repeats=3, random_state=0)
for name, selector in selectors.items():
    pipeline = make_pipeline(StandardScaler(), selector, RidgeCV())
    scores = cross_val_score(pipeline, X, y, cv=folds, scoring="neg_mean_squared_error")
    kept = pipeline.fit(X, y)[:-1].get_feature_names_out()
    print(f"{name}: keeps {kept.tolist()}; held-out error {np.sqrt(-scores.mean()):.1f} mm")

print("\nThe columns share their probability, so a threshold of 0.5 is not safe:")
for column, proba in zip(X.columns, selectors["posterior"].selection_proba_, strict=True):
    print(f"{column:8} {proba:.2f}")
