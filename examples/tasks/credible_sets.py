"""Three near copies share one effect. None is sure alone, but one of them surely matters."""

import numpy as np

from sklearn_bvgm import BVGMRegressor

rng = np.random.default_rng(0)
X = rng.standard_normal((150, 200))
X[:, 1:3] = X[:, :1] + 0.03 * X[:, 1:3]
y = X[:, 0] - X[:, 50] + rng.standard_normal(150)

model = BVGMRegressor(random_state=0).fit(X, y)
for found in model.credible_sets(coverage=0.95):
    alone = model.selection_proba_[found.features].round(2)
    print(f"one of {found.features}: probability {found.probability:.2f}; each alone {alone}")
