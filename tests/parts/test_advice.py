"""Each warning offers the law that fits. The slow tests show that the advice works."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sklearn_bvgm import BayesianSparseAdditiveRegressor, BVGMCountRegressor

from ..output.checks.fits import fitted, found, sure_in_silence


def draw(name, n_rows=1500, seed=0):
    """Return X and y. Only the first column moves the mean."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=["size", "wear", "idle"])
    X["machine"] = rng.choice(list("abcd"), n_rows)
    x, noise = X["size"], rng.normal(size=n_rows)
    laws = {
        "costs": lambda: np.exp(0.6 * x) * rng.gamma(0.3, size=n_rows),
        "prices": lambda: np.exp(0.6 * x) * rng.gamma(30, size=n_rows),
        "claims": lambda: np.exp(0.6 * x) * rng.gamma(2, size=n_rows) * (noise > 0),
        "lognormal": lambda: np.exp(0.6 * x + 1.8 * noise),
        "by level": lambda: x + noise * np.where(X.machine == "a", 3, 1),
        "by number": lambda: x + noise * np.exp(0.5 * X.wear),
        "gains": lambda: np.sinh(1 + 0.2 * x + 1.2 * noise),
        "wealth": lambda: np.exp(1.5 * x) * (np.exp(1.2 * noise) - 0.5),
        "typos": lambda: 100 + x + noise + 900 * (rng.random(n_rows) < 0.03),
        "skewed column": lambda: 10 + 3 * np.exp(x) + noise,
        "heavy tails": lambda: x + rng.standard_t(3, n_rows),
        "zeros": lambda: rng.poisson(np.exp(1.5 + 0.5 * x)) * (rng.random(n_rows) < expit(0.5)),
    }
    return X, laws[name]()


@pytest.mark.parametrize("name", ["costs", "prices", "claims"])
def test_a_skewed_amount_is_offered_the_gamma_law_and_nothing_else(name):
    findings = found(*draw(name))
    assert list(findings) == ["skewed_target"]
    assert "noise='gamma'" in findings["skewed_target"]["message"]


@pytest.mark.parametrize(
    ("name", "where"), [("by level", "'machine' is 'a'"), ("by number", "'wear' is high")]
)
def test_uneven_noise_is_located_and_offered_a_spread(name, where):
    findings = found(*draw(name))
    assert where in findings["uneven_scale"]["message"]
    assert "spread=True" in findings["uneven_scale"]["message"]
    assert not any("student" in finding["message"] for finding in findings.values())


@pytest.mark.parametrize("name", ["gains", "wealth"])
def test_student_noise_is_offered_for_stray_rows_and_not_for_a_long_tail(name):
    assert "noise='student'" in found(*draw("typos"))["outliers"]["message"]
    findings = found(*draw(name))
    assert "long_tail" in findings
    assert not any("noise='student'" in finding["message"] for finding in findings.values())


@pytest.mark.parametrize(("name", "kind"), [("costs", "skewed_target"), ("gains", "biased_mean")])
def test_student_noise_says_when_it_misses_the_mean(name, kind):
    X, y = draw(name)
    model = fitted(X, y, noise="student")
    assert model.predict(X).mean() < 0.8 * y.mean()
    (message,) = [finding["message"] for finding in model.findings_ if finding["kind"] == kind]
    assert "predict does not give the mean" in message


@pytest.mark.parametrize("name", ["typos", "heavy tails"])
def test_student_noise_is_quiet_where_it_fits(name):
    assert sure_in_silence(*draw(name), noise="student") == [0]


def test_a_y_that_only_its_columns_skew_is_left_alone():
    X, y = draw("skewed column")
    assert sure_in_silence(X.assign(size=np.exp(X["size"])), y) == [0]
    assert (
        not {"skewed_target", "uneven_scale"} & found(X, y, BayesianSparseAdditiveRegressor).keys()
    )


def test_a_hurdle_is_not_sent_to_the_classifier_for_its_slopes():
    rng = np.random.default_rng(0)
    subject, x = np.repeat(np.arange(20), 60), rng.normal(size=1200)
    log_odds = rng.normal(size=20)[subject] + np.linspace(-1.5, 4, 20)[subject] * x
    y = (1 + rng.poisson(2, 1200)) * (rng.random(1200) < expit(log_odds))
    X = pd.DataFrame({"x": x, "subject": pd.Categorical(subject)})
    message = found(X, y, BVGMCountRegressor, hurdle=True)["random_slopes"]["message"]
    assert "Use the additive model with interactions=[('x', 'subject')]" in message


def test_extra_zeros_are_offered_a_hurdle():
    assert "hurdle=True" in found(*draw("zeros"), BVGMCountRegressor)["extra_zeros"]["message"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["costs", "prices", "claims"])
def test_the_gamma_law_keeps_the_mean(name):
    X, y = draw(name)
    model = fitted(X, y, noise="gamma")
    assert not [finding for finding in model.findings_ if finding["warned"]]
    assert abs(model.predict(X).mean() - y.mean()) < 3 * y.std() / np.sqrt(y.size)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["by level", "by number"])
def test_a_spread_mends_the_intervals_of_the_noisy_rows(name):
    model, (X, y) = fitted(*draw(name), spread=True), draw(name, seed=1)
    assert not [finding for finding in model.findings_ if finding["warned"]]
    is_noisy = X.machine == "a" if name == "by level" else X.wear > 0.8
    lower, upper = model.predict_interval(X[is_noisy]).T
    assert np.mean((lower < y[is_noisy]) & (y[is_noisy] < upper)) > 0.9


@pytest.mark.slow
def test_the_remedies_for_long_tails():
    X, y = draw("lognormal")
    assert "to the log" in found(X, y, noise="gamma")["outliers"]["message"]
    assert sure_in_silence(X, np.log(y)) == [0]
    X, y = draw("gains")
    model = fitted(X, y, spread=True)
    assert abs(model.predict(X).mean() - y.mean()) < 3 * y.std() / np.sqrt(y.size)
    assert sure_in_silence(X, np.arcsinh(y)) == [0]


@pytest.mark.slow
def test_a_hurdle_gets_the_slope_right():
    model = fitted(*draw("zeros"), BVGMCountRegressor, hurdle=True)
    assert not [finding for finding in model.findings_ if finding["warned"]]
    row = model.summary().loc["size"]
    assert abs(row.coef - 0.5) < row.coef_upper - row.coef_lower < 0.08
