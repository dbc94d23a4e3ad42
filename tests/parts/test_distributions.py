"""The laws with a hurdle against scipy, and the arguments' checks. Nothing here is sampled."""

import numpy as np
import pytest
from scipy import stats

from sklearn_bvgm import BVGMCountRegressor, BVGMRegressor, SufficientStatistics
from sklearn_bvgm._outcomes.gamma import GammaLaw
from sklearn_bvgm._outcomes.hurdle_counts import HurdleCountLaw, HurdleCounts

from ..exact import LEVEL

X = np.random.default_rng(0).normal(size=(20, 3))
Y = np.arange(20.0)


@pytest.mark.parametrize("shape", [0.1, 3.0, 1e6])
@pytest.mark.parametrize("share", [0.01, 0.6, 0.99, 1.0])
def test_intervals_of_amounts_cut_off_their_tails(shape, share):
    means = np.array([[1.0, 1.001, 1.002], [1e9, 2e9, 5e9]])
    ends = GammaLaw(means, shape, np.full(means.shape, share)).central_interval(0.9)
    for level, end in zip((0.05, 0.95), ends.T, strict=True):
        below = stats.gamma.cdf(end[:, None], shape, scale=means / shape).mean(axis=1)
        np.testing.assert_allclose(1 - share + share * below, max(level, 1 - share), atol=1e-4)


@pytest.mark.parametrize(("rate", "r"), [(1e-9, 2.0), (0.3, 0.2), (4.0, 3.0), (20.0, 1e6)])
def test_the_law_of_counts_and_its_draws(rate, r):
    counts = np.arange(400)
    proba = stats.nbinom.pmf(counts, r, r / (r + rate))
    proba = np.append(0.3, 0.7 * proba[1:] / proba[1:].sum())
    law = HurdleCountLaw(np.full((1, 1), rate), r, 0.7)
    np.testing.assert_allclose(law.cdf(counts)[0], proba.cumsum(), atol=1e-6)
    mean = proba @ counts
    np.testing.assert_allclose(np.ravel(law.moments()), [mean, proba @ (counts - mean) ** 2], 1e-6)
    assert law.central_interval(0.9).tolist() == [
        np.searchsorted(proba.cumsum(), [0.05, 0.95]).tolist()
    ]

    parameters = {"extra_variation": r**-0.5, "above_zero": 0.7}
    predictors = np.full((1, 1, 50_000), np.log(rate))
    drawn = HurdleCounts().new_draws(predictors, parameters, np.random.default_rng(0))[0]
    distance = np.abs(np.bincount(drawn, minlength=400).cumsum() / drawn.size - proba.cumsum())
    assert distance.max() < stats.kstwo.isf(LEVEL, drawn.size)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (BVGMRegressor(noise="gama"), Y, "'gamma'"),
        (BVGMRegressor(noise="gamma"), Y - 2 * (Y == 1), "row 1 has -1"),
        (BVGMRegressor(spread="x0"), Y, "True, False or a list"),
        (BVGMRegressor(spread=1), Y, "True, False or a list"),
        (BVGMRegressor(spread=[7]), Y, "spread"),
        (BVGMRegressor(spread=True, background=True), Y, "spread=False"),
        (BVGMRegressor(noise="gamma", background=True), Y, "noise='normal'"),
        (BVGMRegressor(spread=True, sampler="gibbs"), Y, "no spread"),
        (BVGMCountRegressor(hurdle="yes"), Y, "True or False"),
        (BVGMCountRegressor(hurdle=True), -Y, "row 19 has -19"),
    ],
)
def test_bad_input_is_refused(model, y, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y)


@pytest.mark.parametrize("params", [{"spread": True}, {"noise": "gamma"}])
def test_statistics_are_refused(params):
    with pytest.raises(ValueError, match="needs the rows"):
        BVGMRegressor(**params).fit_statistics(SufficientStatistics.from_data(X, Y))


def test_a_model_without_parts_says_how_to_get_one():
    model = BVGMRegressor(n_draws=20, n_chains=1, random_state=0).fit(X, X[:, 0] + np.sin(Y))
    with pytest.raises(ValueError, match="needs spread=True"):
        model.summary(part="spread")
