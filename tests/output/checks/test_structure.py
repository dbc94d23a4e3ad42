"""Subjects, groups and cycles that a model lacks. Each remedy is followed, and must work."""

import numpy as np
import pandas as pd
import pytest

from sklearn_bvgm import BayesianSparseAdditiveRegressor as Additive
from sklearn_bvgm import BVGMCountRegressor

from .fits import drifting, fitted, found, sure_in_silence


def visits(n_subjects=30, n_visits=8):
    rng = np.random.default_rng(0)
    subject, day = np.divmod(np.arange(n_subjects * n_visits), n_visits)
    X = pd.DataFrame({"day": day - day.mean(), "subject": pd.Categorical(subject)})
    return X, subject, rng.normal(0, 2, n_subjects)[subject] + rng.normal(size=day.size), rng


def test_slopes_that_differ():
    X, subject, noise, rng = visits()
    assert sure_in_silence(X, X.day + noise) == [0, 1]
    y = rng.normal(1, 0.6, 30)[subject] * X.day + noise
    findings = found(X, y)
    assert list(findings) == ["random_slopes"]
    assert "interactions=[('day', 'subject')]" in findings["random_slopes"]["message"]
    assert sure_in_silence(X, y, Additive, interactions=[("day", "subject")]) == [0, 1]


@pytest.mark.parametrize("between", [1.0, 2.0], ids=["blended", "cancelled"])
def test_an_effect_within_subjects_that_differs_from_that_between(between):
    X, subject, noise, rng = visits(80, 4)
    usual = rng.normal(size=80)[subject]
    X = X[["subject"]].assign(dose=usual + 0.3 * rng.normal(size=320))
    y = between * usual - X.dose + 0.7 * noise
    assert found(X, y)["within_and_between"]["features"].tolist() == [1]
    means = X.groupby("subject", observed=True).dose.transform("mean")
    model = fitted(X.assign(mean_dose=means), y)
    assert "within_and_between" not in [each["kind"] for each in model.findings_]
    assert abs(model.coef_[1] + 1) < 0.5  # The standard error is 0.15.


def test_a_subject_column_that_is_in_is_not_asked_for():
    X, subject, _, rng = visits(20, 40)
    X["day"] = rng.normal(size=800)
    y = X.day + rng.normal(0, 3, 20)[subject] + drifting(rng, 40, 20).T.ravel()
    assert "The effects of 'subject' do not" in found(X, y)["dependence"]["message"]
    changes = X[["day"]].assign(y=y).groupby(subject).diff().dropna()
    assert sure_in_silence(changes[["day"]], changes.y) == [0]


def test_whole_numbers_that_are_codes():
    X, subject, noise, _ = visits()
    X["subject"] = subject
    assert "categorical_features=['subject']" in found(X, X.day + noise)["group_codes"]["message"]
    assert sure_in_silence(X, X.day + noise, categorical_features=["subject"]) == [0, 1]


def test_whole_numbers_that_are_quantities():
    X, subject, _, rng = visits()
    assert not found(X.assign(subject=subject), X.day + subject / 9 + rng.normal(size=240))


def test_labels_that_restart_within_each_group():
    rng = np.random.default_rng(0)
    room = rng.integers(0, 48, 900)
    traits, effects = rng.normal(size=(48, 12)), rng.normal(size=48)
    X = pd.DataFrame(traits[room]).add_prefix("x")
    X = X.assign(school=pd.Categorical(room // 4), room=pd.Categorical(room % 4))
    y = effects[room] + 0.7 * rng.normal(size=900)
    assert found(X, y)["nested_groups"]["features"].size
    joined = X.assign(both="s" + X.school.astype(str) + " r" + X.room.astype(str))
    assert sure_in_silence(joined, y) == [14]


def test_a_cycle_that_the_linear_model_lacks():
    rng = np.random.default_rng(0)
    days = 60 * rng.random(600)
    daily = np.sin(2 * np.pi * days)
    X = pd.DataFrame({"time": pd.Timestamp("2021") + pd.to_timedelta(days, "D")})
    X["warmth"], noise = daily + rng.normal(size=600), rng.normal(size=600)
    assert sure_in_silence(X, X.warmth + days / 20 + noise) == [0, 1]
    finding = found(X, 2 * daily + noise)["cycle"]
    assert "every day" in finding["message"] and finding["features"].tolist() == [0, 1]
    assert sure_in_silence(X, 2 * daily + noise, Additive) == [0]


def test_counts_whose_zeros_are_listed_first_are_not_dependent():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 4))
    y = rng.poisson(np.exp(0.5 * X[:, 0]) * rng.gamma(0.3, 3, 800))
    order = np.argsort(y > 0, kind="stable")
    assert "dependence" not in found(X[order], y[order], BVGMCountRegressor)
