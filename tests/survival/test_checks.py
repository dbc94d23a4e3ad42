"""The findings of a survival model, and their remedies."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sklearn_bvgm as bv

from .cases import censored, cohort, cut_at, kinds_found, quick, records, veteran


def test_the_karnofsky_score_is_named_and_an_effect_for_each_period_mends_it():
    X, y = veteran()
    with pytest.warns(bv.ModelWarning, match="not proportional for 'Karnofsky_score':.*periods"):
        model = quick().fit(X, y)
    assert model.summary().doubt["Karnofsky_score"] == "proportional_hazards"

    X, y, entry = cut_at(X, y, 60)
    score = X.pop("Karnofsky_score")
    X = X.assign(early=score * (entry == 0), late=score * (entry > 0))
    model = quick().fit(X, y, entry=entry)
    assert "proportional_hazards" not in kinds_found(model)
    table = model.summary()
    assert table.hazard_ratio_upper["early"] < table.hazard_ratio["late"]


@pytest.mark.slow
def test_arms_whose_curves_cross_are_named_although_they_are_not_selected():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": rng.choice(["a", "b"], 400), "x": rng.normal(size=400)})
    time = rng.weibull(np.where(X.arm == "a", 0.7, 2.0))
    with pytest.warns(bv.ModelWarning, match="not proportional for 'arm'"):
        model = quick().fit(X, records(time < 1.6, np.minimum(time, 1.6)))
    assert model.selection_proba_[0] < 0.5


@pytest.mark.slow
def test_a_hidden_curve_is_named_and_the_additive_model_finds_it():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (300, 4))
    y = censored(np.cos(2 * X[:, 1]), rng)
    with pytest.warns(bv.ModelWarning, match="curve .* 'x1'.*BayesianSparseAdditiveSurvival"):
        quick().fit(X, y)
    model = quick(bv.BayesianSparseAdditiveSurvival).fit(X, y)
    assert model.curve_proba_[1] > 0.9 and not model.findings_


@pytest.mark.slow
def test_a_missed_interaction_is_noted():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4))
    y = censored(0.5 * X[:, 0] + 0.5 * X[:, 1] + 0.5 * X[:, 0] * X[:, 1], rng)
    assert "interaction" in kinds_found(quick().fit(X, y))


@pytest.mark.slow
def test_survey_weights_are_named_and_sampling_weights_mend_it():
    X, y = cohort(200)
    weights = np.random.default_rng(0).integers(10, 30, 200)
    with pytest.warns(bv.ModelWarning, match="weighting='sampling'"):
        assert kinds_found(quick().fit(X, y, weights)) == ["overcounting"]
    assert not quick(weighting="sampling").fit(X, y, weights).findings_


@pytest.mark.slow
def test_batches_are_named_and_a_frailty_mends_it():
    rng = np.random.default_rng(0)
    batch = np.arange(600) // 30
    X = pd.DataFrame(rng.normal(size=(600, 3)), columns=list("abc"))
    y = censored(rng.normal(size=20)[batch] + 0.5 * X.a, rng)
    with pytest.warns(bv.ModelWarning, match="Neighbouring rows are alike"):
        quick().fit(X, y)
    assert not quick().fit(X.assign(batch=pd.Categorical(batch)), y).findings_


@pytest.mark.slow
def test_rows_that_are_merely_sorted_raise_no_finding():
    X, y = cohort(500)
    for keys in ([y.time], [y.event], [y.time, y.event], [-y.time, X.arm], [X.age], [X.arm]):
        order = np.lexsort(keys)
        assert not quick(n_chains=1).fit(X.iloc[order], y[order]).findings_


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "ties", "late entry", "few events", "uneven censoring"])
def test_fine_data_raise_next_to_no_findings(case):
    n_fits, n_found = 30, 0
    for seed in range(n_fits):
        X, y = cohort(200 + 20 * seed, seed)
        rng, entry = np.random.default_rng([seed, 1]), np.zeros(len(y))
        if case == "ties":
            y = records(y.event, np.ceil(2 * y.time))
        elif case == "late entry":
            entry = rng.uniform(-1, 1.5, len(y)).clip(0)
            X, y, entry = (each[entry < y.time] for each in (X, y, entry))
        elif case != "plain":
            end = 0.03 if case == "few events" else np.where(X.age > 55, 0.05, 9.0)
            y = records(y.event & (y.time < end), np.minimum(y.time, end))
        n_found += bool(quick(n_chains=1).fit(X, y, entry=entry).findings_)
    # Six tests are made at the level 0.001.
    assert n_found <= stats.binom.isf(1e-3, n_fits, 0.006)
