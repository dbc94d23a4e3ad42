import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import expit
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_bvgm import (
    BayesianSparseAdditiveRegressor,
    BVGMClassifier,
    BVGMCountRegressor,
    BVGMRegressor,
    SelectFromPosterior,
)
from sklearn_bvgm.plot import ResidualDisplay

from ..output.checks.fits import plain

matplotlib.use("agg")
QUICK = {"n_draws": 100, "n_chains": 2, "random_state": 0}
draw = ResidualDisplay.from_estimator


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", [BVGMRegressor, BayesianSparseAdditiveRegressor])
def test_a_far_row_is_marked_and_numbered(kind):
    X, y, _ = plain()
    model = kind(**QUICK).fit(X, y)
    y[7] += 20
    display = draw(model, X, y)
    assert_allclose(display.fitted, model.predict(X))
    assert_allclose(display.residuals, (y - model.predict(X)) / model.sigma_)
    assert display.axes_[1].texts[0].get_text() == "7"
    assert 7 in display.axes_[1].lines[1].get_xdata()
    axes = plt.subplots(3)[1]
    assert display.plot(axes).axes_.tolist() == axes.tolist()


@pytest.mark.parametrize("outcome", ["student", "classes", "counts"])
def test_residuals_of_a_right_model_are_standard_normal(outcome):
    X, _, rng = plain(1000, 3)
    rows = {}
    if outcome == "student":
        model, y = BVGMRegressor(noise="student", **QUICK), X[:, 0] + rng.standard_t(1.5, 1000)
    elif outcome == "classes":
        model, y = (
            BVGMClassifier(**QUICK),
            np.where(rng.random(1000) < expit(X[:, 0] - 1), "y", "n"),
        )
    else:
        rows["exposure"] = rng.uniform(0.2, 9, 1000)
        mean = rows["exposure"] * np.exp(X[:, 0]) * rng.gamma(2, 0.5, 1000)
        model, y = BVGMCountRegressor(**QUICK), rng.poisson(mean)
    residuals = draw(model.fit(X, y, **rows), sparse.csr_array(X), y, **rows).residuals
    assert stats.kstest(residuals, "norm").pvalue > 0.001
    assert stats.pearsonr(residuals, X[:, 0]).pvalue > 0.001
    assert (residuals[np.argsort(y)[-50:]] > 0).mean() > 0.7


def test_rows_and_targets_pass_through_wrappers():
    X, y, _ = plain()
    frame, scaled = pd.DataFrame(X).add_prefix("c"), StandardScaler().fit_transform(X)
    expected = draw(BVGMRegressor(**QUICK).fit(scaled, y), scaled, y).residuals
    logged = TransformedTargetRegressor(BVGMRegressor(**QUICK), func=np.log, inverse_func=np.exp)
    search = GridSearchCV(make_pipeline(StandardScaler(), logged), {}, cv=2).fit(frame, np.exp(y))
    assert_allclose(draw(FrozenEstimator(search), frame, np.exp(y)).residuals, expected, atol=0.1)
    selector = SelectFromPosterior(BVGMRegressor(**QUICK))
    pipeline = make_pipeline(StandardScaler(), selector, Ridge()).fit(frame, y)
    assert_allclose(draw(pipeline, frame, y).residuals, expected)


def test_a_constant_target_and_a_single_row():
    X, _, _ = plain()
    model = BVGMRegressor(**QUICK).fit(X, np.ones(200))
    assert draw(model, X[:1], [1.0]).residuals.tolist() == [0.0]


def test_refusals():
    X, y, _ = plain()
    with pytest.raises(NotFittedError):
        draw(BVGMRegressor(), X, y)
    with pytest.raises(ValueError, match="got Ridge"):
        draw(Ridge().fit(X, y), X, y)
    model = BVGMRegressor(**QUICK).fit(X, y)
    with pytest.raises(ValueError, match="takes no exposure"):
        draw(model, X, y, exposure=np.ones(200))
    with pytest.raises(ValueError, match="inconsistent numbers"):
        draw(model, X, y[1:])
    labels = np.digitize(y, [-1, 1])
    model = BVGMClassifier(**QUICK).fit(X, labels)
    with pytest.raises(ValueError, match=r"estimators_\[k\]"):
        draw(model, X, labels)
    with pytest.raises(ValueError, match=r"y == classes_\[k\]"):
        draw(model.estimators_[0], X, labels)
    assert draw(model.estimators_[0], X, labels == 0).residuals.shape == (200,)
