"""predict_draws, contrast, effects and variances, for every kind of model."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.special import expit, softmax
from sklearn.base import is_classifier

import sklearn_bvgm as bv

from ..kinds import KINDS, for_kinds
from ..test_stored import load

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore::sklearn_bvgm.ModelWarning"),
]
ENDS = ["mean", "lower", "upper"]


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    X, y = KINDS[request.param].table()
    return KINDS[request.param].model().fit(X, y), X


@pytest.fixture(scope="module")
def linear():
    X, y = KINDS["linear"].table()
    return KINDS["linear"].model().fit(X, y), X


def summarised(draws):
    return np.array([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)]).T


def test_draws_average_to_the_prediction(fitted):
    model, X = fitted
    draws = model.predict_draws(X)
    expected = model.predict_proba(X) if is_classifier(model) else model.predict(X)
    expected = expected[:, 1] if expected.shape[1:] == (2,) else expected
    assert (np.abs(draws.mean(axis=1) - expected) < 0.3 * draws.std(axis=1) + 1e-3).all()


def test_a_draw_is_the_same_in_every_call(fitted):
    model, X = fitted
    assert_allclose(model.predict_draws(X[7:9], "link"), model.predict_draws(X, "link")[7:9])
    assert model.predict_draws(X[:1], max_draws=10).shape[1] <= 10


def test_new_observations_follow_the_predictive_law(fitted):
    model, X = fitted
    new = model.predict_draws(X, "new", random_state=0)
    assert_array_equal(new, model.predict_draws(X, "new", random_state=0))
    if is_classifier(model):
        shares = (new[..., None] == model.classes_).mean(axis=1)
        assert_allclose(shares, model.predict_proba(X), atol=5 * 0.5 / np.sqrt(new.shape[1]))
    else:
        lower, upper = model.predict_interval(X, 0.8).T[..., None]
        assert np.mean((lower < new) & (new < upper)) < 0.81
        assert np.mean((lower <= new) & (new <= upper)) > 0.79


def test_the_link_gives_the_mean(fitted):
    model, X = fitted
    link, mean = (model.predict_draws(X[:5], kind) for kind in ("link", "mean"))
    if link.ndim == 3:
        assert_allclose(softmax(link, axis=2), mean)
        assert_allclose(model.estimators_[1].predict_draws(X[:5]), mean[..., 1])
    elif hasattr(model, "cutpoints_"):  # They differ between the draws, but the order holds.
        assert np.corrcoef(link.ravel(), (mean @ np.arange(3)).ravel())[0, 1] > 0.95
    else:
        inverse = (
            expit if is_classifier(model) else np.exp if hasattr(model, "dispersion_") else None
        )
        assert_allclose(inverse(link) if inverse else link, mean)


@pytest.mark.parametrize(("feature", "values"), [("town", ["west", "north"]), ("area", [4, 6])])
def test_a_contrast_is_the_weighted_difference_of_the_draws(fitted, feature, values):
    model, X = fitted
    weights = np.arange(len(X)) % 3
    reference, compared = (
        np.average(model.predict_draws(X.assign(**{feature: value})), axis=0, weights=weights)
        for value in values
    )
    table = model.contrast(feature, X, values, sample_weight=weights)
    assert_allclose(table[ENDS], np.atleast_2d(summarised(compared - reference)), atol=1e-9)
    assert_allclose(table["adjusted_mean"], compared.mean(axis=0))
    assert_allclose(table["proba_positive"], np.mean(compared > reference, axis=0))
    if (reference > 0).all() and (compared > 0).all():
        assert_allclose(np.log(table["ratio"]), np.log(compared / reference).mean(axis=0))
    if compared.ndim == 2:
        assert table["class"].tolist() == model.classes_.tolist()


def test_default_values(linear):
    model, X = linear
    assert model.contrast("town")[["value", "reference"]].values.tolist() == [
        ["east", "west"],
        ["north", "west"],
    ]
    assert model.contrast("town", values="east")["value"].tolist() == ["north", "west"]
    for rows in (None, X):
        table = model.contrast("area", rows)
        assert_allclose(table[["reference", "value"]].iloc[0], X.area.quantile([0.25, 0.75]))
    assert model.contrast("sold")["value"].iloc[0] == X.sold.quantile(0.75)
    assert_allclose(model.contrast("roof")[ENDS], model.contrast("roof", X)[ENDS])


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_a_flag_goes_from_0_to_1_also_in_rows_that_all_have_it(convert):
    X, y = KINDS["linear"].data()
    X[:, 0] = X[:, 0] > 1
    model = KINDS["linear"].model().fit(convert(X), y)
    table = model.contrast(0, convert(X[X[:, 0] == 1]))
    assert table[["reference", "value"]].values.tolist() == [[0, 1]]
    assert table["mean"].iloc[0] == pytest.approx(model.coef_[0], rel=0.03)


@pytest.mark.slow
def test_by_shows_where_an_effect_differs():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"drug": rng.integers(0, 2, 800), "age": rng.uniform(20, 80, 800)})
    X["sex"] = rng.choice(["f", "m"], 800)
    y = rng.normal(2.0 * X.drug * (X.sex == "f"), 0.5)
    model = KINDS["additive"].model(treatment="drug", interactions=True).fit(X, y)
    table = model.contrast("drug", X, by="sex")
    assert table["by"].tolist() == ["f", "m"]
    assert_allclose(table["mean"], [2, 0], atol=0.2)
    assert len(model.contrast("drug", X, by="age")) == 4
    with pytest.raises(ValueError, match=r"has pairs.*Pass X"):
        model.contrast("drug")


def test_an_exposure_multiplies_counts_and_leaves_their_ratio():
    X, y = KINDS["counts"].data()
    model = KINDS["counts"].model().fit(X, y)
    assert_allclose(model.predict_draws(X, exposure=3.0), 3 * model.predict_draws(X))
    rates, counts = model.contrast(0, X), model.contrast(0, X, exposure=3.0)
    assert_allclose(counts[["mean", "ratio"]], rates[["mean", "ratio"]] * [3, 1])
    with pytest.raises(ValueError, match=r"depends on the other columns\. Pass X"):
        model.contrast(0)


def test_a_risk_difference_agrees_with_maximum_likelihood_and_the_delta_method():
    rng = np.random.default_rng(0)
    Z = np.column_stack([rng.integers(0, 2, 3000), rng.standard_normal((3000, 2)), np.ones(3000)])
    y = rng.random(3000) < expit(Z @ [0.5, 0.8, -0.4, -0.5])
    coef = optimize.root(lambda b: Z.T @ (y - expit(Z @ b)), np.zeros(4)).x
    covariance = np.linalg.inv((Z.T * expit(Z @ coef) * expit(-Z @ coef)) @ Z)

    def difference(b):
        return np.mean(expit(b[0] + Z[:, 1:] @ b[1:]) - expit(Z[:, 1:] @ b[1:]))

    slopes = optimize.approx_fprime(coef, difference)
    error = np.sqrt(slopes @ covariance @ slopes)
    model = bv.BVGMClassifier(prior_inclusion=1, random_state=0).fit(Z[:, :3], y)
    ends = (model.contrast(0, Z[:, :3])[ENDS].iloc[0] - difference(coef)) / error
    assert_allclose(ends, [0, -1.96, 1.96], atol=0.2)  # An end of 4096 draws errs by 0.04.


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, X: m.predict_draws(X, "median"), "kind must be one of"),
        (lambda m, X: m.predict_draws(X, exposure=2.0), "Only counts have an exposure"),
        (lambda m, X: m.contrast("twon"), "unknown column"),
        (lambda m, X: m.contrast("town", values=["west", "south"]), "'south', which is none of"),
        (lambda m, X: m.contrast("area", values=[1]), "two numbers"),
        (lambda m, X: m.contrast("area", values=[1, np.inf]), "not a finite value"),
        (lambda m, X: m.contrast("area", by="town"), "Pass X"),
        (lambda m, X: m.effects(reference="last"), "reference must be"),
        (lambda m, X: m.effects(reference={"area": 1}), "has no levels"),
        (lambda m, X: m.effects(given_in="yes"), "given_in must be"),
        (lambda m, X: m.to_arviz([]), "at least one column"),
    ],
)
def test_bad_arguments_are_refused(linear, call, message):
    with pytest.raises(ValueError, match=message):
        call(*linear)


@pytest.mark.parametrize(
    ("reference", "level"), [("first", "east"), ("commonest", "west"), ({"town": "north"}, "north")]
)
def test_levels_go_against_a_reference(linear, reference, level):
    model, _ = linear
    table = model.effects(reference=reference).query("feature == 'town'").set_index("level")
    assert not table.loc[level, ENDS].any()
    # Both means have a Monte Carlo error of about 0.2 / sqrt(256).
    assert_allclose(table.drop(level)[ENDS], model.contrast("town", values=level)[ENDS], atol=0.05)


def test_given_in_leaves_out_the_zeros():
    X = np.random.default_rng(0).standard_normal((100, 3))
    X[:, 1] = X[:, 0]
    model = KINDS["linear"].model(prior_inclusion={2: 1}).fit(X, KINDS["linear"].target(X[:, 0]))
    draws = model.to_arviz().posterior["coef"].to_numpy().reshape(-1, 3)[:, 0]
    table, summary = model.effects(given_in=True), model.summary()
    assert 0.1 < np.mean(draws == 0) < 0.9
    assert_allclose(table[ENDS].iloc[0], summarised(draws[draws != 0]))
    assert summary.loc["x2", "coef"] == summary.loc["x2", "coef_if_included"] == table["mean"][2]


@for_kinds(["linear", "additive"])
@pytest.mark.parametrize("n_sites", [60, 150])
@pytest.mark.slow
def test_variances_agree_with_the_analysis_of_variance(kind, n_sites):
    rng = np.random.default_rng(0)
    y = rng.normal(rng.normal(0, 20, (n_sites, 1)), 10, (n_sites, 8))
    within = y.var(axis=1, ddof=1).mean()
    between = y.mean(axis=1).var(ddof=1) - within / 8
    X = pd.DataFrame({"site": pd.Categorical(np.repeat(np.arange(n_sites), 8))})
    table = kind.model(n_draws=400).fit(X, y.ravel()).variances()
    assert table.index.tolist() == ["site", "noise"]
    assert_allclose(table["sd"], np.sqrt([between, within]), rtol=0.05)
    assert table["share"]["site"] == pytest.approx(between / (between + within), abs=0.03)
    width = np.log(table["sd_upper"]["site"] / table["sd_lower"]["site"])
    assert width == pytest.approx(2 * 1.96 / np.sqrt(2 * n_sites), rel=0.25)


def test_every_kind_has_variances(fitted):
    table = fitted[0].variances()
    assert set(table.index.get_level_values("source")) == {"town", "noise"}
    assert (table["sd_lower"] <= table["sd_upper"]).all() and table["sd"].max() > 0


def test_arviz_gets_levels_curves_and_pairs():
    X, y = KINDS["additive"].table()
    y = y + 3 * np.sin(3 * X.idle) + 2 * X.idle * (X.roof == "hip")
    model = KINDS["additive"].model(interactions=True).fit(X, y)
    draws = model.to_arviz(["town", "roof", "idle"]).posterior.mean(["chain", "draw"])
    levels = model.effects().query("kind == 'level'")["mean"]
    assert_allclose(draws["level_effect"], levels, atol=0.05)
    curve = model.component_curve("idle", model.knots_[3])
    # The two average different draws, so they agree to a fraction of the posterior's width.
    assert (np.abs(draws["curve"] - curve.mean) < (curve.upper - curve.lower) / 10).all()
    assert draws["term_in"].sel(term=["curve(idle)", "roof:idle"]).min() > 0.9
    assert draws["level"][0] == "town: east"


def test_a_contrast_over_many_rows_needs_little_memory():
    X, y = KINDS["classifier"].data()
    model, rows = KINDS["classifier"].model().fit(X, y), np.tile(X, (1000, 1))
    tracemalloc.start()
    table = model.contrast(0, rows, (0, 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * len(rows) * 256
    assert_allclose(table[ENDS], model.contrast(0, X, (0, 1))[ENDS])


@pytest.mark.parametrize("name", ["format1", "format2", "format3", "tables3"])
def test_stored_models_answer_or_say_what_they_lack(name):
    rows, stored = load(name)
    for model in (model for model, _ in stored if hasattr(model, "predict_draws")):
        if hasattr(model, "estimators_") and name == "format2":
            with pytest.raises(ValueError, match="no joint draws"):
                model.predict_draws(rows)
            continue
        assert np.isfinite(model.predict_draws(rows)).all()
        assert np.isfinite(model.contrast(0, rows)[ENDS].to_numpy()).all()
        assert (model.variances()["sd"] >= 0).all()
        assert len(model.effects(reference="first", given_in=True)) == len(model.effects())
        with pytest.raises(ValueError, match=r"Pass X|did not keep its quartiles"):
            model.contrast(0)
