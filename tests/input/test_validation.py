"""What every estimator refuses, before any sampling."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import is_classifier
from sklearn.exceptions import NotFittedError

from sklearn_bvgm._estimators import solving

from ..kinds import CONTINUOUS, KINDS, PAPER, for_kinds


class Sampled(Exception):
    pass


@pytest.fixture
def no_sampling(monkeypatch):
    def prepare(*_):
        raise Sampled

    monkeypatch.setattr(solving, "prepare", prepare)


def spoilt(X, value):
    frame = pd.DataFrame(X, columns=list("abcde"))
    frame["c"] = frame["c"].astype(object if isinstance(value, str) else float)
    frame.loc[3, "c"] = value
    return frame


def ending_in(value):
    return np.append(np.arange(119) % 2, value)


BAD_DATA = [
    (lambda X, y: (X[:1], y[:1]), "1 sample"),
    (lambda X, y: (X * np.nan, y), "Every cell of X is NaN"),
    (lambda X, y: (spoilt(X, np.inf).to_numpy(), y), "Column 2 of X contains infinity"),
    (lambda X, y: (spoilt(X, "red"), y), "'c' of X holds numbers mixed.*'red' in row 3"),
    (lambda X, y: (pl.DataFrame({"a": X[:, 0], "t": [[1]] * 120}), y), "'t' of X holds nested"),
    (lambda X, y: (X, ending_in(np.nan)), "y contains NaN"),
    (lambda X, y: (X, ending_in(np.inf)), "y contains infinity"),
    (lambda X, y: (X, np.ma.array(y, mask=X[:, 0] > 1)), "y contains NaN"),
    (lambda X, y: (X, pd.to_timedelta(ending_in(np.nan), unit="m")), "y contains NaN"),
    (lambda X, y: (X, np.column_stack([y, y])), "Several targets"),
    (lambda X, y: (X, y[1:]), "X has 120 rows and y has 119"),
    (lambda X, y: (X, y, ending_in(-1)), "sample_weight must not be negative; row 119"),
    (lambda X, y: (X, y, ending_in(np.nan)), "sample_weight contains NaN"),
    (lambda X, y: (X, y, np.zeros(120)), "Every sample_weight is zero"),
    (lambda X, y: (X, y, np.ones(119)), "sample_weight must hold one number for each of the 120"),
]


@for_kinds()
def test_bad_data_is_refused(kind, no_sampling):
    for spoil, message in BAD_DATA:
        with pytest.raises(ValueError, match=message):
            kind.model().fit(*spoil(*kind.data()))


@for_kinds([*CONTINUOUS, "counts"])
def test_text_is_no_target_for_a_regressor(kind, no_sampling):
    with pytest.raises(ValueError, match=r"y holds text.*use a classifier"):
        kind.model().fit(kind.data()[0], ["low", "high"] * 60)


@for_kinds()
def test_a_failed_fit_leaves_no_older_one(kind):
    X, y = kind.data()
    model = kind.model(n_draws=2, n_burnin=2).fit(X, y)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(X * np.nan, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@for_kinds()
def test_doubtful_input_gets_a_warning_and_is_fitted(kind, no_sampling):
    X, y = kind.data()
    frame = pd.DataFrame(X)
    for params, data, message in [
        ({}, (X, y, np.full(120, 1 / 120)), "amount to 1 row"),
        ({}, (frame, pd.Series(y).sort_values()), "index of y"),
        ({}, (spoilt(X, "?"), y), "'c' of X holds numbers and text"),
        ({"prior_inclusion": {1: 0}}, (frame.set_axis(range(1, 6), axis=1), y), "label or its pos"),
        ({"graph": [(0, 1, 0)]}, (X, y), "weight 0"),
    ]:
        with pytest.warns(UserWarning, match=message), pytest.raises(Sampled):
            kind.model(**params).fit(*data)


BAD_ARGUMENTS = [
    ({"prior": "horsehoe"}, "'horseshoe', 'cauchy', 'laplace'"),
    ({"sampler": "wolff"}, "'collapsed', 'metropolis', 'gibbs', 'cluster'"),
    ({"noise": "t"}, "'normal', 'student'"),
    ({"background": "yes"}, "True or False"),
    ({"class_weight": "balance"}, "None, 'balanced' or a mapping"),
    ({"n_knots": 1}, "n_knots must be an integer of at least 2"),
    ({"groups": [0, 1]}, "one label for each of the 5 columns"),
    *(({"b": b}, "'auto' or a positive") for b in (0, -1.0, np.nan, np.inf, "Auto", [1], True)),
    ({"n_draws": 0}, "'auto' or an integer of at least 1"),
    ({"n_draws": 2.5}, "n_draws"),
    ({"n_burnin": -1}, "n_burnin"),
    ({"n_chains": 0}, "n_chains"),
    ({"n_jobs": 0}, "n_jobs"),
    ({"fit_intercept": "no"}, "True or False"),
    ({"coupling": -1}, "'auto' or a number"),
    ({"cluster_strength": 1.5}, "from 0 to 1"),
    ({"prior_inclusion": 1.5}, "probability from 0 to 1"),
    ({"prior_inclusion": np.nan}, "probability from 0 to 1"),
    ({"prior_inclusion": [0.5, 0.5]}, "each of the 5 features"),
    ({"prior_inclusion": {"age": 1}}, "prior_inclusion names an unknown column, 'age'"),
    ({"graph": np.ones((3, 3))}, r"need shape \(5, 5\)"),
    ({"graph": np.tri(5)}, "symmetric"),
    ({"graph": -np.ones((5, 5))}, "non-negative"),
    ({"graph": [("age", 1)]}, "graph names an unknown column, 'age'"),
    ({"random_state": "seed"}, "seed"),
]


@for_kinds()
def test_bad_arguments_say_what_is_allowed(kind, no_sampling):
    for params, message in BAD_ARGUMENTS:
        if params.keys() <= kind.model().get_params().keys():
            with pytest.raises(ValueError, match=message):
                kind.model(**params).fit(*kind.data())


@for_kinds([name for name in CONTINUOUS if name not in PAPER])
def test_the_papers_samplers_need_its_noise(kind, no_sampling):
    with pytest.raises(ValueError, match="Use sampler='collapsed'"):
        kind.model(sampler="cluster").fit(*kind.data())


@for_kinds()
@pytest.mark.parametrize("params", [{"n_draws": 10**12}, {"n_chains": np.int32(2**31 - 1)}])
def test_settings_that_cannot_fit_in_memory(kind, params, no_sampling):
    with pytest.raises(MemoryError, match=rf"needs about [\d,.]+ GB.*{next(iter(params))}"):
        kind.model(**params).fit(*kind.data())


def test_pairs_that_cannot_fit_in_memory_are_refused_at_once(monkeypatch, no_sampling):
    monkeypatch.setattr("sklearn_bvgm._input.memory.available_memory", lambda: 2e8)
    X = np.random.default_rng(0).standard_normal((5000, 18))
    with pytest.raises(MemoryError, match=r"needs about 0\.\d+ GB.*fewer columns or pairs"):
        KINDS["additive"].model(interactions=True).fit(X, X[:, 0])
    KINDS["additive"].model(interactions=[0, 1, 2])._problems(X, X[:, 0])


@for_kinds([name for name, kind in KINDS.items() if is_classifier(kind.model())])
def test_labels_that_make_no_classes(kind, no_sampling):
    X, y = kind.data()
    for data, message in [
        ((X, ["yes"] * 120), "only one class, 'yes'"),
        ((X, y, y == y[0]), "only one class.*with a weight above 0"),
        ((X, X[:, 0]), "continuous"),
    ]:
        with pytest.raises(ValueError, match=message):
            kind.model().fit(*data)


@for_kinds(["classifier"])
@pytest.mark.filterwarnings("error::UserWarning")
def test_class_weights_that_overstate_the_evidence(kind, no_sampling):
    X, rows = kind.data()[0], np.arange(120)
    for class_weight, y in [("balanced", rows < 30), ({False: 0.05, True: 1}, rows < 6)]:
        with pytest.raises(Sampled):
            kind.model(class_weight=class_weight).fit(X, y)
    with pytest.raises(UserWarning, match=r"class True 10 times.*evidence 5\.3-fold"):
        kind.model(class_weight="balanced").fit(X, rows < 6)


@for_kinds(["counts"])
def test_bad_counts_and_exposures(kind, no_sampling):
    X, y = kind.data()
    with pytest.raises(ValueError, match="not negative; row 119"):
        kind.model().fit(X, ending_in(-1))
    with pytest.raises(ValueError, match="exposure must hold one number for each row; got True"):
        kind.model().fit(X, y, exposure=True)
    for value in (0, -1, np.nan, np.inf):
        with pytest.raises(ValueError, match="exposure"):
            kind.model().fit(X, y, exposure=np.append(np.ones(119), value))
