import numpy as np
import pytest
from scipy import linalg, sparse
from sklearn.base import clone

from sklearn_bvgm import BVGMRegressor, ModelWarning, SufficientStatistics
from sklearn_bvgm._output.checks import diffuse

from .fits import fitted, found, plain


def polygenic(n, p, share, seed=0):
    """Columns in correlated blocks of ten, two large effects, and a small one on every column."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + rng.normal(size=(n, p // 10)).repeat(10, axis=1)
    small = X @ rng.normal(size=p)
    rest = np.sqrt(share) * small / small.std() + np.sqrt(1 - share) * rng.normal(size=n)
    return X, 0.5 * (X[:, 0] - X[:, 15]) + rest


@pytest.mark.parametrize("shape", [(300, 400), (400, 300), (700, 300)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_diffuse_signal_is_told_from_sparse(shape, form):
    X, y = polygenic(*shape, share=0.7)
    assert "background=True" in found(form(X), y)["diffuse_signal"]["message"]
    X, y = polygenic(*shape, share=0.0)
    assert not found(form(X), y)


@pytest.mark.slow
def test_the_remedy_ends_the_warning():
    assert not found(*polygenic(300, 400, 0.7), background=True)


def test_many_weak_features_in_the_model_are_diffuse_signal_too():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 100))
    model = fitted(X, 0.1 * X @ rng.choice([-1, 1], 100) + rng.normal(size=400))
    assert model.selection_proba_.sum() > 15
    assert [each["kind"] for each in model.findings_] == ["diffuse_signal"]


def test_an_effect_shared_among_copies_is_not_diffuse():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 10)).repeat(10, axis=1) + 0.01 * rng.normal(size=(200, 100))
    model = fitted(X, X[:, :50:10].sum(axis=1) + rng.normal(size=200))
    assert model.selection_proba_.max() < 0.9
    assert not model.findings_


@pytest.mark.parametrize("shape", [(200, 400), (400, 100)])
def test_uneven_weights_feign_no_signal(shape):
    weights = np.random.default_rng(1).lognormal(size=shape[0])
    X, y = polygenic(*shape, share=0.0)
    assert "diffuse_signal" not in found(X, y, rows={"sample_weight": weights / weights.mean()})


def test_both_forms_give_the_ratio_of_normal_densities():
    X, y = polygenic(60, 40, 0.5)
    (problem,) = clone(fitted(X, y))._problems(X, y)
    data, strong = problem.design.data, np.array([0, 15])
    contrasts = linalg.null_space(np.vstack([np.ones(60), data.dense[strong]]))
    columns, left, dof = data.dense @ contrasts, y @ contrasts, 57
    covariance = np.eye(dof) + dof * columns.T @ columns / np.sum(columns**2)
    shrunk = left @ np.linalg.solve(covariance, left) / (left @ left)
    expected = -0.5 * (np.linalg.slogdet(covariance)[1] + dof * np.log(shrunk))
    rest = np.setdiff1d(np.arange(40), strong)
    assert diffuse._by_rows(data, strong, centred=True) == pytest.approx(expected, abs=1e-4)
    assert diffuse._by_columns(data, strong, rest, dof) == pytest.approx(expected)


def test_statistics_suffice():
    model = BVGMRegressor(n_draws=200, n_chains=2, random_state=0)
    with pytest.warns(ModelWarning, match="background=True"):
        model.fit_statistics(SufficientStatistics.from_data(*polygenic(300, 400, 0.7)))
    assert not model.fit_statistics(
        SufficientStatistics.from_data(*polygenic(300, 400, 0))
    ).findings_


@pytest.mark.parametrize(("shape", "seed"), [((200, 400), 0), ((500, 100), 1)])
def test_very_uneven_weights_feign_no_signal(shape, seed):
    weights = np.random.default_rng(seed).lognormal(0, 2, shape[0])
    X, y, _ = plain(*shape)
    assert "diffuse_signal" not in found(X, y, rows={"sample_weight": weights / weights.mean()})


def test_the_levels_of_a_sure_factor_are_not_diffuse():
    (X, y, rng), level = plain(400, 4), np.arange(400) % 100
    assert not found(np.c_[X, level], y + rng.normal(size=100)[level], categorical_features=[4])
