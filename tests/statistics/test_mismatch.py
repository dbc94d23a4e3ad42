"""Correlation matrices that do not belong to the z-scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_bvgm import ModelWarning, SufficientStatistics
from sklearn_bvgm._statistics import shrinkage

from ..small_problem import quick
from .cases import autoregressive, study, z_scores

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")
from_z_scores = SufficientStatistics.from_z_scores
X, y, z = study()
R = X.corr()
PANEL = autoregressive(500, 60, seed=1).corr()  # from other rows, as of a reference panel
SINGULAR = autoregressive(40, 60, seed=1).corr()
BANDED = R * (np.abs(np.subtract.outer(range(60), range(60))) < 20)


def fit(*args, params=None, **kwargs):
    return quick(n_draws=300, n_burnin=60, **params or {}).fit_statistics(
        from_z_scores(*args, **kwargs)
    )


def assert_finds_both(model):
    """Check that each of the true features, 10 and 45, has a credible set of its own."""
    sets = [set(found.features) for found in model.credible_sets(0.99)]
    assert sorted(sorted(members & {10, 45}) for members in sets) == [[10], [45]]
    assert np.abs(model.coef_).sum() < 1.0  # The true effects add up to 0.6 sds of y.


def kinds_of_findings(model):
    return [finding["kind"] for finding in model.findings_]


@pytest.mark.parametrize(
    "matrix",
    [R, PANEL, SINGULAR, PANEL.round(2), BANDED],
    ids=["exact", "panel", "singular", "rounded", "banded"],
)
def test_effects_do_not_run_away(matrix):
    model = fit(z, matrix, 1000, y_variance=4.0, feature_std=2.0)
    if matrix is SINGULAR:  # It leaves 45 about 1% among its neighbours, so a set may lack it.
        assert sorted(found.features[0] // 10 for found in model.credible_sets()) == [1, 4]
        # It gives 1.01, with a Monte Carlo sd of 0.016. Unshrunk, it gives thousands.
        assert np.abs(model.coef_).sum() < 1.01 + 5 * 0.016
    else:
        assert_finds_both(model)
    assert model.sigma_ == 2.0
    assert kinds_of_findings(model) == (["inexact_correlation"] if matrix is SINGULAR else [])


@pytest.mark.parametrize("params", [{}, {"b": 1e4}, {"prior_inclusion": 1}, {"background": True}])
@pytest.mark.parametrize("in_sample", [False, True])
def test_effects_do_not_run_away_with_a_matrix_of_rank_two(params, in_sample):
    model = fit(z, autoregressive(3, 60, seed=1).corr(), 1000, params=params, in_sample=in_sample)
    assert np.isfinite(model.selection_proba_).all()
    assert np.abs(model.coef_).max() < 1.0


@pytest.mark.parametrize("n_rows", [50, 1000])
def test_rounding_does_not_refute_the_same_rows(n_rows):
    X, y, z = study(n_rows, effects={"v10": 2.0}, rho=0.5)
    model = fit(z.round(2), X.corr().round(3), n_rows, in_sample=True, y_variance=np.var(y))
    assert model.selection_proba_[10] > 0.99
    assert not model.findings_
    assert model.sigma_ == pytest.approx(1.0, abs=4 / np.sqrt(2 * n_rows))


def test_a_false_claim_of_the_same_rows_is_dropped():
    with pytest.warns(ModelWarning, match="in_sample=False"):
        model = fit(z, autoregressive(20, 60, seed=1).corr(), 1000, in_sample=True)
    assert "not_in_sample" in kinds_of_findings(model)
    assert model.sigma_ == 1.0


def test_the_table_holds_the_conditional_distributions():
    table = from_z_scores(z, PANEL, 1000).check_consistency()
    assert table.deviation.abs().is_monotonic_decreasing
    assert not table.suspect.any()
    s = table.attrs["shrinkage"]
    table = table.loc[X.columns]

    def matrix(s):
        return (1 - s) * PANEL.to_numpy() + s * np.eye(60)

    K = matrix(s)
    slopes = np.linalg.solve(K[1:, 1:], K[0, 1:])
    assert_allclose(table.z, np.sqrt(1000) * X.corrwith(y))
    assert_allclose(table.expected.iloc[0], slopes @ table.z.iloc[1:])
    assert_allclose(table["std"].iloc[0] ** 2, 1 - slopes @ K[0, 1:])
    density = [stats.multivariate_normal(cov=matrix(s * f)).logpdf(table.z) for f in (1, 1.2, 0.8)]
    assert np.argmax(density) == 0


@pytest.mark.parametrize("flipped", [["v13"], ["v8", "v9", "v43"]])
def test_flipped_signs_are_named_and_left_out(flipped):
    wrong = z.mask(z.index.isin(flipped), -z)
    table = from_z_scores(wrong, PANEL, 1000).check_consistency()
    assert set(table.index[table.suspect]) == set(flipped)
    assert table.flipped[flipped[-1]]
    assert set(table.index[: len(flipped)]) == set(flipped)
    with pytest.warns(ModelWarning, match=f"'{flipped[0]}'.*flipped allele"):
        model = fit(wrong, PANEL, 1000)
    assert kinds_of_findings(model) == ["inconsistent_z"]
    assert z.index[model.findings_[0]["features"]].tolist() == flipped
    assert not model.selection_proba_[z.index.isin(flipped)].any()
    assert_finds_both(model)


def test_suspects_are_given_by_their_columns_whatever_is_left_out_or_grouped():
    params = {"prior_inclusion": {"v0": 0}, "groups": {"v1": "ends", "v59": "ends"}}
    model = fit(z.mask(z.index == "v13", -z), PANEL, 1000, params=params)
    assert model.findings_[0]["features"].tolist() == [13]


def test_a_forced_feature_stays():
    model = fit(z.mask(z.index == "v13", -z), PANEL, 1000, params={"prior_inclusion": {"v13": 1}})
    assert model.coef_[13] < 0


def test_a_z_that_no_effect_explains_is_suspect_but_not_flipped():
    table = from_z_scores(z.mask(z.index == "v11", 0.0), PANEL, 1000).check_consistency()
    assert table.index[table.suspect].tolist() == ["v11"]
    assert not table.flipped.any()


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_real_effects_are_not_suspect(rho):
    effects = {"v10": 0.3, "v11": -0.3, "v30": 0.3, "v31": 0.2, "v50": -0.25}
    for seed in range(10):
        X, y, z = study(5000, effects=effects, seed=seed, rho=rho)
        for matrix in (X.corr(), autoregressive(2000, 60, seed=99, rho=rho).corr()):
            assert not from_z_scores(z, matrix, 5000).check_consistency().suspect.any()
    assert not SufficientStatistics.from_data(X, y).check_consistency().suspect.any()


def test_strong_effects_and_a_small_panel_are_discounted():
    X, y, z = study(20_000, 300, {"v100": 0.3}, rho=0.5)
    with pytest.warns(ModelWarning, match="too inexact"):
        model = fit(z, autoregressive(300, 300, seed=1, rho=0.5).corr(), 20_000)
    assert [found.features.tolist() for found in model.credible_sets()] == [[100]]
    assert model.coef_[100] == pytest.approx(0.3 / y.std(), rel=0.1)
    assert not fit(z, X.corr(), 20_000).findings_


def test_many_small_effects_are_not_taken_for_errors_of_the_matrix():
    effects = {f"v{j}": 0.03 for j in range(1, 60)} | {"v0": 0.2}
    X, _, z = study(5000, effects=effects, rho=0.0)
    assert not fit(z, X.corr(), 5000).findings_


@pytest.mark.parametrize("kind", ["singular", "rounded", "banded"])
def test_single_precision_gives_the_same_shrinkage(kind, monkeypatch):
    small = autoregressive(30, 60, seed=1).corr()
    matrix = {"singular": small, "rounded": small.round(3), "banded": BANDED}[kind]
    statistics = from_z_scores(z, matrix, 1000)
    wanted = statistics.check_consistency().attrs["shrinkage"]
    monkeypatch.setattr(shrinkage, "_MAX_DOUBLE", 20)
    assert 1 / 1.1 < statistics.check_consistency().attrs["shrinkage"] / wanted < 1.1


def strong_study(effect, n_rows=10_000):
    """Return X, y and z with one cause, v30, in tight correlation with the rest."""
    return study(n_rows, effects={"v30": effect}, rho=0.95)


def assert_only_the_cause(model, kind):
    """Check that the only credible set holds v30. ``kind`` lists the first finding, if any."""
    assert [30 in found.features for found in model.credible_sets()] == [True]
    assert kinds_of_findings(model)[:1] == kind


@pytest.mark.parametrize("in_sample", [False, True])
def test_a_score_test_makes_no_false_set(in_sample):
    X, y, z = strong_study(1.3)
    assert_only_the_cause(fit(z, X.corr(), 10_000, in_sample=in_sample), [])
    with pytest.warns(ModelWarning, match="score test"):
        model = fit(100 * X.corrwith(y), X.corr(), 10_000, in_sample=in_sample)
    assert_only_the_cause(model, ["sample_size"])
    assert model.coef_[30] == pytest.approx(1.3 / y.std(), rel=0.03)


@pytest.mark.parametrize("stated", [60, 1000, 1e6])
def test_a_wrong_sample_size_makes_no_false_set(stated):
    X, _, z = strong_study(0.65)
    assert_only_the_cause(fit(z, X.corr(), stated), ["sample_size"])


def test_capped_z_scores_make_no_false_set():
    X, _, z = strong_study(0.5)
    assert (z > 38.5).sum() > 2
    with pytest.warns(ModelWarning, match="'v30'.*underflow"):
        assert_only_the_cause(fit(z.clip(upper=38.5), X.corr(), 10_000), ["inconsistent_z"])


@pytest.mark.parametrize("in_sample", [False, True])
@pytest.mark.parametrize("name", ["v30", "v32"])
def test_a_feature_seen_in_fewer_rows_makes_no_false_set(name, in_sample):
    X, y, z = strong_study(0.3)
    sizes = pd.Series(10_000, index=z.index)
    z[name], sizes[name] = z_scores(X[:6000], y[:6000])[name], 6000
    with pytest.warns(ModelWarning, match=f"of '{name}' disagree.*n_samples for each"):
        assert_only_the_cause(fit(z, X.corr(), 10_000, in_sample=in_sample), ["inconsistent_z"])
    assert_only_the_cause(fit(z, X.corr(), sizes[::-1]), [])


def test_uneven_sample_sizes_give_the_least_squares_of_nested_samples():
    matrix = np.array([[1, 0.6], [0.6, 1]])
    sizes = np.array([4e6, 1e6])
    effects = [0.01, 0.02]
    statistics = from_z_scores(np.sqrt(sizes) * (matrix @ effects), matrix, sizes)
    model = quick(n_draws=2000, prior_inclusion=1).fit_statistics(statistics)
    means = np.sqrt(sizes)[:, None] * matrix
    z_correlation = [[1, 0.3], [0.3, 1]]  # 0.6 sqrt(1e6 / 4e6)
    information = means.T @ np.linalg.solve(z_correlation, means)
    std = np.sqrt(np.diag(np.linalg.inv(information)))
    draws = model.to_arviz()["posterior"]["coef"].to_numpy().reshape(-1, 2)
    # The slab pulls an effect of t sds by at most 2 / t of them.
    assert np.all(np.abs(model.coef_ - effects) < std * (2 * std / effects + 5 / np.sqrt(1000)))
    assert_allclose(draws.std(axis=0), std, rtol=5 / np.sqrt(2 * 1000))
    assert (statistics.n_samples, statistics.in_sample) == (4e6, False)
