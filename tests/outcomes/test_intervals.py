"""Predictions of classes, counts and Student noise against exact answers.

A forced flag under a wide slab gives each of two groups its own level, with a flat prior.
"""

import numpy as np
import pytest
from scipy import stats

from sklearn_bvgm import BVGMClassifier, BVGMCountRegressor
from sklearn_bvgm._outcomes.counts import Counts
from sklearn_bvgm._outcomes.interface import Law
from sklearn_bvgm._outcomes.student import Student

from ..exact import mismatches

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")
GROUPS = np.array([[0.0], [1.0]])
FLAT = {"b": 1e3, "prior": "cauchy", "prior_inclusion": 1, "n_chains": 1, "n_draws": 1000}


@pytest.mark.parametrize("coverage", [0.5, 0.95])
def test_probabilities_of_two_groups_have_beta_laws(coverage):
    yes, no = np.array([6, 14]), np.array([18, 10])
    X, y, found = np.tile(GROUPS, (2, 1)), [1, 1, 0, 0], []
    for seed in range(12):
        model = BVGMClassifier(**FLAT, random_state=seed).fit(X, y, np.r_[yes, no])
        ends = model.predict_proba_interval(GROUPS, coverage)
        found.append([*ends.T.flat, *model.predict_proba(GROUPS)[:, 1]])
    law = stats.beta(yes, no)
    assert mismatches(found, [*np.ravel(law.interval(coverage)), *law.mean()], 0.002) == 0


def test_new_counts_have_the_law_that_quadrature_gives():
    rng, exposure, new = np.random.default_rng(0), np.linspace(0.5, 2, 16), 3.0
    flag = np.arange(16) % 2
    y = rng.poisson(exposure * (20 + 20 * flag) * rng.gamma(12, 1 / 12, 16))
    root, rate = np.geomspace(0.005, 3, 60)[:, None], np.geomspace(5, 160, 150)
    r = root**-2
    each = stats.nbinom.pmf(y[:, None, None], r, r / (r + exposure[:, None, None] * rate))
    own, other = each[flag == 1].prod(axis=0), each[flag == 0].prod(axis=0).sum(axis=1)[:, None]
    mass = own * other * root * np.exp(-root)
    mass, law = mass / mass.sum(), stats.nbinom(r, r / (r + new * rate))
    mean = np.sum(mass * law.mean())
    std = np.sqrt(np.sum(mass * law.moment(2)) - mean**2)
    found = []
    for seed in range(12):
        model = BVGMCountRegressor(**FLAT, random_state=seed).fit(flag[:, None], y, None, exposure)
        (ends,) = model.predict_interval([[1.0]], 0.8, exposure=new)
        below = [np.sum(mass * (law.cdf(end) - law.pmf(end) / 2)) for end in ends]
        moments = np.ravel(model.predict([[1.0]], new, return_std=True)) / [mean, std]
        found.append([*below, *moments])
    assert mismatches(found, [0.1, 0.9, 1, 1], 0.003) == 0  # The slack is half a count's step.


@pytest.mark.parametrize("coverage", [0.1, 0.9, 0.999])
def test_the_ends_are_the_least_counts_that_reach_each_level(coverage):
    rng = np.random.default_rng(0)
    deviations, extra = rng.normal(0, 0.4, (4, 20)), rng.uniform(0.01, 1, 20)
    deviations -= deviations.mean(axis=1, keepdims=True)
    law = Law(np.log([0.01, 1, 7, 300]), deviations, {"extra_variation": extra})
    mixed = stats.nbinom(extra**-2, 1 / (1 + np.exp(law.predictors) * extra**2))
    levels = (1 - coverage) / 2, (1 + coverage) / 2
    for ends, level in zip(Counts().interval(law, coverage).T[..., None], levels, strict=True):
        assert (mixed.cdf(ends - 1).mean(axis=1) < level).all()
        assert (mixed.cdf(ends).mean(axis=1) >= level).all()
    variance = mixed.var().mean(axis=1) + mixed.mean().var(axis=1)
    assert Counts().std(law) == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("seed", [13, 21])
def test_skewed_idle_columns_leave_predicted_counts_stable_and_within_reason(seed):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(sigma=1.5, size=(1100, 30))
    X[:, 0] = np.log(X[:, 0])
    y = rng.poisson(np.exp(0.3 * X[:, 0]))
    fits = (BVGMCountRegressor(random_state=state).fit(X[:100], y[:100]) for state in (0, 1))
    one, other = (fit.predict(X[100:], return_std=True) for fit in fits)
    assert np.max([one, other]) < 3 * y.max()
    assert np.abs(np.log(one[0] / other[0])).max() < np.log(2)


@pytest.mark.slow
def test_a_sure_trend_goes_on_beyond_the_highest_count():
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(0).poisson(np.exp(1 + 3 * x))
    model = BVGMCountRegressor(n_draws=200, random_state=0).fit(x[:, None], y)
    far = model._posterior().summarise(
        np.array([[8.0]]), lambda law: np.exp(law.predictors).mean(1)
    )
    assert model.predict([[8.0]]) == pytest.approx(far, rel=0.02)


def test_the_std_of_student_noise_is_half_its_central_68_percent():
    law = Law(np.zeros(1), np.zeros((1, 4)), {"sigma": np.full(4, 3.0), "df": np.full(4, 2.0)})
    assert Student().std(law) == pytest.approx(stats.t.ppf(stats.norm.cdf(1), 2, scale=3))
