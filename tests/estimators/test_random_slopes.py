"""Pairs with a column of many levels, and random slopes for a few subjects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_bvgm import BayesianSparseAdditiveRegressor, SelectFromPosterior
from sklearn_bvgm._terms import allowed_pairs

from ..kinds import KINDS, assert_finite_predictions, for_kinds

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning")]


def patients(seed=0, n_patients=130, n_visits=12):
    """Return a table, its signal, and each patient's slope: they have a mean and an sd of 1/3."""
    rng = np.random.default_rng(seed)
    who = np.repeat(np.arange(n_patients), n_visits)
    slopes = rng.normal(1, 1, n_patients) / 3
    X = pd.DataFrame(
        {
            "dose": rng.normal(10, 3, who.size),
            "patient": [f"p{k:03}" for k in who],
            "trait": rng.normal(size=n_patients)[who],
            "arm": rng.choice(["a", "b", "c"], who.size),
        }
    )
    return X, rng.normal(size=n_patients)[who] + slopes[who] * (X.dose - 10), slopes


@pytest.fixture(scope="module")
def fitted():
    X, signal, slopes = patients()
    y = signal + np.random.default_rng(1).normal(0, 0.5, len(X))
    return BayesianSparseAdditiveRegressor(interactions=True, random_state=0).fit(X, y), X, slopes


def test_the_slopes_and_their_sd_are_found(fitted):
    model, X, slopes = fitted
    assert model.converged_
    assert not [finding for finding in model.findings_ if finding["warned"]]
    assert model.interaction_proba_[0, 1] > 0.99
    assert model.selection_proba_[2:].max() < 0.5
    sd = model.variances(0.999).loc["dose:patient"]
    assert sd.sd_lower < slopes.std() < sd.sd_upper
    assert sd.share_lower < 1 / (1 + 1 + 0.25) < sd.share_upper
    each = X.drop_duplicates("patient")
    found = model.predict(each.assign(dose=11)) - model.predict(each.assign(dose=10))
    assert np.std(found - slopes) < 0.08  # One slope has a standard error of 0.05.


def test_the_mean_slope_is_that_of_the_population(fitted):
    model, _, slopes = fitted
    effect = model.effects().iloc[0]
    assert effect.upper - effect.lower == pytest.approx(3.92 * slopes.std() / 130**0.5, rel=0.15)


@pytest.mark.parametrize("n_patients", [18, 60])
def test_fewer_patients_are_a_sample_too(n_patients):
    X, signal, slopes = patients(n_patients=n_patients)
    X, y = X[["dose", "patient"]], signal + np.random.default_rng(1).normal(0, 0.5, len(X))
    model = BayesianSparseAdditiveRegressor(interactions=True, random_state=0).fit(X, y)
    effect, error = model.effects().iloc[0], slopes.std(ddof=1) / n_patients**0.5
    assert effect.upper - effect.lower == pytest.approx(4.1 * error, rel=0.2)
    sd = model.variances(0.99).loc["dose:patient"]
    assert sd.sd_lower < slopes.std() < sd.sd_upper
    near, far = np.ptp(model.predict_interval(X[:2].assign(patient="new", dose=[10, 17])), axis=1)
    assert far > 1.5 * near


def test_a_new_patient_has_the_mean_slope_and_an_interval_that_fans_out(fitted):
    model, X, _ = fitted
    new = X[:3].assign(patient="new", dose=[10, 19, np.nan], trait=0.0, arm="a")
    with pytest.warns(UserWarning, match="has a gap"):
        widths, means = np.ptp(model.predict_interval(new), axis=1), model.predict(new)
    assert widths[:2] == pytest.approx(3.92 * np.sqrt([1.25, 10.25]), rel=0.2)
    assert (means[1] - means[0]) / 9 == pytest.approx(model.effects()["mean"][0], abs=0.02)
    assert np.isfinite(widths).all()


def test_they_work_with_the_other_tools(fitted):
    model, X, _ = fitted
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    assert_allclose(model.predict_terms(X).sum(axis=1) + model.intercept_, model.predict(X))
    assert model.interaction_surface("dose", "patient").mean.shape == (30, 130)
    assert SelectFromPosterior(model, prefit=True).get_support(indices=True).tolist() == [0, 1]
    assert np.isfinite(model.to_arviz().posterior["slope"].sel(feature="dose")).all()


def test_the_screen_finds_slopes_and_cells_among_pairs_that_are_not_built(monkeypatch):
    monkeypatch.setattr(allowed_pairs, "ALL_COLUMNS", 0)
    X, signal, _ = patients(seed=2)
    rng = np.random.default_rng(3)
    y = signal + rng.normal(size=390)[X.groupby(["patient", "arm"]).ngroup()]
    model = KINDS["additive"].model(interactions=True).fit(X, y + rng.normal(0, 0.5, len(X)))
    assert np.argwhere(np.triu(model.interaction_proba_) > 0.9).tolist() == [[0, 1], [1, 3]]


def test_a_column_that_is_constant_within_the_levels_has_no_pair_with_them():
    X, signal, _ = patients()
    X = X.assign(ward=X.patient.str[:3])[["patient", "trait", "ward"]]
    (problem,) = BayesianSparseAdditiveRegressor(interactions=True)._problems(X, signal)
    built = problem.pairs.build(np.arange(3), problem.prior)[2]
    assert problem.pairs.features_of(built).tolist() == [[1, 2]]


@pytest.mark.parametrize("n_visits", [2, 5])
def test_slopes_that_stand_in_for_uneven_noise_are_named_and_a_spread_removes_them(n_visits):
    X = patients(n_patients=1500 // n_visits, n_visits=n_visits)[0][["dose", "patient"]]
    y = np.random.default_rng(1).normal(X.dose / 3, np.exp(X.dose / 6) / 5)
    model = KINDS["additive"].model(interactions=True).fit(X, y)
    assert model.selection_proba_[1] > 0.9
    assert "uneven_noise" in model.summary().doubt["patient"]
    assert model.set_params(spread=True).fit(X, y).selection_proba_[1] < 0.5


@for_kinds(["additive", "additive-classifier"])
def test_with_gaps_and_weights(kind):
    X, signal, _ = patients()
    X, y = X.assign(dose=X.dose.mask(X.index % 11 == 0)), kind.target(2 * signal)
    model = kind.model(interactions=[("patient", "dose")]).fit(X, y, sample_weight=X.index % 3)
    assert model.interaction_proba_[0, 1] > 0.9
    assert_finite_predictions(model, X)
